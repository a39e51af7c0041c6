#include "node/endpoint/deliver.h"

#include "node/endpoint/ip.h"
#include "node/endpoint/reply_map.h"
#include "node/peer/paths.h"
#include "util/random.h"
#include "wire/payload.h"

#include <string.h>

/*
 * Rows that waited behind a gap are paced, since a burst would overflow the application's socket.
 * They leave at twice the arrival rate, plus this rate.
 */
#define RELEASED_PER_US (12.0 / MS)
#define EXPECTED_QUEUES (150.0 * MS) /* that paths may build before they have a window */
#define MOST_RELEASED 24.0

/* A row that waits for an earlier one. */
struct waiting {
    struct list in_delivery;
    struct opened row;
    uint64_t until; /* the end of its wait, or of that of any row after it */
    size_t size;    /* of `records` */
    uint8_t records[];
};

/*
 * A datagram that is being reassembled. No row opens twice, so counting bytes is enough to tell
 * when it is complete.
 */
struct partial {
    struct table_entry by_number;
    struct list in_delivery, in_node;
    struct delivery *delivery;
    uint64_t grew_at;
    uint32_t number;
    uint16_t total, got;
    bool repaired;
    uint8_t data[];
};

static struct context *context_of(const struct delivery *delivery)
{
    return delivery->direction->flow->context;
}

static void free_partial(struct partial *partial)
{
    struct context *context = context_of(partial->delivery);
    hnc_table_remove(&context->reassembly->by_number, &partial->by_number);
    list_remove(&partial->in_delivery);
    list_remove(&partial->in_node);
    hnc_memory_give(context, &context->memory->delivery, partial, sizeof *partial + partial->total);
}

/*
 * Allocates memory for delivery, which may take half of the cap; generations need the rest. At that
 * limit it drops the oldest partial datagrams, which are the least likely to be completed.
 */
static void *take(struct delivery *delivery, size_t bytes)
{
    struct context *context = context_of(delivery);
    while (context->memory->delivery.bytes + bytes > context->memory->pool.cap / 2) {
        struct list *oldest = list_pop(&context->reassembly->by_age);
        context->stats.memory_drops++;
        if (!oldest)
            return NULL;
        free_partial(OWNER(oldest, struct partial, in_node));
    }
    return hnc_memory_take(context, &context->memory->delivery, bytes);
}

static void hand_over(struct delivery *delivery, const struct opened *row, bool repaired,
                      uint32_t channel, const uint8_t *data, size_t length)
{
    struct flow *flow = delivery->direction->flow;
    flow->stats.delivered++;
    flow->stats.delivered_bytes += length;
    flow->stats.repaired += repaired;
    flow->stats.late += row->late;
    if (channel & CHANNEL_INTERNAL)
        flow->context->take_internal(delivery->direction, delivery->stream_id, channel, data,
                                     length);
    if (channel & CHANNEL_INTERNAL || flow->owner == FLOW_DIAGNOSTIC)
        return;
    if (!delivery->direction->reply)
        channel = hnc_reply_map_note(flow, delivery->stream_id, channel, data, length);
    flow->context->io.deliver(flow->context->io.context, flow->handle, channel, data, length);
}

static uint64_t end_of_partial(const struct partial *partial)
{
    return partial->grew_at + 2 * partial->delivery->latency + 500 * MS;
}

static struct partial *partial_for(struct delivery *delivery, const struct record *piece)
{
    struct context *context = context_of(delivery);
    uint64_t hash = random_mix(delivery->salt + piece->number);
    struct table_entry *entry = NULL;
    while ((entry = hnc_table_find(&context->reassembly->by_number, hash, entry))) {
        struct partial *partial = OWNER(entry, struct partial, by_number);
        if (partial->delivery == delivery && partial->number == piece->number)
            return partial->total == piece->total ? partial : NULL;
    }
    struct partial *partial = take(delivery, sizeof *partial + piece->total);
    if (!partial)
        return NULL;
    *partial = (struct partial){
        .delivery = delivery,
        .grew_at = context->now,
        .number = piece->number,
        .total = piece->total,
    };
    memset(partial->data, 0, piece->total); /* pieces that overlap must not show old memory */
    hnc_table_add(&context->reassembly->by_number, &partial->by_number, hash);
    list_append(&delivery->partials, &partial->in_delivery);
    list_append(&context->reassembly->by_age, &partial->in_node);
    hnc_timer_by(&context->timers, &delivery->timer, end_of_partial(partial));
    return partial;
}

static void take_piece(struct delivery *delivery, const struct opened *row,
                       const struct record *piece)
{
    struct partial *partial = partial_for(delivery, piece);
    if (!partial || piece->length > (size_t)(partial->total - partial->got)) {
        delivery->direction->flow->stats.dropped++;
        return;
    }
    memcpy(partial->data + piece->offset, piece->data, piece->length);
    partial->got = (uint16_t)(partial->got + piece->length);
    partial->repaired |= row->repaired;
    if (partial->got < partial->total) {
        partial->grew_at = context_of(delivery)->now;
        list_remove(&partial->in_delivery);
        list_append(&delivery->partials, &partial->in_delivery);
        return;
    }
    hand_over(delivery, row, partial->repaired, piece->channel, partial->data, partial->total);
    free_partial(partial);
}

