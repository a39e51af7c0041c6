/*
 * The handshake under a shared key. A neighbour's new session is believed only when its HELLO
 * echoes a challenge that has never been accepted before, so nothing recorded earlier can reset a
 * path. Until then a HELLO gets a response, and leaves no state.
 */
#ifndef HNC_NODE_SESSION_PSK_H
#define HNC_NODE_SESSION_PSK_H

#include "node/base/context.h"
#include "node/session/session.h"
#include "wire/hello.h"

#define RETIRED_SESSIONS 32U
#define LAST_HELLO_INTERVAL (200 * MS) /* while a path is needed, and always without feedback */

/* All zeros, until hnc_psk_new_challenge(). */
struct psk {
    uint64_t challenge, echo;
    uint8_t flags; /* of the neighbour's last HELLO */
    uint16_t features;
    uint32_t keepalive_ms;
    uint64_t initiated_at;
    unsigned initiations;
    struct bucket responses[2]; /* to other addresses, and to the known one */
    /* Sessions that are not held, each with the highest packet number seen from it. */
    struct retired {
        uint8_t nonce[SESSION_NONCE_BYTES];
        uint64_t largest;
        bool accepted; /* once */
    } retired[RETIRED_SESSIONS];
    unsigned retired_count;
};

enum psk_verdict {
    PSK_KNOWN, /* news of a session that is held */
    PSK_NEW,   /* a session that has just been accepted */
    PSK_BACK,  /* the same, but another had replaced it: two hosts take turns */
    PSK_REPLAYED,
    PSK_CHALLENGE, /* it may be a replay, and a response will tell */
    PSK_REPEATED,  /* the same, but it has come before */
};

bool hnc_psk_new_challenge(struct psk *psk, struct context *context);

/* Takes a HELLO whose tag fits. `*remote` is set if it is known or new. */
enum psk_verdict hnc_psk_on_hello(struct psk *psk, struct session *session, struct context *context,
                                  const struct hello *hello, bool feedback,
                                  struct remote_session **remote);

/* The latest HELLO of the running session. */
void hnc_psk_on_latest(struct psk *psk, const struct hello *hello);

/* Whether a HELLO's sender has accepted this side's session. */
bool hnc_psk_knows(const struct hello *hello, const struct session *session);

/* Builds a HELLO, except for its flags, packet number and extensions. */
struct hello hnc_psk_hello(const struct psk *psk, const struct session *session, uint64_t echo);

/* Initiations come quickly at first, and ever more slowly until hnc_psk_hurry(). */
uint64_t hnc_psk_interval(const struct psk *psk, uint64_t longest);
void hnc_psk_on_initiation(struct psk *psk, uint64_t now);
void hnc_psk_hurry(struct psk *psk);
void hnc_psk_initiate_now(struct psk *psk);

/*
 * Rate-limits responses. The known address has its own bucket, so replays from elsewhere cannot use
 * up its responses.
 */
bool hnc_psk_may_respond(struct psk *psk, bool known_address, uint64_t now);
void hnc_psk_on_response(struct psk *psk, bool known_address);

#endif
