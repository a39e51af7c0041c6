/* The layouts and settings of the scenarios that load a bottleneck. */
#include "tests/sim/load.h"

#include "tests/sim/scenarios.h"

#define FAST "delay=1 loss=0 link_mbit=0 police_mbit=0 trace="
#define LEAST_MBIT 1
#define MOST_MBIT 100

static void lay_link(struct sim *sim, struct load_layout *layout)
{
    bool relay = sim->knobs.relay > 0;
    layout->flow = sim_flow(sim, "flow", relay ? "a>relay>b" : "a>b");
    layout->bottlenecks[0] = sim_end(sim, relay ? "relay" : "a", "b");
    if (relay)
        sim_impair(sim_end(sim, "a", "relay"), FAST);
}

static void lay_wireguard(struct sim *sim, struct load_layout *layout)
{
    lay_link(sim, layout);
    layout->wireguard = true;
}

static void lay_two_tunnels(struct sim *sim, struct load_layout *layout)
{
    lay_link(sim, layout);
    layout->rival = sim_flow(sim, "rival", "c>d");
    sim_share(sim_end(sim, "c", "d"), layout->bottlenecks[0]);
}

/* The second path goes through a relay, and has these settings. */
static void lay_spread(struct sim *sim, struct load_layout *layout, const char *second)
{
    sim_set(sim, "spread=1");
    layout->flow = sim_flow(sim, "flow", "a>b a>relay>b");
    layout->bottlenecks[0] = sim_end(sim, "a", "b");
    layout->bottlenecks[1] = sim_end(sim, "a", "relay");
    sim_impair(layout->bottlenecks[1], second);
    sim_impair(sim_end(sim, "relay", "b"), FAST);
}

static void lay_uneven(struct sim *sim, struct load_layout *layout)
{
    lay_spread(sim, layout, "link_mbit=5 delay=40 queue=200");
}

static void lay_two_lte(struct sim *sim, struct load_layout *layout)
{
    lay_spread(sim, layout, "trace=lte-b delay=30");
}

static void lay_paths(struct sim *sim, struct load_layout *layout, const char *second)
{
    lay_link(sim, layout);
    layout->bottlenecks[1] = sim_add_uplink(layout->bottlenecks[0], second);
}

static void lay_uneven_paths(struct sim *sim, struct load_layout *layout)
{
    lay_paths(sim, layout, "link_mbit=5 delay=40 queue=200");
}

static void lay_lte_paths(struct sim *sim, struct load_layout *layout)
{
    lay_paths(sim, layout, "trace=lte-b delay=30");
}

static void lay_dsl_lte(struct sim *sim, struct load_layout *layout)
{
    lay_paths(sim, layout, "link_mbit=0 trace=lte-a delay=30 queue_kib=256");
}

static void lay_shared_paths(struct sim *sim, struct load_layout *layout)
{
    lay_paths(sim, layout, "");
    sim_share(layout->bottlenecks[1], layout->bottlenecks[0]);
}

static double draw_scale(uint64_t *random, double low, double high)
{
    return exp(sim_between(random, log(low), log(high)));
}

/* Every 3 to 8 s, to between a quarter and four times what it was. Returns whether it was now. */
static bool step_rate(struct sim_end *end, struct load_steps *steps, double seconds)
{
    struct impair_settings settings = end->model.settings;
    if (seconds < steps->next)
        return false;
    steps->next += sim_between(&steps->random, 3, 8);
    settings.rate_mbit = draw_scale(&steps->random, fmax(settings.rate_mbit / 4, LEAST_MBIT),
                                    fmin(settings.rate_mbit * 4, MOST_MBIT));
    sim_change(end, &settings);
    return true;
}

static void step_link(struct load_layout *layout, double seconds)
{
    struct sim_end *end = layout->bottlenecks[0];
    if (step_rate(end, &layout->steps[0], seconds))
        APPEND(layout->note, ", %.1f at %.1f s", end->model.settings.rate_mbit, seconds);
}

static void step_paths(struct load_layout *layout, double seconds)
{
    for (size_t i = 0; i < LOAD_MAX_BOTTLENECKS && layout->bottlenecks[i]; i++)
        step_rate(layout->bottlenecks[i], &layout->steps[i], seconds);
}

/* Links that are made after this are of the kind drawn. */
static void draw_link(struct knobs *knobs, uint64_t *random, struct load_layout *layout)
{
    knobs->link_mbit = draw_scale(random, LEAST_MBIT, MOST_MBIT);
    knobs->delay = draw_scale(random, 2, 100);
    knobs->queue = draw_scale(random, 20, 1000);
    knobs->loss = sim_chance(random, 0.5) ? draw_scale(random, 0.001, 0.1) : 0;
    APPEND(layout->note, "%sdelay %.0f queue %.0f loss %.1f%% Mbit/s %.1f",
           *layout->note ? "; " : "", knobs->delay, knobs->queue, 100 * knobs->loss,
           knobs->link_mbit);
}