static bool is_before(struct place a, struct place b)
{
    return a.generation < b.generation || (a.generation == b.generation && a.row < b.row);
}

static void take_record(struct delivery *delivery, const struct opened *row,
                        const struct record *record)
{
    if (record->piece)
        take_piece(delivery, row, record);
    else
        hand_over(delivery, row, row->repaired, record->channel, record->data, record->length);
}

static void unpack(struct delivery *delivery, const struct opened *row)
{
    const uint8_t *records = row->records;
    size_t length = row->length;
    struct record record;
    if (!is_before(row->place, delivery->next))
        delivery->next = (struct place){row->place.generation, row->place.row + 1};
    while (hnc_records_read(&records, &length, &record))
        take_record(delivery, row, &record);
}

static bool is_next(const struct delivery *delivery, const struct opened *row)
{
    if (row->place.generation == delivery->next.generation)
        return row->place.row == delivery->next.row;
    return row->place.generation == delivery->next.generation + 1 && row->place.row == 0 &&
           row->previous_k == delivery->next.row;
}

static struct waiting *waiting_at(struct list *at)
{
    return OWNER(at, struct waiting, in_delivery);
}

static void free_waiting(struct delivery *delivery, struct waiting *waiting)
{
    struct context *context = context_of(delivery);
    list_remove(&waiting->in_delivery);
    hnc_memory_give(context, &context->memory->delivery, waiting, sizeof *waiting + waiting->size);
}

/* Delivers what is in order, what has waited its time, and all before `until`. */
static void release(struct delivery *delivery, struct place until)
{
    struct context *context = context_of(delivery);
    LIST_EACH (at, &delivery->waiting) {
        struct waiting *waiting = waiting_at(at);
        struct bucket *pace = &delivery->releases;
        uint64_t end = is_next(delivery, &waiting->row) ? 0 : waiting->until;
        if (!bucket_fill(pace, context->now, RELEASED_PER_US, MOST_RELEASED))
            end = HNC_MAX(end, context->now + MS / 2);
        if (context->now < end && !is_before(waiting->row.place, until)) {
            hnc_timer_by(&context->timers, &delivery->timer, end);
            return;
        }
        pace->tokens = fmax(pace->tokens - 1, 0);
        unpack(delivery, &waiting->row);
        free_waiting(delivery, waiting);
    }
}

/*
 * Inserts a row in order, searching from both ends of the list: a new row belongs near the end, and
 * a repaired one near the start.
 */
static void insert(struct delivery *delivery, struct waiting *waiting)
{
    struct list *head = &delivery->waiting;
    struct list *low = head->next;
    struct list *high = head->previous;
    while (high != head && is_before(waiting->row.place, waiting_at(high)->row.place)) {
        if (is_before(waiting->row.place, waiting_at(low)->row.place)) {
            high = low->previous;
            break;
        }
        low = low->next;
        high = high->previous;
    }
    if (high->next != head)
        waiting->until = waiting_at(high->next)->until;
    list_insert_after(high, &waiting->in_delivery);
}

static bool is_bulk(struct delivery *delivery, const struct record *record)
{
    const struct flow *flow = delivery->direction->flow;
    bool whole = flow->settings.ip && !record->piece;
    struct ip_packet ip =
        whole ? hnc_ip_parse(record->data, record->length) : (struct ip_packet){0};
    struct ip_sender sender =
        hnc_ip_sender(&delivery->reorder.fragments, &ip, record->channel, flow->context->salt);
    /* Short packets other than TCP's do not count, so that a call is not held at any rate. */
    bool counts = !ip.addresses || sender.protocol == IP_TCP || record->length >= IP_FULL_BYTES;
    return hnc_reorder_is_bulk(&delivery->reorder, sender.hash, counts ? record->length : 0,
                               flow->context->now);
}

/* Delivers the records that need not wait, and copies the others. Returns their length. */
static size_t pass_sparse(struct delivery *delivery, const struct opened *row, uint8_t *to)
{
    struct records kept = {.bytes = to};
    const uint8_t *records = row->records;
    size_t length = row->length;
    struct record record;
    while (hnc_records_read(&records, &length, &record)) {
        if (is_bulk(delivery, &record))
            hnc_records_add(&kept, &record);
        else
            take_record(delivery, row, &record);
    }
    return kept.length;
}

/*
 * Counts the datagrams of a row that does not wait, so that a bulk sender is recognised before its
 * first gap.
 */
static void count_senders(struct delivery *delivery, const struct opened *row)
{
    const uint8_t *records = row->records;
    size_t length = row->length;
    struct record record;
    while (hnc_records_read(&records, &length, &record))
        is_bulk(delivery, &record);
}

