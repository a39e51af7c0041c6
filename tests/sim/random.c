#include "tests/sim/scenarios.h"

#include <math.h>

#define CHAIN_DATAGRAMS 5000
#define MESH_REACH 12 /* how far apart in the order of nodes a link's ends may be */

/* Returns the longest that the direction delays a datagram, in ms. */
static double draw_direction(uint64_t *random, struct impair_settings *link, double delay_ms)
{
    link->loss = sim_chance(random, 0.2) ? 0 : sim_between(random, 0, 0.5);
    link->delay_ms = delay_ms;
    link->jitter_ms = sim_chance(random, 0.5) ? sim_between(random, 0, delay_ms / 2) : 0;
    link->duplicate = sim_chance(random, 0.5) ? sim_between(random, 0, 0.05) : 0;
    return link->delay_ms + link->jitter_ms;
}

void play_random_chain(struct sim *sim, struct verdict *verdict)
{
    struct knobs *knobs = &sim->knobs;
    uint64_t *random = &sim->random;
    double round_trip = 0;
    knobs->hops = 1 + random_below(random, 8);
    knobs->rate = 20 * pow(1000, random_unit(random));
    knobs->poisson = sim_chance(random, 0.5);
    knobs->size = random_below(random, 1300);
    knobs->size_max = sim_chance(random, 0.7) ? sim_between(random, knobs->size, 2000) : 0;
    struct sim_flow *flow = scenario_chain(sim);
    APPEND(verdict->note, "%.0f/s of %.0f-%.0f bytes; loss out/back,ms:", knobs->rate, knobs->size,
           HNC_MAX(knobs->size, knobs->size_max));
    for (size_t i = 0; i + 1 < sim->node_count; i++) {
        struct sim_end *end = sim_end(sim, sim->nodes[i]->name, sim->nodes[i + 1]->name);
        double delay_ms = sim_between(random, 2, 25);
        round_trip += draw_direction(random, &end->model.settings, delay_ms);
        round_trip += draw_direction(random, &end->far->model.settings, delay_ms);
        APPEND(verdict->note, " %.0f/%.0f,%.0f", 100 * end->model.settings.loss,
               100 * end->far->model.settings.loss, delay_ms);
    }
    flow->config.latency_ms = (unsigned)ceil(3 * round_trip);
    APPEND(verdict->note, "; latency %u", flow->config.latency_ms);
    sim_run(sim, knobs->warmup); /* for the links to start */
    verdict->outcome = sim_play(sim_source(flow), HNC_MIN(knobs->warmup, 4000 / knobs->rate),
                                CHAIN_DATAGRAMS / knobs->rate);
}

/* Any node from `least` on that is within reach before `node`. */
static unsigned draw_earlier(uint64_t *random, unsigned least, unsigned node)
{
    return node - 1 - random_below(random, HNC_MIN(node - least, MESH_REACH));
}

struct sim_flow *scenario_mesh(struct sim *sim, unsigned count, unsigned exits)
{
    uint64_t *random = &sim->random;
    char paths[SIM_MAX_NODES * 64] = "";
    bool sends[SIM_MAX_NODES] = {0};
    for (unsigned node = 1; node < count; node++) {
        for (unsigned links = 1 + random_below(random, 2); links; links--) {
            unsigned from = draw_earlier(random, 0, node);
            sends[from] = true;
            APPEND(paths, "n%u>n%u ", from, node);
        }
        /* Never back to the entry, which would make an exit of it. */
        if (node > 1 && sim_chance(random, 0.3))
            APPEND(paths, "n%u>n%u ", node, draw_earlier(random, 1, node));
    }
    /* Every node leads to the last, so the exits are those marked here. */
    for (unsigned node = 1; node + 1 < count; node++)
        if (!sends[node])
            APPEND(paths, "n%u>n%u ", node, node + 1);
    APPEND(paths, "n%u!", count - 1);
    while (--exits)
        APPEND(paths, " n%u!", 1 + random_below(random, count - 1));
    if (sim->verbose)
        (void)printf("%s\n", paths);
    return sim_flow(sim, "flow", paths);
}

static uint64_t rows_sent(const struct sim *sim)
{
    uint64_t rows = 0;
    for (size_t i = 0; i < sim->node_count; i++) {
        for (size_t j = 0; j < sim->nodes[i]->end_count; j++) {
            struct hnc_peer_stats stats = sim_peer_stats(sim->nodes[i]->ends[j]);
            rows += stats.rows_sent + stats.repair_rows_sent;
        }
    }
    return rows;
}

void play_mesh(struct sim *sim, struct verdict *verdict)
{
    const struct knobs *knobs = &sim->knobs;
    struct sim_flow *flow = scenario_mesh(sim, (unsigned)knobs->nodes, 10);
    verdict->outcome = sim_play(sim_source(flow), knobs->warmup, knobs->duration);
    uint64_t rows = rows_sent(sim);
    struct sim_mark from = sim_mark(sim);
    sim_run(sim, 5);
    double idle =
        (double)(sim_mark(sim).wire_bytes - from.wire_bytes) / 5 / (double)sim->link_count;
    APPEND(verdict->note, "%zu links, %d exits; idle, a link carries %.0f bytes a second",
           sim->link_count, __builtin_popcountll(flow->exits), idle);
    if (rows_sent(sim) != rows || idle > 1000)
        APPEND(verdict->miss, " not silent after the source stopped;");
}

struct sim_flow *scenario_via(struct sim *sim)
{
    uint64_t *random = &sim->random;
    char paths[200] = "";
    unsigned relays = 0;
    bool direct = sim_chance(random, 0.5);
    APPEND(paths, "%s", direct ? "a>b" : "");
    for (unsigned count = random_below(random, 2) + !direct; count; count--) {
        APPEND(paths, "%sa", *paths ? " " : "");
        for (unsigned length = 1 + random_below(random, 3); length; length--)
            APPEND(paths, ">r%u", relays++);
        APPEND(paths, ">b");
    }
    struct sim_flow *flow = sim_flow(sim, "flow", paths);
    struct sim_end *end = sim_end(sim, "a", "b");
    for (unsigned i = 0; i < end->via_count; i++)
        end->vias[i].backup = (direct || i) && sim_chance(random, 0.4);
    if (sim->verbose)
        (void)printf("%s, backups %d %d\n", paths, end->vias[0].backup, end->vias[1].backup);
    return flow;
}
