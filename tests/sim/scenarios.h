/* The named scenarios, each with the figures that it must meet. */
#ifndef HNC_SIM_SCENARIOS_H
#define HNC_SIM_SCENARIOS_H

#include "tests/sim/traffic.h"

struct verdict {
    struct outcome outcome;
    char note[200]; /* what was drawn or measured besides */
    char miss[300]; /* why it failed; empty if it passed */
};

/* Upper limits. Except for `lost`, which is in percent, 0 stands for none. */
struct target {
    double lost, wire, p50, p99;
};

struct scenario {
    const char *name, *settings;
    void (*play)(struct sim *sim, struct verdict *verdict);
    struct target target;
    const char *about;
};

extern const struct scenario scenarios[]; /* up to one with no name */

/* Ends the program if there is none. */
const struct scenario *scenario_named(const char *name);

/* `settings` override the scenario's own. `verbose` prints events and every node's statistics. */
struct verdict scenario_play(const struct scenario *scenario, uint64_t seed, const char *settings,
                             bool verbose);

/* Appends to the array `text`, as far as it has room. */
#define APPEND(text, ...)                                                                          \
    (void)snprintf((text) + strlen(text), sizeof(text) - strlen(text), __VA_ARGS__)

/* A flow along `hops` links, through nodes named n0, n1 and so on. */
struct sim_flow *scenario_chain(struct sim *sim);

/* random.c and chaos.c: scenarios that are drawn from the seed. */
void play_random_chain(struct sim *sim, struct verdict *verdict);
void play_mesh(struct sim *sim, struct verdict *verdict);
void play_chaos(struct sim *sim, struct verdict *verdict);

/*
 * A flow from n0 through `count` nodes, with cycles and up to `exits` exits, some of which
 * relay.
 */
struct sim_flow *scenario_mesh(struct sim *sim, unsigned count, unsigned exits);

/* A flow between peers with public keys, on up to three paths, of which one may be direct. */
struct sim_flow *scenario_via(struct sim *sim);

#endif
