#include "code/locator.h"

#include "field/gf.h"

/* value * alpha^power, for a power up to 255. */
static uint8_t times_alpha(uint8_t value, unsigned power)
{
    return value ? hnc_gf_exp[hnc_gf_log[value] + power] : 0;
}

uint8_t hnc_locator_evaluate(const uint8_t *polynomial, unsigned degree, unsigned position)
{
    /* Unlike Horner's rule, this leaves the table look-ups independent of each other. */
    uint8_t value = 0;
    unsigned power = 0;
    for (unsigned i = 0; i <= degree; i++) {
        value ^= times_alpha(polynomial[i], power);
        power += position;
        power -= power >= 255 ? 255 : 0;
    }
    return value;
}

void hnc_locator_make(uint8_t *polynomial, const uint8_t *positions, unsigned count)
{
    polynomial[0] = 1;
    for (unsigned n = 0; n < count; n++) {
        polynomial[n + 1] = 1;
        for (unsigned i = n; i > 0; i--)
            polynomial[i] = polynomial[i - 1] ^ times_alpha(polynomial[i], positions[n]);
        polynomial[0] = times_alpha(polynomial[0], positions[n]);
    }
}

void hnc_locator_isolate(uint8_t *factors, const uint8_t *polynomial, unsigned degree,
                         unsigned position)
{
    /* Lagrange: the quotient by x - X is 0 at every other root. Scale it to be 1 at X. */
    uint8_t carry = 0;
    for (unsigned i = degree; i > 0; i--)
        factors[i - 1] = carry = polynomial[i] ^ times_alpha(carry, position);
    unsigned scale = 255U - hnc_gf_log[hnc_locator_evaluate(factors, degree - 1, position)];
    for (unsigned i = 0; i < degree; i++)
        factors[i] = times_alpha(factors[i], scale);
}

unsigned hnc_locator_find(uint8_t *polynomial, const uint8_t *syndromes, unsigned count)
{
    struct recurrence {
        unsigned degree;
        uint8_t taps[LOCATOR_MAX_DEGREE / 2 + 1];
    } now = {0, {1}}, before = now;
    uint8_t missed_before = 1; /* what `before` was off by, `gap` syndromes ago */
    unsigned gap = 1;

    for (unsigned n = 0; n < count; n++, gap++) {
        uint8_t missed = syndromes[n];
        for (unsigned i = 1; i <= now.degree; i++)
            missed ^= hnc_gf_mul(now.taps[i], syndromes[n - i]);
        if (!missed)
            continue;
        struct recurrence old = now;
        if (2 * now.degree <= n)
            now.degree = n + 1 - now.degree;
        if (2 * now.degree > count)
            return now.degree;
        unsigned scale = hnc_gf_log[hnc_gf_mul(missed, hnc_gf_inv(missed_before))];
        for (unsigned i = 0; i <= before.degree; i++)
            now.taps[i + gap] ^= times_alpha(before.taps[i], scale);
        if (now.degree != old.degree) {
            before = old;
            missed_before = missed;
            gap = 0;
        }
    }
    for (unsigned i = 0; i <= now.degree; i++)
        polynomial[i] = now.taps[now.degree - i];
    return now.degree;
}
