#include "node/endpoint/fq.h"

#include "node/endpoint/ip.h"

#include <string.h>

#define QUANTUM 1500
#define LEAST_BACKLOG 3000U /* bytes; CoDel leaves a shorter queue alone */
/*
 * A sender whose queue has overflowed for this many spans is taken to be unresponsive, and its
 * queue is cut to FLOOD_SPAN.
 */
#define FLOOD_SPANS 8U
#define FLOOD_SPAN (25 * MS)

struct codel {
    uint64_t above_since; /* 0 while the wait is below the target */
    uint64_t drop_at;
    unsigned count, last_count;
    bool dropping;
};

struct sender {
    struct table_entry by_hash;
    struct list in_turn;
    struct datagram *first, *last;
    size_t bytes;
    int deficit;
    uint64_t came, position; /* of its latest datagram */
    uint64_t overflow_since, overflow_at;
    bool passed; /* CoDel has seen `first` */
    struct codel codel;
};

void hnc_fq_init(struct fq *fq, struct context *context)
{
    fq->context = context;
    list_init(&fq->sparse);
    list_init(&fq->bulk);
}

static struct sender *sender_at(struct list *at)
{
    return OWNER(at, struct sender, in_turn);
}

static struct datagram *take_first(struct fq *fq, struct sender *sender)
{
    struct datagram *datagram = sender->first;
    size_t bytes = sizeof *datagram + datagram->length;
    sender->first = datagram->next;
    sender->passed = false;
    sender->bytes -= bytes;
    fq->bytes -= bytes;
    fq->count--;
    return datagram;
}

void hnc_fq_release(struct fq *fq, struct datagram *datagram)
{
    hnc_memory_give(fq->context, &fq->context->memory->queued, datagram,
                    sizeof *datagram + datagram->length);
}

static void drop_first(struct fq *fq, struct sender *sender)
{
    fq->drops++;
    hnc_fq_release(fq, take_first(fq, sender));
}

static void free_sender(struct fq *fq, struct sender *sender)
{
    while (sender->first)
        drop_first(fq, sender);
    if (fq->recent == sender)
        fq->recent = NULL;
    hnc_table_remove(&fq->senders, &sender->by_hash);
    list_remove(&sender->in_turn);
    hnc_memory_give(fq->context, &fq->context->memory->queued, sender, sizeof *sender);
}

void hnc_fq_clear(struct fq *fq)
{
    while (!list_empty(&fq->sparse))
        free_sender(fq, sender_at(fq->sparse.next));
    while (!list_empty(&fq->bulk))
        free_sender(fq, sender_at(fq->bulk.next));
    hnc_table_free(&fq->senders);
}

/*
 * Drops a sender's datagrams that are beyond the span or the age limit. The span is measured in the
 * sender's own time, so one that pauses for acks during a stall loses nothing to it.
 */
static void expire(struct fq *fq, struct sender *sender, const struct fq_limits *limits)
{
    uint64_t now = fq->context->now;
    if (now - sender->overflow_at > limits->span)
        sender->overflow_since = now;
    bool flood = now - sender->overflow_since > FLOOD_SPANS * limits->span;
    uint64_t span = flood ? HNC_MIN(limits->span, FLOOD_SPAN) : limits->span;
    while (sender->first && ((sender->position - sender->first->position > span &&
                              !(limits->marks && sender->bytes <= 4 * limits->backlog)) ||
                             now - sender->first->came > limits->age)) {
        sender->overflow_at = now;
        drop_first(fq, sender);
    }
}

static struct sender *fattest_in(const struct list *list, struct sender *fattest, unsigned most)
{
    for (struct list *at = list->next; at != list && most--; at = at->next)
        if (!fattest || sender_at(at)->bytes > fattest->bytes)
            fattest = sender_at(at);
    return fattest;
}

/*
 * The queues of all flows together may take a quarter of the node's memory. From half of that on,
 * a flow may hold only what is still free, which leaves room for every other.
 */
static bool make_room(struct fq *fq, struct sender *own, size_t bytes)
{
    const struct memory *memory = fq->context->memory;
    size_t most = HNC_MAX(memory->pool.cap / 4, 160U << 10);
    while (memory->queued.bytes + fq->bytes + bytes > most) {
        struct sender *fattest = fattest_in(&fq->sparse, fattest_in(&fq->bulk, own, 32), 32);
        if (!fattest || !fattest->first)
            return false;
        drop_first(fq, fattest);
    }
    return true;
}

static struct sender *find_sender(struct fq *fq, uint64_t hash)
{
    if (fq->recent && fq->recent->by_hash.hash == hash)
        return fq->recent;
    struct table_entry *entry = hnc_table_find(&fq->senders, hash, NULL);
    return entry ? OWNER(entry, struct sender, by_hash) : NULL;
}

