/*
 * What waits for a peer. Each flow has a queue, and the queues take turns by bytes (deficit round
 * robin), so a bulk flow delays a small one by a row at most.
 */
#ifndef HNC_NODE_PEER_QUEUE_H
#define HNC_NODE_PEER_QUEUE_H

#include "node/peer/peer.h"

/* In order of precedence. */
enum queue_class {
    QUEUE_RESEND,
    QUEUE_FRESH,
    QUEUE_REPAIR,
    QUEUE_CLASSES
};

/* Of one flow. */
struct queue {
    struct list in_turn;
    struct list items[QUEUE_CLASSES];
    int deficit;    /* bytes left of its turn */
    bool datagrams; /* datagrams wait at the flow's source, behind all these rows */
    uint64_t age;   /* of the last fresh row, as it left */
    size_t fresh_bytes;
    uint64_t fresh_sent; /* bytes, ever */
    /* Since when it has had fresh rows, and when a row last left after only a short wait. */
    uint64_t backlog_since, short_at;
};

struct queues {
    struct list turns;
    double repair_fraction; /* of a repair row, left over from the last block */
    struct rate fresh;      /* rows */
    struct bucket repairs;  /* that may still be sent */
    struct list aside;      /* with nothing that may leave now */
};

void hnc_queues_init(struct queues *queues);
void hnc_queue_init(struct queue *queue);
void hnc_queue_end(struct queue *queue);

/* Adds an item to a class, unless it is there, or takes it out. */
void hnc_queue_place(struct queue *queue, struct peer *peer, enum queue_class class,
                     struct list *item, bool wanted);

/* Says whether datagrams wait at the source. */
void hnc_queue_set_datagrams(struct queue *queue, struct peer *peer, bool any);

/* Whether anything waits that has not been sent once. */
static inline bool queue_has_backlog(const struct queue *queue)
{
    return queue->datagrams || queue->fresh_bytes;
}

/* These count a fresh row in, and out again when it is sent or dropped after `waited`. */
static inline void queue_on_given(struct queue *queue, size_t bytes)
{
    queue->fresh_bytes += bytes;
}
void hnc_queue_on_taken(struct queue *queue, size_t bytes, uint64_t waited, bool sent,
                        uint64_t now);

/*
 * Returns how many repair rows may be sent now. Whatever a neighbour acks or requests, each fresh
 * row earns only REPAIR_RATIO repair rows plus the configured redundancy, on top of a reserve and a
 * small steady rate.
 */
unsigned hnc_queues_repairs_left(struct queues *queues, uint64_t now, uint64_t *when);
void hnc_queues_on_rows(struct queues *queues, unsigned fresh, unsigned repairs, double redundancy,
                        uint64_t now);

/* Whether anything waits that has not been set aside. */
bool hnc_queues_any(struct queues *queues);

/* Whose turn it is, after hnc_queues_any(). NULL if the turn has just passed on: ask again. */
struct queue *hnc_queues_turn(struct queues *queues);

static inline void queue_on_age(struct queue *queue, uint64_t age)
{
    queue->age = age;
}

static inline void queue_on_sent(struct queue *queue, size_t bytes)
{
    queue->deficit -= (int)bytes;
}

/* Skips the queue whose turn it is, until hnc_queues_restore() returns it to the front. */
void hnc_queues_set_aside(struct queues *queues);
void hnc_queues_restore(struct queues *queues);

#endif
