/*
 * Reed-Solomon algebra on one lane. A polynomial's constant term comes first, and position p has
 * the locator alpha^p. Values e_i at locators X_i have the syndromes S_j = sum of e_i * X_i^j.
 */
#ifndef HNC_CODE_LOCATOR_H
#define HNC_CODE_LOCATOR_H

#include <stdint.h>

#define LOCATOR_MAX_DEGREE 128U

uint8_t hnc_locator_evaluate(const uint8_t *polynomial, unsigned degree, unsigned position);

/* Writes the count + 1 coefficients of the monic polynomial whose roots are these locators. */
void hnc_locator_make(uint8_t *polynomial, const uint8_t *positions, unsigned count);

/*
 * For a root of a locator polynomial: the `degree` factors that turn S_0, S_1, ... into the value
 * at that position. They are one row of the inverse of a Vandermonde matrix.
 */
void hnc_locator_isolate(uint8_t *factors, const uint8_t *polynomial, unsigned degree,
                         unsigned position);

/*
 * Berlekamp-Massey: writes the monic polynomial of least degree that generates the syndromes, and
 * returns that degree. If it is above count / 2, nothing is written.
 */
unsigned hnc_locator_find(uint8_t *polynomial, const uint8_t *syndromes, unsigned count);

#endif
