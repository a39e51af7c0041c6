/*
 * A packet's tag is the number of its transmission. The receiver lists those as they arrive, and an
 * acknowledgement's tag is the length of that list, so it tells all that earlier ones told.
 */
#include "tests/sim/tcp.h"

#include "tests/sim/tcp_control.h"

#define DUPLICATE_THRESHOLD 3
#define RECEIVE_WINDOW 4000 /* segments: about Linux's 6 MiB */
#define ACK_DELAY (40 * MS)
#define LEAST_TIMEOUT 200e3
#define TIMER_STEP (2 * MS)

struct transmission {
    uint64_t time, delivered_at; /* the latter, and `delivered`, as they were when it was sent */
    size_t segment, delivered;
    bool settled; /* acknowledged or given up */
};

struct segment {
    bool received, acked;
};

struct list {
    size_t *items;
    size_t count, taken;
};

struct tcp {
    struct sim_socket socket;
    struct tcp_counts counts;
    unsigned mtu;
    bool rack, stopped;
    struct transmission *sent;
    struct segment *segments;
    size_t sent_count, segment_count;

    struct list arrivals; /* `taken` is how many the sender knows of */
    size_t expected, acks_told;
    uint64_t progress_at, arrived_at, ack_due;

    struct tcp_control control, before_loss;
    struct list lost;      /* segments to send again */
    size_t oldest, newest; /* the first transmission not settled, and one past the last acked */
    size_t first_unacked;  /* segment */
    size_t recovery_start, recovery_end, round_end; /* transmissions */
    size_t delivered;
    unsigned in_flight, backoff;
    unsigned doubted;       /* losses since `before_loss` that have not proved to be reordering */
    unsigned reorder_steps; /* RFC 8985's reo_wnd_mult */
    size_t reorder_round;
    uint64_t delivered_at, heard_at, pace_at;
    double rtt, smooth_rtt, rtt_variation, least_rtt;
    bool pacing;
};

static void list_add(struct list *list, size_t item)
{
    list->items = sim_grow(list->items, list->count, sizeof item);
    list->items[list->count++] = item;
}

static uint64_t now_of(const struct tcp *tcp)
{
    return tcp->socket.sim->now;
}

static void acknowledge(struct tcp *tcp)
{
    tcp->acks_told = tcp->arrivals.count;
    socket_reply(&tcp->socket, TCP_HEADERS, tcp->acks_told);
}

static void receive(void *context, uint64_t number)
{
    struct tcp *tcp = context;
    size_t before = tcp->expected;
    tcp->counts = tcp_counts(tcp);
    tcp->arrived_at = now_of(tcp);
    tcp->segments[tcp->sent[number].segment].received = true;
    list_add(&tcp->arrivals, number);
    while (tcp->expected < tcp->segment_count && tcp->segments[tcp->expected].received)
        tcp->expected++;
    if (tcp->expected > before) {
        tcp->counts.bytes = tcp->expected * (tcp->mtu - TCP_HEADERS);
        tcp->progress_at = now_of(tcp);
    }
    tcp->ack_due = now_of(tcp) + ACK_DELAY;
    if (tcp->expected != before + 1 || tcp->arrivals.count - tcp->acks_told >= 2)
        acknowledge(tcp);
}

static bool next_segment(struct tcp *tcp, size_t *segment)
{
    while (tcp->lost.taken < tcp->lost.count) {
        *segment = tcp->lost.items[tcp->lost.taken++];
        if (!tcp->segments[*segment].acked) {
            tcp->counts.retransmissions++;
            return true;
        }
    }
    if (tcp->segment_count - tcp->first_unacked >= RECEIVE_WINDOW)
        return false;
    tcp->segments = sim_grow(tcp->segments, tcp->segment_count, sizeof *tcp->segments);
    *segment = tcp->segment_count++;
    tcp->segments[*segment] = (struct segment){0};
    return true;
}

static void resume(void *subject);

