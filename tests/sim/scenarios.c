#include "tests/sim/scenarios.h"

#include "tests/sim/forger.h"

#include <math.h>

struct sim_flow *scenario_chain(struct sim *sim)
{
    char path[512] = "n0";
    for (unsigned i = 1; i <= (unsigned)sim->knobs.hops; i++)
        APPEND(path, ">n%u", i);
    return sim_flow(sim, "flow", path);
}

static void play_flow(struct sim_flow *flow, struct verdict *verdict)
{
    const struct knobs *knobs = &flow->sim->knobs;
    verdict->outcome = sim_play(sim_source(flow), knobs->warmup, knobs->duration);
}

static void play_chain(struct sim *sim, struct verdict *verdict)
{
    play_flow(scenario_chain(sim), verdict);
}

static void play_low_loss(struct sim *sim, struct verdict *verdict)
{
    struct sim *clean = sim_new(sim->seed, "");
    struct verdict without = {0};
    clean->knobs = sim->knobs;
    clean->knobs.loss = 0;
    play_chain(clean, &without);
    sim_free(clean);
    play_chain(sim, verdict);
    double added = verdict->outcome.wire - without.outcome.wire;
    APPEND(verdict->note, "repair adds %.3f to wire", added);
    if (!(added <= 0.06))
        APPEND(verdict->miss, " repair adds more than 0.06;");
}

static void play_butterfly(struct sim *sim, struct verdict *verdict)
{
    play_flow(sim_flow(sim, "flow", "s>a>x s>b>y a>c b>c c>d d>x d>y"), verdict);
}

static struct sim_flow *bond(struct sim *sim)
{
    struct knobs first_links = sim->knobs;
    sim_set(sim, "spread=1");
    struct sim_flow *flow = sim_flow(sim, "flow", "s>a>x s>b>x");
    sim_end(sim, "s", "b")->model.settings.delay_ms = 3 * first_links.delay;
    sim_end(sim, "b", "s")->model.settings.delay_ms = 3 * first_links.delay;
    struct sim_node *exit = sim_node(sim, "x");
    for (size_t i = 0; i < exit->end_count; i++) {
        sim_impair(exit->ends[i], "loss=0 delay=0.1 link_mbit=0");
        exit->ends[i]->config.rate_mbit = exit->ends[i]->far->config.rate_mbit = 0;
    }
    return flow;
}

static void play_bond(struct sim *sim, struct verdict *verdict)
{
    play_flow(bond(sim), verdict);
}

static void play_bond_cut(struct sim *sim, struct verdict *verdict)
{
    struct sim_source *source = sim_source(bond(sim));
    const char *relay = sim->seed % 2 ? "a" : "b";
    sim_run(sim, sim->knobs.warmup + random_unit(&sim->random));
    struct sim_mark from = sim_mark(sim);
    sim_run(sim, 0.5);
    sim_cut(sim_end(sim, "s", relay), true);
    sim_run(sim, sim->knobs.duration);
    verdict->outcome = sim_finish(source, from);
    double ms = 1000 * (double)verdict->outcome.missing / source->rate;
    APPEND(verdict->note, "cutting the path through %s lost %.0f ms of traffic", relay, ms);
    if (ms > 100)
        APPEND(verdict->miss, " more than 100 ms lost;");
}

static void play_squeeze(struct sim *sim, struct verdict *verdict)
{
    const struct knobs *knobs = &sim->knobs;
    play_chain(sim, verdict);
    double bare =
        HNC_MIN(knobs->link_mbit * 1e6 / (8 * (knobs->size + knobs->header)), knobs->rate);
    double part = (100 - verdict->outcome.lost) * knobs->rate / bare;
    APPEND(verdict->note, "delivers %.1f%% of what the bare link does", part);
    if (!(part >= 85))
        APPEND(verdict->miss, " below 85%% of the bare link;");
}

static void play_rogue(struct sim *sim, struct verdict *verdict)
{
    struct sim_flow *flow = sim_flow(sim, "flow", "entry>rogue>honest>exit");
    const struct forger *forger = sim_rogue(sim_end(sim, "rogue", "honest"), "");
    play_flow(flow, verdict);
    uint64_t bad = forger->forged + forger->lies + forger->flooded;
    APPEND(verdict->note, "%ju bad rows for %ju genuine", (uintmax_t)bad, (uintmax_t)forger->rows);
    if (!bad)
        APPEND(verdict->miss, " the rogue did nothing;");
}

/* After a step, the cost of the third second must be within 5% of that of the next three. */
static void step_to(struct sim_source *source, double loss, struct verdict *verdict)
{
    struct sim *sim = source->member->node->sim;
    struct sim_mark marks[7] = {sim_mark(sim)};
    sim->knobs.loss = loss;
    sim_impair_all(sim, "");
    APPEND(verdict->note, "wire by second at %g%%:", 100 * loss);
    for (size_t i = 1; i < HNC_COUNT(marks); i++) {
        sim_run(sim, 1);
        marks[i] = sim_mark(sim);
        APPEND(verdict->note, " %.2f", sim_outcome(source, marks[i - 1], marks[i]).wire);
    }
    APPEND(verdict->note, "; ");
    double early = sim_outcome(source, marks[2], marks[3]).wire;
    double settled = sim_outcome(source, marks[3], marks[6]).wire;
    if (fabs(early / settled - 1) > 0.05)
        APPEND(verdict->miss, " not settled 2 s after the step to %g%%;", 100 * loss);
}

