/* Rules 2, 4 and 5: bulk TCP and pages, alone, beside a rival, and over several paths. */
#include "tests/sim/judging/rules.h"

#define PACKETS 10000
#define RIVAL_PACKETS 30000
#define MOST_PACKETS 60000
#define LOADS 3
#define HEADERS_LEAVE 0.92 /* of bare TCP */
#define FLOOR 0.7
#define BOND_SHARE 0.95
#define WINDOW_PACKETS 4000 /* the most that a connection has in flight */

static const struct page web_page = {6, 2000000};

static struct draw with_other_luck(struct draw draw)
{
    draw.luck += 1000;
    return draw;
}

static const char *title_of(const char *work, enum carrier carrier, bool bbr)
{
    static char title[80];
    (void)snprintf(title, sizeof title, "%s, %s, %s", work, bbr ? "BBR" : "CUBIC",
                   carrier == BARE ? "bare" : "through hncd");
    return title;
}

struct bulk bulk_alone(const struct draw *draw, enum carrier carrier, bool bbr, double seconds,
                       struct finding *finding)
{
    struct trial *trial =
        trial_begin(draw, carrier, seconds, finding, title_of("bulk", carrier, bbr));
    struct probe *ping = draw->paths > 1 ? NULL : trial_ping(trial);
    double mbit[MAX_WORK + 1];
    trial_tcp(trial, trial_route(trial, PROTOCOL_TCP, 0), bbr, 0);
    trial_measure(trial, WARM_UP * seconds, mbit);
    trial_drain(trial);
    struct bulk bulk = {mbit[0], 0, ping ? samples_percentile(&ping->delays, 50) : NAN};
    trial_end(trial);
    return bulk;
}

static double idle_ping_ms(struct draw draw, double seconds, struct finding *finding)
{
    draw.verbose = false;
    struct trial *trial = trial_begin(&draw, TUN_FLOW, seconds, finding, "");
    struct probe *ping = trial_ping(trial);
    trial_run_to(trial, seconds);
    trial_drain(trial);
    double ms = samples_percentile(&ping->delays, 50);
    trial_end(trial);
    return ms;
}

/* Each load begins at another point of the link's course, and meets other losses. */
static double load_page(struct draw draw, enum carrier carrier, bool bbr, double seconds,
                        struct page page, unsigned load, struct finding *finding)
{
    double slowest = INFINITY;
    for (size_t i = 0; i < MAX_LINKS; i++) {
        draw.links[i].seed += 2 * load;
        slowest = i < (size_t)draw.paths ? fmin(slowest, draw.links[i].rate) : slowest;
    }
    struct trial *trial =
        trial_begin(&draw, carrier, seconds, finding, title_of("page", carrier, bbr));
    for (unsigned i = 0; i < page.connections; i++)
        trial_tcp(trial, trial_route(trial, PROTOCOL_TCP, 0), bbr, page.bytes / page.connections);
    double time = trial_finish(trial, 300 + 10 * 8e-6 * (double)page.bytes / slowest);
    trial_end(trial);
    return time;
}

double page_time(const struct draw *draw, enum carrier carrier, bool bbr, double seconds,
                 struct page page, struct finding *finding)
{
    struct samples times = {0};
    for (unsigned load = 0; load < LOADS; load++)
        samples_add(&times, load_page(*draw, carrier, bbr, seconds, page, load, finding));
    double median = samples_percentile(&times, 50);
    free(times.values);
    return median;
}

/* The link as a perfect tunnel would show it: its rate less the headers, no loss, a deep queue. */
static struct draw perfected(struct draw draw)
{
    struct link *link = &draw.links[0];
    link->rate *= HEADERS_LEAVE;
    link->delay += link->jitter / 2;
    link->loss = link->jitter = 0;
    link->discipline = TAIL_DROP;
    link->queue = 3000;
    draw.verbose = false;
    return draw;
}

/*
 * The sender in the tunnel is CUBIC. Where that misses, and would even through a perfect tunnel, it
 * is the sender that is slower than BBR and not hncd, so the better of the two counts here as well.
 */
