/*
 * A small random network suffers all four faults, restarts, partitions and more. Nothing may be
 * delivered wrong or twice, and no node may pass its memory cap. Then every fault ends, and from a
 * second later every datagram must reach every exit. A link that had taken its loss for congestion
 * has a few seconds more to find its rate.
 *
 * All the while, no endpoint may show a flow as fine for 5 s in which nothing that it sends
 * arrives.
 *
 * Rogues are no fault that ends. They stand beside the honest paths, and must cost those nothing.
 */
#include "tests/sim/forger.h"
#include "tests/sim/scenarios.h"

#include <math.h>

#define UPSETS 8
#define MOST_DATAGRAMS 2000000
#define SMALL_PACKET 110U /* enough for an ack, and less than any MTU */
#define REFUSING_TIME (300 * MS)
#define HONEST_TIME (5 * SECOND)
#define WATCH_INTERVAL (100 * MS)
#define ROGUE_RATE 10 /* bad rows for each datagram of the application */

static double sometimes(uint64_t *random, double chance, double greatest)
{
    return sim_chance(random, chance) ? sim_between(random, 0, greatest) : 0;
}

static void draw_flow(struct knobs *knobs, uint64_t *random)
{
    static const unsigned generations[] = {0, 0, 0, 1, 3, 8, 13, 32, 32, 80};
    static const unsigned parities[] = {0, 2, 2, 2, 4, 8, 16};
    knobs->generation = generations[random_below(random, HNC_COUNT(generations))];
    knobs->r = random_below(random, 5);
    knobs->t = parities[random_below(random, HNC_COUNT(parities))];
    knobs->reserve = floor(sometimes(random, 0.3, knobs->r + 1));
    knobs->latency = floor(sim_between(random, 20, 200));
    knobs->ordered = sim_chance(random, 0.25);
    knobs->spread = sim_chance(random, 0.15);
    /* To put rows in order, the budget has to cover the difference between their paths. */
    if (knobs->ordered > 0 && knobs->spread > 0)
        knobs->latency = fmax(knobs->latency, 100);
    knobs->header = sim_chance(random, 0.3) ? 48 : 28;
    knobs->memory = sim_chance(random, 0.5) ? 1 : 16;
    knobs->tick = sim_chance(random, 0.5) ? 1000 : 0;
    knobs->rate = 40 * pow(10, random_unit(random));
    knobs->batch = sim_chance(random, 0.2) ? 8 : 1;
    knobs->poisson = knobs->batch == 1 && sim_chance(random, 0.5);
    knobs->size = random_below(random, 300);
    knobs->size_max = sometimes(random, 0.6, sim_chance(random, 0.2) ? 4000 : 1400);
    knobs->channels = 4;
}

static void draw_faults(struct impair_settings *link, uint64_t *random)
{
    link->loss = sometimes(random, 0.7, 0.3);
    link->burst = sometimes(random, 0.3, 8);
    link->jitter_ms = sometimes(random, 0.4, 10);
    link->duplicate = sometimes(random, 0.3, 0.1);
    link->damage = sometimes(random, 0.5, 0.4);
    link->damage_bytes = (unsigned)sometimes(random, 0.3, 6);
    link->truncate = sometimes(random, 0.3, 0.1);
}

static struct knobs *draw_rogue(struct sim_end *end, uint64_t *random)
{
    static const double ages[] = {0, 64, 100, 120, 125, 126, 127};
    struct knobs *knobs = &sim_rogue(end, "")->knobs;
    knobs->forge = sim_chance(random, 0.5) ? 255 : random_below(random, 6);
    knobs->bad_rate = ROGUE_RATE * knobs->rate;
    knobs->adds = sim_chance(random, 0.5);
    knobs->body = random_below(random, 3);
    knobs->mixed = sim_chance(random, 0.5);
    unsigned lie = 1 + random_below(random, LIE_ANY + 5);
    knobs->lie = sim_chance(random, 0.6) ? HNC_MIN(lie, LIE_ANY) : LIE_NONE;
    knobs->flood = sometimes(random, 0.3, 3);
    knobs->ahead = floor(sometimes(random, 0.5, 40));
    knobs->age = sim_chance(random, 0.3) ? ages[random_below(random, HNC_COUNT(ages))] : -1;
    knobs->control = sometimes(random, 0.5, 1);
    return knobs;
}

