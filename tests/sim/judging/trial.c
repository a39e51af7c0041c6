#include "tests/sim/judging/trial.h"

#define LINE (100 * MS)
#define LEAST_SECONDS 2
#define LEAST_PAUSES 6
#define MOST_SECONDS 30   /* unless the link needs longer for its packets or its round trips */
#define LEAST_PACKETS 0.1 /* of those that are asked for */
#define LEAST_TRIPS 36
#define RUN_GAP_MS 150 /* a run of losses is a spell of time, so it spares a timeout's packet */
#define HOLD_EVERY_MS 100
#define POLICED_LINE 4 /* how many times faster the line is than its policer */

double trial_seconds(const struct draw *draw, const struct link *link, double packets)
{
    double packet = FULL_PACKET * 8e-6 / link->rate;
    double least = fmax(fmax(LEAST_SECONDS, LEAST_PACKETS * packets * packet),
                        LEAST_TRIPS * link_round_trip(link));
    if (link->course == BURSTS)
        least = fmax(least, LEAST_PAUSES * link->pause_every / 1000);
    return draw->seconds > 0 ? draw->seconds : fmax(fmin(packets * packet, MOST_SECONDS), least);
}

static uint64_t luck_of(const struct draw *draw)
{
    return (uint64_t)fabs(draw->luck) << 32;
}

struct trial *trial_new(const struct draw *draw, double seconds, struct finding *finding,
                        const char *title)
{
    struct trial *trial = sim_alloc(sizeof *trial);
    trial->draw = *draw;
    trial->finding = finding;
    trial->seconds = seconds;
    trial->sim = sim_new(draw->seed + luck_of(draw), "");
    trial->sim->verbose = draw->verbose;
    if (draw->latency > 0)
        trial->sim->knobs.latency = draw->latency;
    if (draw->verbose)
        (void)printf("== %s\n", title);
    return trial;
}

static struct impair_settings settings_of(const struct trial *trial, const struct link *link,
                                          bool back)
{
    double mbit = back ? link->back : link->rate;
    bool policed = link->discipline == POLICER;
    /* A bucket that outlasted the warm-up would hide its policer. */
    double ms = policed ? fmin(link->queue, 1000 * trial->seconds * WARM_UP / 2) : link->queue;
    double kib = (fmax(ms * mbit * 125, 2 * FULL_PACKET) + 1) / 1024;
    return (struct impair_settings){
        .loss = link->loss,
        .burst = link->burst,
        .burst_gap_ms = RUN_GAP_MS + FULL_PACKET * 8e-3 / mbit,
        .delay_ms = link->delay,
        .jitter_ms = link->jitter,
        .rate_mbit = policed ? POLICED_LINE * mbit : mbit,
        .queue_kib = kib,
        .police_mbit = policed ? mbit : 0,
        .bucket_kib = kib,
        .codel = link->discipline == CODEL,
        .wander_ms = link->wander,
        .step_ms = link->step,
        .pause_ms = link->course == BURSTS ? link->pause : 0,
        .pause_least_ms = link->pause / 3,
        .pause_every_ms = link->pause_every,
        .schedule = (unsigned)link->seed + back,
        .hold_ms = trial->draw.hold,
        .hold_every_ms = HOLD_EVERY_MS,
    };
}

void trial_lay(struct trial *trial, size_t link, struct sim_end *caller)
{
    struct sim_end *end = trial->ends[link] = trial->draw.down > 0 ? caller->far : caller;
    for (unsigned back = 0; back < 2; back++, end = end->far) {
        struct impair_settings settings = settings_of(trial, &trial->draw.links[link], back);
        impair_init(&end->model, &settings,
                    trial->draw.links[link].seed + back + luck_of(&trial->draw));
        if (link)
            end->model.settings.hold_ms = 0; /* the host's own holds delay its answers */
        else if (trial->draw.hold > 0)
            end->far->node->holds = &end->model.settings;
    }
}

static void start_course(struct trial *trial, size_t index)
{
    const struct link *link = &trial->draw.links[index];
    struct sim_end *end = trial->ends[index];
    for (unsigned back = 0; back < 2; back++, end = end->far) {
        struct impair_settings settings = end->model.settings;
        settings.step_every_ms =
            1000 * (link->step_every > 0 ? link->step_every : 0.4 * trial->seconds);
        settings.trace_start = (double)trial->start;
        if (link->course == STEPS || link->course == SWINGS)
            settings.course = trial->courses[index][back] = link_course(link, back, trial->seconds);
        sim_change(end, &settings);
    }
}

