/*
 * The outbox: datagrams gather here during one turn of the loop, and leave before it sleeps.
 * Those of one size for one place go down the network stack as one (GSO).
 */
#ifndef HNCD_SEND_H
#define HNCD_SEND_H

#include "daemon/io/udp.h"

#define OUTBOX_BYTES (256U << 10)
#define OUTBOX_MESSAGES 128U
#define MESSAGE_PIECES 32U
#define MESSAGE_CONTROL_BYTES                                                                      \
    (CMSG_SPACE(sizeof(struct in6_pktinfo)) + CMSG_SPACE(sizeof(int)) +                            \
     CMSG_SPACE(sizeof(uint16_t)))

struct udp_sender;

struct send_options {
    unsigned interface; /* to leave by, or 0 */
    bool fixed_source;  /* never fall back on another local address */
    bool no_checksum;
    unsigned dscp;

    /* Returns another socket to try when the buffer of `full` has no room, or NULL. May be NULL. */
    struct udp *(*overflow)(struct udp_sender *sender, struct udp *full);
};

/* The send options and results of one path or flow. */
struct udp_sender {
    struct send_options options;
    size_t gso_refused; /* datagrams of this size and up go singly; 0 if none */
    uint64_t drops;
    int error;      /* why the last send failed; 0 if it did not, or only met a full queue */
    bool too_large; /* something was larger than the device's MTU, since sender_tick() */
};

/* Datagrams for one place, all of one size but for the last, which may be shorter. */
struct message {
    struct udp *udp;
    struct udp_sender *sender;
    struct address_pair pair;
    size_t segment, bytes;
    unsigned count, piece_count;
    union socket_address name;
    alignas(struct cmsghdr) char control[MESSAGE_CONTROL_BYTES];
    struct iovec pieces[MESSAGE_PIECES]; /* each holds whole datagrams */
};

/* Private, and starts zeroed. */
struct outbox {
    size_t used;
    unsigned count;
    struct mmsghdr headers[OUTBOX_MESSAGES];
    struct message messages[OUTBOX_MESSAGES];
    alignas(64) uint8_t arena[OUTBOX_BYTES];
};

void sender_set_options(struct udp_sender *sender, struct send_options options);

/* Counts a datagram that had no way out. `error` says why, or is 0. */
void sender_drop(struct udp_sender *sender, int error);

/* Once a second: forgets the sizes that the kernel refused. `singly` turns GSO off. */
void sender_tick(struct udp_sender *sender, bool singly);

/* Returns room for one datagram, to be filled before the next call with this outbox. */
uint8_t *send_reserve(struct outbox *outbox, struct udp *udp, struct udp_sender *sender,
                      const struct address_pair *pair, size_t length);

void send_flush(struct outbox *outbox);

/* Closes a socket, after sending what waits for it. */
void send_close(struct outbox *outbox, struct udp *udp);

#endif