static void check_bulk(const struct draw *draw, struct finding *finding)
{
    double seconds = trial_seconds(draw, &draw->links[0], PACKETS);
    const struct link *link = &draw->links[0];
    struct draw perfect = perfected(*draw);
    double bound = link->course == SWINGS ? 0.8 : 0.85;
    double cubic = bulk_alone(draw, BARE, false, seconds, finding).mbit;
    double bbr = bulk_alone(draw, BARE, true, seconds, finding).mbit;
    double bare = fmax(cubic, bbr);
    if (draw->control > 0) {
        struct draw again = with_other_luck(*draw);
        double mbit = fmax(bulk_alone(&again, BARE, false, seconds, finding).mbit,
                           bulk_alone(&again, BARE, true, seconds, finding).mbit);
        finding_at_least(finding, "bulk/bare", HEADERS_LEAVE * mbit / bare, bound);
        return;
    }
    struct bulk bulk = bulk_alone(draw, TUN_FLOW, draw->bbr > 0, seconds, finding);
    if (bulk.mbit < bound * bare && draw->bbr <= 0 &&
        bulk_alone(&perfect, BARE, false, seconds, finding).mbit < bound * bare) {
        struct bulk other = bulk_alone(draw, TUN_FLOW, true, seconds, finding);
        finding_note(finding, "CUBIC is slow here; inside it gets %.3g, BBR %.3g", bulk.mbit,
                     other.mbit);
        bulk = other.mbit > bulk.mbit ? other : bulk;
    }
    double idle = idle_ping_ms(*draw, seconds, finding);
    double packets = 4 * FULL_PACKET * 8e-3 / link_worst_mbit(link, seconds, 1);
    finding_add(finding, (struct check){"bulk/bare", bulk.mbit / bare, bound, false, FLOOR});
    finding_at_most(finding, "ping-rise-ms", bulk.ping_ms - idle, fmax(fmax(30, idle), packets));
    finding_note(finding, "%.3g Mbit/s in %.1f s, bare CUBIC %.3g BBR %.3g, idle ping %.0f ms",
                 bulk.mbit, seconds, cubic, bbr, idle);
}

static void check_page(const struct draw *draw, struct finding *finding)
{
    double seconds = trial_seconds(draw, &draw->links[0], PACKETS);
    const double bound = 1.15;
    struct draw perfect = perfected(*draw);
    double cubic = page_time(draw, BARE, false, seconds, web_page, finding);
    double bbr = page_time(draw, BARE, true, seconds, web_page, finding);
    double bare = fmin(cubic, bbr);
    if (draw->control > 0) {
        struct draw again = with_other_luck(*draw);
        double time = fmin(page_time(&again, BARE, false, seconds, web_page, finding),
                           page_time(&again, BARE, true, seconds, web_page, finding));
        finding_at_most(finding, "page/bare", time / HEADERS_LEAVE / bare, bound);
        return;
    }
    double time = page_time(draw, TUN_FLOW, draw->bbr > 0, seconds, web_page, finding);
    if (time > bound * bare && draw->bbr <= 0 &&
        page_time(&perfect, BARE, false, seconds, web_page, finding) > bound * bare)
        time = fmin(time, page_time(draw, TUN_FLOW, true, seconds, web_page, finding));
    finding_add(finding, (struct check){"page/bare", time / bare, bound, true, 1 / FLOOR});
    finding_note(finding, "page %.3g s, bare CUBIC %.3g BBR %.3g", time, cubic, bbr);
}

void judge_bulk(const struct draw *draw, struct finding *finding)
{
    if (runs_part(draw, 1))
        judge_repeatedly(check_bulk, draw, finding);
    if (runs_part(draw, 2))
        judge_repeatedly(check_page, draw, finding);
}

struct bulk bulk_beside_rival(const struct draw *draw, enum carrier carrier, double seconds,
                              struct finding *finding)
{
    bool bbr = carrier != BARE && draw->bbr > 0;
    struct trial *trial =
        trial_begin(draw, carrier, seconds, finding, title_of("beside a rival", carrier, bbr));
    uint64_t random = random_mix((uint64_t)fabs(draw->luck));
    /* Luck moves the start a little, since a link with no chance in it would lock the same phase.
     */
    double joined =
        fabs(draw->lead) * seconds + (draw->luck != 0 ? 0.02 * seconds * random_unit(&random) : 0);
    double mbit[MAX_WORK + 1];
    if (draw->lead > 0) {
        trial_rival(trial, draw->rival > 0);
        trial_run_to(trial, joined);
    }
    trial_tcp(trial, trial_route(trial, PROTOCOL_TCP, 0), bbr, 0);
    if (draw->lead <= 0) {
        trial_run_to(trial, joined);
        trial_rival(trial, draw->rival > 0);
    }
    trial_measure(trial, joined + WARM_UP * (seconds - joined), mbit);
    trial_end(trial);
    return (struct bulk){mbit[0], mbit[1], NAN};
}

