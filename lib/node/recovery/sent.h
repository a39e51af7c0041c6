/*
 * Loss detection: what became of each packet sent on a path, from the neighbour's acks.
 *
 * A packet is declared lost twice, in order. Its owner hears early, as soon as it has been missing
 * for longer than this path has been seen to reorder, because a needless resend costs little. The
 * statistics hear later, when a mistake is no longer likely.
 */
#ifndef HNC_NODE_RECOVERY_SENT_H
#define HNC_NODE_RECOVERY_SENT_H

#include "node/base/memory.h"
#include "node/recovery/black_hole.h"
#include "node/recovery/rtt.h"
#include "wire/control.h"

/* The longest that a row which asks for no ack waits for a packet that does. */
#define DEFERRED_ACK_TIME (330 * MS)

enum packet_kind {
    PACKET_CONTROL,
    PACKET_HELLO, /* may have gone to another address, so its loss says nothing */
    PACKET_PMTU_PROBE,
    PACKET_SEGMENT,       /* not the last of its row, which has the row's kind */
    PACKET_ROW,           /* a row as it is stored */
    PACKET_WINDOW_REPAIR, /* a combination of the unacknowledged rows below `mark` */
    PACKET_BLOCK_REPAIR,  /* a combination of all rows */
};

struct sent_packet {
    uint64_t sent_at;
    struct sent_owner *owner; /* NULL once it has been told the packet's fate */
    uint32_t missed_for;      /* 1 + how long it is known to have been missing, or 0 */
    uint16_t bytes;
    uint8_t kind, urgency;
    uint8_t mark;    /* a row's number, a window's end, or a PMTU probe's test */
    uint8_t attempt; /* how often its content was lost before */
    uint8_t spare;   /* segments that its row can do without */
    bool last;       /* of a batch of window repair */
    bool acked;
};

enum row_event {
    ROW_ACKED,
    ROW_LOST,
    ROW_OVERDUE, /* its path has stalled; it may still be acked */
};

/* Whoever waits for a row. */
struct sent_owner {
    void (*on_row)(struct sent_owner *owner, const struct sent_packet *packet,
                   enum row_event event);
};

enum packet_event {
    PACKET_ACKED,   /* perhaps after it was missing */
    PACKET_RETIRED, /* `acked` is final */
};

struct sent {
    struct memory *memory;
    void (*on_packet)(struct sent *sent, const struct sent_packet *packet, enum packet_event event);
    struct sent_packet *ring;
    size_t size;
    /* The owners of packets before `decided` have heard, and packets before `oldest` are gone. */
    uint64_t oldest, decided, next;
    uint64_t overdue;   /* the owners of earlier packets have been told of a stall */
    uint64_t in_flight; /* bytes of rows after `largest_acked` */
    unsigned segments_lost;
    uint64_t missed_bytes; /* of all rows that an ack has shown to be missing */
    uint64_t largest_acked, largest_sent_at;
    uint64_t seen_until; /* what was sent until then had time to arrive before the last ack */
    struct rtt rtt;
    struct black_hole black_hole;
    double reordering;
    uint64_t reordered_at, gap_at, timed_out_at;
    uint64_t eliciting_at; /* when an ack was last asked for */
    unsigned pto_count;    /* timeouts since the last ack */
    unsigned backoff;
    bool failed; /* there were too many timeouts */
};

enum ack_news {
    ACK_IGNORED, /* older than one that was taken, or not of this session */
    ACK_REPEATED,
    ACK_ADVANCED, /* it raises `largest_acked` */
};

struct timeout_news {
    bool failed; /* just now */
    bool probe;  /* something should be sent that asks for an ack */
};

void hnc_sent_init(struct sent *sent, struct memory *memory,
                   void (*on_packet)(struct sent *, const struct sent_packet *, enum packet_event));

/* Gives up on every packet, frees the ring, and continues from `number`. */
void hnc_sent_reset(struct sent *sent, uint64_t number);

/* Uses up the next number. Returns whether the packet's owner will hear of it. */
bool hnc_sent_add(struct sent *sent, const struct sent_packet *packet, bool feedback);

enum ack_news hnc_sent_on_ack(struct sent *sent, const struct ack *ack, uint64_t now);

/* The neighbour has a new session, and has not been asked for an ack in it. */
void hnc_sent_on_new_session(struct sent *sent);

/* The path leads to another host now, so its round trip and its losses are not known. */
void hnc_sent_on_move(struct sent *sent);

/* Gives back the memory of a ring that is nearly empty. */
void hnc_sent_shrink(struct sent *sent);

/* Gives up on the packets sent until `time`, and the memory that they needed. */
void hnc_sent_give_up(struct sent *sent, uint64_t time);

/* When the next packet is overdue, and the handling of those that are. */
uint64_t hnc_sent_due(struct sent *sent);
struct timeout_news hnc_sent_time_out(struct sent *sent, uint64_t now, unsigned most_timeouts);

/*
 * Reports ROW_OVERDUE to the owners of rows that have been in flight for `patience`. Returns when
 * the next row will be overdue.
 */
uint64_t hnc_sent_tell_overdue(struct sent *sent, uint64_t now, uint64_t patience);

/* How long the oldest row in flight has been in flight, or 0. */
uint64_t hnc_sent_flight_time(const struct sent *sent, uint64_t now);

/* How long after sending an ack is overdue. */
uint64_t hnc_sent_timeout(const struct sent *sent, enum urgency urgency);

/* Detaches up to `most` packets from an owner that is about to be freed. Returns how many. */
unsigned hnc_sent_forget(struct sent *sent, const struct sent_owner *owner, unsigned most);

#endif
