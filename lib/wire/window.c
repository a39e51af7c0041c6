#include "wire/window.h"

#include "util/bytes.h"

#include <string.h>

#define WORDS (WINDOW_BITS / 64)
/* The top's word is partly in the future, so one word less than the ring is history. */
#define REACH (WINDOW_BITS - 64)

static bool has(const struct window *window, uint64_t sequence)
{
    return window->bits[sequence / 64 % WORDS] >> (sequence % 64) & 1;
}

static uint64_t oldest(const struct window *window)
{
    return window->top - window->first > REACH ? window->top - REACH : window->first;
}

void hnc_window_start(struct window *window, uint64_t sequence)
{
    memset(window, 0, sizeof *window);
    window->first = window->top = sequence;
    hnc_window_mark(window, sequence);
}

bool hnc_window_is_new(const struct window *window, uint64_t sequence)
{
    return sequence > window->top || (sequence >= oldest(window) && !has(window, sequence));
}

void hnc_window_mark(struct window *window, uint64_t sequence)
{
    if (sequence > window->top) {
        uint64_t words = HNC_MIN(sequence / 64 - window->top / 64, WORDS);
        for (uint64_t i = 1; i <= words; i++)
            window->bits[(window->top / 64 + i) % WORDS] = 0;
        window->top = sequence;
    }
    window->bits[sequence / 64 % WORDS] |= UINT64_C(1) << (sequence % 64);
}

/* How many numbers from `from` downwards, within its word, are all `arrived` or all not. */
static uint64_t alike(const struct window *window, uint64_t from, bool arrived)
{
    uint64_t word = window->bits[from / 64 % WORDS];
    uint64_t unlike = (arrived ? ~word : word) << (63 - from % 64);
    return unlike ? (uint64_t)__builtin_clzll(unlike) : from % 64 + 1;
}

size_t hnc_window_runs(const struct window *window, uint64_t top, uint64_t bottom, uint8_t *runs,
                       size_t room)
{
    uint64_t at = top;
    uint64_t left = at - HNC_MIN(HNC_MAX(bottom, oldest(window)), at) + 1;
    size_t count = 0;
    while (left && count < room) {
        uint64_t most = HNC_MIN(left, UINT8_MAX);
        uint64_t run = 0;
        for (uint64_t step = 1; step && run < most; run += step)
            step = alike(window, at - run, count % 2 == 0);
        run = HNC_MIN(run, most);
        runs[count++] = (uint8_t)run;
        at -= run;
        left -= run;
    }
    return count;
}
