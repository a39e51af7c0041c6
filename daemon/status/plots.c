#include "daemon/status/plots.h"

#include <math.h>
#include <stdlib.h>

#include "daemon/base/clock.h"
#include "util/bytes.h"

#define LEAST_STEP (1500 * MILLISECOND) /* every other tick */
#define LEAST_DATAGRAMS 10 /* for a share of them: one lost keepalive is no loss of 100% */

enum counter {
    BYTES_OUT,
    BYTES_IN,
    SENT,
    LOST_OUT,
    RECEIVED,
    LOST_IN,
    DELIVERED,
    NEVER_DELIVERED,
    COUNTERS
};

enum series {
    MBIT_OUT,
    MBIT_IN,
    LOSS_OUT,
    LOSS_IN,
    LOSS_AFTER,
    RTT_MS,
    QUEUE_MS,
    SERIES
};

static const char *const series_names[SERIES] = {"mbit_out",   "mbit_in", "loss_out", "loss_in",
                                                 "loss_after", "rtt_ms",  "queue_ms"};

struct plot_reading {
    uint64_t counts[COUNTERS];
    double rtt_ms, queue_ms;
    bool up;
    bool relayed; /* the peer has no link of its own to measure */
};

struct plot {
    struct plot_reading now, before;
    uint64_t first;           /* the number of its first sample */
    float (*samples)[SERIES]; /* a ring; NULL until the peer has been up */
    size_t was;               /* during a reload: its index before, or HNC_NONE */
};

bool plots_prepare(struct plots *plots, const struct status *status, const struct conf *conf,
                   struct failure *failure)
{
    if (!conf->metrics_listen.text)
        return true;
    plots->next = calloc(conf->peer_count + 1, sizeof *plots->next);
    if (!plots->next)
        return fail_memory(failure);
    plots->next_count = conf->peer_count + 1;
    for (size_t i = 0; plots->count && i < conf->peer_count; i++)
        plots->next[i].was = conf_find_peer(status_conf(status), conf->peers[i].link.name);
    plots->next[conf->peer_count].was = plots->count - 1;
    return true;
}

void plots_finish(struct plots *plots, bool commit)
{
    if (commit) {
        for (size_t i = 0; plots->count && i < plots->next_count; i++) {
            size_t was = plots->next[i].was;
            if (was != HNC_NONE) {
                plots->next[i] = plots->current[was];
                plots->current[was].samples = NULL;
            }
        }
        for (size_t i = 0; i < plots->count; i++)
            free(plots->current[i].samples);
        free(plots->current);
        plots->current = plots->next;
        plots->count = plots->next_count;
    } else {
        free(plots->next);
    }
    plots->next = NULL;
    plots->next_count = 0;
}

static void add_link(struct plot_reading *reading, const struct hnc_peer_stats *link)
{
    reading->counts[BYTES_OUT] += link->bytes_sent;
    reading->counts[BYTES_IN] += link->bytes_received;
    reading->counts[SENT] += link->datagrams_sent;
    reading->counts[LOST_OUT] += link->datagrams_lost_out;
    reading->counts[RECEIVED] += link->datagrams_received;
    reading->counts[LOST_IN] += link->datagrams_lost_in;
    if (link->up)
        reading->rtt_ms = fmax(reading->rtt_ms, link->rtt_ms);
}

static void add_flow(struct plot_reading *reading, const struct hnc_flow_stats *flow)
{
    reading->counts[DELIVERED] += flow->delivered;
    reading->counts[NEVER_DELIVERED] += flow->lost;
    reading->queue_ms = fmax(reading->queue_ms, flow->queue_ms);
    if (reading->relayed) {
        reading->counts[BYTES_OUT] += flow->sent_bytes;
        reading->counts[BYTES_IN] += flow->delivered_bytes;
        reading->counts[RECEIVED] += flow->delivered - flow->repaired;
        reading->counts[LOST_IN] += flow->repaired + flow->lost;
    }
}

