/* The small Reed-Solomon code of headers and control messages: two bytes mend one wrong byte. */
#ifndef HNC_WIRE_GUARD_H
#define HNC_WIRE_GUARD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define GUARD_BYTES 2U
#define GUARD_MAX_COVER 253U

/* check[0] is the sum of the bytes, and check[1] the sum of alpha^i times byte i. */
void hnc_guard_make(const uint8_t *data, size_t length, uint8_t check[GUARD_BYTES]);

/* Returns whether it changed a byte. With more than one wrong it may change another. */
bool hnc_guard_mend(uint8_t *data, size_t length, const uint8_t check[GUARD_BYTES]);

#endif
