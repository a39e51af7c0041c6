/*
 * Queues an application's datagrams until a peer has room, and only then packs them into rows. Once
 * sealed, datagrams cannot be told apart or ECN-marked, and an exit would request a row that was
 * dropped.
 */
#ifndef HNC_NODE_ENDPOINT_PACKER_H
#define HNC_NODE_ENDPOINT_PACKER_H

#include "node/endpoint/fq.h"
#include "node/flow/flow.h"

/*
 * A datagram that is larger than a row. Its pieces are made as the link takes them: on a slow one,
 * rows that were made at once would expire behind each other.
 */
struct cutting {
    struct datagram *datagram; /* or NULL */
    uint32_t number;           /* of this one, or else of the next */
    size_t offset;
    uint64_t at; /* when its last piece was made */
};

struct packer {
    struct direction *direction;
    struct source *source;
    struct list in_direction, in_busy;
    uint64_t outputs; /* a bit for each output that its rows go to */
    uint64_t used_at;
    struct fq fq;
    struct fq_limits limits;
    size_t capacity; /* of a row */
    uint64_t limits_at;
    uint64_t packed_at, ack_spacing; /* its last row; and the least time to one of TCP's acks */
    struct timer timer;
    struct cutting cutting;
    uint64_t counted; /* drops that a peer's statistics have */
};

static inline bool packer_is_busy(const struct packer *packer)
{
    return packer->fq.count || packer->cutting.datagram;
}

/* Whether the next row is likely to be of a call, or of a sender that sends little. */
static inline bool packer_next_is_urgent(struct packer *packer)
{
    return !packer->cutting.datagram && hnc_fq_next_is_urgent(&packer->fq);
}

static inline size_t packer_backlog(const struct packer *packer)
{
    const struct cutting *cutting = &packer->cutting;
    return packer->fq.bytes + (cutting->datagram ? cutting->datagram->length - cutting->offset : 0);
}

void hnc_packer_init(struct packer *packer, struct direction *direction, struct source *source);

/* Drops all that waits. */
void hnc_packer_clear(struct packer *packer);

/*
 * The packer whose turn it is to make a row for this output, or NULL. Lowers `when` to the time at
 * which one that holds back its acks is ready.
 */
struct packer *hnc_packer_next(const struct hop *hop, uint64_t *when);

/* Call when the direction has new outputs or settings. */
void hnc_packer_on_change(struct direction *direction);

void hnc_packer_add(struct packer *packer, uint32_t channel, const uint8_t *data, size_t length);

/* Makes a row for a hop that has room. */
void hnc_packer_pack(struct packer *packer, struct hop *chosen);

#endif
