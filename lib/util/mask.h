/* A set of numbers below 256: rows of a generation, or symbols of a row. */
#ifndef HNC_UTIL_MASK_H
#define HNC_UTIL_MASK_H

#include <stdbool.h>
#include <stdint.h>

#define MASK_END 256U

struct mask {
    uint64_t word[4];
};

static inline void mask_set(struct mask *mask, unsigned bit)
{
    mask->word[bit / 64] |= UINT64_C(1) << (bit % 64);
}

static inline void mask_clear(struct mask *mask, unsigned bit)
{
    mask->word[bit / 64] &= ~(UINT64_C(1) << (bit % 64));
}

static inline bool mask_has(const struct mask *mask, unsigned bit)
{
    return mask->word[bit / 64] >> (bit % 64) & 1;
}

static inline bool mask_any(const struct mask *mask)
{
    return (mask->word[0] | mask->word[1] | mask->word[2] | mask->word[3]) != 0;
}

static inline unsigned mask_count(const struct mask *mask)
{
    unsigned count = 0;
    for (unsigned i = 0; i < 4; i++)
        if (mask->word[i])
            count += (unsigned)__builtin_popcountll(mask->word[i]);
    return count;
}

static inline struct mask mask_or(struct mask a, const struct mask *b)
{
    for (unsigned i = 0; i < 4; i++)
        a.word[i] |= b->word[i];
    return a;
}

static inline struct mask mask_and(struct mask a, const struct mask *b)
{
    for (unsigned i = 0; i < 4; i++)
        a.word[i] &= b->word[i];
    return a;
}

static inline struct mask mask_without(struct mask a, const struct mask *b)
{
    for (unsigned i = 0; i < 4; i++)
        a.word[i] &= ~b->word[i];
    return a;
}

/* The numbers below `count`. */
static inline struct mask mask_below(unsigned count)
{
    struct mask mask = {{0}};
    for (unsigned i = 0; i < 4 && count > 64 * i; i++)
        mask.word[i] = count >= 64 * (i + 1) ? UINT64_MAX : (UINT64_C(1) << (count % 64)) - 1;
    return mask;
}

/* The least member not below `from`, or MASK_END. */
static inline unsigned mask_next(const struct mask *mask, unsigned from)
{
    for (unsigned i = from / 64; i < 4; i++) {
        uint64_t rest = mask->word[i] & (i == from / 64 ? UINT64_MAX << (from % 64) : UINT64_MAX);
        if (rest)
            return 64 * i + (unsigned)__builtin_ctzll(rest);
    }
    return MASK_END;
}

/* The greatest member, or MASK_END. */
static inline unsigned mask_last(const struct mask *mask)
{
    for (unsigned i = 4; i-- > 0;)
        if (mask->word[i])
            return 64 * i + 63 - (unsigned)__builtin_clzll(mask->word[i]);
    return MASK_END;
}

/* NOLINTBEGIN(bugprone-macro-parentheses): it declares `bit` */
#define MASK_EACH(bit, mask)                                                                       \
    for (unsigned bit = mask_next(mask, 0); (bit) < MASK_END; (bit) = mask_next(mask, (bit) + 1))
/* NOLINTEND(bugprone-macro-parentheses) */

#endif
