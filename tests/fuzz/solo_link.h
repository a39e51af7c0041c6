/* A party's side of its link to the node: the HELLO handshake, sealing, and acks. */
#ifndef HNC_FUZZ_SOLO_LINK_H
#define HNC_FUZZ_SOLO_LINK_H

#include "tests/fuzz/solo_node.h"
#include "wire/control.h"
#include "wire/hello.h"

#define ALL_FEATURES 63U

struct link {
    unsigned party;
    uint8_t keys[2][KEY_BYTES]; /* of the two directions */
    bool has_keys;
    struct hello hello;    /* the party's next */
    struct cipher *cipher; /* of that session and key phase; NULL until it is needed */
    uint32_t session;

    /* The node's session. */
    uint8_t nonce[SESSION_NONCE_BYTES];
    uint16_t key_phase;
    uint64_t top;     /* its highest packet number */
    uint64_t arrived; /* a bit for that packet, and for each of those before */
    bool owes_ack;
};

/* Begins a session, with nothing known of the node. `link` is all zeros or was started before. */
void link_start(struct link *link, unsigned party, uint16_t features, uint8_t path);
void link_stop(struct link *link);

/* Changes to these direction keys, in a new key phase. */
void link_set_keys(struct link *link, const uint8_t keys[2][KEY_BYTES]);

void link_send_hello(struct link *link);
void link_send(struct link *link, enum frame_kind kind, const uint8_t *message, size_t length);
void link_send_item(struct link *link, const struct control_item *item);

/* Notes a packet of version 1 for the next ack, and answers it if it is a HELLO. */
void link_receive(struct link *link, const struct packet *packet, struct frame *frame);

/* Sends an ack, if one is owed. */
void link_acknowledge(struct link *link);

#endif
