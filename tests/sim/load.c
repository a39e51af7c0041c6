/* Runs a load on a layout, and measures it. */
#include "tests/sim/load.h"

#include "tests/sim/probes.h"
#include "tests/sim/tcp.h"

#define STEP 0.01 /* seconds */
#define STEPS_A_LINE 10
#define MAX_STREAMS 8
#define SETTLE 1.0 /* seconds for the links to come up, and at the end for stragglers */
#define VIDEO_DEADLINE_MS 500
#define FULL_PACKET 1500.0
#define WIREGUARD_MTU 1304
#define WIREGUARD_BYTES 32

struct run {
    struct sim *sim;
    struct load_layout layout;
    size_t bottleneck_count;
    uint32_t channels;
    struct tcp *uploads[MAX_STREAMS], *rival;
    struct probe *ping, *flood, *video;
    double capacity_mbit[LOAD_MAX_BOTTLENECKS];
};

/* Running totals, of which only differences count. */
struct totals {
    uint64_t time;
    double capacity, offered, goodput, rival; /* bytes */
    double drops, rows, repair_rows;
    double capacities[LOAD_MAX_BOTTLENECKS];
};

static struct sim_route next_route(struct run *run)
{
    if (run->sim->knobs.bare > 0)
        return (struct sim_route){.bare = run->layout.bottlenecks[0]};
    if (run->layout.wireguard)
        return (struct sim_route){.flow = run->layout.flow,
                                  .channel = 1,
                                  .wrapping = WIREGUARD_BYTES,
                                  .mtu = WIREGUARD_MTU};
    return (struct sim_route){.flow = run->layout.flow, .channel = ++run->channels};
}

static void start_load(struct run *run, uint64_t counts_from)
{
    const struct knobs *knobs = &run->sim->knobs;
    run->ping = probe_ping(next_route(run));
    run->ping->counts_from = counts_from;
    for (unsigned i = 0; i < (unsigned)knobs->bulk; i++)
        run->uploads[i] = tcp_start(next_route(run), knobs);
    if (knobs->udp_mbit > 0)
        run->flood = probe_flood(next_route(run), knobs->udp_mbit);
    if (knobs->video > 0) {
        run->video = probe_video(next_route(run));
        run->video->counts_from = counts_from;
    }
}

static void start_rival(struct run *run)
{
    struct knobs cubic = {.rack = 1};
    struct sim_route route = {.flow = run->layout.rival, .channel = 1};
    if (!route.flow || run->sim->knobs.bare > 0)
        route.bare = run->layout.bottlenecks[0];
    run->rival = tcp_start(route, &cubic);
}

static void stop_load(struct run *run)
{
    struct probe *probes[] = {run->ping, run->flood, run->video};
    for (size_t i = 0; i < HNC_COUNT(probes); i++)
        if (probes[i])
            probes[i]->stopped = true;
    for (size_t i = 0; i < MAX_STREAMS; i++)
        tcp_stop(run->uploads[i]);
    tcp_stop(run->rival);
}

static void free_run(struct run *run)
{
    probe_free(run->ping);
    probe_free(run->flood);
    probe_free(run->video);
    for (size_t i = 0; i < MAX_STREAMS; i++)
        tcp_free(run->uploads[i]);
    tcp_free(run->rival);
    sim_free(run->sim);
}

static void add_bottleneck(struct totals *totals, struct sim_end *end)
{
    const struct sim *sim = end->node->sim;
    struct hnc_peer_stats stats = sim_peer_stats(end);
    if (end->first == end) {
        totals->rows += (double)stats.rows_sent;
        totals->repair_rows += (double)stats.repair_rows_sent;
        totals->offered += (double)stats.bytes_sent;
    }
    if (end->model.shared)
        return;
    totals->capacity += impair_capacity(&end->model, sim->now);
    for (size_t i = 0; i < sim->node_count; i++)
        for (size_t j = 0; j < sim->nodes[i]->end_count; j++) {
            struct impair_model *model = &sim->nodes[i]->ends[j]->model;
            if (impair_bottleneck(model) == &end->model)
                totals->drops += (double)(model->counts.overflowed + model->counts.policed);
        }
}