static void transmit(struct tcp *tcp)
{
    uint64_t now = now_of(tcp);
    size_t segment = 0;
    while (!tcp->stopped && !tcp->pacing && tcp->in_flight + 1 <= tcp->control.window) {
        if (tcp->pace_at > now) {
            tcp->pacing = true;
            events_add(&tcp->socket.sim->events, tcp->pace_at, resume, tcp);
            return;
        }
        if (!next_segment(tcp, &segment))
            return;
        if (tcp->control.pace > 0)
            tcp->pace_at = now + (uint64_t)(1 / tcp->control.pace);
        tcp->sent = sim_grow(tcp->sent, tcp->sent_count, sizeof *tcp->sent);
        tcp->sent[tcp->sent_count] =
            (struct transmission){now, tcp->delivered_at, segment, tcp->delivered, false};
        tcp->in_flight++;
        socket_send(&tcp->socket, tcp->mtu, tcp->sent_count++);
    }
}

static void resume(void *subject)
{
    struct tcp *tcp = subject;
    tcp->pacing = false;
    transmit(tcp);
}

static void give_up(struct tcp *tcp, struct transmission *transmission)
{
    transmission->settled = true;
    tcp->in_flight--;
    tcp->doubted++;
    list_add(&tcp->lost, transmission->segment);
}

static void begin_recovery(struct tcp *tcp)
{
    tcp->before_loss = tcp->control;
    tcp->doubted = 0;
    tcp->recovery_start = tcp->oldest;
    tcp->recovery_end = tcp->sent_count;
}

static bool seems_lost(const struct tcp *tcp, size_t number)
{
    if (!tcp->rack)
        return tcp->newest - number > DUPLICATE_THRESHOLD;
    double patience = fmin(tcp->reorder_steps * tcp->least_rtt / 4, tcp->smooth_rtt);
    return (double)(now_of(tcp) - tcp->sent[number].time) > tcp->rtt + patience;
}

static void find_losses(struct tcp *tcp)
{
    for (; tcp->oldest < tcp->newest; tcp->oldest++) {
        if (tcp->sent[tcp->oldest].settled)
            continue;
        if (!seems_lost(tcp, tcp->oldest))
            return;
        if (tcp->oldest >= tcp->recovery_end) {
            begin_recovery(tcp);
            control_loss(&tcp->control);
        }
        give_up(tcp, &tcp->sent[tcp->oldest]);
    }
}

/* What was given up has come after all. Like Linux, wait longer, and undo a needless back-off. */
static void learn_reordering(struct tcp *tcp, size_t number)
{
    if (tcp->newest > tcp->reorder_round) {
        tcp->reorder_steps++;
        tcp->reorder_round = tcp->sent_count;
    }
    if (number >= tcp->recovery_start && tcp->doubted && !--tcp->doubted &&
        tcp->before_loss.window > tcp->control.window) {
        tcp->control = tcp->before_loss;
        tcp->control.cubic.cut = true;
    }
}

static void measure(struct tcp *tcp, double rtt)
{
    bool first = tcp->smooth_rtt <= 0;
    tcp->rtt = rtt;
    tcp->least_rtt = first ? rtt : fmin(tcp->least_rtt, rtt);
    tcp->rtt_variation =
        first ? rtt / 2 : 0.75 * tcp->rtt_variation + 0.25 * fabs(tcp->smooth_rtt - rtt);
    tcp->smooth_rtt = first ? rtt : 0.875 * tcp->smooth_rtt + 0.125 * rtt;
}

