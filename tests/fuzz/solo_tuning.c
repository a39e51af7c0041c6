#include "tests/fuzz/solo_tuning.h"

#include "tests/fuzz/fuzz.h"
#include "util/bytes.h"

#include <string.h>

void tuning_add_flags(int *argc, char ***argv)
{
    static char flags[][16] = {
        /* That schedule searches a list for each feature of each input: half of the time here. */
        "-entropic=0",
        /* Otherwise an input is kept for running a loop more often, and the corpus grows slow. */
        "-use_counters=0",
    };
    static char **arguments;
    arguments = calloc((size_t)*argc + HNC_COUNT(flags) + 1, sizeof *arguments);
    FUZZ_CHECK(arguments);
    memcpy(arguments + HNC_COUNT(flags), *argv, (size_t)*argc * sizeof *arguments);
    arguments[0] = (*argv)[0];
    for (size_t i = 0; i < HNC_COUNT(flags); i++)
        arguments[1 + i] = flags[i];
    *argv = arguments;
    *argc += (int)HNC_COUNT(flags);
}

/*
 * Holds back less freed memory than the usual 256 MB, which saves page faults and cache misses. No
 * pointer outlives its input, and an input frees much less than this.
 */
const char *__asan_default_options(void);
const char *__asan_default_options(void)
{
    return "quarantine_size_mb=16";
}

#ifdef __clang__
#define UNCOUNTED __attribute__((no_sanitize("coverage")))
#else
#define UNCOUNTED
#endif

/*
 * Hides comparisons from libFuzzer, through the linker's --wrap. It records their operands to copy
 * them into inputs, which takes a third of the time and is of no use in a list of steps.
 */
#define IGNORE(hook, type)                                                                         \
    void __wrap___sanitizer_cov_trace_##hook(type first, type second);                             \
    UNCOUNTED void __wrap___sanitizer_cov_trace_##hook(type first, type second)                    \
    {                                                                                              \
        (void)first, (void)second;                                                                 \
    }

IGNORE(cmp1, uint8_t)
IGNORE(cmp4, uint32_t)
IGNORE(cmp8, uint64_t)
IGNORE(const_cmp1, uint8_t)
IGNORE(const_cmp4, uint32_t)
IGNORE(const_cmp8, uint64_t)