/* `end` is the side that the flow first leaves by. */
static void draw_link(struct sim_end *end, uint64_t *random)
{
    struct sim_end *far = end->far;
    double delay_ms = sim_between(random, 0.1, 15);
    end->config.mtu = sim_chance(random, 0.15) ? 256 + random_below(random, 1000) : 1500;
    if (end->node->private_key || far->node->private_key)
        end->config.mtu = HNC_MAX(end->config.mtu, HNC_MIN_PUBLIC_MTU);
    end->config.verify_header = sim_chance(random, 0.2);
    end->config.redundancy = sim_chance(random, 0.2) ? sim_between(random, 0, 0.6) : -1;
    far->config = end->config;
    far->calls = sim_chance(random, 0.5);
    end->calls = !far->calls || sim_chance(random, 0.5);
    end->model.settings.delay_ms = far->model.settings.delay_ms = delay_ms;
    draw_faults(&end->model.settings, random);
    draw_faults(&far->model.settings, random);
}

/* The side that lists paths is the one that calls. */
static void draw_uplinks(struct sim_end *end, uint64_t *random)
{
    end = end->calls ? end : end->far;
    end->far->calls = false;
    for (unsigned count = 1 + random_below(random, 3); count--;) {
        struct sim_end *uplink = sim_add_uplink(end, "");
        uplink->config = uplink->far->config = end->config;
        uplink->backup = sim_chance(random, 0.25);
        uplink->unlisted = sim_chance(random, 0.25);
        uplink->model.settings.delay_ms = uplink->far->model.settings.delay_ms =
            sim_between(random, 0.1, 15);
        draw_faults(&uplink->model.settings, random);
        draw_faults(&uplink->far->model.settings, random);
    }
}

static const char *upset_path(struct sim_end *end, uint64_t *random)
{
    struct sim_end *first = end->first->calls ? end->first : end->first->far;
    struct sim_end *path = first->paths[random_below(random, first->path_count)];
    struct impair_settings stalled = path->model.settings;
    unsigned listed = 0;
    switch (random_below(random, 4)) {
    case 0:
        sim_cut(path, !path->model.settings.cut);
        return "loses or regains a path";
    case 1:
        stalled.rate_mbit = stalled.rate_mbit > 0 ? 0 : 0.001;
        stalled.queue_kib = 200;
        sim_change(path, &stalled);
        return "has a path stall, or go on";
    case 2:
        path->port++;
        return "has a path move to another port";
    default:
        for (unsigned i = 0; i < first->path_count; i++)
            listed += !first->paths[i]->unlisted;
        path->unlisted = !path->unlisted && listed > 1;
        if (sim_configure(first->node) != HNC_OK && first->node->hnc)
            sim_start(first->node);
        return "has a path added or removed by a reload";
    }
}

/* A node can be followed to a new address only if it calls, and can find whom it calls. */
static bool may_move(const struct sim_node *node)
{
    for (size_t i = 0; i < node->end_count; i++)
        if (!node->ends[i]->unlinked &&
            (!node->ends[i]->first->calls || node->ends[i]->far->node->moved))
            return false;
    return true;
}

/* If its clock stands still and an exit restarts meanwhile, no node can know how old a row is. */
static void suspend(struct sim_node *node, uint64_t *random)
{
    double seconds = sim_between(random, 0, 0.5);
    bool clock_runs = sim_chance(random, 0.5);
    sim_suspend(node, seconds, clock_runs);
    if (!clock_runs)
        sim_run(node->sim, seconds);
}

static const char *upset(struct sim_node *node, uint64_t *random)
{
    struct sim_end *end = node->ends[random_below(random, (uint32_t)node->end_count)];
    if (!node->hnc) {
        sim_start(node);
        return "starts";
    }
    if (end->first->path_count && sim_chance(random, 0.6))
        return upset_path(end, random);
    switch (random_below(random, 9)) {
    case 0:
        sim_kill(node);
        return "is killed";
    case 1:
    case 2:
        sim_start(node);
        return "restarts";
    case 3:
        sim_isolate(node, !end->model.settings.cut);
        return "is cut off, or joined again";
    case 4:
        end->model.settings.cut = !end->model.settings.cut;
        return "loses or regains one direction of a link";
    case 5:
        sim_step_clock(node, pow(10, sim_between(random, -2, 6)));
        return "has its clock stepped";
    case 6:
        suspend(node, random);
        return "is suspended";
    case 7:
        if (!may_move(node))
            return "stays";
        sim_move(node);
        return "moves";
    default:
        node->backwards = !node->backwards;
        sim_configure(node);
        return "reloads";
    }
}

