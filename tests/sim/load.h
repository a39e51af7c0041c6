/*
 * Scenarios that load a bottleneck, and measure goodput and delay. One is a layout and settings:
 * `bulk`, `udp_mbit`, `video` and `rival` say what runs, and a ping always does.
 */
#ifndef HNC_SIM_LOAD_H
#define HNC_SIM_LOAD_H

#include "tests/sim/sim.h"

#define LOAD_MAX_BOTTLENECKS 4

struct load_layout {
    struct sim_flow *flow;
    struct sim_flow *rival; /* a second tunnel for the rival; NULL: it is outside any */
    /* Their capacities add up. The rival, a bare run and the queue's figures use the first. */
    struct sim_end *bottlenecks[LOAD_MAX_BOTTLENECKS];
    bool wireguard; /* everything is wrapped, and shares one channel */
    /* If set, is called every 10 ms with the seconds since the load began. */
    void (*change)(struct load_layout *layout, double seconds);
    struct load_steps {
        double next;
        uint64_t random;
    } steps[LOAD_MAX_BOTTLENECKS]; /* for its use */
    bool compares;  /* the bottlenecks are also tried alone, through the setting `only` */
    char note[200]; /* what was drawn */
};

struct load_scenario {
    const char *name, *settings;
    void (*lay)(struct sim *sim, struct load_layout *layout);
    const char *about;
};

/* Times are in ms, and losses in percent. */
struct load_result {
    double capacity_mbit, mbit, rival_mbit;
    /* Over the most that bare TCP could get from the capacity; a tunnel's headers cost 0.08. */
    double goodput, rival_goodput;
    double ping_p50, ping_p95, ping_lost;
    double idle_ms; /* the round trip of a full packet on the idle link, at its slowest rate */
    double queue_p50, queue_p95; /* of the first bottleneck, sampled every 10 ms */
    double drops;                /* by the bottlenecks' queues and policers */
    double repair;               /* repair rows for each other row, into the bottlenecks */
    double stall;                /* the longest time in which an upload got nothing in order */
    double silence;              /* and in which it got nothing at all */
    double missed;               /* of the video: lost, or later than 500 ms */
    /* Where paths are compared, what the best gets alone, and `mbit` over that. Otherwise NAN. */
    double best_mbit, over_best;
    char note[200], fault[200];
};

extern const struct load_scenario load_scenarios[]; /* up to one with no name */

/* NULL if there is none. */
const struct load_scenario *load_named(const char *name);

/* `settings` override the scenario's own. `verbose` prints a line every 100 ms. */
struct load_result load_play(const struct load_scenario *scenario, uint64_t seed,
                             const char *settings, bool verbose);

#endif