static struct sender *new_sender(struct fq *fq, uint64_t hash)
{
    struct sender *sender =
        hnc_memory_take(fq->context, &fq->context->memory->queued, sizeof *sender);
    if (!sender)
        return NULL;
    *sender = (struct sender){.deficit = QUANTUM, .came = fq->context->now};
    hnc_table_add(&fq->senders, &sender->by_hash, hash);
    list_append(&fq->sparse, &sender->in_turn);
    return sender;
}

bool hnc_fq_add(struct fq *fq, uint64_t hash, uint32_t channel, const uint8_t *data, size_t length,
                const struct fq_limits *limits)
{
    uint64_t now = fq->context->now;
    size_t bytes = sizeof(struct datagram) + length;
    struct sender *sender = find_sender(fq, hash);
    if (!make_room(fq, sender, bytes) || (!sender && !(sender = new_sender(fq, hash))))
        return false;
    fq->recent = sender;
    struct datagram *datagram = hnc_memory_take(fq->context, &fq->context->memory->queued, bytes);
    if (!datagram)
        return false;
    sender->position += HNC_MIN(now - sender->came, limits->span / 4);
    sender->came = now;
    *datagram = (struct datagram){NULL, now, sender->position, channel, (uint32_t)length};
    if (length)
        memcpy(datagram->data, data, length);
    *(sender->first ? &sender->last->next : &sender->first) = datagram;
    sender->last = datagram;
    sender->bytes += bytes;
    fq->bytes += bytes;
    fq->count++;
    if (sender->first->came != now)
        expire(fq, sender, limits);
    return true;
}

/* RFC 8289, section 5. Returns whether the sender should be told to slow down, by this datagram. */
static bool is_signal_due(struct sender *sender, uint64_t now, const struct fq_limits *limits)
{
    struct codel *codel = &sender->codel;
    if (now - sender->first->came < limits->target ||
        sender->bytes <= HNC_MAX(limits->backlog, LEAST_BACKLOG)) {
        codel->above_since = 0;
        return codel->dropping = false;
    }
    if (!codel->above_since)
        codel->above_since = now;
    if (now - codel->above_since < limits->interval || (codel->dropping && now < codel->drop_at))
        return false;
    if (codel->dropping) {
        codel->count++;
    } else {
        unsigned added = codel->count - codel->last_count;
        codel->count = added > 1 && now < codel->drop_at + 16 * limits->interval ? added : 1;
        codel->last_count = codel->count;
        codel->dropping = true;
    }
    /*
     * Stretch the interval by the queueing delay, which is part of the round trip that the sender
     * needs to react.
     */
    double interval = (double)(limits->interval + 2 * (now - sender->first->came));
    codel->drop_at = now + (uint64_t)(interval / sqrt(codel->count));
    return true;
}

static void manage(struct fq *fq, struct sender *sender, const struct fq_limits *limits)
{
    uint64_t now = fq->context->now;
    if (sender->first && sender->first->came != now)
        expire(fq, sender, limits);
    while (sender->first && !sender->passed && is_signal_due(sender, now, limits)) {
        if (limits->marks && hnc_ip_mark(sender->first->data, sender->first->length)) {
            fq->marks++;
            break;
        }
        drop_first(fq, sender);
    }
    sender->passed = sender->first != NULL;
}

static struct list *turn_of(struct fq *fq)
{
    return list_empty(&fq->sparse) ? &fq->bulk : &fq->sparse;
}

const struct datagram *hnc_fq_peek(struct fq *fq, const struct fq_limits *limits)
{
    for (struct list *list; !list_empty(list = turn_of(fq));) {
        struct sender *sender = sender_at(list->next);
        if (sender->deficit > 0)
            manage(fq, sender, limits);
        if (sender->deficit > 0 && sender->first)
            return sender->first;
        /*
         * Free an empty bulk sender. An empty sparse one moves to the bulk list for a round first,
         * or it could keep its priority for ever.
         */
        if (sender->deficit > 0 && list == &fq->bulk) {
            free_sender(fq, sender);
            continue;
        }
        sender->deficit += sender->deficit > 0 ? 0 : QUANTUM;
        list_append(&fq->bulk, list_pop(list));
    }
    return NULL;
}

struct datagram *hnc_fq_take(struct fq *fq)
{
    struct sender *sender = sender_at(turn_of(fq)->next);
    sender->deficit -= (int)(sizeof *sender->first + sender->first->length);
    fq->wait += ((double)(fq->context->now - sender->first->came) - fq->wait) / 16;
    return take_first(fq, sender);
}

void hnc_fq_expire(struct fq *fq, const struct fq_limits *limits)
{
    struct list *lists[] = {&fq->sparse, &fq->bulk};
    for (size_t i = 0; i < HNC_COUNT(lists); i++)
        LIST_EACH (at, lists[i]) {
            expire(fq, sender_at(at), limits);
            if (!sender_at(at)->first)
                free_sender(fq, sender_at(at));
        }
}