/* A path as long as the network has nodes has been round a cycle. */
static bool leads_round(const struct sim_member *member, size_t steps)
{
    for (size_t i = 0; steps && i < member->to.count; i++)
        if (leads_round(sim_member(member->flow, member->to.end[i]->far->node->name), steps - 1))
            return true;
    return !steps;
}

/* Rows that are spread into a cycle die there, so that setting is one of the faults. */
static void stop_spreading_round(struct sim_flow *flow)
{
    if (!flow->config.spread || !leads_round(flow->entry, flow->sim->node_count))
        return;
    flow->config.spread = false;
    for (size_t i = 0; i < flow->sim->node_count; i++)
        sim_configure(flow->sim->nodes[i]);
}

static void heal(struct sim *sim)
{
    uint64_t awake = sim->now;
    for (size_t i = 0; i < sim->node_count; i++)
        awake = HNC_MAX(awake, sim->nodes[i]->asleep_until);
    sim_run(sim, (double)(awake - sim->now) / SECOND);
    for (size_t i = 0; i < sim->node_count; i++) {
        struct sim_node *node = sim->nodes[i];
        if (!node->hnc && sim_start(node) != HNC_OK)
            sim_fault(sim, "%s does not start", node->name);
        for (size_t j = 0; j < node->end_count; j++) {
            struct sim_end *end = node->ends[j];
            end->model.settings.cut = false;
            sim_change(end, &(struct impair_settings){.delay_ms = end->model.settings.delay_ms});
        }
    }
    stop_spreading_round(sim->flows[0]);
    if (sim->verbose)
        (void)printf("%10.6f all faults end\n", (double)sim->now / SECOND);
}

static bool any_backed_off(const struct sim *sim)
{
    for (size_t i = 0; i < sim->node_count; i++)
        for (size_t j = 0; j < sim->nodes[i]->end_count; j++)
            if (sim_peer_stats(sim->nodes[i]->ends[j]->first).congested)
                return true;
    return false;
}

static void draw_links(struct sim *sim)
{
    for (size_t i = 0; i < sim->node_count; i++)
        for (size_t j = 0; j < sim->nodes[i]->end_count; j++)
            if (!sim->nodes[i]->ends[j]->unlinked &&
                sim->nodes[i]->address < sim->nodes[i]->ends[j]->far->node->address)
                draw_link(sim->nodes[i]->ends[j], &sim->random);
}

static void add_uplinks(struct sim *sim, size_t honest)
{
    for (size_t i = 0; i < honest; i++)
        for (size_t j = 0, count = sim->nodes[i]->end_count; j < count; j++) {
            struct sim_end *end = sim->nodes[i]->ends[j];
            if (end->first == end && !end->path_count && !end->tap && !end->unlinked &&
                sim_chance(&sim->random, 0.15))
                draw_uplinks(end, &sim->random);
        }
}

/* An idle caller notices only at its next keepalive that the node which it calls has restarted. */
static bool waits_for_a_call(const struct sim *sim)
{
    for (size_t i = 0; i < sim->node_count; i++)
        for (size_t j = 0; j < sim->nodes[i]->end_count; j++)
            if (!sim->nodes[i]->ends[j]->unlinked &&
                !sim_peer_stats(sim->nodes[i]->ends[j]->first).has_path)
                return true;
    return false;
}

/* Since when a source's node has shown no trouble and no doubt while nothing of it arrived. */
struct watch {
    const struct sim_source *source;
    struct sim_mark since;
    uint64_t clock; /* that node's, which a restart or a step changes */
    uint64_t entry_clock, refused_until;
};

static void watch_status(struct sim *sim, struct watch *watch)
{
    const struct sim_member *member = watch->source ? watch->source->member : NULL;
    if (!member)
        return;
    struct hnc_flow_stats stats = sim_flow_stats(member);
    struct outcome outcome = sim_outcome(watch->source, watch->since, sim_mark(sim));
    /* An exit minds its replies only while it remembers that it has lately sent any. */
    bool forgot = watch->source->echoes && watch->clock != member->node->clock;
    watch->clock = member->node->clock;
    /* An entry that has just started refuses replies, and these may be the last. */
    uint64_t entry_clock = member->flow->entry->node->clock;
    if (watch->source->echoes && watch->entry_clock != entry_clock)
        watch->refused_until = sim->now + REFUSING_TIME;
    watch->entry_clock = entry_clock;
    if (!member->node->hnc || forgot || sim->now <= watch->refused_until ||
        stats.trouble != HNC_FINE || stats.doubt != HNC_NO_DOUBT || !outcome.sent ||
        outcome.p50 > 0)
        watch->since = sim_mark(sim);
    else if (sim->now - watch->since.time > HONEST_TIME && outcome.sent >= HONEST_TIME / SECOND)
        sim_fault(sim, "%s has shown no trouble for 5 s, and nothing arrived", member->node->name);
}

