/* The state of the parties, and what they can send to the node. */
#ifndef HNC_FUZZ_SOLO_PARTY_H
#define HNC_FUZZ_SOLO_PARTY_H

#include "tests/fuzz/solo_keys.h"
#include "tests/fuzz/solo_link.h"
#include "wire/payload.h"
#include "wire/question.h"

#define MOST_RECORD_BYTES 1200U

/* How a party reacts to the node. With all zeros it is an honest node where every flow ends. */
struct manner {
    uint8_t losses;  /* a bit for each packet in eight that it does not get */
    uint8_t refusal; /* with which it answers all items that would cross it */
    uint8_t reach;   /* enum reach_code */
    uint8_t report;  /* enum speed_report */
    uint8_t beyond;  /* the links from it to where flows end */
    uint8_t forks; /* the further outputs of each node there, and the further paths of each link */
    uint8_t flags; /* to flip in its answers: enum answer_flag */
    uint8_t trouble; /* in its answers */
    uint8_t load;    /* sets the loss, delay and limit in its answers */
    uint8_t mute;    /* a bit for each link beyond it, about which it answers nothing */
};

struct party {
    struct link link;
    struct keys keys;
    struct manner manner;
    unsigned packets;    /* that the node has sent to it */
    struct trail asked;  /* of the last question that it got */
    uint64_t last_word;  /* of the last message of a handshake or ping that it got */
    uint32_t test;       /* of the last message of a speed test that it got */
    uint64_t load_bytes; /* that it has got in that test */
};

/* A row without its frame. */
struct sealed_row {
    size_t length; /* 0 for none */
    uint8_t bytes[ROW_HEADER_BYTES + RECORD_BYTES + MOST_RECORD_BYTES + SEAL_BYTES];
};

extern struct party parties[PARTIES];

void parties_open(void);
void parties_close(void);

/* The party forgets its session, its keys and its streams. `path` is a number that it lists. */
void party_restart(unsigned party, uint16_t features, uint8_t path);

/* Sends an item that has come as far as the node, from the party before it on the route. */
void party_send_via(const struct via_item *item);

/* Sends a message from the first node of `route`, or directly from `party` if that is empty. */
void party_send_message(unsigned party, const struct source_route *route,
                        const struct message *message);

/* Seals one record as the far end of a flow would. The row is the whole of its generation. */
void party_seal(unsigned flow, uint64_t direction_id, const struct record *record,
                struct sealed_row *row);

/* Opens a source row that the node has sealed. Returns the length of its records, or 0. */
size_t party_open(unsigned flow, const struct row_header *header, const uint8_t *body,
                  uint8_t *records);

#endif
