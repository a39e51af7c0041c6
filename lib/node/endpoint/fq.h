/*
 * The datagrams that wait for a flow's links: fair queueing with CoDel (RFC 8290). Each connection
 * or socket has one queue of its own, so its datagrams keep their order whatever its class.
 * endpoint/turns says which queue goes next.
 */
#ifndef HNC_NODE_ENDPOINT_FQ_H
#define HNC_NODE_ENDPOINT_FQ_H

#include "node/base/memory.h"
#include "node/endpoint/ip.h"
#include "node/endpoint/turns.h"
#include "util/table.h"

/* A sender is remembered for this long after its last datagram, to outlast a pause in speech. */
#define FQ_IDLE_TIME (2 * SECOND)

struct datagram {
    struct datagram *next;
    uint64_t came;
    uint64_t position; /* in its sender's own time, in which long pauses count as short ones */
    uint32_t channel;
    uint32_t length : 31;
    uint32_t pure_ack : 1; /* TCP's */
    uint8_t data[];
};

/* Times, in microseconds. */
struct fq_limits {
    uint64_t target, interval; /* CoDel's */
    uint64_t span;             /* the most of one sender's traffic that waits */
    uint64_t age;              /* the longest that a datagram waits */
    uint64_t call_age;         /* the same for a call */
    size_t call_burst;         /* bytes that calls may send at once, beyond their share */
    size_t backlog;            /* bytes of one sender that are too few to slow it down for */
    bool ip;                   /* the datagrams are IP packets */
};

struct fq {
    struct context *context;
    struct table senders, hosts;
    struct sender *recent;
    struct sender *chosen;  /* by hnc_fq_peek() */
    struct list busy, idle; /* senders with datagrams; and without, the longest idle first */
    size_t idle_count;
    struct turns turns;
    struct ip_fragments fragments;
    size_t count, bytes;
    size_t pure_acks; /* among that count */
    uint64_t drops, marks;
    uint64_t thinned_acks; /* TCP's, that a newer one replaced. They are not among the drops */
    double wait;           /* of recent datagrams */
};

void hnc_fq_init(struct fq *fq, struct context *context);

/* Drops all that waits. It can be used again. */
void hnc_fq_clear(struct fq *fq);

/* Copies a datagram into the queue of its sender. False without memory. */
bool hnc_fq_add(struct fq *fq, uint32_t channel, const uint8_t *data, size_t length,
                const struct fq_limits *limits);

/* The datagram whose turn it is, which stays in the queue; NULL if none waits. */
const struct datagram *hnc_fq_peek(struct fq *fq, const struct fq_limits *limits);

/* Whether the next datagram is likely to be from a call, or from a sender that sends little. */
bool hnc_fq_next_is_urgent(struct fq *fq);

/* Takes out the datagram that hnc_fq_peek() has just returned. The caller releases it. */
struct datagram *hnc_fq_take(struct fq *fq, const struct fq_limits *limits);
void hnc_fq_release(struct fq *fq, struct datagram *datagram);

static inline void fq_pop(struct fq *fq, const struct fq_limits *limits)
{
    hnc_fq_release(fq, hnc_fq_take(fq, limits));
}

/* Drops what has waited too long, while nothing leaves, and forgets idle senders. */
void hnc_fq_expire(struct fq *fq, const struct fq_limits *limits);

#endif
