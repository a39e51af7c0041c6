/*
 * A packet's tag is the number of its transmission. The receiver lists those as they arrive, and an
 * acknowledgement's tag is the length of that list, so it tells all that earlier ones told.
 */
#include "tests/sim/tcp.h"

#include "tests/sim/tcp_control.h"

#define DUPLICATE_THRESHOLD 3
#define RECEIVE_WINDOW 4000 /* segments: about Linux's 6 MiB */
#define ACK_DELAY (40 * MS)
#define QUICK_ACKS 16
#define LEAST_TIMEOUT 200e3
#define TIMER_STEP (2 * MS)
#define TIMER_STEPS_A_TRIP 32 /* for a detailed connection, if that makes them longer */
#define HANDSHAKE UINT64_MAX  /* the tag of SYN and SYN-ACK */

struct transmission {
    uint64_t time, delivered_at; /* the latter, and `delivered`, as they were when it was sent */
    size_t segment, delivered;
    bool settled;         /* acknowledged or given up */
    uint64_t flight_from; /* when the newest that was then acknowledged had been sent */
};

struct segment {
    bool received, acked;
    uint32_t other_end; /* at either end of a run of received segments */
};

struct list {
    size_t *items;
    size_t count, taken;
};

struct tcp {
    struct sim_socket socket;
    struct tcp_counts counts;
    unsigned mtu;
    struct tcp_options options;
    bool stopped;
    bool answered, established; /* the receiver has had the SYN-ACK; the sender, an answer to it */
    bool probed;                /* the tail, since the last acknowledgement */
    uint64_t call_at;           /* when the receiver repeats its part of the handshake */
    unsigned calls;
    struct run {
        size_t from, to;
    } runs[TCP_SACK_BLOCKS]; /* of segments beyond a gap, the latest first */
    unsigned run_count;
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

/* The bytes in so many segments from the start. */
static uint64_t bytes_in(const struct tcp *tcp, size_t segments)
{
    uint64_t bytes = (uint64_t)segments * (tcp->mtu - TCP_HEADERS);
    return tcp->options.bytes ? HNC_MIN(bytes, tcp->options.bytes) : bytes;
}

static uint32_t sequence_of(const struct tcp *tcp, size_t segment)
{
    return (uint32_t)(1 + bytes_in(tcp, segment));
}

static void acknowledge(struct tcp *tcp)
{
    struct tcp_header *header = &tcp->socket.header;
    *header = (struct tcp_header){
        .sequence = 1, .ack = sequence_of(tcp, tcp->expected), .flags = TCP_ACK};
    for (; header->block_count < tcp->run_count; header->block_count++) {
        header->blocks[header->block_count][0] =
            sequence_of(tcp, tcp->runs[header->block_count].from);
        header->blocks[header->block_count][1] =
            sequence_of(tcp, tcp->runs[header->block_count].to);
    }
    tcp->acks_told = tcp->arrivals.count;
    socket_reply(&tcp->socket, TCP_HEADERS + tcp_sack_bytes(header), tcp->acks_told);
}

/* The receiver's part of the handshake, which it repeats until data comes. */
static void call(struct tcp *tcp)
{
    tcp->call_at = now_of(tcp) + (SECOND << HNC_MIN(tcp->calls, 6U));
    tcp->calls++;
    if (tcp->answered) {
        acknowledge(tcp);
        return;
    }
    tcp->socket.header = (struct tcp_header){.flags = TCP_SYN};
    socket_reply(&tcp->socket, TCP_HEADERS, HANDSHAKE);
}

/* Puts the run with a new segment first among the SACK blocks, as in RFC 2018. */
static void note_run(struct tcp *tcp, size_t segment)
{
    struct segment *all = tcp->segments;
    bool joins_next = segment + 1 < tcp->segment_count && all[segment + 1].received;
    struct run run = {segment && all[segment - 1].received ? all[segment - 1].other_end : segment,
                      1 + (joins_next ? all[segment + 1].other_end : segment)};
    struct run runs[TCP_SACK_BLOCKS] = {run};
    unsigned count = run.from > 0;
    all[run.from].other_end = (uint32_t)(run.to - 1);
    all[run.to - 1].other_end = (uint32_t)run.from;
    for (unsigned i = 0; i < tcp->run_count && count < TCP_SACK_BLOCKS; i++)
        if (tcp->runs[i].from < run.from || tcp->runs[i].to > run.to)
            runs[count++] = tcp->runs[i];
    memcpy(tcp->runs, runs, sizeof runs);
    tcp->run_count = count;
}

static void receive(void *context, uint64_t number)
{
    struct tcp *tcp = context;
    size_t before = tcp->expected;
    if (number == HANDSHAKE) {
        tcp->answered = true;
        tcp->calls = 0;
        call(tcp);
        return;
    }
    size_t segment = tcp->sent[number].segment;
    tcp->counts = tcp_counts(tcp);
    if (!tcp->segments[segment].received) {
        tcp->counts.arrived += bytes_in(tcp, segment + 1) - bytes_in(tcp, segment);
        if (tcp->options.detailed)
            note_run(tcp, segment);
    }
    tcp->arrived_at = now_of(tcp);
    tcp->segments[segment].received = true;
    list_add(&tcp->arrivals, number);
    while (tcp->expected < tcp->segment_count && tcp->segments[tcp->expected].received)
        tcp->expected++;
    if (tcp->expected > before) {
        tcp->counts.bytes = bytes_in(tcp, tcp->expected);
        if (tcp->counts.bytes == tcp->options.bytes)
            tcp->counts.finished_at = now_of(tcp);
        tcp->progress_at = now_of(tcp);
    }
    tcp->ack_due = now_of(tcp) + ACK_DELAY;
    /* Linux acknowledges at once while there is a gap, and at the start of a connection. */
    bool quick = tcp->options.detailed && (tcp->run_count || tcp->arrivals.count <= QUICK_ACKS);
    if (quick || tcp->expected != before + 1 || tcp->arrivals.count - tcp->acks_told >= 2)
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
    if (tcp->segment_count - tcp->first_unacked >= RECEIVE_WINDOW ||
        bytes_in(tcp, tcp->segment_count + 1) == bytes_in(tcp, tcp->segment_count))
        return false;
    tcp->segments = sim_grow(tcp->segments, tcp->segment_count, sizeof *tcp->segments);
    *segment = tcp->segment_count++;
    tcp->segments[*segment] = (struct segment){0};
    return true;
}

static void send_segment(struct tcp *tcp, size_t segment)
{
    tcp->sent = sim_grow(tcp->sent, tcp->sent_count, sizeof *tcp->sent);
    tcp->sent[tcp->sent_count] = (struct transmission){
        now_of(tcp), tcp->delivered_at,
        segment,     tcp->delivered,
        false,       tcp->newest ? tcp->sent[tcp->newest - 1].time : now_of(tcp)};
    tcp->in_flight++;
    tcp->socket.header =
        (struct tcp_header){.sequence = sequence_of(tcp, segment), .ack = 1, .flags = TCP_ACK};
    socket_send(&tcp->socket,
                TCP_HEADERS + (size_t)(bytes_in(tcp, segment + 1) - bytes_in(tcp, segment)),
                tcp->sent_count++);
}

static void resume(void *subject);

static void transmit(struct tcp *tcp)
{
    uint64_t now = now_of(tcp);
    size_t segment = 0;
    while (tcp->established && !tcp->stopped && !tcp->pacing &&
           tcp->in_flight + 1 <= tcp->control.window) {
        if (tcp->pace_at > now) {
            tcp->pacing = true;
            events_add(&tcp->socket.sim->events, tcp->pace_at, resume, tcp);
            return;
        }
        if (!next_segment(tcp, &segment))
            return;
        if (tcp->control.pace > 0)
            tcp->pace_at = now + (uint64_t)(1 / tcp->control.pace);
        send_segment(tcp, segment);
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
    if (!tcp->options.rack)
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
    if (told == HANDSHAKE) {
        tcp->socket.header = (struct tcp_header){.ack = 1, .flags = TCP_SYN | TCP_ACK};
        socket_send(&tcp->socket, TCP_HEADERS, HANDSHAKE);
        return;
    }
    if (!tcp->established) {
        tcp->established = true;
        tcp->delivered_at = tcp->heard_at = now;
        transmit(tcp);
    }
    for (; tcp->arrivals.taken < told; acked++) {
        size_t number = tcp->arrivals.items[tcp->arrivals.taken++];
        struct transmission *transmission = &tcp->sent[number];
        if (!transmission->settled)
            tcp->in_flight--;
        else if (tcp->options.rack)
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
    tcp->probed = false;

    const struct transmission *last = &tcp->sent[tcp->newest - 1];
    if (tcp->newest > newest)
        measure(tcp, fmax((double)(now - last->time), 1));
    find_losses(tcp);
    /* Acknowledgements that come in a burst show no more than the rate at which data was sent. */
    uint64_t interval = HNC_MAX(now - last->delivered_at,
                                tcp->options.detailed ? last->time - last->flight_from : 0);
    struct tcp_sample sample = {
        .now = (double)now,
        .rtt = tcp->rtt,
        .least_rtt = tcp->least_rtt,
        .rate = (double)(tcp->delivered - last->delivered) / (double)(interval + 1),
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

/* RFC 8985: after two silent round trips one more segment goes, whose answer shows what is lost. */
static void probe_tail(struct tcp *tcp)
{
    if (tcp->probed || tcp->backoff || !tcp->in_flight || tcp->smooth_rtt <= 0 ||
        tcp->newest < tcp->recovery_end)
        return;
    uint64_t since = HNC_MAX(tcp->heard_at, tcp->sent[tcp->sent_count - 1].time);
    double patience = 2 * tcp->smooth_rtt + (tcp->in_flight == 1 ? LEAST_TIMEOUT : TIMER_STEP);
    size_t segment = 0;
    if ((double)(now_of(tcp) - since) <= patience)
        return;
    tcp->probed = true;
    tcp->heard_at = now_of(tcp);
    send_segment(tcp, next_segment(tcp, &segment) ? segment : tcp->segment_count - 1);
}

/* The timers of both ends. */
static void tick(void *subject)
{
    struct tcp *tcp = subject;
    uint64_t now = now_of(tcp);
    double timeout = tcp->smooth_rtt > 0
                         ? tcp->smooth_rtt + fmax(4 * tcp->rtt_variation, LEAST_TIMEOUT)
                         : (double)SECOND;
    uint64_t step = TIMER_STEP;
    if (tcp->stopped || tcp->counts.finished_at)
        return;
    if (tcp->options.detailed) {
        step = HNC_MAX(step, HNC_MIN((uint64_t)tcp->smooth_rtt / TIMER_STEPS_A_TRIP, ACK_DELAY));
        if (tcp->options.bytes && !tcp->arrivals.count && now >= tcp->call_at)
            call(tcp);
        probe_tail(tcp);
    }
    if (tcp->acks_told < tcp->arrivals.count && now >= tcp->ack_due)
        acknowledge(tcp);
    find_losses(tcp);
    if (tcp->established && (double)(now - tcp->heard_at) > ldexp(timeout, (int)tcp->backoff))
        time_out(tcp);
    transmit(tcp);
    events_add(&tcp->socket.sim->events, now + step, tick, tcp);
}

struct tcp *tcp_open(struct sim_route route, struct tcp_options options)
{
    struct tcp *tcp = sim_alloc(sizeof *tcp);
    socket_open(&tcp->socket, route, receive, take_ack, tcp);
    tcp->mtu = socket_mtu(&tcp->socket);
    tcp->options = options;
    tcp->established = !options.detailed || !options.bytes;
    tcp->reorder_steps = 1;
    tcp->control = control_new(options.bbr, options.detailed);
    tcp->progress_at = tcp->arrived_at = tcp->delivered_at = tcp->heard_at = now_of(tcp);
    events_add(&tcp->socket.sim->events, now_of(tcp), tick, tcp);
    return tcp;
}

struct tcp *tcp_start(struct sim_route route, const struct knobs *knobs)
{
    return tcp_open(route, (struct tcp_options){.bbr = knobs->bbr > 0, .rack = knobs->rack > 0});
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
