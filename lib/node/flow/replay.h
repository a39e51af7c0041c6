/* Which generations may still open where a flow ends, so that no row is delivered twice. */
#ifndef HNC_NODE_FLOW_REPLAY_H
#define HNC_NODE_FLOW_REPLAY_H

#include "util/list.h"
#include "util/rate.h"
#include "util/table.h"
#include "wire/rows.h"

#define NEAR_GENERATIONS 8U

/* A stream of which a row has opened. */
struct known_stream {
    struct table_entry by_id;
    struct list in_replay;
    uint8_t id[STREAM_BYTES];
    uint32_t first, top; /* generations in which a row has opened */
    uint32_t floor;      /* below it, this node no longer knows which rows it has delivered */
};

struct replay {
    struct list streams; /* the last used first */
    struct table by_id;
    uint64_t started, joined_at, opened_at;
    unsigned failures; /* since a row last opened */
};

void hnc_replay_init(struct replay *replay);

/* Rows that set out before `now` may have been delivered by an earlier run. */
void hnc_replay_start(struct replay *replay, uint64_t now);

/* Returns when the first row from after a restart came, recording `now` if this is the first. */
uint64_t hnc_replay_join(struct replay *replay, uint64_t now);

/* NULL until a row of the stream has opened. */
struct known_stream *hnc_replay_find(const struct replay *replay, const struct generation_key *key);

/* Whether the rows of a generation that is not remembered may have been delivered already. */
bool hnc_replay_is_stale(const struct replay *replay, const struct generation_key *key);

/* `key` is that of the first row to open. */
void hnc_replay_add(struct replay *replay, struct known_stream *stream,
                    const struct generation_key *key, uint32_t floor);
void hnc_replay_remove(struct replay *replay, struct known_stream *stream);

/* Puts the stream first. */
void hnc_replay_use(struct replay *replay, struct known_stream *stream);

void hnc_replay_on_opened(struct replay *replay, uint64_t now);
void hnc_replay_on_failure(struct replay *replay);
void hnc_replay_on_new_keys(struct replay *replay);

/*
 * The first notes that a row of the generation has opened. The second notes that the generation is
 * forgotten, so that no more of its rows may open.
 */
void hnc_replay_raise_top(struct known_stream *stream, uint32_t generation);
void hnc_replay_retire(struct known_stream *stream, uint32_t generation);

#endif
