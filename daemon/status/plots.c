#include "daemon/status/plots.h"

#include <math.h>
#include <stdlib.h>

#include "daemon/base/clock.h"
#include "util/bytes.h"

#define LEAST_STEP (1500 * MILLISECOND) /* every other tick */
#define LEAST_DATAGRAMS 10 /* to compute a loss: one lost keepalive is no loss of 100% */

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

/* A peer has one from the first time that it is up. */
struct plot {
    struct plot_reading now, before;
    uint64_t first;                      /* the number of its first sample */
    float samples[PLOT_SAMPLES][SERIES]; /* a ring */
};

void plots_clear(struct plots *plots, const struct status *status)
{
    const struct setup *running = status_setup(status);

    for (size_t i = 0; i < running->peer_count; i++) {
        free(running->peers[i]->plot);
        running->peers[i]->plot = NULL;
    }
    free(plots->node);
    plots->node = NULL;
}

/* A sample is the difference of two readings, so the first comes a step later. May return NULL. */
static struct plot *new_plot(const struct plots *plots)
{
    struct plot *plot = calloc(1, sizeof *plot);

    if (plot)
        plot->first = plots->taken + 1;
    return plot;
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

static void read_peer(const struct plots *plots, struct daemon_peer *peer)
{
    struct hnc_peer_stats link = peer_stats(peer);
    bool relayed = link.up && !link.has_path;

    if (relayed)
        link = (struct hnc_peer_stats){.up = true, .rtt_ms = link.rtt_ms};
    add_link(&plots->node->now, &link);
    if (!peer->plot && link.up)
        peer->plot = new_plot(plots);
    if (peer->plot) {
        peer->plot->now = (struct plot_reading){.up = link.up, .relayed = relayed};
        add_link(&peer->plot->now, &link);
    }
}

static void read_all(const struct plots *plots, const struct setup *running)
{
    plots->node->now = (struct plot_reading){.up = true};
    for (size_t i = 0; i < running->peer_count; i++)
        read_peer(plots, running->peers[i]);
    for (size_t i = 0; i < running->flow_count; i++) {
        const struct daemon_flow *flow = running->flows[i];
        struct hnc_flow_stats stats = flow_stats(flow);

        add_flow(&plots->node->now, &stats);
        for (size_t j = 0; j < flow_next_hop_count(flow); j++)
            if (flow->peers[j]->plot)
                add_flow(&flow->peers[j]->plot->now, &stats);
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

    /* Takes the increase of each counter. A sum falls if a reload removes a peer or a flow. */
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

static void advance(const struct plots *plots, struct plot *plot, uint64_t elapsed_us)
{
    if (plots->taken >= plot->first)
        fill_sample(plot->samples[plots->taken % PLOT_SAMPLES], plot, elapsed_us);
    plot->before = plot->now;
}

void plots_tick(struct plots *plots, const struct status *status)
{
    const struct setup *running = status_setup(status);
    uint64_t now = clock_now();
    uint64_t elapsed = now - plots->times[(plots->taken + PLOT_SAMPLES - 1) % PLOT_SAMPLES];

    if (!running->conf->metrics_listen.text || elapsed < LEAST_STEP)
        return;
    if (!plots->node && !(plots->node = new_plot(plots)))
        return;
    read_all(plots, running);
    advance(plots, plots->node, elapsed);
    for (size_t i = 0; i < running->peer_count; i++)
        if (running->peers[i]->plot)
            advance(plots, running->peers[i]->plot, elapsed);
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

void plots_json(const struct plots *plots, struct text *json, const struct daemon_peer *peer)
{
    const struct plot *plot = peer ? peer->plot : plots->node;
    uint64_t now = clock_now(), first = plots->taken;

    if (plot)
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
