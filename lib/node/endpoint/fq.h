/*
 * The datagrams that wait for a flow's links: fair queueing with CoDel (RFC 8290). Each connection
 * or socket has a queue of its own, and one that sends little goes first.
 */
#ifndef HNC_NODE_ENDPOINT_FQ_H
#define HNC_NODE_ENDPOINT_FQ_H

#include "node/base/memory.h"
#include "util/table.h"

struct datagram {
    struct datagram *next;
    uint64_t came;
    uint64_t position; /* in its sender's own time, in which long pauses count as short ones */
    uint32_t channel;
    uint32_t length;
    uint8_t data[];
};

/* Times, in microseconds. */
struct fq_limits {
    uint64_t target, interval; /* CoDel's */
    uint64_t span;             /* the most of one sender's traffic that waits */
    uint64_t age;              /* the longest that a datagram waits */
    size_t backlog;            /* bytes of one sender that are too few to slow it down for */
    bool marks;                /* they are IP packets, so ECN may do instead of a drop */
};

struct fq {
    struct context *context;
    struct table senders;
    struct sender *recent;
    struct list sparse, bulk;
    size_t count, bytes;
    uint64_t drops, marks;
    double wait; /* of recent datagrams */
};

void hnc_fq_init(struct fq *fq, struct context *context);

/* Drops all that waits. It can be used again. */
void hnc_fq_clear(struct fq *fq);

/* Copies a datagram into the queue of the sender with this hash. False without memory. */
bool hnc_fq_add(struct fq *fq, uint64_t hash, uint32_t channel, const uint8_t *data, size_t length,
                const struct fq_limits *limits);

/* The datagram whose turn it is, which stays in the queue; NULL if none waits. */
const struct datagram *hnc_fq_peek(struct fq *fq, const struct fq_limits *limits);

/* Whether the next datagram is likely to be from a sparse sender, one that sends little. */
static inline bool fq_next_is_sparse(const struct fq *fq)
{
    return !list_empty(&fq->sparse);
}

/* Takes out the datagram that hnc_fq_peek() has just returned. The caller releases it. */
struct datagram *hnc_fq_take(struct fq *fq);
void hnc_fq_release(struct fq *fq, struct datagram *datagram);

static inline void fq_pop(struct fq *fq)
{
    hnc_fq_release(fq, hnc_fq_take(fq));
}

/* Drops what has waited too long, while nothing leaves. */
void hnc_fq_expire(struct fq *fq, const struct fq_limits *limits);

#endif
