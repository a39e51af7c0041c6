#include "node/endpoint/fq.h"

#include "node/endpoint/call.h"
#include "node/endpoint/hosts.h"
#include "node/endpoint/tcp_ack.h"

#include <string.h>

#define LEAST_BACKLOG 3000U /* bytes; CoDel leaves a shorter queue alone */
/*
 * A sender whose queue has overflowed for this many spans is taken to be unresponsive, and its
 * queue is cut to FLOOD_SPAN.
 */
#define FLOOD_SPANS 8U
#define FLOOD_SPAN (25 * MS)
#define BACKLOG_TIME                                                                               \
    MS /* a queue that lasts this long waits for the link, and not for its batch                   \
        */
/* Idle senders that are remembered: more than send between two packets of a call. */
#define MOST_IDLE 256U
#define MOST_IDLE_WHEN_SHORT 4U /* of memory, which one flow cannot take back from another */
#define FATTEST_OF 64U          /* senders that are compared, which bounds the work of a drop */

struct codel {
    uint64_t above_since; /* 0 while the wait is below the target */
    uint64_t drop_at;
    unsigned count, last_count;
    bool dropping;
};

struct sender {
    struct table_entry by_hash;
    struct list in_fq; /* busy or idle */
    struct datagram *first;
    struct datagram **last; /* the link to the last datagram, while there is a first */
    size_t bytes;
    uint64_t came, position; /* of its latest datagram */
    uint64_t busy_since;
    uint64_t overflow_since, overflow_at;
    bool passed; /* CoDel has seen `first` */
    bool tcp;
    struct codel codel;
    struct turn turn;
    struct hosts *hosts; /* while it has a backlog */
    struct call call;
};

void hnc_fq_init(struct fq *fq, struct context *context)
{
    fq->context = context;
    list_init(&fq->busy);
    list_init(&fq->idle);
    hnc_turns_init(&fq->turns);
}

static struct sender *sender_at(struct list *at)
{
    return OWNER(at, struct sender, in_fq);
}

static size_t size_of(const struct datagram *datagram)
{
    return sizeof *datagram + datagram->length;
}

static bool has_backlog(const struct fq *fq, const struct sender *sender)
{
    return sender->first && fq->context->now - sender->busy_since >= BACKLOG_TIME;
}

/* Whether it is a call that would rather lose a datagram than get it late, as TCP would not. */
static bool has_deadline(const struct sender *sender)
{
    return sender->turn.by_rank.when && !sender->tcp;
}

static void become_busy(struct fq *fq, struct sender *sender)
{
    list_remove(&sender->in_fq);
    list_append(&fq->busy, &sender->in_fq);
    fq->idle_count--;
    sender->busy_since = fq->context->now;
    /* The queue's history counts only while the sender keeps its place among the bulk ones. */
    if (!sender->turn.by_start.when) {
        sender->codel = (struct codel){0};
        sender->overflow_at = 0;
    }
}

static void become_idle(struct fq *fq, struct sender *sender)
{
    list_remove(&sender->in_fq);
    list_append(&fq->idle, &sender->in_fq);
    fq->idle_count++;
    hnc_turns_on_empty(&fq->turns, &sender->turn);
    if (sender->hosts)
        hnc_hosts_leave(&fq->hosts, fq->context, sender->hosts);
    sender->hosts = NULL;
}

/* Takes a datagram out of the counts. The caller unlinks it. */
static void discount(struct fq *fq, struct sender *sender, const struct datagram *datagram)
{
    sender->bytes -= size_of(datagram);
    fq->bytes -= size_of(datagram);
    fq->count--;
    fq->pure_acks -= datagram->pure_ack;
}

static struct datagram *take_first(struct fq *fq, struct sender *sender)
{
    struct datagram *datagram = sender->first;
    discount(fq, sender, datagram);
    sender->first = datagram->next;
    sender->passed = false;
    if (sender->last == &datagram->next)
        sender->last = &sender->first;
    if (!sender->first)
        become_idle(fq, sender);
    return datagram;
}

void hnc_fq_release(struct fq *fq, struct datagram *datagram)
{
    hnc_memory_give(fq->context, &fq->context->memory->queued, datagram, size_of(datagram));
}

static void drop_first(struct fq *fq, struct sender *sender)
{
    fq->drops++;
    hnc_fq_release(fq, take_first(fq, sender));
}

static void forget_oldest_idle(struct fq *fq)
{
    struct sender *sender = sender_at(list_pop(&fq->idle));
    fq->idle_count--;
    if (fq->recent == sender)
        fq->recent = NULL;
    hnc_turns_forget(&fq->turns, &sender->turn);
    hnc_table_remove(&fq->senders, &sender->by_hash);
    hnc_memory_give(fq->context, &fq->context->memory->queued, sender, sizeof *sender);
}

