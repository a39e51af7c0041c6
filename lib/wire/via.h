/*
 * The value of the control item that goes from one endpoint to another through relays:
 *
 *   nodes      1     how many, with both endpoints
 *   ids        8 each, in the order of travel
 *   position   1     of the node that receives it
 *   refusal    1     0, or an enum refusal
 *
 * With a refusal, the position of the node that refused follows (1). Otherwise the number of flow
 * tokens does (1), then these (8 each), then a message of wire/exchange.h.
 */
#ifndef HNC_WIRE_VIA_H
#define HNC_WIRE_VIA_H

#include "wire/keys.h"

#include <hnc/node.h>

#define NODE_ID_BYTES 8U
#define SOURCE_ROUTE_MAX_NODES (HNC_MAX_VIA + 2U)
#define SOURCE_ROUTE_MAX_BYTES (1 + SOURCE_ROUTE_MAX_NODES * NODE_ID_BYTES)
#define VIA_MAX_TOKENS 12U
#define VIA_MAX_BYTES 247U

/* The nodes of a path through relays. */
struct source_route {
    unsigned count;
    uint64_t nodes[SOURCE_ROUTE_MAX_NODES];
};

enum refusal {
    REFUSAL_NONE,
    REFUSAL_NOT_A_RELAY,
    REFUSAL_UNKNOWN_PEER,
    REFUSAL_LINK_DOWN,
    REFUSAL_FULL, /* of a flow. The message has been passed on */
    REFUSAL_WRONG_KEY,
};

struct via_item {
    struct source_route source_route;
    unsigned position;
    unsigned refusal, refused_at;
    unsigned token_count;
    uint64_t tokens[VIA_MAX_TOKENS]; /* the lowest bit is set if the first node is the entry */
    const uint8_t *message;
    size_t message_length;
};

/* These three return false only if libcrypto fails. */
bool hnc_via_node_id(const char *name, uint64_t *id);

/* What relays are told of a flow in place of its name. Its lowest bit is 0. */
bool hnc_via_token(const uint8_t key[KEY_BYTES], const char *flow, uint64_t *token);

/* Names a flow between two nodes. The first 39 bits are its flow id. */
bool hnc_via_flow_digest(uint64_t entry, uint64_t exit, uint64_t token, uint8_t digest[KEY_BYTES]);

uint64_t hnc_via_flow_id(const uint8_t digest[KEY_BYTES]);

struct source_route hnc_via_reverse(const struct source_route *route);
bool hnc_via_same_route(const struct source_route *a, const struct source_route *b);

/* Each returns the bytes written. */
size_t hnc_via_write_route(uint8_t *to, const struct source_route *route);
size_t hnc_via_write(uint8_t *to, const struct via_item *item);

/* False if it is malformed, or has a loop. `item` points into the bytes. */
bool hnc_via_read(const uint8_t *from, size_t length, struct via_item *item);

#endif
