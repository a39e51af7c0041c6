#include "node/flow/restart.h"

#define YOUTH (2 * SECOND)
#define YOUTH_STEP (50 * MS)
#define JOINING_TIME (10 * SECOND) /* after a start, while rows from before it may still come */
#define RESTART_MARGIN (300 * MS)  /* for the transit time, which a row's age leaves out */
#define MEETING_MARGIN (100 * MS)
/* The ages that stand for a stall of some seconds at most, and for one of any length. */
#define AGE_STALLED 88U
#define AGE_UNKNOWN 112U

static bool is_young(const struct context *context)
{
    return context->now < context->started + YOUTH;
}

/*
 * A young node runs often, and does not count a longer pause. A step of the clock would otherwise
 * make it seem older than rows which it has to refuse.
 */
void hnc_restart_on_step(struct context *context, uint64_t step)
{
    if (is_young(context) && step > YOUTH_STEP)
        context->started += step - YOUTH_STEP;
}

uint64_t hnc_restart_next_run(const struct context *context)
{
    return is_young(context) ? context->now + YOUTH_STEP : HNC_NEVER;
}

/*
 * For how long an ack may be owed before the path counts as stalled. The timeout is capped, since a
 * stall inflates the round trip, and a lossy path gets time for more tries.
 */
static uint64_t ack_patience(const struct path *path)
{
    uint64_t timeout = HNC_MIN(hnc_sent_timeout(&path->sent, URGENCY_LAZY),
                               2 * (uint64_t)hnc_cc_rtt(&path->cc) + BUSY_KEEPALIVE);
    return timeout +
           hnc_loss_stats_most_timeouts(&path->in, &path->out) * ack_interval(URGENCY_LAZY);
}

uint64_t hnc_restart_stall_age(struct path *path, uint64_t number)
{
    struct liveness *liveness = &path->liveness;
    uint64_t now = path_now(path);
    uint64_t owed = liveness_owed(liveness, now);
    /* It was sent before a packet that stalled, and the ack that ended the stall overtook it. */
    if (number < liveness->stalled_below)
        return HNC_NEVER;
    /* The first test is cheap, and most packets pass it. */
    if (owed <= (uint64_t)hnc_cc_rtt(&path->cc) + ack_interval(URGENCY_LAZY) ||
        owed <= ack_patience(path))
        return 0;
    liveness->stalled_below = number;
    return path_is_up(path)
               ? now - HNC_MAX(liveness->confirmed_at, liveness->met_at) + MOST_ACK_TIME
               : HNC_NEVER;
}

unsigned hnc_restart_age(const struct received_row *row)
{
    unsigned age = row->header.age;
    if (!row->stall_age || row->stall_age == HNC_NEVER)
        return row->stall_age ? HNC_MAX(age, AGE_UNKNOWN) : age;
    uint64_t latency = hnc_key_latency(&row->header.key);
    unsigned stalled = hnc_age_encode(hnc_age_decode(age, latency) + row->stall_age, latency);
    return HNC_MAX(age, HNC_MIN(stalled, AGE_STALLED));
}

uint64_t hnc_restart_birth(const struct context *context, const struct row_header *header,
                           unsigned age)
{
    age = HNC_MIN(age, AGE_MAX);
    /* One more, so that the age is not rounded down again. */
    return context->now - (age ? hnc_age_decode(age, hnc_key_latency(&header->key)) + 1 : 0);
}

/*
 * Whether a row has stalled for so long that it may predate this run. Such a row may be older than
 * it says, and is safe only if an earlier generation began its stream here.
 */
static bool may_have_stalled_from_before(const struct direction *direction,
                                         const struct row_header *header, unsigned age)
{
    const struct context *context = direction->flow->context;
    if (age < (context->now < context->started + JOINING_TIME ? AGE_STALLED : AGE_UNKNOWN))
        return false;
    const struct known_stream *stream = hnc_replay_find(&direction->replay, &header->key);
    return !stream || key_generation(&header->key) <= stream->first;
}

/* Whether to refuse a row that, by its age, set out in the first seconds of this run. */
static bool is_unsafe_while_joining(struct direction *direction, const struct peer *peer,
                                    const struct row_header *header, uint64_t born)
{
    const struct context *context = direction->flow->context;
    bool known = hnc_replay_find(&direction->replay, &header->key);
    /*
     * No neighbour tells of an earlier run if all have restarted too. So within the margin, only a
     * stream that is seen from its beginning is taken.
     */
    if (born < context->started + RESTART_MARGIN)
        return context->restarted || (key_generation(&header->key) && !known);
    if (!context->restarted)
        return false;
    /* A neighbour that was late to answer may have been stopped, with old rows in its socket. */
    if (born < peer->met_at + MEETING_MARGIN && !known)
        return true;
    /*
     * A neighbour that was stopped dates the rows in its socket from when it woke. So a row that it
     * resends is refused if it is dated before the first row that came through to this run.
     */
    uint64_t joined_at = hnc_replay_join(&direction->replay, context->now);
    return header->repaired && born < joined_at;
}

bool hnc_restart_refuses(struct direction *direction, const struct peer *peer,
                         const struct received_row *row)
{
    const struct context *context = direction->flow->context;
    const struct key_source *keys = &direction->flow->settings.keys;
    unsigned age = hnc_restart_age(row);
    if (age == AGE_MAX || !direction->has_sink)
        return age == AGE_MAX;
    uint64_t born = hnc_restart_birth(context, &row->header, age);
    if (born < direction->replay.started)
        return true;
    /* What an earlier run delivered does not open under the keys of this run's handshake. */
    if (!key_source_is_shared(keys))
        return !hnc_key_source_receive(keys, 0);
    return may_have_stalled_from_before(direction, &row->header, age) ||
           (born < context->started + JOINING_TIME &&
            is_unsafe_while_joining(direction, peer, &row->header, born));
}

/*
 * Soon after a start, generations before the first one seen are refused: a row that was delayed on
 * another path may look young, yet have been delivered by the last run. If no neighbour knew an
 * earlier run, the stream may be new, and a few earlier generations are allowed.
 */
uint32_t hnc_restart_first_floor(const struct context *context, uint32_t first)
{
    if (context->now - context->started > JOINING_TIME)
        return 0;
    return context->restarted ? first : first - HNC_MIN(first, NEAR_GENERATIONS);
}

bool hnc_restart_is_early(const struct direction *direction, uint64_t born)
{
    return direction->outputs->count == 1 && !direction->flow->settings.ordered &&
           born < direction->outputs->hop[0]->peer->changed_at;
}