static void read_all(struct plots *plots, const struct status *status)
{
    const struct setup *running = &status->worker->running;
    struct plot_reading *node = &plots->current[plots->count - 1].now;

    *node = (struct plot_reading){0};
    for (size_t i = 0; i < running->conf->peer_count; i++) {
        struct hnc_peer_stats link = peer_stats(running->peers[i]);
        struct plot_reading *peer = &plots->current[i].now;

        *peer = (struct plot_reading){.up = link.up, .relayed = link.up && !link.has_path};
        if (peer->relayed)
            link = (struct hnc_peer_stats){.up = true, .rtt_ms = link.rtt_ms};
        add_link(peer, &link);
        add_link(node, &link);
    }
    node->up = true;
    for (size_t i = 0; i < running->conf->flow_count; i++) {
        const struct hnc_flow_config *route = &running->flows[i]->conf->route;
        struct hnc_flow_stats flow = flow_stats(running->flows[i]);

        add_flow(node, &flow);
        for (size_t j = 0; j < route->from_count; j++)
            add_flow(&plots->current[route->from[j].peer].now, &flow);
        for (size_t j = 0; !route->from_count && j < route->to_count; j++)
            add_flow(&plots->current[route->to[j].peer].now, &flow);
    }
}

static float share(double part, double whole)
{
    return whole < LEAST_DATAGRAMS ? NAN : (float)fmin(part / whole, 1);
}

static void fill_sample(float sample[SERIES], const struct plot *plot, uint64_t elapsed_us)
{
    const struct plot_reading *now = &plot->now, *before = &plot->before;
    double more[COUNTERS] = {0};

    /* A sum falls when a reload takes a part of it away. */
    for (size_t i = 0; i < COUNTERS && now->relayed == before->relayed; i++)
        if (now->counts[i] > before->counts[i])
            more[i] = (double)(now->counts[i] - before->counts[i]);
    sample[MBIT_OUT] = (float)(8 * more[BYTES_OUT] / (double)elapsed_us);
    sample[MBIT_IN] = (float)(8 * more[BYTES_IN] / (double)elapsed_us);
    sample[LOSS_OUT] = share(more[LOST_OUT], more[SENT]);
    sample[LOSS_IN] = share(more[LOST_IN], more[RECEIVED] + more[LOST_IN]);
    sample[LOSS_AFTER] = share(more[NEVER_DELIVERED], more[DELIVERED] + more[NEVER_DELIVERED]);
    sample[RTT_MS] = now->rtt_ms > 0 ? (float)now->rtt_ms : NAN;
    sample[QUEUE_MS] = now->up ? (float)now->queue_ms : NAN;
}

void plots_tick(struct plots *plots, const struct status *status)
{
    uint64_t now = clock_now();
    uint64_t elapsed = now - plots->times[(plots->taken + PLOT_SAMPLES - 1) % PLOT_SAMPLES];

    if (!plots->count || elapsed < LEAST_STEP)
        return;
    read_all(plots, status);
    for (size_t i = 0; i < plots->count; i++) {
        struct plot *plot = &plots->current[i];
        if (plot->samples) {
            fill_sample(plot->samples[plots->taken % PLOT_SAMPLES], plot, elapsed);
        } else if (plot->now.up) {
            plot->samples = calloc(PLOT_SAMPLES, sizeof *plot->samples); /* or the next time */
            plot->first = plots->taken + 1;
        }
        plot->before = plot->now;
    }
    plots->times[plots->taken++ % PLOT_SAMPLES] = now;
}

static void add_value(struct text *json, double value)
{
    text_member(json, NULL);
    if (isnan(value))
        text_add(json, "null");
    else
        text_printf(json, "%.4g", value);
}

void plots_json(const struct plots *plots, struct text *json, size_t peer)
{
    const struct plot *plot =
        plots->count ? &plots->current[peer == HNC_NONE ? plots->count - 1 : peer] : NULL;
    uint64_t now = clock_now(), first = plots->taken;

    if (plot && plot->samples)
        first = HNC_MAX(plot->first, plots->taken - HNC_MIN(plots->taken, PLOT_SAMPLES));
    text_member(json, "age_s");
    text_add(json, "[");
    for (uint64_t i = first; i < plots->taken; i++)
        add_value(json, (double)(now - plots->times[i % PLOT_SAMPLES]) / SECOND);
    text_add(json, "]");
    for (size_t series = 0; series < SERIES; series++) {
        text_member(json, series_names[series]);
        text_add(json, "[");
        for (uint64_t i = first; i < plots->taken; i++)
            add_value(json, plot->samples[i % PLOT_SAMPLES][series]);
        text_add(json, "]");
    }
}
