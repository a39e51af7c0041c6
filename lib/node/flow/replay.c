#include "node/flow/replay.h"

#include "util/random.h"

#include <string.h>

void hnc_replay_init(struct replay *replay)
{
    list_init(&replay->streams);
}

void hnc_replay_start(struct replay *replay, uint64_t now)
{
    replay->started = now;
}

uint64_t hnc_replay_join(struct replay *replay, uint64_t now)
{
    if (!replay->joined_at)
        replay->joined_at = now;
    return replay->joined_at;
}

/* It needs no salt, since only a holder of the flow's key can add a stream. */
static uint64_t hash_of(const struct generation_key *key)
{
    return random_mix(get_be(key->bytes + STREAM_BYTES - 8, 8));
}

struct known_stream *hnc_replay_find(const struct replay *replay, const struct generation_key *key)
{
    if (list_empty(&replay->streams))
        return NULL;
    struct known_stream *stream = OWNER(replay->streams.next, struct known_stream, in_replay);
    struct table_entry *entry = NULL;
    while (memcmp(stream->id, key->bytes, STREAM_BYTES) != 0) {
        entry = hnc_table_find(&replay->by_id, hash_of(key), entry);
        if (!entry)
            return NULL;
        stream = OWNER(entry, struct known_stream, by_id);
    }
    return stream;
}

bool hnc_replay_is_stale(const struct replay *replay, const struct generation_key *key)
{
    const struct known_stream *stream = hnc_replay_find(replay, key);
    return stream && key_generation(key) < stream->floor;
}

void hnc_replay_add(struct replay *replay, struct known_stream *stream,
                    const struct generation_key *key, uint32_t floor)
{
    memcpy(stream->id, key->bytes, STREAM_BYTES);
    stream->first = stream->top = key_generation(key);
    stream->floor = floor;
    hnc_table_add(&replay->by_id, &stream->by_id, hash_of(key));
    list_insert_after(&replay->streams, &stream->in_replay);
}

void hnc_replay_remove(struct replay *replay, struct known_stream *stream)
{
    hnc_table_remove(&replay->by_id, &stream->by_id);
    list_remove(&stream->in_replay);
    if (list_empty(&replay->streams))
        hnc_table_free(&replay->by_id);
}

void hnc_replay_use(struct replay *replay, struct known_stream *stream)
{
    list_remove(&stream->in_replay);
    list_insert_after(&replay->streams, &stream->in_replay);
}

void hnc_replay_on_opened(struct replay *replay, uint64_t now)
{
    replay->failures = 0;
    replay->opened_at = now;
}

void hnc_replay_on_failure(struct replay *replay)
{
    replay->failures++;
}

void hnc_replay_on_new_keys(struct replay *replay)
{
    replay->failures = 0;
}

void hnc_replay_raise_top(struct known_stream *stream, uint32_t generation)
{
    stream->top = HNC_MAX(stream->top, generation);
}

void hnc_replay_retire(struct known_stream *stream, uint32_t generation)
{
    stream->floor = HNC_MAX(stream->floor, generation + 1);
}
