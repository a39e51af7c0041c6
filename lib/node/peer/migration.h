/*
 * Validates a new address of a path (RFC 9000, section 9). Anyone who sees a packet can send a copy
 * from elsewhere, so the path moves only when a challenge that went there alone has come back.
 */
#ifndef HNC_NODE_PEER_MIGRATION_H
#define HNC_NODE_PEER_MIGRATION_H

#include "node/base/context.h"

/* All zeros is a path that stays where it is. */
struct migration {
    struct hnc_path address;
    uint64_t challenge; /* 0 if no address is on trial */
    uint64_t challenged_at;
    bool due; /* the challenge is to be sent */
};

/*
 * Notes that the newest packet came from a new address, and schedules a challenge to it, at most
 * once per `timeout`.
 */
void hnc_migration_on_packet(struct migration *migration, const struct hnc_path *from,
                             uint64_t timeout, struct context *context);

static inline void migration_end(struct migration *migration)
{
    migration->challenge = 0;
    migration->due = false;
}

/* Whether the challenge is to be sent now. */
bool hnc_migration_take_due(struct migration *migration);

/* Whether a HELLO with this echo proves `address`. */
static inline bool migration_is_proved(const struct migration *migration, uint64_t echo)
{
    return migration->challenge && echo == migration->challenge;
}

#endif