static void take_ack(void *context, uint64_t told)
{
    struct tcp *tcp = context;
    uint64_t now = now_of(tcp);
    size_t newest = tcp->newest;
    unsigned acked = 0;
    for (; tcp->arrivals.taken < told; acked++) {
        size_t number = tcp->arrivals.items[tcp->arrivals.taken++];
        struct transmission *transmission = &tcp->sent[number];
        if (!transmission->settled)
            tcp->in_flight--;
        else if (tcp->rack)
            learn_reordering(tcp, number);
        transmission->settled = tcp->segments[transmission->segment].acked = true;
        tcp->newest = HNC_MAX(tcp->newest, number + 1);
    }
    if (!acked)
        return;
    while (tcp->first_unacked < tcp->segment_count && tcp->segments[tcp->first_unacked].acked)
        tcp->first_unacked++;
    tcp->delivered += acked;
    tcp->delivered_at = tcp->heard_at = now;
    tcp->backoff = 0;

    const struct transmission *last = &tcp->sent[tcp->newest - 1];
    if (tcp->newest > newest)
        measure(tcp, fmax((double)(now - last->time), 1));
    find_losses(tcp);
    struct tcp_sample sample = {
        .now = (double)now,
        .rtt = tcp->rtt,
        .least_rtt = tcp->least_rtt,
        .rate = (double)(tcp->delivered - last->delivered) / (double)(now - last->delivered_at + 1),
        .acked = acked,
        .in_flight = tcp->in_flight,
        .new_round = tcp->newest > tcp->round_end,
        .recovering = tcp->newest <= tcp->recovery_end,
    };
    if (sample.new_round)
        tcp->round_end = tcp->sent_count;
    control_ack(&tcp->control, &sample);
    tcp->control.window = fmin(tcp->control.window, RECEIVE_WINDOW);
    transmit(tcp);
}

static void time_out(struct tcp *tcp)
{
    if (!tcp->backoff)
        begin_recovery(tcp);
    control_timeout(&tcp->control);
    for (; tcp->oldest < tcp->sent_count; tcp->oldest++)
        if (!tcp->sent[tcp->oldest].settled)
            give_up(tcp, &tcp->sent[tcp->oldest]);
    tcp->heard_at = now_of(tcp);
    tcp->backoff++;
    tcp->counts.timeouts++;
}

/* The timers of both ends. */
static void tick(void *subject)
{
    struct tcp *tcp = subject;
    uint64_t now = now_of(tcp);
    double timeout = tcp->smooth_rtt > 0
                         ? tcp->smooth_rtt + fmax(4 * tcp->rtt_variation, LEAST_TIMEOUT)
                         : (double)SECOND;
    if (tcp->stopped)
        return;
    if (tcp->acks_told < tcp->arrivals.count && now >= tcp->ack_due)
        acknowledge(tcp);
    find_losses(tcp);
    if ((double)(now - tcp->heard_at) > ldexp(timeout, (int)tcp->backoff))
        time_out(tcp);
    transmit(tcp);
    events_add(&tcp->socket.sim->events, now + TIMER_STEP, tick, tcp);
}

struct tcp *tcp_start(struct sim_route route, const struct knobs *knobs)
{
    struct tcp *tcp = sim_alloc(sizeof *tcp);
    socket_open(&tcp->socket, route, receive, take_ack, tcp);
    tcp->mtu = socket_mtu(&tcp->socket);
    tcp->rack = knobs->rack > 0;
    tcp->reorder_steps = 1;
    tcp->control = control_new(knobs->bbr > 0);
    tcp->progress_at = tcp->arrived_at = tcp->delivered_at = tcp->heard_at = now_of(tcp);
    events_add(&tcp->socket.sim->events, now_of(tcp), tick, tcp);
    return tcp;
}

void tcp_stop(struct tcp *tcp)
{
    if (tcp)
        tcp->stopped = true;
}

void tcp_free(struct tcp *tcp)
{
    if (!tcp)
        return;
    free(tcp->sent);
    free(tcp->segments);
    free(tcp->arrivals.items);
    free(tcp->lost.items);
    free(tcp);
}

struct tcp_counts tcp_counts(const struct tcp *tcp)
{
    struct tcp_counts counts = tcp->counts;
    counts.window = tcp->control.window;
    counts.longest_stall = HNC_MAX(counts.longest_stall, now_of(tcp) - tcp->progress_at);
    counts.longest_silence = HNC_MAX(counts.longest_silence, now_of(tcp) - tcp->arrived_at);
    return counts;
}