static void take_in_order(struct delivery *delivery, const struct opened *row, uint64_t until)
{
    delivery->releases.tokens = fmin(delivery->releases.tokens + 2, MOST_RELEASED);
    struct waiting *waiting =
        is_next(delivery, row) ? NULL : take(delivery, sizeof *waiting + row->length);
    if (waiting) {
        *waiting = (struct waiting){.row = *row, .until = until, .size = row->length};
        waiting->row.records = waiting->records;
        if (delivery->ordered)
            memcpy(waiting->records, row->records, row->length);
        else
            waiting->row.length = pass_sparse(delivery, row, waiting->records);
        insert(delivery, waiting);
    } else {
        if (!delivery->ordered)
            count_senders(delivery, row);
        release(delivery, row->place);
        unpack(delivery, row);
    }
    release(delivery, delivery->next);
}

/*
 * The initial reorder wait where several paths carry rows. It applies before any row has come late,
 * since TCP ends its slow start at the first reordering. Paths that are down or on standby do not
 * count.
 */
static uint64_t expected_reorder_wait(const struct direction *direction)
{
    double least = INFINITY;
    double most = 0;
    unsigned count = 0;
    for (size_t i = 0; i < direction->inputs->count; i++) {
        const struct hop *hop = direction->inputs->hop[i];
        const struct paths *paths = hop->peer->paths;
        for (unsigned j = 0; hop_status(hop).state == PATH_ACTIVE && j < paths->count; j++) {
            if (!paths_uses(paths, j))
                continue;
            count++;
            least = fmin(least, paths->at[j]->sent.rtt.smoothed);
            most = fmax(most, paths->at[j]->sent.rtt.smoothed);
        }
    }
    return count > 1 ? (uint64_t)(most - least + EXPECTED_QUEUES) : 0;
}

void hnc_deliver(struct delivery *delivery, struct opened *row)
{
    struct flow *flow = delivery->direction->flow;
    uint64_t now = flow->context->now;
    row->late = now - row->born > delivery->latency;
    delivery->ordered = flow->settings.ordered || hnc_records_ordered(row->records, row->length) ||
                        (delivery->ordered && !list_empty(&delivery->waiting));
    bool passed = is_before(row->place, delivery->next);
    if (delivery->ordered) {
        if (passed)
            flow->stats.late++;
        else
            take_in_order(delivery, row,
                          now + delivery->latency); /* its age is only a relay's word */
        return;
    }
    uint64_t reorder_wait = hnc_reorder_on_row(
        &delivery->reorder, row->place.generation << 8 | row->place.row,
        !row->repaired || (flow->settings.ip && delivery->reorder.lateness[0]), now);
    if (flow->settings.ip)
        reorder_wait = HNC_MAX(reorder_wait, expected_reorder_wait(delivery->direction));
    /*
     * Cap the reorder wait. IP packets have no deadline of their own. Other datagrams leave a
     * quarter of their budget for the links' queues.
     */
    uint64_t most = flow->settings.ip ? now + IP_LATENCIES * (uint64_t)delivery->latency
                                      : row->born + (uint64_t)delivery->latency * 3 / 4;
    if (passed || (!reorder_wait && list_empty(&delivery->waiting)))
        unpack(delivery, row);
    else
        take_in_order(delivery, row, earlier(now + reorder_wait, most));
}

static void on_timer(struct timer *timer)
{
    struct delivery *delivery = OWNER(timer, struct delivery, timer);
    struct context *context = context_of(delivery);
    release(delivery, delivery->next);
    LIST_EACH (at, &delivery->partials) {
        struct partial *partial = OWNER(at, struct partial, in_delivery);
        if (context->now < end_of_partial(partial)) {
            hnc_timer_by(&context->timers, timer, end_of_partial(partial));
            return;
        }
        free_partial(partial);
    }
}

void hnc_deliver_start(struct delivery *delivery, struct direction *direction,
                       const struct generation_key *key, struct place first)
{
    delivery->direction = direction;
    delivery->salt = get_be(key->bytes + 4, 8);
    delivery->stream_id = key_stream_id(key);
    delivery->latency = hnc_key_latency(key);
    delivery->next = first;
    delivery->timer.fire = on_timer;
    list_init(&delivery->waiting);
    list_init(&delivery->partials);
}

void hnc_deliver_end(struct delivery *delivery)
{
    hnc_timer_cancel(&context_of(delivery)->timers, &delivery->timer);
    LIST_EACH (at, &delivery->waiting)
        free_waiting(delivery, waiting_at(at));
    LIST_EACH (at, &delivery->partials)
        free_partial(OWNER(at, struct partial, in_delivery));
}

void hnc_reassembly_init(struct reassembly *reassembly)
{
    list_init(&reassembly->by_age);
}

void hnc_reassembly_free(struct reassembly *reassembly)
{
    hnc_table_free(&reassembly->by_number);
}