static struct load_steps draw_steps(uint64_t *random)
{
    struct load_steps steps = {.random = random_next(random)};
    steps.next = sim_between(random, 3, 8);
    return steps;
}

static void lay_random(struct sim *sim, struct load_layout *layout)
{
    draw_link(&sim->knobs, &sim->random, layout);
    lay_link(sim, layout);
    layout->change = step_link;
    layout->steps[0] = draw_steps(&sim->random);
}

/* Each path has a generator of its own, so that it is the same with the others and alone. */
static void lay_random_paths(struct sim *sim, struct load_layout *layout)
{
    uint64_t seeds = random_next(&sim->random);
    unsigned count = 2 + random_below(&seeds, LOAD_MAX_BOTTLENECKS - 1);
    unsigned only = (unsigned)sim->knobs.only;
    if (only > count)
        sim_die("this seed has only %u paths", count);
    for (unsigned path = 1, laid = 0; path <= count; path++) {
        uint64_t random = random_next(&seeds);
        if (only && path != only)
            continue;
        draw_link(&sim->knobs, &random, layout);
        if (laid)
            layout->bottlenecks[laid] = sim_add_uplink(layout->bottlenecks[0], "");
        else
            lay_link(sim, layout);
        layout->steps[laid++] = draw_steps(&random);
    }
    layout->change = step_paths;
    layout->compares = !only;
}

#define DSL "link_mbit=20 delay=10 queue=400"
#define LTE "trace=lte-a delay=20 queue_kib=256"
#define SHARED "link_mbit=20 delay=20 queue=200 rival=1 duration=40"
#define VIDEO " bulk=0 video=1 latency=450 offset=4 warmup=2 duration=30"

/* clang-format off */
const struct load_scenario load_scenarios[] = {
    {"dsl", DSL, lay_link, "a deep queue"},
    {"wireguard", DSL, lay_wireguard, "dsl, with the upload and the ping on one channel"},
    {"behind-relay", DSL " relay=1", lay_link, "a fast link, a relay, then dsl"},
    {"lte", LTE, lay_link, "a cellular trace"},
    {"leo", "trace=leo delay=0 queue_kib=512 bbr=1", lay_link, "a satellite trace, with BBR"},
    {"policer", "police_mbit=20 bucket_kib=100 delay=20", lay_link, "a token bucket and no queue"},
    {"lossy", "link_mbit=30 delay=40 loss=0.03 queue=100", lay_link, "random loss"},
    {"geo", "link_mbit=20 delay=300 loss=0.01 queue=600", lay_link, "a long link with loss"},
    {"rival", SHARED, lay_link, "beside a CUBIC upload outside the tunnel"},
    {"flood", SHARED " queue=60 bulk=0 udp_mbit=30 duration=20", lay_link,
     "a UDP flood inside the tunnel, and CUBIC outside"},
    {"tunnels", SHARED, lay_two_tunnels, "two tunnels on one bottleneck"},
    {"tunnels-late", SHARED " rival_start=10 warmup=10 duration=30", lay_two_tunnels,
     "the second starts 10 s late"},
    {"video", LTE VIDEO, lay_link, "video on one cellular trace"},
    {"spread", "link_mbit=20 delay=10 queue=100", lay_uneven, "20 and 5 Mbit/s together"},
    {"spread-lte", LTE, lay_two_lte, "two cellular traces together"},
    {"spread-video", LTE VIDEO, lay_two_lte, "video on both"},
    {"uneven", "link_mbit=20 delay=10 queue=100", lay_uneven_paths, "two paths, of 20 and 5 Mbit/s"},
    {"two-lte", LTE, lay_lte_paths, "two cellular paths"},
    {"dsl-lte", "link_mbit=10 delay=10 queue=100", lay_dsl_lte, "a steady path and a cellular one"},
    {"two-lte-video", LTE VIDEO, lay_lte_paths, "video on two cellular paths"},
    {"one-bottleneck", SHARED, lay_shared_paths, "two paths and a CUBIC upload share a queue"},
    {"links", "warmup=2 duration=14", lay_random, "a random link whose rate steps"},
    {"paths", "warmup=2 duration=14", lay_random_paths,
     "two to four such links together, beside the best of them alone"},
    {0},
};
/* clang-format on */

const struct load_scenario *load_named(const char *name)
{
    for (const struct load_scenario *scenario = load_scenarios; scenario->name; scenario++)
        if (strcmp(scenario->name, name) == 0)
            return scenario;
    return NULL;
}