void hnc_fq_clear(struct fq *fq)
{
    while (!list_empty(&fq->busy))
        drop_first(fq, sender_at(fq->busy.next));
    while (fq->idle_count)
        forget_oldest_idle(fq);
    hnc_table_free(&fq->senders);
    hnc_table_free(&fq->hosts);
}

/*
 * Drops a call's datagrams that are past their deadline. It spares the newest, so a lone query or
 * ping outlasts a stall. It spares those from before the sender was a call too, since a bulk sender
 * that is tried as a call would lose its whole queue.
 */
static void expire_call(struct fq *fq, struct sender *sender, const struct fq_limits *limits)
{
    while (has_deadline(sender) && sender->first->next &&
           sender->first->came >= sender->call.since &&
           fq->context->now - sender->first->came > limits->call_age)
        drop_first(fq, sender);
}

/*
 * Drops a sender's datagrams that are beyond the span or the age limit. The span is measured in the
 * sender's own time, so one that pauses for acks during a stall loses nothing to it.
 */
static void expire(struct fq *fq, struct sender *sender, const struct fq_limits *limits)
{
    uint64_t now = fq->context->now;
    expire_call(fq, sender, limits);
    if (now - sender->overflow_at > limits->span)
        sender->overflow_since = now;
    bool flood = now - sender->overflow_since > FLOOD_SPANS * limits->span;
    uint64_t span = flood ? HNC_MIN(limits->span, FLOOD_SPAN) : limits->span;
    while (sender->first && ((sender->position - sender->first->position > span &&
                              !(limits->ip && sender->bytes <= 4 * limits->backlog)) ||
                             now - sender->first->came > limits->age)) {
        sender->overflow_at = now;
        drop_first(fq, sender);
    }
}

/* Compares `own` with some of the busy senders, and with others at the next call. */
static struct sender *find_fattest(struct fq *fq, struct sender *own)
{
    struct sender *fattest = own;
    for (size_t i = 0; i < HNC_MIN(fq->senders.count - fq->idle_count, FATTEST_OF); i++) {
        struct list *at = list_pop(&fq->busy);
        list_append(&fq->busy, at);
        if (sender_at(at)->bytes > fattest->bytes)
            fattest = sender_at(at);
    }
    return fattest;
}

/* The queues of all flows together may take a quarter of the node's memory. */
static size_t most_queued(const struct memory *memory)
{
    return HNC_MAX(memory->pool.cap / 4, 160U << 10);
}

/*
 * From half of the limit on, a flow may hold only what is still free, which leaves room for every
 * other.
 */
static bool make_room(struct fq *fq, struct sender *own, size_t bytes)
{
    const struct memory *memory = fq->context->memory;
    while (memory->queued.bytes + fq->bytes + bytes > most_queued(memory)) {
        struct sender *fattest = find_fattest(fq, own);
        if (!fattest->first)
            return false;
        drop_first(fq, fattest);
    }
    return true;
}

/* A new sender is idle. */
static struct sender *new_sender(struct fq *fq, struct ip_sender key)
{
    struct memory *memory = fq->context->memory;
    bool is_short = memory->queued.bytes > most_queued(memory) / 4;
    while (fq->idle_count >= (is_short ? MOST_IDLE_WHEN_SHORT : MOST_IDLE))
        forget_oldest_idle(fq);
    struct sender *sender = hnc_memory_take(fq->context, &memory->queued, sizeof *sender);
    if (!sender)
        return NULL;
    *sender = (struct sender){.came = fq->context->now, .tcp = key.protocol == IP_TCP};
    hnc_table_add(&fq->senders, &sender->by_hash, key.hash);
    list_append(&fq->idle, &sender->in_fq);
    fq->idle_count++;
    return sender;
}

static struct sender *sender_for(struct fq *fq, struct ip_sender key)
{
    if (fq->recent && fq->recent->by_hash.hash == key.hash)
        return fq->recent;
    struct table_entry *entry = hnc_table_find(&fq->senders, key.hash, NULL);
    return fq->recent = entry ? OWNER(entry, struct sender, by_hash) : new_sender(fq, key);
}

/* Tells the turns of a datagram that is about to join its sender's queue. */
static void classify(struct fq *fq, struct sender *sender, const struct ip_packet *ip,
                     size_t length)
{
    bool marked = ip_asks_priority(ip);
    bool plain = !ip->addresses || (sender->tcp && !marked);
    uint64_t rank =
        plain ? 0
              : hnc_call_on_arrival(&sender->call, length, sender->bytes, marked, fq->context->now);
    hnc_turns_on_arrival(&fq->turns, &sender->turn, plain ? GROUP_PLAIN : GROUP_OTHER, rank);
}

