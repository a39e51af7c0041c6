/*
 * The keys agreed with a peer that has a public key. They serve every path to it, direct or through
 * relays, and the flows that end at it.
 *
 * An initiation may be a replay, so the keys that it leads to are only pending at the responder.
 * The initiator confirms them with a ping, and sends under them once that is answered.
 */
#ifndef HNC_NODE_SESSION_AGREEMENT_H
#define HNC_NODE_SESSION_AGREEMENT_H

#include "node/session/identity.h"
#include "node/session/session.h"
#include "wire/exchange.h"

#define CONFIRMED_IDS 32U /* initiations remembered, to recognise their replays */

enum agreement_stage {
    AGREEMENT_IDLE,
    AGREEMENT_INITIATING,
    AGREEMENT_CONFIRMING,
};

struct key_set {
    uint64_t since;   /* 0 if there is none */
    uint64_t used_at; /* when it first protected a flow's data, or 0 */
    struct agreed_keys keys;
};

/* All zeros is that of a peer without a public key. */
struct agreement {
    struct context *context;
    struct static_keys statics;
    struct key_set current;
    struct key_set other; /* the next while confirming, and otherwise the one before */
    uint64_t keyed_at;    /* when it last got keys after having none */
    uint64_t handshakes;
    uint64_t review_at; /* before then a review would do nothing */
    struct bucket work;
    uint64_t top_ping;        /* the highest proven ping of the peer's present run, or 0 */
    uint64_t former_top_ping; /* likewise of the run before */
    unsigned bad_hellos;      /* since the last genuine message */

    /* As the initiator. */
    enum agreement_stage stage;
    uint64_t stage_at;
    bool forgotten; /* the peer does not hold the current keys */
    struct noise noise;
    uint8_t initiation[NOISE_INITIATION_BYTES];
    uint64_t their_cookie;
    uint64_t next_ping, first_open_ping; /* answers to pings before `first_open_ping` are stale */

    /* As the responder. */
    struct key_set pending;
    uint64_t pending_id;
    uint64_t confirmed_ids[CONFIRMED_IDS];
    unsigned confirmed_count;
    uint8_t response[NOISE_RESPONSE_BYTES];
    uint64_t cookie;
};

/* What a message has brought about. */
struct agreement_news {
    bool keys;           /* they have changed */
    bool hurry;          /* this side has a new message to send */
    bool ping, pong;     /* the message is one of these, under keys that are held */
    uint64_t number;     /* of the ping or pong */
    unsigned flags;      /* enum ping_flag */
    bool old;            /* it is a ping, and it or a later one has come before */
    bool latest;         /* it is a ping, and the latest under the current keys */
    bool back;           /* the ping is from a replaced run: two hosts have the key */
    size_t reply_length; /* or 0 */
    uint8_t reply[EXCHANGE_MAX_BYTES];
};

/* Forgets all keys. `statics` is NULL for a peer without a public key. */
void hnc_agreement_reset(struct agreement *agreement, struct context *context,
                         const struct static_keys *statics);

/* Wipes what is old, and initiates if that is due and `reachable`. Returns when to do so again. */
uint64_t hnc_agreement_review(struct agreement *agreement, bool reachable,
                              struct agreement_news *news);

/* Each returns the bytes written, or 0 if there is no such message to send now. */
size_t hnc_agreement_write_initiation(const struct agreement *agreement,
                                      const struct source_route *route, uint8_t *to);
size_t hnc_agreement_write_ping(struct agreement *agreement, const struct source_route *route,
                                unsigned flags, uint8_t *to);

/* Returns whether its mac fits. `flags` go into a ping or a pong that answers it. */
bool hnc_agreement_receive(struct agreement *agreement, const struct source_route *route,
                           const uint8_t *data, size_t length, unsigned flags,
                           struct agreement_news *news);

/* The keys of the direct paths, in place of those that would follow from a shared key. */
struct link_keys hnc_agreement_link_keys(const struct agreement *agreement);

/* The keys of the flows. NULL if there is none, or no more. */
const uint8_t *hnc_agreement_send_key(const struct agreement *agreement);
const uint8_t *hnc_agreement_receive_key(const struct agreement *agreement, unsigned index);

/*
 * Notes that the current keys protect data. Returns true the first time, when the caller must
 * schedule a review.
 */
bool hnc_agreement_on_use(struct agreement *agreement);

/* A HELLO has had a bad tag. Returns whether a restart is no longer a likely reason. */
bool hnc_agreement_on_bad_hello(struct agreement *agreement);

/*
 * Whether a ping's number is at or shortly below `top`. A restarted peer's pings do not count as
 * old, since it numbers them afresh from a random start.
 */
static inline bool agreement_ping_is_old(uint64_t number, uint64_t top)
{
    return top - number < UINT32_MAX;
}

static inline bool agreement_exists(const struct agreement *agreement)
{
    return agreement->context != NULL;
}

static inline bool agreement_has_keys(const struct agreement *agreement)
{
    return agreement->current.since != 0;
}

#endif
