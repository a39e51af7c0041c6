/*
 * Assertions for simulations. A test makes its simulation with begin(), so that a failure can
 * print its settings, its seed and every node's statistics. SIM_SEED in the environment adds to
 * every seed, and SIM_VERBOSE prints the nodes' events.
 */
#ifndef HNC_SIM_EXPECT_H
#define HNC_SIM_EXPECT_H

#include "tests/sim/scenarios.h"
#include "tests/test.h"

/* Ends the simulation before, if there is one. */
struct sim *begin(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Adds to what a failure prints. */
#define describe(...) (APPEND(described, ", "), APPEND(described, __VA_ARGS__))
extern char described[300];

/* Fails if the simulation had a fault, and frees it. */
void end(void);

uint64_t seed_offset(void);

void expect_range(const char *what, double value, double least, double greatest, const char *file,
                  int line);

#define expect_between(value, least, greatest)                                                     \
    expect_range(#value, (double)(value), (double)(least), (double)(greatest), __FILE__, __LINE__)
#define expect_at_most(value, greatest) expect_between(value, -1e300, greatest)
#define expect_at_least(value, least) expect_between(value, least, 1e300)
#define expect_equal(value, wanted) expect_between(value, wanted, wanted)
#define expect(condition) expect_between(!!(condition), 1, 1)

/* Something was sent, and every exit has all of it. */
#define expect_whole(outcome) expect_equal((outcome).lost, 0)

/* A test whose last simulation is ended for it. */
#define SIM_TEST(name)                                                                             \
    static void name##_body(void);                                                                 \
    TEST(name)                                                                                     \
    {                                                                                              \
        name##_body();                                                                             \
        end();                                                                                     \
    }                                                                                              \
    static void name##_body(void)

/* Of the simulation in progress. */
struct hnc_peer_stats peer_of(const char *node, const char *peer);
struct hnc_flow_stats flow_at(const char *node); /* its first flow */
struct sim_heard heard_at(const char *node, enum hnc_event event);

#endif