static bool supersedes_last(const struct fq *fq, const struct sender *sender,
                            const struct ip_packet *ip)
{
    if (!has_backlog(fq, sender) || !(*sender->last)->pure_ack)
        return false;
    struct ip_packet last = hnc_ip_parse((*sender->last)->data, (*sender->last)->length);
    return hnc_tcp_ack_supersedes(ip, &last);
}

/* Puts a datagram at the end of the queue, or in the place of an ack that it supersedes. */
static void append(struct fq *fq, struct sender *sender, struct datagram *datagram,
                   const struct ip_packet *ip)
{
    if (supersedes_last(fq, sender, ip)) {
        fq->thinned_acks++;
        discount(fq, sender, *sender->last);
        hnc_fq_release(fq, *sender->last);
    } else if (sender->first) {
        sender->last = &(*sender->last)->next;
    } else {
        sender->last = &sender->first;
        become_busy(fq, sender);
    }
    *sender->last = datagram;
    sender->bytes += size_of(datagram);
    fq->bytes += size_of(datagram);
    fq->count++;
    fq->pure_acks += datagram->pure_ack;
}

bool hnc_fq_add(struct fq *fq, uint32_t channel, const uint8_t *data, size_t length,
                const struct fq_limits *limits)
{
    uint64_t now = fq->context->now;
    size_t bytes = sizeof(struct datagram) + length;
    struct ip_packet ip = limits->ip ? hnc_ip_parse(data, length) : (struct ip_packet){0};
    struct sender *sender =
        sender_for(fq, hnc_ip_sender(&fq->fragments, &ip, channel, fq->context->salt));
    if (!sender || !make_room(fq, sender, bytes))
        return false;
    struct datagram *datagram = hnc_memory_take(fq->context, &fq->context->memory->queued, bytes);
    if (!datagram)
        return false;
    sender->position += HNC_MIN(now - sender->came, limits->span / 4);
    sender->came = now;
    *datagram = (struct datagram){NULL,
                                  now,
                                  sender->position,
                                  channel,
                                  length & INT32_MAX,
                                  sender->tcp && hnc_tcp_ack_is_pure(&ip)};
    if (length)
        memcpy(datagram->data, data, length);
    classify(fq, sender, &ip, length);
    append(fq, sender, datagram, &ip);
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
    if (sender->first->came != now)
        expire(fq, sender, limits);
    while (sender->first && !sender->passed && !has_deadline(sender) &&
           is_signal_due(sender, now, limits)) {
        if (limits->ip && hnc_ip_mark(sender->first->data, sender->first->length)) {
            fq->marks++;
            break;
        }
        call_on_served(&sender->call, sender->first->length);
        drop_first(fq, sender);
    }
    sender->passed = sender->first != NULL;
}

const struct datagram *hnc_fq_peek(struct fq *fq, const struct fq_limits *limits)
{
    for (struct turn *turn; (turn = hnc_turns_next(&fq->turns));) {
        fq->chosen = OWNER(turn, struct sender, turn);
        manage(fq, fq->chosen, limits);
        if (fq->chosen->first)
            return fq->chosen->first;
    }
    return NULL;
}

bool hnc_fq_next_is_urgent(struct fq *fq)
{
    const struct turn *turn = hnc_turns_next(&fq->turns);
    return turn && (turns_serve_call(&fq->turns) || list_linked(&turn->in_sparse));
}

/* Counts a backlogged sender among those of its hosts. What a call sends first is not shared. */
static void join_hosts(struct fq *fq, struct sender *sender)
{
    if (sender->hosts || !has_backlog(fq, sender) || turns_serve_call(&fq->turns))
        return;
    struct ip_packet ip = hnc_ip_parse(sender->first->data, sender->first->length);
    if (ip.addresses)
        sender->hosts = hnc_hosts_join(&fq->hosts, fq->context, &ip);
}

struct datagram *hnc_fq_take(struct fq *fq, const struct fq_limits *limits)
{
    struct sender *sender = fq->chosen;
    if (limits->ip)
        join_hosts(fq, sender);
    hnc_turns_on_sent(&fq->turns, &sender->turn, size_of(sender->first), hosts_load(sender->hosts),
                      limits->call_burst);
    call_on_served(&sender->call, sender->first->length);
    fq->wait += ((double)(fq->context->now - sender->first->came) - fq->wait) / 16;
    return take_first(fq, sender);
}

void hnc_fq_expire(struct fq *fq, const struct fq_limits *limits)
{
    LIST_EACH (at, &fq->busy)
        expire(fq, sender_at(at), limits);
    while (fq->idle_count && fq->context->now - sender_at(fq->idle.next)->came >= FQ_IDLE_TIME)
        forget_oldest_idle(fq);
}