static void run_watched(struct sim *sim, double seconds, struct watch watches[2])
{
    for (uint64_t end = sim->now + (uint64_t)(seconds * SECOND); sim->now + 1 < end;) {
        sim_run(sim, (double)HNC_MIN(end - sim->now, WATCH_INTERVAL) / SECOND);
        watch_status(sim, &watches[0]);
        watch_status(sim, &watches[1]);
    }
}

/* Few upsets stop all of a flow for long enough to try its status. */
static void cut_one_way(struct sim *sim, struct watch watches[2])
{
    struct sim_node *node = sim->nodes[random_below(&sim->random, (uint32_t)sim->node_count)];
    bool deaf = sim_chance(&sim->random, 0.5);
    bool but_small = sim_chance(&sim->random, 0.4);
    for (size_t i = 0; i < node->end_count; i++) {
        struct sim_end *end = deaf ? node->ends[i]->far : node->ends[i];
        if (but_small)
            end->model.settings.mtu = SMALL_PACKET;
        else
            end->model.settings.cut = true;
    }
    if (sim->verbose)
        (void)printf("%10.6f %s goes %s%s\n", (double)sim->now / SECOND, node->name,
                     deaf ? "deaf" : "mute", but_small ? ", but for small packets" : "");
    run_watched(sim, 6, watches);
}

/*
 * A node that passes rows on cannot tell forged ones, so there the code's bound holds: in all,
 * `dimension_parity` forged rows in a generation. A node where the direction ends bears any number.
 */
static void corrupt(struct sim_end *end, bool passes_on, unsigned rogues)
{
    struct sim *sim = end->node->sim;
    end->config.mtu = end->far->config.mtu = 1500; /* it cannot change rows in segments */
    struct knobs *knobs = draw_rogue(end, &sim->random);
    if (passes_on)
        knobs->most_forged = floor(knobs->r / rogues);
    if (sim->verbose)
        (void)printf("%s>%s: forge=%g adds=%g body=%g mixed=%g lie=%g flood=%g ahead=%g age=%g "
                     "control=%g most_forged=%g\n",
                     end->node->name, end->far->node->name, knobs->forge, knobs->adds, knobs->body,
                     knobs->mixed, knobs->lie, knobs->flood, knobs->ahead, knobs->age,
                     knobs->control, knobs->most_forged);
}

/* Each rogue is a further path from one honest node to another, and lies to both. */
static void add_rogues(struct sim_flow *flow, unsigned rogues)
{
    struct sim *sim = flow->sim;
    uint32_t honest = (uint32_t)sim->node_count;
    sim->knobs.public_keys = 0; /* a rogue has to know the keys of its links */
    for (unsigned i = 0; i < rogues; i++) {
        char path[3 * HNC_MAX_NAME] = "";
        if (flow->keyless) {
            /* Paths that bond each carry a part, so only as a backup is it beside a whole one. */
            APPEND(path, "a>rogue%u>b", i);
            sim_add_via(sim, path)->backup = true;
            continue;
        }
        uint32_t to = 1 + random_below(&sim->random, honest - 1);
        uint32_t from = sim_chance(&sim->random, 0.5) ? 0 : random_below(&sim->random, honest);
        APPEND(path, "%s>rogue%u>%s", sim->nodes[from == to ? 0 : from]->name, i,
               sim->nodes[to]->name);
        sim_add_paths(flow, path);
    }
}