static struct totals read_totals(const struct run *run)
{
    struct totals totals = {.time = run->sim->now};
    for (size_t i = 0; i < run->bottleneck_count; i++) {
        add_bottleneck(&totals, run->layout.bottlenecks[i]);
        totals.capacities[i] = impair_capacity(&run->layout.bottlenecks[i]->model, totals.time);
    }
    for (size_t i = 0; i < MAX_STREAMS && run->uploads[i]; i++)
        totals.goodput += (double)tcp_counts(run->uploads[i]).bytes;
    totals.goodput += run->flood ? (double)run->flood->bytes : 0;
    totals.goodput += run->video ? (double)run->video->bytes : 0;
    totals.rival = run->rival ? (double)tcp_counts(run->rival).bytes : 0;
    return totals;
}

#define MBIT(from, to, field) (8 * ((to).field - (from).field) / (double)((to).time - (from).time))

static void print_moment(const struct run *run, double seconds, struct totals *last)
{
    struct totals now = read_totals(run);
    (void)printf("%6.1f s  capacity %6.2f sent %6.2f goodput %6.2f", seconds,
                 MBIT(*last, now, capacity), MBIT(*last, now, offered), MBIT(*last, now, goodput));
    if (run->sim->knobs.rival > 0)
        (void)printf(" rival %6.2f", MBIT(*last, now, rival));
    if (run->uploads[0])
        (void)printf(" window %4.0f resent %3ju", tcp_counts(run->uploads[0]).window,
                     (uintmax_t)tcp_counts(run->uploads[0]).retransmissions);
    (void)printf(" drops %3.0f", now.drops - last->drops);
    for (size_t i = 0; i < run->bottleneck_count; i++) {
        struct sim_end *end = run->layout.bottlenecks[i];
        struct hnc_path_stats stats = sim_path_stats(end);
        (void)printf(" | %6.2f of %6.2f queue_ms %5.1f capacity %6.2f rtt_ms %5.1f loss_out %.3f",
                     stats.delivered_mbit, MBIT(*last, now, capacities[i]),
                     impair_queue_ms(impair_bottleneck(&end->model), now.time), stats.capacity_mbit,
                     stats.rtt_ms, stats.loss_out);
    }
    (void)putchar('\n');
    *last = now;
}

static double idle_ms(const struct sim_end *end)
{
    const struct impair_settings *settings = &end->model.settings;
    return settings->delay_ms + end->far->model.settings.delay_ms +
           (settings->rate_mbit > 0 ? FULL_PACKET * 8 / 1000 / settings->rate_mbit : 0);
}

/* Runs the warm-up and the counted time. Returns the totals at the start of the latter. */
static struct totals run_load(struct run *run, struct load_result *result)
{
    struct sim *sim = run->sim;
    struct sim_end *first = run->layout.bottlenecks[0];
    long warmup = lround(sim->knobs.warmup / STEP);
    long steps = warmup + lround(ceil(sim->knobs.duration / STEP));
    struct samples queue = {0};
    start_load(run, sim->now + (uint64_t)(sim->knobs.warmup * SECOND));
    struct totals from = read_totals(run);
    struct totals shown = from;
    for (long step = 0; step < steps; step++) {
        if (sim->knobs.rival > 0 && step == lround(sim->knobs.rival_start / STEP))
            start_rival(run);
        if (run->layout.change)
            run->layout.change(&run->layout, (double)step * STEP);
        if (step == warmup)
            from = read_totals(run);
        sim_run(sim, STEP);
        result->idle_ms = fmax(result->idle_ms, idle_ms(first));
        if (step >= warmup)
            samples_add(&queue, impair_queue_ms(impair_bottleneck(&first->model), sim->now));
        if (sim->verbose && (step + 1) % STEPS_A_LINE == 0)
            print_moment(run, (double)(step + 1) * STEP, &shown);
    }
    result->queue_p50 = samples_percentile(&queue, 50);
    result->queue_p95 = samples_percentile(&queue, 95);
    free(queue.values);
    return from;
}

