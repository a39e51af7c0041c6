/* Memory, randomness and giving up, for the simulator and the rogue relay. */
#ifndef HNC_SIM_SUPPORT_H
#define HNC_SIM_SUPPORT_H

#include "util/bytes.h"
#include "util/random.h"

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* For a mistake in a scenario, as opposed to a fault of the nodes under test. */
_Noreturn void sim_die(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Zeroed. Neither of these fails, even in the tests that make the library's allocations fail. */
void *sim_alloc(size_t bytes);

/* Makes room for one more item in an array that only this function has sized. */
void *sim_grow(void *array, size_t count, size_t size);

void sim_fill(uint64_t *random, uint8_t *to, size_t length);

static inline double sim_between(uint64_t *random, double low, double high)
{
    return low + (high - low) * random_unit(random);
}

static inline bool sim_chance(uint64_t *random, double chance)
{
    return random_unit(random) < chance;
}

#endif