static struct totals read_totals(const struct trial *trial)
{
    struct totals totals = {.time = trial->sim->now};
    for (size_t i = 0; i < trial->tcp_count; i++)
        totals.goodput += (double)tcp_counts(trial->tcps[i]).arrived;
    for (size_t i = 0; i < trial->probe_count; i++)
        totals.goodput += (double)trial->probes[i]->arrived;
    totals.rival = trial->rival ? (double)tcp_counts(trial->rival).arrived : 0;
    for (size_t i = 0; i < (size_t)trial->draw.paths; i++) {
        const struct impair_model *model = &trial->ends[i]->model;
        totals.links[i] = (struct link_totals){
            impair_capacity(model, totals.time) /
                (model->settings.police_mbit > 0 ? POLICED_LINE : 1),
            (double)model->counts.offered_bytes,
            (double)trial->ends[i]->far->model.counts.offered_bytes,
            (double)(model->counts.overflowed + model->counts.policed), (double)model->counts.lost};
    }
    if (trial->packets)
        totals.queue_drops =
            sim_flow_stats(packets_sender(trial->packets, trial->from_exit)).queue_drops;
    return totals;
}

void trial_settle(struct trial *trial)
{
    double slowest = 0;
    for (size_t i = 0; i < (size_t)trial->draw.paths; i++) {
        const struct link *link = &trial->draw.links[i];
        slowest = fmax(slowest, link_round_trip(link) + FULL_PACKET * 8e-6 / link->back);
    }
    sim_run(trial->sim, 3 + 10 * slowest);
    trial->start = trial->sim->now;
    for (size_t i = 0; i < (size_t)trial->draw.paths; i++)
        start_course(trial, i);
    trial->shown = read_totals(trial);
}

struct trial *trial_begin(const struct draw *draw, enum carrier carrier, double seconds,
                          struct finding *finding, const char *title)
{
    struct trial *trial = trial_new(draw, seconds, finding, title);
    struct sim *sim = trial->sim;
    /* A TUN flow begins at the host that calls, and a UDP flow where its stream does. */
    bool turned = carrier == UDP_FLOW && draw->down > 0;
    sim_set(sim, turned ? "caller=2" : "caller=1");
    struct sim_flow *flow = sim_flow(sim, "flow", turned ? "b>a" : "a>b");
    struct sim_end *first = sim_end(sim, "a", "b");
    flow->config.ip = carrier == TUN_FLOW;
    for (size_t i = 0; i < (size_t)draw->paths; i++)
        trial_lay(trial, i, i ? sim_add_uplink(first, "") : first);
    if (carrier == BARE)
        first->node->born = first->far->node->born = true; /* so that neither starts */
    else
        trial->packets = packets_new(flow->entry, sim_member(flow, turned ? "a" : "b"));
    trial->from_exit = draw->down > 0 && !turned;
    trial_settle(trial);
    return trial;
}

void trial_end(struct trial *trial)
{
    trial->finding->events += trial->sim->events.added;
    if (!*trial->finding->fault)
        memcpy(trial->finding->fault, trial->sim->fault, sizeof trial->finding->fault);
    for (size_t i = 0; i < trial->tcp_count; i++)
        tcp_free(trial->tcps[i]);
    for (size_t i = 0; i < trial->probe_count; i++)
        probe_free(trial->probes[i]);
    for (size_t i = 0; i < MAX_LINKS; i++) {
        free(trial->courses[i][0]);
        free(trial->courses[i][1]);
    }
    tcp_free(trial->rival);
    packets_free(trial->packets);
    sim_free(trial->sim);
    free(trial);
}

struct sim_route trial_route(struct trial *trial, uint8_t protocol, unsigned host)
{
    if (!trial->packets)
        return (struct sim_route){.bare = trial->ends[0]};
    return (struct sim_route){
        .packets = trial->packets,
        .connection = {.protocol = protocol,
                       .host = (uint8_t)host,
                       .port = (uint16_t)(40000 + trial->ports++),
                       .service = 443,
                       .from_exit = trial->from_exit},
    };
}

struct tcp *trial_tcp(struct trial *trial, struct sim_route route, bool bbr, uint64_t bytes)
{
    struct tcp_options options = {.bbr = bbr, .rack = true, .detailed = true, .bytes = bytes};
    if (trial->tcp_count == MAX_WORK)
        sim_die("too many connections");
    return trial->tcps[trial->tcp_count++] = tcp_open(route, options);
}

void trial_rival(struct trial *trial, bool bbr)
{
    struct tcp_options options = {.bbr = bbr, .rack = true, .detailed = true};
    trial->rival = tcp_open((struct sim_route){.bare = trial->ends[0]}, options);
}

struct probe *trial_probe(struct trial *trial, struct sim_route route, double rate, size_t length,
                          bool echoed)
{
    if (trial->probe_count == MAX_WORK)
        sim_die("too many senders");
    if (route.connection.protocol == PROTOCOL_UDP)
        route.connection.service = 5004; /* RTP's */
    struct probe *probe = probe_steady(route, rate, length, echoed);
    if (trial->draw.cold <= 0)
        probe->counts_from = trial->start + (uint64_t)(WARM_UP * trial->seconds * SECOND);
    return trial->probes[trial->probe_count++] = probe;
}

