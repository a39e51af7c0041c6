#include "node/endpoint/packer.h"

#include "node/endpoint/source.h"
#include "node/flow/entries.h"
#include "node/peer/control.h"

#define LEAST_PIECE 64U
#define LEAST_TARGET (5 * MS)
#define LEAST_INTERVAL (100 * MS)
#define STALL_TIME (500 * MS)        /* that a sender which pauses may wait beyond its budget */
#define CALL_BURST_TIME (100.0 * MS) /* of the link: a key frame of a call that takes 40% of it */

/* A row as it fills. */
struct open_row {
    size_t capacity;
    struct records records;
    unsigned record_count;
    uint64_t born, oldest; /* `oldest` is the lower bound for `born` */
};

/*
 * Recomputes the queue's limits, at most once a millisecond. TCP cuts its window by about a third
 * at a drop, so the link stays full only if the queue holds a good part of a round trip. Other
 * connections have their own queues, and are not delayed by this.
 */
static void update_limits(struct packer *packer)
{
    const struct direction *direction = packer->direction;
    const struct flow_settings *settings = &direction->flow->settings;
    uint64_t latency = settings->latency_ms * MS;
    uint64_t rtt = 0;
    double ahead = 0.15 * (double)latency;
    double rate = 0;
    uint64_t ack_spacing = HNC_NEVER;
    size_t backlog = 0;
    bool can_send = false;
    if (packer->limits_at && direction->flow->context->now - packer->limits_at < MS)
        return;
    packer->outputs = hnc_entries_outputs(direction, packer->source->entry);
    for (size_t i = 0; i < direction->outputs->count; i++) {
        if (!(packer->outputs >> i & 1))
            continue;
        const struct peer *peer = direction->outputs->hop[i]->peer;
        rtt = HNC_MAX(rtt, hnc_bond_rtt(peer));
        ahead = fmin(ahead, hnc_bond_queue(peer));
        ack_spacing = HNC_MIN(ack_spacing, hnc_control_ack_spacing(peer));
        rate += hnc_bond_rate(peer);
        backlog += hnc_bond_reserve(peer);
        can_send |= peer_can_send(peer);
    }
    uint64_t span = settings->ip ? HNC_MAX(latency, 5 * rtt) : latency - (uint64_t)ahead;
    packer->limits = (struct fq_limits){
        .target = HNC_MAX(HNC_MAX(latency / 10, LEAST_TARGET), HNC_MIN(rtt / 2, span / 2)),
        .interval = HNC_MAX(HNC_MAX(latency, LEAST_INTERVAL), 3 * rtt),
        .backlog = backlog,
        .span = span,
        .age = can_send ? span + STALL_TIME : latency,
        .call_age = latency,
        .call_burst = (size_t)(rate * CALL_BURST_TIME),
        .ip = settings->ip,
    };
    packer->ack_spacing = ack_spacing == HNC_NEVER ? 0 : ack_spacing;
    packer->capacity = hnc_source_capacity(direction);
    packer->limits_at = direction->flow->context->now;
}

/*
 * Tells the outputs whether datagrams wait. Adds new drops to the statistics of `chosen`, or of the
 * first output if that is NULL.
 */
static void announce(struct packer *packer, struct hop *chosen)
{
    const struct hops *outputs = packer->direction->outputs;
    uint64_t wanted = 0;
    if (chosen || !packer_is_busy(packer))
        list_remove(&packer->in_busy);
    if (packer_is_busy(packer))
        list_append(&packer->direction->busy, &packer->in_busy);
    LIST_EACH (at, &packer->direction->busy)
        wanted |= OWNER(at, struct packer, in_busy)->outputs;
    for (size_t i = 0; i < outputs->count; i++)
        if (outputs->hop[i]->queue.datagrams != (wanted >> i & 1))
            hnc_queue_set_datagrams(&outputs->hop[i]->queue, outputs->hop[i]->peer,
                                    wanted >> i & 1);
    if (outputs->count)
        (chosen ? chosen : outputs->hop[0])->peer->stats.queue_drops +=
            packer->fq.drops - packer->counted;
    packer->counted = packer->fq.drops;
}

/* Sets the timer that drops old datagrams, and later forgets their senders. */
static void watch(struct packer *packer)
{
    struct context *context = packer->fq.context;
    if (packer_is_busy(packer))
        hnc_timer_by(&context->timers, &packer->timer,
                     context->now + HNC_MAX(packer->limits.span, LEAST_INTERVAL));
    else if (packer->fq.idle_count)
        hnc_timer_by(&context->timers, &packer->timer, context->now + FQ_IDLE_TIME);
}

static void end_cutting(struct packer *packer)
{
    struct cutting *cutting = &packer->cutting;
    packer->fq.drops += cutting->offset < cutting->datagram->length;
    hnc_fq_release(&packer->fq, cutting->datagram);
    *cutting = (struct cutting){.number = cutting->number + 1};
}

static void on_timer(struct timer *timer)
{
    struct packer *packer = OWNER(timer, struct packer, timer);
    update_limits(packer);
    hnc_fq_expire(&packer->fq, &packer->limits);
    if (packer->cutting.datagram &&
        packer->fq.context->now - packer->cutting.at > packer->limits.age)
        end_cutting(packer);
    announce(packer, NULL);
    watch(packer);
}

void hnc_packer_init(struct packer *packer, struct direction *direction, struct source *source)
{
    packer->direction = direction;
    packer->source = source;
    hnc_source_init(source, direction);
    list_append(&direction->packers, &packer->in_direction);
    packer->timer.fire = on_timer;
    hnc_fq_init(&packer->fq, direction->flow->context);
}

