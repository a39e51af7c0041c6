#include "node/flow/key_source.h"

#include "node/session/agreement.h"

bool hnc_key_source_derive(struct key_source *source, const char *flow, const uint8_t *key,
                           const uint8_t *accept_key)
{
    const uint8_t *given[] = {key, accept_key};
    for (unsigned i = 0; i < HNC_COUNT(given) && given[i]; i++, source->count++)
        if (!hnc_keys_flow(given[i], flow, source->keys[i]) ||
            !hnc_keys_fingerprint(source->keys[i], &source->fingerprints[i]))
            return false;
    return true;
}

const uint8_t *hnc_key_source_send(const struct key_source *source)
{
    const struct peer *peer = source->peer;
    if (!peer)
        return source->count ? source->keys[0] : NULL;
    return agreement_exists(peer->agreement) ? hnc_agreement_send_key(peer->agreement)
                                             : peer->settings.keys.send;
}

const uint8_t *hnc_key_source_receive(const struct key_source *source, unsigned index)
{
    const struct peer *peer = source->peer;
    if (!peer)
        return index < source->count ? source->keys[index] : NULL;
    if (agreement_exists(peer->agreement))
        return hnc_agreement_receive_key(peer->agreement, index);
    return index < peer->settings.keys.receive_count ? peer->settings.keys.receive[index] : NULL;
}

bool hnc_key_source_is_fresh(const struct key_source *source)
{
    const struct peer *peer = source->peer;
    return peer && peer->context->now - peer->agreement->keyed_at < PEER_TIMEOUT;
}

void hnc_key_source_on_use(const struct key_source *source)
{
    if (source->peer && hnc_agreement_on_use(source->peer->agreement))
        peer_wake(source->peer);
}