/* It takes at most a hundredth of the thinner direction. */
struct probe *trial_ping(struct trial *trial)
{
    const struct link *link = &trial->draw.links[0];
    double rate = 0.01 * fmin(link->rate, link->back) * 125e3 / (PING_BYTES + TUNNEL_BYTES);
    rate = fmax(fmin(rate, 20), 8 / trial->seconds);
    return trial_probe(trial, trial_route(trial, PROTOCOL_ICMP, 0), rate, PING_BYTES, true);
}

double trial_now(const struct trial *trial)
{
    return (double)(trial->sim->now - trial->start) / SECOND;
}

static void print_line(struct trial *trial)
{
    struct totals now = read_totals(trial);
    const struct totals *last = &trial->shown;
#define CHANGE(field) (now.field - last->field)
#define MBIT(field) (8 * CHANGE(field) / (double)CHANGE(time))
    (void)printf("%6.1f s goodput %7.3f", trial_now(trial), MBIT(goodput));
    if (trial->rival)
        (void)printf(" rival %7.3f", MBIT(rival));
    if (trial->tcp_count)
        (void)printf(" window %4.0f resent %3ju", tcp_counts(trial->tcps[0]).window,
                     (uintmax_t)tcp_counts(trial->tcps[0]).retransmissions);
    if (trial->packets)
        (void)printf(" hncd: wait_ms %5.1f drops %3ju",
                     sim_flow_stats(packets_sender(trial->packets, trial->from_exit)).queue_ms,
                     (uintmax_t)CHANGE(queue_drops));
    for (size_t i = 0; i < (size_t)trial->draw.paths; i++) {
        struct sim_end *end = trial->ends[i];
        struct hnc_path_stats stats = sim_path_stats(end);
        (void)printf(
            " | sent %7.3f of %7.3f back %6.3f queue_ms %5.1f/%-5.1f drops %3.0f lost %3.0f",
            MBIT(links[i].offered), MBIT(links[i].capacity), MBIT(links[i].back),
            impair_queue_ms(&end->model, now.time), impair_queue_ms(&end->far->model, now.time),
            CHANGE(links[i].dropped), CHANGE(links[i].lost));
        if (trial->packets)
            (void)printf(" sees: capacity %7.3f rtt_ms %5.1f loss %.3f", stats.capacity_mbit,
                         stats.rtt_ms, stats.loss_out);
    }
    (void)putchar('\n');
    trial->shown = now;
}

static void watch_link(struct trial *trial)
{
    bool down = !sim_peer_stats(trial->ends[0]).up || !sim_peer_stats(trial->ends[0]->far).up;
    trial->downs += down && !trial->was_down;
    trial->was_down = down;
}

void trial_run_to(struct trial *trial, double time)
{
    struct sim *sim = trial->sim;
    uint64_t until = trial->start + (uint64_t)(time * SECOND);
    while (sim->now < until) {
        uint64_t line = sim->now + LINE - (sim->now - trial->start) % LINE;
        /* Half a microsecond more, so that rounding down takes none away. */
        sim_run(sim, ((double)(HNC_MIN(line, until) - sim->now) + 0.5) / SECOND);
        if (trial->packets)
            watch_link(trial);
        if (sim->verbose && sim->now == line)
            print_line(trial);
    }
}

void trial_measure(struct trial *trial, double from, double mbit[MAX_WORK + 1])
{
    for (int pass = 0; pass < 2; pass++) {
        trial_run_to(trial, pass ? trial->seconds : from);
        for (size_t i = 0; i < trial->tcp_count + (trial->rival != NULL); i++) {
            const struct tcp *tcp = i < trial->tcp_count ? trial->tcps[i] : trial->rival;
            double total = 8e-6 * (double)tcp_counts(tcp).arrived / (trial->seconds - from);
            mbit[i] = pass ? total - mbit[i] : total;
        }
    }
}

double trial_finish(struct trial *trial, double limit)
{
    uint64_t last = trial->start;
    for (size_t i = 0; i < trial->tcp_count; i++) {
        while (!tcp_counts(trial->tcps[i]).finished_at) {
            if (trial_now(trial) > limit)
                return INFINITY;
            trial_run_to(trial, trial_now(trial) + 0.1);
        }
        last = HNC_MAX(last, tcp_counts(trial->tcps[i]).finished_at);
    }
    return (double)(last - trial->start) / SECOND;
}

void trial_drain(struct trial *trial)
{
    const struct link *link = &trial->draw.links[0];
    for (size_t i = 0; i < trial->tcp_count; i++)
        tcp_stop(trial->tcps[i]);
    for (size_t i = 0; i < trial->probe_count; i++)
        trial->probes[i]->stopped = true;
    tcp_stop(trial->rival);
    sim_run(trial->sim, 1 + 4 * link_round_trip(link) +
                            (4 * link->queue + 2 * trial->sim->knobs.latency) / 1000);
}
