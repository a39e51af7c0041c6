/* What every part of a node uses: the time, timers, randomness and the caller's callbacks. */
#ifndef HNC_NODE_BASE_CONTEXT_H
#define HNC_NODE_BASE_CONTEXT_H

#include "util/bytes.h"
#include "util/list.h"
#include "util/rate.h"
#include "util/timers.h"
#include "wire/cipher.h"

#include <hnc/node.h>

/* Added to the caller's time, so that 0 is long ago and an age can be subtracted from any time. */
#define CLOCK_OFFSET (UINT64_C(1) << 40)

struct direction;

struct context {
    struct hnc_node_io io;
    uint64_t now, started;
    bool restarted;   /* a neighbour knew an earlier session of this node */
    bool configuring; /* no callback may be made */

    uint8_t seed[KEY_BYTES];
    uint64_t draws;  /* secrets drawn from the seed */
    uint64_t random; /* for coefficients */
    uint64_t salt;   /* for hashing what peers choose */

    struct timers timers;
    struct hnc_node_stats stats;

    /* What the layers above keep for the whole node. Each is known only to its own module. */
    struct budget *strangers; /* for packets from addresses that no peer is at */
    struct memory *memory;
    struct peer_table *peers;
    struct flow_table *flows;
    struct generation_table *generations;
    struct reassembly *reassembly;
    struct spares *spares;
    struct identity *identity;
    struct relay *relay;
    struct diagnoses *diagnoses;
    /* Takes the records that are delivered on internal channels, those of speed tests. */
    void (*take_internal)(struct direction *direction, uint64_t stream_id, uint32_t channel,
                          const uint8_t *data, size_t length);

    uint8_t discard[HNC_MAX_MTU]; /* takes a packet for which the caller has no room */
};

/* False if libcrypto fails. */
bool hnc_context_init(struct context *context, const struct hnc_node_io *io,
                      const uint8_t seed[KEY_BYTES]);

/* Up to KEY_BYTES of secret randomness. False if libcrypto fails. */
bool hnc_context_draw(struct context *context, uint8_t *to, size_t length);

/* The same for a challenge, which is never 0. */
bool hnc_context_draw_challenge(struct context *context, uint64_t *challenge);

void hnc_context_tell(struct context *context, enum hnc_event event, size_t peer, size_t flow,
                      unsigned value);

/* Begins and ends the applying of a configuration. The first that succeeds starts the node. */
void hnc_context_begin_configuring(struct context *context);
void hnc_context_end_configuring(struct context *context, bool applied);

void hnc_context_note_restart(struct context *context);

#endif