static void play_step(struct sim *sim, struct verdict *verdict)
{
    double loss = sim->knobs.loss;
    sim_set(sim, "loss=0");
    struct sim_source *source = sim_source(scenario_chain(sim));
    sim_run(sim, sim->knobs.warmup);
    struct sim_mark from = sim_mark(sim);
    sim_run(sim, 1);
    double before = sim_outcome(source, from, sim_mark(sim)).wire;
    step_to(source, loss, verdict);
    step_to(source, 0, verdict);
    struct sim_mark last = sim_mark(sim);
    sim_run(sim, 1);
    if (sim_outcome(source, last, sim_mark(sim)).wire > 1.05 * before)
        APPEND(verdict->miss, " the cost did not return to %.2f;", before);
    verdict->outcome = sim_finish(source, from);
}

#define BOND "loss=0.02 link_mbit=14 rate_mbit=14"
#define ANY 100 /* percent: the scenario judges its loss by itself */

/* clang-format off */
const struct scenario scenarios[] = {
    {"chain", "loss=0.1", play_chain, {0.02, 1.28, 32, 90},
     "three links of 10% loss"},
    {"tight", "loss=0.1 latency=20", play_chain, {0.1, 1.46, 32, 52},
     "the chain, with no time to ask again"},
    {"far", "hops=1 loss=0.1 delay=75", play_chain, {0.1, 1.36, 77, 130},
     "one long link"},
    {"low-loss", "hops=1 loss=0.01 delay=75 rate=1000 duration=30", play_low_loss, {.lost = 0.02},
     "a long link with little loss, which must cost little"},
    {"bursty", "loss=0.05 burst=8", play_chain, {0.1, 1.22, 32, 130},
     "losses in runs"},
    {"clean", "hops=1", play_chain, {0, 1.08, 10.5, 12},
     "one link with no loss"},
    {"voice", "loss=0.1 size=172 rate=50 duration=200", play_chain, {0.1, 2.6, 32, 120},
     "sparse traffic on the chain"},
    {"noisy", "damage=0.5", play_chain, {0.02, 1.12, 32, 40},
     "a wrong byte in half of all datagrams"},
    {"butterfly", "delay=2 link_mbit=12 rate_mbit=12 share=0.5 one_way=1", play_butterfly,
     {.lost = 0.1}, "multicast beyond what routing can carry"},
    {"bond", BOND, play_bond, {.lost = 0.1},
     "two paths, neither enough alone"},
    {"bond-cut", BOND " rate=1000 duration=5", play_bond_cut, {.lost = ANY},
     "one of the two is cut at half load"},
    {"squeeze", "hops=1 link_mbit=10", play_squeeze, {.lost = ANY, .wire = 1.15},
     "twice what the link can carry"},
    {"segments", "hops=2 mtu=160 loss=0.03 t=32 feedback=0 redundancy=0.25 rate=200 duration=40",
     play_chain, {.lost = 0.5}, "rows in segments, on links with no way back"},
    {"blind", "loss=0.02 damage=0.1 blind=1 t=16", play_chain, {.lost = 0.5},
     "relays that mix damaged rows"},
    {"rogue", "", play_rogue, {.lost = 0.02},
     "a relay forges rows, and an honest one mixes them"},
    {"fixed", "loss=0.1 redundancy=0.4 feedback=0", play_chain, {.lost = 0.3, .p50 = 32},
     "the chain with a set redundancy and no feedback"},
    {"step", "loss=0.2", play_step, {.lost = ANY},
     "loss steps up and back, and the cost must settle"},
    {"random", "", play_random_chain, {.lost = 0.1},
     "a random chain with a budget of three round trips"},
    {"mesh", "loss=0.02 delay=2 latency=300 one_way=1 rate=200 size=200 warmup=1 duration=2",
     play_mesh, {.lost = 0.1}, "a random mesh with cycles, which must fall silent"},
    {"chaos", "", play_chaos, {.lost = 0},
     "every fault at once, then recovery within 1 s"},
    {"chaos-keys", "public_keys=1 rekey=2", play_chaos, {.lost = 0},
     "the same with public keys on the links"},
    {"chaos-via", "public_keys=1 rekey=2 via=1", play_chaos, {.lost = 0},
     "the same through relays that have no flows"},
    {0},
};
/* clang-format on */

const struct scenario *scenario_named(const char *name)
{
    for (const struct scenario *scenario = scenarios; scenario->name; scenario++)
        if (strcmp(scenario->name, name) == 0)
            return scenario;
    sim_die("there is no scenario \"%s\"", name);
}

static void judge(struct verdict *verdict, const char *name, double value, double limit,
                  bool applies)
{
    if (applies && !(value <= limit))
        APPEND(verdict->miss, " %s %.4g is above %g;", name, value, limit);
}

struct verdict scenario_play(const struct scenario *scenario, uint64_t seed, const char *settings,
                             bool verbose)
{
    const struct target *target = &scenario->target;
    struct verdict verdict = {0};
    struct sim *sim = sim_new(seed, scenario->settings);
    sim_set(sim, settings);
    sim->verbose = verbose;
    scenario->play(sim, &verdict);
    if (sim->faults)
        APPEND(verdict.miss, " FAULT %s;", sim->fault);
    judge(&verdict, "lost", verdict.outcome.lost, target->lost, true);
    judge(&verdict, "wire", verdict.outcome.wire, target->wire, target->wire > 0);
    judge(&verdict, "p50", verdict.outcome.p50, target->p50, target->p50 > 0);
    judge(&verdict, "p99", verdict.outcome.p99, target->p99, target->p99 > 0);
    if (verbose)
        sim_report(sim, stdout);
    sim_free(sim);
    return verdict;
}
