/*
 * The keys of one path. Each side picks a random nonce whenever it has forgotten the path, and
 * sends under keys that follow from that nonce and from a key phase, which counts changes of key.
 */
#ifndef HNC_NODE_SESSION_SESSION_H
#define HNC_NODE_SESSION_SESSION_H

#include "util/rate.h"
#include "util/table.h"
#include "wire/keys.h"
#include "wire/window.h"

#define PHASE_PACKETS (UINT64_C(1) << 28) /* under one key */
#define REMOTE_SESSIONS 3U                /* at one time, without feedback */

/* The long-term keys of the two directions between two nodes. */
struct link_keys {
    uint8_t send[KEY_BYTES];
    uint8_t receive[2][KEY_BYTES];
    unsigned receive_count;
    bool awaited; /* `send` is yet to come from a handshake */
};

struct receive_key {
    struct table_entry by_id;
    struct remote_session *remote;
    struct cipher *cipher; /* NULL if this place is free */
    uint16_t phase;
    uint8_t from[KEY_BYTES]; /* the long-term key that it follows from */
};

/* The neighbour's side, from one of its starts to the next. */
struct remote_session {
    struct session *session;
    uint8_t nonce[SESSION_NONCE_BYTES];
    uint64_t heard_at;
    struct receive_key keys[2];
    struct receive_key *used, *newest;
    struct window window;
};

struct send_key {
    struct cipher *cipher;
    uint32_t id;
    uint64_t since, first_number;
};

struct session {
    struct table *ids; /* of the node's receive keys */
    uint8_t nonce[SESSION_NONCE_BYTES];
    uint16_t phase; /* the newest: that of `next`, if there is one */
    struct send_key current, next;
    bool rekey;
    struct remote_session *remotes[REMOTE_SESSIONS]; /* the first is believed to be running */
};

void hnc_session_init(struct session *session, struct table *ids);

/* Forgets both sides. */
void hnc_session_reset(struct session *session);

/* `number` is that of the next packet, here and below. False if libcrypto fails. */
bool hnc_session_start(struct session *session, const uint8_t nonce[SESSION_NONCE_BYTES],
                       const struct link_keys *keys, uint64_t number, uint64_t now);

/* Asks for a new key phase. */
void hnc_session_rekey(struct session *session);

/* Whether it needs a new key phase and has none left. */
bool hnc_session_is_used_up(const struct session *session, uint64_t number);

/*
 * Begins a key phase if one is needed, and returns whether it did. That has to be announced. It is
 * used once the neighbour confirms it, or after `patience`.
 */
bool hnc_session_rotate(struct session *session, const struct link_keys *keys, uint64_t number,
                        uint64_t now, uint64_t patience);

/* The neighbour holds the key phase with these low bits. */
void hnc_session_confirm(struct session *session, uint8_t phase);

/* Drops the receive keys that follow from a long-term key which is no longer configured. */
void hnc_session_check_keys(struct session *session, const struct link_keys *keys);

/* Puts a new remote session at `place`, instead of the one that is there. NULL without memory. */
struct remote_session *hnc_session_add_remote(struct session *session, unsigned place,
                                              const uint8_t nonce[SESSION_NONCE_BYTES],
                                              uint64_t number);

/* Adds a key phase, unless it has that or a later one. False if libcrypto fails. */
bool hnc_session_add_phase(struct remote_session *remote, uint16_t phase,
                           const uint8_t key[KEY_BYTES]);

/*
 * Makes `remote` the running session if the present one has fallen silent. Returns whether it did.
 */
bool hnc_session_take_over(struct remote_session *remote, uint64_t now);

/* Records a new and genuine packet. `key` is NULL for a HELLO. */
static inline void session_on_packet(struct remote_session *remote, struct receive_key *key,
                                     uint64_t number, uint64_t now)
{
    hnc_window_mark(&remote->window, number);
    remote->heard_at = now;
    remote->used = key ? key : remote->used;
}

#endif