static void measure(struct run *run, struct load_result *result)
{
    struct totals from = run_load(run, result);
    struct totals to = read_totals(run);
    result->capacity_mbit = MBIT(from, to, capacity);
    for (size_t i = 0; i < run->bottleneck_count; i++)
        run->capacity_mbit[i] = MBIT(from, to, capacities[i]);
    result->mbit = MBIT(from, to, goodput);
    result->rival_mbit = MBIT(from, to, rival);
    double most = result->capacity_mbit * (FULL_PACKET - TCP_HEADERS) / FULL_PACKET;
    result->goodput = result->mbit / most;
    result->rival_goodput = result->rival_mbit / most;
    result->drops = to.drops - from.drops;
    result->repair = (to.repair_rows - from.repair_rows) / fmax(to.rows - from.rows, 1);
    for (size_t i = 0; i < MAX_STREAMS && run->uploads[i]; i++) {
        struct tcp_counts counts = tcp_counts(run->uploads[i]);
        result->stall = fmax(result->stall, (double)counts.longest_stall / MS);
        result->silence = fmax(result->silence, (double)counts.longest_silence / MS);
    }

    stop_load(run);
    sim_run(run->sim, SETTLE + 2 * fmax(result->queue_p95, result->idle_ms) / 1000);
    result->ping_p50 = samples_percentile(&run->ping->delays, 50);
    result->ping_p95 = samples_percentile(&run->ping->delays, 95);
    result->ping_lost = probe_missed(run->ping, INFINITY);
    result->missed = run->video ? probe_missed(run->video, VIDEO_DEADLINE_MS) : NAN;
}

/* The traces stand at `offset` when the load begins. */
static void rewind_traces(struct sim *sim)
{
    for (size_t i = 0; i < sim->node_count; i++)
        for (size_t j = 0; j < sim->nodes[i]->end_count; j++) {
            struct sim_end *end = sim->nodes[i]->ends[j];
            struct impair_settings settings = end->model.settings;
            settings.trace_start += (double)sim->now;
            sim_change(end, &settings);
        }
}

/* Leaves in `run` its layout's flags and its capacities. */
static struct load_result play(struct run *run, const struct load_scenario *scenario, uint64_t seed,
                               const char *settings, bool verbose)
{
    struct load_result result = {.best_mbit = NAN, .over_best = NAN};
    *run = (struct run){.sim = sim_new(seed, "bulk=1 rack=1 warmup=0 duration=20")};
    sim_set(run->sim, scenario->settings);
    sim_set(run->sim, settings);
    run->sim->verbose = verbose;
    scenario->lay(run->sim, &run->layout);
    /* TCP goes through a TUN flow. Its packets have no IP header here, but a channel each. */
    for (size_t i = 0; i < run->sim->flow_count; i++)
        run->sim->flows[i]->config.ip = run->sim->knobs.bulk > 0 && !run->layout.wireguard;
    while (run->bottleneck_count < LOAD_MAX_BOTTLENECKS &&
           run->layout.bottlenecks[run->bottleneck_count])
        run->bottleneck_count++;
    sim_run(run->sim, SETTLE + 4 * idle_ms(run->layout.bottlenecks[0]) / 1000);
    rewind_traces(run->sim);
    measure(run, &result);
    memcpy(result.note, run->layout.note, sizeof result.note);
    memcpy(result.fault, run->sim->fault, sizeof result.fault);
    if (verbose)
        sim_report(run->sim, stdout);
    free_run(run);
    return result;
}

static size_t widest_of(const struct run *run)
{
    size_t widest = 0;
    for (size_t i = 1; i < run->bottleneck_count; i++)
        if (run->capacity_mbit[i] > run->capacity_mbit[widest])
            widest = i;
    return widest;
}

struct load_result load_play(const struct load_scenario *scenario, uint64_t seed,
                             const char *settings, bool verbose)
{
    struct run all;
    struct load_result result = play(&all, scenario, seed, settings, verbose);
    if (!all.layout.compares)
        return result;
    /* A path whose capacity is below what another has delivered cannot be the best. */
    result.best_mbit = 0;
    for (size_t i = widest_of(&all); all.capacity_mbit[i] > result.best_mbit; i = widest_of(&all)) {
        struct run one;
        char only[1100];
        (void)snprintf(only, sizeof only, "%s only=%zu", settings, i + 1);
        struct load_result alone = play(&one, scenario, seed, only, false);
        result.best_mbit = fmax(result.best_mbit, alone.mbit);
        if (!*result.fault)
            memcpy(result.fault, alone.fault, sizeof result.fault);
        all.capacity_mbit[i] = 0;
    }
    result.over_best = result.mbit / result.best_mbit;
    return result;
}