static void corrupt_rogues(struct sim_flow *flow, unsigned rogues)
{
    struct sim *sim = flow->sim;
    for (size_t i = sim->node_count - rogues; i < sim->node_count; i++) {
        struct sim_end *back = sim->nodes[i]->ends[0];
        struct sim_end *onward = sim->nodes[i]->ends[1];
        corrupt(onward, sim_member(flow, onward->far->node->name)->to.count > 0, rogues);
        corrupt(back, back->far->node != flow->entry->node, rogues);
        /* Its lies do most harm when they come first. */
        for (size_t j = 0; j < 2 && sim_chance(&sim->random, 0.7); j++) {
            struct sim_end *end = sim->nodes[i]->ends[j];
            end->model.settings.delay_ms = end->far->model.settings.delay_ms = 0.1;
        }
    }
}

/* With no honest path and no bound, all that must hold is that nothing is wrong or twice. */
static void corrupt_any_link(struct sim *sim)
{
    struct sim_node *node = sim->nodes[random_below(&sim->random, (uint32_t)sim->node_count)];
    corrupt(node->ends[random_below(&sim->random, (uint32_t)node->end_count)], false, 1);
}

void play_chaos(struct sim *sim, struct verdict *verdict)
{
    struct knobs *knobs = &sim->knobs;
    uint64_t *random = &sim->random;
    sim->most_datagrams = MOST_DATAGRAMS;
    draw_flow(knobs, random);
    /* A node that spreads sends each exit only a part, so that takes a single exit. */
    knobs->spread = knobs->via > 0 ? 0 : knobs->spread;
    unsigned exits = knobs->spread > 0 || knobs->via > 0 ? 1 : 1 + random_below(random, 2);
    knobs->one_way = exits > 1;
    knobs->echo = exits == 1 && sim_chance(random, 0.4);
    struct sim_flow *flow =
        knobs->via > 0 ? scenario_via(sim) : scenario_mesh(sim, 2 + random_below(random, 5), exits);
    /* Where rows are spread, no input carries them all. */
    unsigned rogues =
        knobs->spread == 0 && sim_chance(random, 0.6) ? 1U + sim_chance(random, 0.2) : 0;
    bool hopeless = !rogues && knobs->public_keys == 0 && sim_chance(random, 0.1);
    add_rogues(flow, rogues);
    draw_links(sim);
    corrupt_rogues(flow, rogues);
    if (hopeless)
        corrupt_any_link(sim);
    add_uplinks(sim, sim->node_count - rogues);
    struct sim_source *source = sim_source(flow);
    /* A rogue can say that rows arrive, and drop them. */
    struct watch watches[2] = {{0}};
    if (!rogues && !hopeless) {
        watches[0].source = source;
        watches[1].source = source->echo;
    }
    APPEND(verdict->note,
           "%zu nodes, %.0f/s of %.0f-%.0f bytes, code %.0f/%.0f/%.0f, latency %.0f%s%s",
           sim->node_count, knobs->rate, knobs->size, HNC_MAX(knobs->size, knobs->size_max),
           knobs->generation, knobs->r, knobs->t, knobs->latency,
           knobs->ordered > 0 ? ", ordered" : "", knobs->spread > 0 ? ", spread" : "");

    sim_run(sim, 0.3);
    for (unsigned i = 0; i < UPSETS; i++) {
        struct sim_node *node = sim->nodes[random_below(random, (uint32_t)sim->node_count)];
        const char *what = upset(node, random);
        if (sim->verbose)
            (void)printf("%10.6f %s %s\n", (double)sim->now / SECOND, node->name, what);
        /* Now and then long enough for links to go down, and for status to have to show it. */
        run_watched(
            sim, sim_chance(random, 0.05) ? sim_between(random, 2, 8) : sim_between(random, 0, 0.4),
            watches);
    }
    if (watches[0].source && sim_chance(random, 0.4))
        cut_one_way(sim, watches);
    heal(sim);
    sim_run(sim, 1);
    if (waits_for_a_call(sim))
        sim_run(sim, 12);
    /* A backup stays in use until the notices along the other path have lapsed, one by one. */
    if (any_backed_off(sim) || (flow->keyless && rogues))
        sim_run(sim, 4);
    struct sim_mark from = sim_mark(sim);
    sim_send(source, source->size);
    sim_run(sim, 0.5);
    verdict->outcome = sim_finish(source, from);
    if (hopeless) {
        verdict->outcome.lost = 0;
        APPEND(verdict->note, ", no honest path: loss is not judged");
        return;
    }
    struct outcome replies = {0};
    if (source->echo && source->echo->member)
        replies = sim_outcome(source->echo, from, sim_mark(sim));
    if (replies.missing)
        APPEND(verdict->miss, " %zu replies lost;", replies.missing);
}
