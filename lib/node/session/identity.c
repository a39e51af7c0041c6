#include "node/session/identity.h"

#include "util/random.h"

#include <string.h>

/* A handshake takes the responder about a third of a millisecond. */
static const struct {
    double per_us, most;
} handshake_limits[] = {{100.0 / SECOND, 10}, {500.0 / SECOND, 25}};

#define REPLIES_PER_US (50.0 / SECOND)
#define MOST_REPLIES 8.0
#define SHARING_TIME (125 * MS) /* for which two messages may have the same bucket */

void hnc_identity_init(struct identity *identity)
{
    identity->rekey_time = REKEY_TIME;
}

void hnc_identity_set(struct identity *identity, const char *name, uint64_t id,
                      const struct noise_keypair *keys)
{
    memcpy(identity->name, name, strlen(name) + 1);
    identity->id = id;
    identity->keys = *keys;
}

bool hnc_identity_may_handshake(struct context *context, bool has_cookie)
{
    return bucket_take(&context->identity->handshakes[has_cookie], context->now,
                       handshake_limits[has_cookie].per_us, handshake_limits[has_cookie].most);
}

bool hnc_identity_may_reply(struct context *context, uint64_t message)
{
    uint64_t salt = random_mix(context->salt + context->now / SHARING_TIME);
    size_t index = (size_t)(random_mix(salt ^ message) % REPLY_BUCKETS);
    return bucket_take(&context->identity->replies[index], context->now, REPLIES_PER_US,
                       MOST_REPLIES);
}

const uint8_t *hnc_identity_ephemeral(struct context *context, uint8_t room[KEY_BYTES])
{
    if (!context->io.random)
        return NULL;
    context->io.random(context->io.context, room, KEY_BYTES);
    return room;
}
