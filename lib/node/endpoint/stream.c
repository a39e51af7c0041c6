#include "node/endpoint/stream.h"

#include "node/flow/restart.h"

#include <stdlib.h>
#include <string.h>

#define MOST_STREAMS 65536U /* remembered, so that their rows are not delivered again */
#define MOST_CIPHERS 16U

static struct stream *stream_at(struct list *at)
{
    return OWNER(at, struct stream, known.in_replay);
}

static void drop_cipher(struct stream *stream)
{
    hnc_cipher_free(stream->cipher);
    hnc_cipher_free(stream->other);
    stream->cipher = stream->other = NULL;
}

static void free_stream(struct stream *stream)
{
    hnc_deliver_end(&stream->delivery);
    drop_cipher(stream);
    hnc_replay_remove(&stream->delivery.direction->replay, &stream->known);
    free(stream);
}

void hnc_stream_drop_ciphers(struct direction *direction)
{
    hnc_replay_on_new_keys(&direction->replay);
    LIST_EACH (at, &direction->replay.streams)
        drop_cipher(stream_at(at));
}

void hnc_stream_free_all(struct direction *direction)
{
    LIST_EACH (at, &direction->replay.streams)
        free_stream(stream_at(at));
}

static struct stream *new_stream(struct generation *generation, unsigned index)
{
    struct stream *stream = calloc(1, sizeof *stream);
    if (!stream)
        return NULL;
    /* A stream joined midway starts here. In any other, a slower path may bring earlier rows. */
    struct place first = {key_generation(&generation->key), index - generation_r(generation)};
    hnc_replay_add(&generation->direction->replay, &stream->known, &generation->key,
                   hnc_restart_first_floor(generation_context(generation), first.generation));
    hnc_deliver_start(&stream->delivery, generation->direction, &generation->key,
                      stream->known.floor ? first : (struct place){0});
    return stream;
}

/*
 * Enforces the limits on ciphers and streams after a stream has moved to the front. Only the first
 * MOST_CIPHERS have a cipher, so at most one loses it.
 */
static void make_way(struct replay *replay)
{
    unsigned count = 0;
    LIST_EACH (at, &replay->streams) {
        if (++count > MOST_CIPHERS) {
            drop_cipher(stream_at(at));
            break;
        }
    }
    if (replay->by_id.count > MOST_STREAMS)
        free_stream(stream_at(replay->streams.previous));
}

/* Finds the configured key under which a row opens. */
static enum opening try_keys(struct generation *generation, struct peer *payer, unsigned index,
                             const uint8_t *payload, size_t length, uint8_t *plain,
                             struct cipher **cipher, unsigned *which)
{
    const uint8_t *key = NULL;
    if (!peer_may(payer, BUDGET_KEY_TRIALS))
        return NOT_TRIED;
    for (*which = 0;
         (key = hnc_key_source_receive(&generation->direction->flow->settings.keys, *which));
         ++*which) {
        *cipher = hnc_cipher_for_stream(key, generation->key.bytes);
        if (!*cipher)
            return NOT_TRIED;
        if (hnc_payload_open(*cipher, key_generation(&generation->key), index, payload, length,
                             plain))
            return OPENED;
        hnc_cipher_free(*cipher);
        budget_spend(&payer->budget, BUDGET_KEY_TRIALS, 1);
    }
    return NOT_GENUINE;
}

/*
 * Derives the stream's cipher under the other handshake key too. A stream continues across a
 * handshake, so rows under both keys arrive for a while.
 */
static void add_other(struct stream *stream, const struct generation *generation, unsigned which)
{
    const struct key_source *keys = &generation->direction->flow->settings.keys;
    const uint8_t *key = key_source_is_shared(keys) ? NULL : hnc_key_source_receive(keys, !which);
    stream->other = key ? hnc_cipher_for_stream(key, generation->key.bytes) : NULL;
}

static bool open_with_other(struct stream *stream, const struct generation *generation,
                            unsigned index, const uint8_t *payload, size_t length, uint8_t *plain)
{
    struct cipher *other = stream->other;
    if (!other ||
        !hnc_payload_open(other, key_generation(&generation->key), index, payload, length, plain))
        return false;
    stream->other = stream->cipher;
    stream->cipher = other;
    return true;
}

enum opening hnc_stream_open(struct generation *generation, struct peer *payer, unsigned index,
                             const uint8_t *payload, size_t length, uint8_t *plain,
                             struct stream **stream)
{
    struct replay *replay = &generation->direction->replay;
    struct known_stream *known = hnc_replay_find(replay, &generation->key);
    *stream = known ? OWNER(known, struct stream, known) : NULL;
    if (*stream && (*stream)->cipher) {
        if (!hnc_payload_open((*stream)->cipher, key_generation(&generation->key), index, payload,
                              length, plain) &&
            !open_with_other(*stream, generation, index, payload, length, plain))
            return NOT_GENUINE;
        if (replay->streams.next != &known->in_replay)
            hnc_replay_use(replay, known);
    } else {
        struct cipher *cipher = NULL;
        unsigned which = 0;
        enum opening opening =
            try_keys(generation, payer, index, payload, length, plain, &cipher, &which);
        if (opening != OPENED)
            return opening;
        if (!*stream && !(*stream = new_stream(generation, index))) {
            hnc_cipher_free(cipher);
            return NOT_TRIED;
        }
        (*stream)->cipher = cipher;
        add_other(*stream, generation, which);
        hnc_replay_use(replay, &(*stream)->known);
        make_way(replay);
    }
    return OPENED;
}
