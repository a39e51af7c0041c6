/*
 * The streams that an exit knows. One exists only once a row has opened under its key, so nobody
 * without the flow's key can make one, or push a real one out.
 */
#ifndef HNC_NODE_ENDPOINT_STREAM_H
#define HNC_NODE_ENDPOINT_STREAM_H

#include "node/endpoint/deliver.h"
#include "node/flow/row_buffer.h"
#include "wire/payload.h"

struct stream {
    struct known_stream known;
    struct cipher *cipher; /* NULL if it has to be derived again */
    struct cipher *other;  /* under the other key of a handshake, while there are two */
    struct delivery delivery;
};

enum opening {
    OPENED,
    NOT_GENUINE,
    NOT_TRIED, /* for lack of memory, or of the payer's budget */
};

/* Opens the trimmed payload of a row into `plain`, and if need be starts its stream. `payer` pays
 * for keys that are derived in vain. */
enum opening hnc_stream_open(struct generation *generation, struct peer *payer, unsigned index,
                             const uint8_t *payload, size_t length, uint8_t *plain,
                             struct stream **stream);

/* After a change of keys. What has been delivered is still remembered. */
void hnc_stream_drop_ciphers(struct direction *direction);

void hnc_stream_free_all(struct direction *direction);

#endif