void hnc_packer_clear(struct packer *packer)
{
    if (packer->cutting.datagram)
        end_cutting(packer);
    hnc_fq_clear(&packer->fq);
    hnc_timer_cancel(&packer->fq.context->timers, &packer->timer);
}

/*
 * The earliest time for the next row. TCP's acks can fill a thin link without filling its window.
 * So while nothing else waits, they are held back, to replace each other and to share a row.
 */
static uint64_t next_row_at(const struct packer *packer)
{
    const struct fq *fq = &packer->fq;
    bool held =
        fq->pure_acks == fq->count && fq->bytes < packer->capacity && !packer->cutting.datagram;
    return held ? packer->packed_at + packer->ack_spacing : 0;
}

struct packer *hnc_packer_next(const struct hop *hop, uint64_t *when)
{
    const struct direction *direction = hop->direction;
    LIST_EACH (at, &direction->busy) {
        struct packer *packer = OWNER(at, struct packer, in_busy);
        if (!(packer->outputs >> hop->index & 1))
            continue;
        if (direction->flow->context->now >= next_row_at(packer))
            return packer;
        *when = earlier(*when, next_row_at(packer));
    }
    return NULL;
}

void hnc_packer_on_change(struct direction *direction)
{
    LIST_EACH (at, &direction->packers) {
        struct packer *packer = OWNER(at, struct packer, in_direction);
        packer->limits_at = 0;
        packer->outputs = UINT64_MAX;
        if (!direction->has_source)
            hnc_packer_clear(packer);
        announce(packer, NULL);
    }
}

void hnc_packer_add(struct packer *packer, uint32_t channel, const uint8_t *data, size_t length)
{
    struct flow *flow = packer->direction->flow;
    packer->used_at = flow->context->now;
    flow->stats.sent++;
    flow->stats.sent_bytes += length;
    update_limits(packer);
    flow->stats.dropped += !hnc_fq_add(&packer->fq, channel, data, length, &packer->limits);
    announce(packer, NULL);
    watch(packer);
}

static size_t room_left(const struct open_row *row, bool piece)
{
    size_t used = row->records.length + hnc_records_overhead(&row->records, piece);
    return row->capacity - HNC_MIN(used, row->capacity);
}

static struct record record_of(const struct packer *packer, const struct datagram *datagram)
{
    return (struct record){
        .channel = datagram->channel,
        .ordered = packer->direction->flow->settings.ordered,
        .data = datagram->data,
        .length = datagram->length,
    };
}

static void add_record(struct open_row *row, const struct record *record, uint64_t came)
{
    uint64_t born = HNC_MAX(came, row->oldest);
    row->born = row->record_count++ ? earlier(row->born, born) : born;
    hnc_records_add(&row->records, record);
}

/*
 * Adds the next piece of a large datagram, and returns whether it was the last. The first piece
 * fills a row that is already begun. The rest are of equal size, since a repair row is as long as
 * its longest input.
 */
static bool add_piece(struct packer *packer, struct open_row *row)
{
    struct cutting *cutting = &packer->cutting;
    struct record piece = record_of(packer, cutting->datagram);
    size_t left = piece.length - cutting->offset;
    size_t most = row->capacity - RECORD_BYTES - PIECE_BYTES;
    piece.piece = true;
    piece.number = cutting->number;
    piece.total = (uint16_t)piece.length;
    piece.offset = (uint16_t)cutting->offset;
    piece.data += cutting->offset;
    piece.length =
        row->record_count ? room_left(row, true) : divide_up(left, divide_up(left, most));
    add_record(row, &piece, cutting->datagram->came);
    cutting->offset += piece.length;
    cutting->at = packer->fq.context->now;
    if (piece.length < left)
        return false;
    end_cutting(packer);
    return true;
}

/* Returns whether the row may have room for more. */
static bool add_next(struct packer *packer, struct open_row *row)
{
    if (packer->cutting.datagram)
        return add_piece(packer, row);
    const struct datagram *next = hnc_fq_peek(&packer->fq, &packer->limits);
    if (!next)
        return false;
    if (next->length + RECORD_BYTES > row->capacity) {
        /*
         * Start the datagram in a new row if little room is left, or the stream is due to end. A
         * stream can end only before a row that continues no datagram.
         */
        if (row->record_count &&
            (room_left(row, true) < LEAST_PIECE || hnc_source_may_renew(packer->source)))
            return false;
        packer->cutting.datagram = hnc_fq_take(&packer->fq, &packer->limits);
        return add_piece(packer, row);
    }
    if (room_left(row, false) < HNC_MAX(next->length, 1U))
        return false;
    struct record record = record_of(packer, next);
    add_record(row, &record, next->came);
    fq_pop(&packer->fq, &packer->limits);
    return true;
}

void hnc_packer_pack(struct packer *packer, struct hop *chosen)
{
    struct flow *flow = packer->direction->flow;
    uint8_t bytes[ROW_BYTES];
    update_limits(packer);
    packer->packed_at = flow->context->now;
    bool continues = packer->cutting.datagram != NULL;
    /* Later nodes drop a row that is very old, so the wait here counts for one budget at most. */
    struct open_row row = {.capacity = packer->capacity,
                           .records.bytes = bytes,
                           .oldest = flow->context->now - flow->settings.latency_ms * MS};
    while (add_next(packer, &row))
        ;
    if (row.record_count && !continues)
        hnc_source_renew(packer->source, packer->direction, row.born);
    if (row.record_count &&
        !hnc_source_seal(packer->source, chosen, bytes, row.records.length, row.born))
        flow->stats.dropped += row.record_count;
    announce(packer, chosen);
}