static void check_rivals(const struct draw *draw, struct finding *finding)
{
    /* Rivals fill the queue, and shares settle in round trips that include it. */
    struct link loaded = draw->links[0];
    if (loaded.discipline == TAIL_DROP)
        loaded.delay += fmin(loaded.queue, WINDOW_PACKETS * FULL_PACKET * 8e-3 / loaded.rate) / 2;
    double seconds = trial_seconds(draw, &loaded, RIVAL_PACKETS);
    double joined = fabs(draw->lead) * seconds;
    double half = link_mean_mbit(&draw->links[0], seconds, joined + WARM_UP * (seconds - joined)) *
                  (1 - loaded.loss) * (FULL_PACKET - TCP_HEADERS) / FULL_PACKET / 2;
    struct bulk bare = bulk_beside_rival(draw, BARE, seconds, finding);
    struct draw again = with_other_luck(*draw);
    struct bulk bulk = draw->control > 0 ? bulk_beside_rival(&again, BARE, seconds, finding)
                                         : bulk_beside_rival(draw, TUN_FLOW, seconds, finding);
    /* Shares are of the link's bytes, so hncd's headers count as its own. */
    double leave = draw->control > 0 ? 1 : HEADERS_LEAVE;
    double own = fmin(half, bare.mbit);
    double rival = fmin(half, bare.rival_mbit);
    finding_at_least(finding, "hncd/due", own > 0 ? bulk.mbit / leave / own : 1, 0.6);
    finding_at_least(finding, "rival/due", rival > 0 ? bulk.rival_mbit / rival : 1, 0.6);
    finding_note(
        finding,
        "%s %.1f s %s, of %.1f s: hncd %.3g Mbit/s and it %.3g, bare %.3g and %.3g, half %.3g",
        draw->rival > 0 ? "BBR" : "CUBIC", joined, draw->lead > 0 ? "earlier" : "later", seconds,
        bulk.mbit, bulk.rival_mbit, bare.mbit, bare.rival_mbit, half);
}

void judge_rivals(const struct draw *draw, struct finding *finding)
{
    judge_repeatedly(check_rivals, draw, finding);
}

struct draw path_alone(const struct draw *draw, size_t link)
{
    struct draw alone = *draw;
    alone.paths = 1;
    alone.links[0] = draw->links[link];
    return alone;
}

/* The links' indices, the widest first. */
static void sort_links(const struct draw *draw, size_t order[MAX_LINKS])
{
    for (size_t i = 0; i < (size_t)draw->paths; i++) {
        size_t at = i;
        for (; at && draw->links[order[at - 1]].rate < draw->links[i].rate; at--)
            order[at] = order[at - 1];
        order[at] = i;
    }
}

/* As long as the widest path calls for, and if that is affordable, ten round trips of each. */
static double bond_seconds(const struct draw *draw, const struct link *widest)
{
    double seconds = trial_seconds(draw, widest, PACKETS);
    double most = MOST_PACKETS * FULL_PACKET * 8e-6 / widest->rate;
    for (size_t i = 0; i < (size_t)draw->paths && draw->seconds <= 0; i++)
        seconds = fmax(seconds, fmin(10 * link_round_trip(&draw->links[i]), most));
    return seconds;
}

/* A path is not tried alone if its rate rules out that it is the best. */
static void check_bond_bulk(const struct draw *draw, struct finding *finding)
{
    size_t order[MAX_LINKS] = {0};
    sort_links(draw, order);
    double seconds = bond_seconds(draw, &draw->links[order[0]]);
    struct draw judged = *draw;
    double best = 0;
    for (size_t i = 0; i < (size_t)draw->paths && draw->links[order[i]].rate > best; i++) {
        struct draw alone = path_alone(draw, order[i]);
        double mbit = bulk_alone(&alone, TUN_FLOW, draw->bbr > 0, seconds, finding).mbit;
        if (draw->control > 0 && mbit > best)
            judged = with_other_luck(alone);
        best = fmax(best, mbit);
    }
    double bond = bulk_alone(&judged, TUN_FLOW, draw->bbr > 0, seconds, finding).mbit;
    finding_at_least(finding, "bulk/best", bond / best, BOND_SHARE);
    finding_note(finding, "%.3g Mbit/s in %.1f s, the best path %.3g", bond, seconds, best);
}

static void check_bond_page(const struct draw *draw, struct finding *finding)
{
    size_t order[MAX_LINKS] = {0};
    sort_links(draw, order);
    double seconds = bond_seconds(draw, &draw->links[order[0]]);
    struct draw judged = *draw;
    double best = INFINITY;
    for (size_t i = 0; i < (size_t)draw->paths; i++) {
        struct draw alone = path_alone(draw, order[i]);
        const struct link *link = &alone.links[0];
        if (8e-6 * (double)web_page.bytes / link->rate + 4e-3 * link->delay >= best)
            continue;
        double time = page_time(&alone, TUN_FLOW, draw->bbr > 0, seconds, web_page, finding);
        if (draw->control > 0 && time < best)
            judged = with_other_luck(alone);
        best = fmin(best, time);
    }
    double bond = page_time(&judged, TUN_FLOW, draw->bbr > 0, seconds, web_page, finding);
    finding_at_least(finding, "page-speed/best", best / bond, BOND_SHARE);
    finding_note(finding, "page %.3g s, the best path %.3g", bond, best);
}

void judge_bond(const struct draw *draw, struct finding *finding)
{
    if (runs_part(draw, 1))
        judge_repeatedly(check_bond_bulk, draw, finding);
    if (runs_part(draw, 2))
        judge_repeatedly(check_bond_page, draw, finding);
}
