/* One direct path to a peer: a pair of addresses, its session, and all that is measured on it. */
#ifndef HNC_NODE_PEER_PATH_H
#define HNC_NODE_PEER_PATH_H

#include "node/cc/cc.h"
#include "node/cc/pacer.h"
#include "node/peer/allowance.h"
#include "node/peer/migration.h"
#include "node/peer/path_state.h"
#include "node/peer/peer.h"
#include "node/recovery/ack.h"
#include "node/recovery/liveness.h"
#include "node/recovery/pmtud.h"
#include "node/recovery/sent.h"
#include "node/session/psk.h"

#define BUSY_KEEPALIVE (500 * MS)

struct path {
    struct peer *peer;
    struct path_settings settings;
    uint8_t number; /* in its HELLOs; 0 for the path of a peer that lists none */
    uint64_t began;
    struct hnc_path address, given_address;
    bool has_address, has_given_address;
    bool settled; /* `address` is that of the neighbour's running session */
    struct migration migration;
    struct path_status status;
    bool closed;  /* by the neighbour, which listed it */
    bool carried; /* rows have been sent in this session */
    struct liveness liveness;
    uint64_t check_at;    /* when path_check() last asked for an immediate ack */
    uint64_t deferred_at; /* a row last left that asked for no ack */
    uint64_t called_at;   /* the neighbour, hearing nothing, last sent an initiation */

    struct session session;
    struct psk psk;
    struct sent sent;
    struct acks acks;
    struct cc cc;
    struct pacer pacer;
    struct allowance allowance;
    struct pmtud pmtud;
    struct loss_stats out, in;

    unsigned row_parts, row_spare; /* how the last row was cut */
    struct rate sent_bytes, first_bytes, first_rows, delivered, received;
    uint64_t bytes_sent, bytes_received;
    uint64_t capped_at; /* `rate_mbit` last held a row back */
};

#define MOST_PATHS (2U * HNC_MAX_PATHS + 1)

/* The paths of a peer. peer/paths keeps them. */
struct paths {
    struct path *at[MOST_PATHS]; /* the listed paths come first */
    uint64_t ids[HNC_MAX_PATHS];
    unsigned count, listed;
    unsigned usable;     /* a bit for each that may be given rows */
    struct mask removed; /* numbers of removed learned paths that await their event */
    bool was_linked;     /* one was up at the last review */
    bool lists_high;     /* this side numbers its paths above 128 */
    struct path *single; /* the path in use if the neighbour supports only one, or NULL */
};

void hnc_path_init(struct path *path, struct peer *peer, uint8_t number);

/* Forgets both ends. The next hnc_path_review_keys() starts a new session. */
void hnc_path_reset(struct path *path);

/* Applies new settings. Call before the peer's own settings are replaced. */
void hnc_path_apply(struct path *path, const struct peer_settings *peer,
                    const struct path_settings *settings);

/* Sets the backup flag of a learned path, as the neighbour announces it. */
void hnc_path_set_backup(struct path *path, bool backup);
void hnc_path_close(struct path *path);

/* `address` may be NULL. */
void hnc_path_give_address(struct path *path, const struct hnc_path *address);

/* Makes the path ask for an ack at once, if it is up. */
static inline void path_check(struct path *path)
{
    path->check_at = path->peer->context->now;
}

/* Starts a session or a key phase if one is needed. Returns whether there is a key to send with. */
bool hnc_path_review_keys(struct path *path);

uint64_t hnc_path_up_until(const struct path *path);

/* Works out `status` from the evidence, and returns when to do so again. */
uint64_t hnc_path_review_state(struct path *path);

/* The neighbour's running session has been replaced. */
void hnc_path_on_new_session(struct path *path);

/* The neighbour has shown that it hears this side. */
void hnc_path_confirm(struct path *path);

/* A packet of the neighbour has come that is no replay, as far as can be told. */
void hnc_path_on_heard(struct path *path);

/* The time between packets while it is idle. */
uint64_t hnc_path_keepalive(const struct path *path);

/*
 * How long a duplicate name stays reported: the time within which a host that was displaced by
 * another of the same name reconnects.
 */
uint64_t hnc_path_duplicate_time(const struct path *path);

static inline void path_on_initiation(struct path *path)
{
    path->called_at = path->peer->context->now;
}

/*
 * Takes the echo from a HELLO of the running session. If it matches the address challenge, the path
 * moves.
 */
void hnc_path_on_echo(struct path *path, uint64_t echo);

/* Records a new and genuine packet. `from` is NULL if it must not move the path. */
void hnc_path_on_packet(struct path *path, struct remote_session *remote, struct receive_key *key,
                        const struct frame *frame, const struct hnc_path *from, size_t length);
void hnc_path_on_ack(struct path *path, const struct ack *ack);

/* Returns a buffer for the next packet, never NULL. */
uint8_t *hnc_path_begin(struct path *path, size_t length);

/*
 * Adds the frame and tag to a written message, and records the packet as sent. Returns whether the
 * packet's owner will be told of its ack or loss.
 */
bool hnc_path_seal(struct path *path, uint8_t *data, size_t length, unsigned kind,
                   struct sent_packet packet);

/*
 * Records an already tagged packet as sent, under the next packet number. Returns as
 * hnc_path_seal().
 */
bool hnc_path_on_sent(struct path *path, size_t length, struct sent_packet packet);

/* A row has left in `parts` packets, of which it can do without `spare`. */
void hnc_path_on_row(struct path *path, size_t bytes, unsigned parts, unsigned spare, bool first);

/* Handles the packets whose acks are overdue. */
void hnc_path_time_out(struct path *path);

/* Sends the PMTU probes that are due, and returns when more may be. */
uint64_t hnc_path_probe_mtu(struct path *path);

/* `rate_mbit` has held a row back. */
void hnc_path_on_capped(struct path *path);
bool hnc_path_may_send_control(struct path *path);

/* When the path's allowance has room for a message. `demand` is as in hnc_allowance_ready(). */
uint64_t hnc_path_allowed_at(struct path *path, double demand);

bool hnc_path_is_at(const struct path *path, const struct hnc_path *address);

static inline uint64_t path_now(const struct path *path)
{
    return path->peer->context->now;
}

/* The lower of two rates, where 0 means no limit. */
static inline double lesser_limit(double a, double b)
{
    return a > 0 && (b == 0 || a < b) ? a : b;
}

static inline double path_pacing_rate(const struct path *path)
{
    return lesser_limit(hnc_cc_pacing_rate(&path->cc), path->settings.rate);
}

static inline unsigned path_mtu(const struct path *path)
{
    return pmtud_size(&path->pmtud);
}

static inline size_t path_ip_header(const struct path *path)
{
    return path->address.header == 28 ? 28 : 48;
}

/* The largest UDP payload that may be sent. */
static inline size_t path_room(const struct path *path)
{
    return path_mtu(path) - path_ip_header(path);
}

static inline bool path_is_up(const struct path *path)
{
    return status_is_up(path->status);
}

static inline bool path_works(const struct path *path)
{
    return status_works(path->status);
}

/* Whether a packet can be sealed and addressed. Without feedback, silence stops nothing. */
static inline bool path_can_send(const struct path *path)
{
    return path->has_address && path->session.current.cipher &&
           (path_is_up(path) || !path->peer->settings.feedback);
}

#endif
