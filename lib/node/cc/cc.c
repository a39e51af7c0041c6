#include "node/cc/cc.h"

#include "util/bytes.h"

#define PACKET 1500.0
#define ACK_INTERVAL (4.0 * MS) /* that a sender asks for while its window limits it */
#define LEAST_TARGET (5.0 * MS)
#define MOST_TARGET (16.0 * MS)
#define PACING_GAIN 1.5
#define SHORT_QUEUE_GAIN 1.15
#define COMPETING_GAIN 1.1
#define FULL_ACKS 3 /* in a row that show a queue, before there is a window */
#define MOST_SWING_BYTES (16 * PACKET)
#define UNUSED_TIME (10 * SECOND) /* after which a window that limits nothing is dropped */
#define DRAIN_INTERVAL (2 * SECOND)
#define COMPETING_DRAIN_INTERVAL (4.0 * SECOND)
#define RIVAL_DRAINS 3 /* that fail in a row, over at least RIVAL_TIME */
#define RIVAL_TIME (600 * MS)
#define GUESSED_GAIN 1.5
#define LEAST_GUESS 1.25 /* 10 Mbit/s */

/* The queue to keep. It has to outlast the gaps of a link that sends in bursts. */
static double target(const struct cc *cc)
{
    return fmin(LEAST_TARGET + 3 * cc->delay.jitter, MOST_TARGET);
}

static double round_time(const struct cc *cc)
{
    return cc->delay.idle_rtt + target(cc) + ACK_INTERVAL / 2;
}

/*
 * All senders at a bottleneck see one queue. The last term is a larger part of a slow sender's
 * window than of a fast one's, and so brings their rates together.
 */
static double window_for(const struct cc *cc, double rate)
{
    double bytes = rate * round_time(cc);
    return fmax(bytes + fmax(2 * PACKET, 0.5 * sqrt(bytes * PACKET)), CC_LEAST_WINDOW);
}

bool hnc_cc_is_limiting(const struct cc *cc, uint64_t now)
{
    return (double)(now - cc->limited_at) < 2 * fmax(cc->rtt, 25.0 * MS);
}

/* TCP leaves some room after each drop, so it takes a while to be sure that it has ended. */
bool hnc_cc_is_saturated(const struct cc *cc, uint64_t now)
{
    return (double)(now - cc->saturated_at) < fmax(2 * SECOND, 4 * cc->rtt);
}

void hnc_cc_on_limited(struct cc *cc, uint64_t now)
{
    hnc_policer_on_limited(&cc->policer, now);
    if (cc->mode == CC_OPEN && cc->policer.rate == 0)
        return;
    if (!hnc_cc_is_limiting(cc, now))
        cc->limited_since = now;
    cc->limited_at = now;
    if ((double)(now - cc->limited_since) > fmin(2 * fmax(cc->rtt, 50.0 * MS), 300.0 * MS))
        cc->saturated_at = now;
}

static void begin_drain(struct cc *cc)
{
    double idle = cc->delay.idle_rtt;
    cc->drain.state = DRAIN_FALLING;
    cc->drain.floor = INFINITY;
    cc->drain.window = fmax(
        fmin(cc->rate, cc->window / round_time(cc)) * (idle - fmin(idle / 4, 10.0 * MS)), PACKET);
    cc->valid_from = UINT64_MAX;
}

static void set_mode(struct cc *cc, enum cc_mode mode, uint64_t now)
{
    if (mode == CC_COMPETING && cc->mode != mode) {
        hnc_delay_rebase(&cc->delay, min_filter_value(&cc->delay.lowest));
        hnc_cubic_start(&cc->cubic, now);
        hnc_policer_end_trial(&cc->policer); /* losses now go to CUBIC, so none would judge it */
    } else if (mode == CC_DELAY && cc->mode != mode) {
        cc->window = window_for(cc, cc->rate);
    }
    cc->mode = mode;
}

/* A longer path gives the same floor each time. A rival's queue keeps changing. */
static void end_drain(struct cc *cc, uint64_t now)
{
    struct drain *drain = &cc->drain;
    double excess = drain->floor - min_filter_value(&cc->delay.lowest);
    bool same = fabs(drain->floor - drain->last_floor) < MS + excess / 50 + cc->delay.jitter;
    drain->state = DRAIN_NONE;
    drain->last_floor = drain->floor;
    drain->steady = same ? drain->steady + 1 : 0;
    cc->empty_at = now;
    cc->short_since = cc->long_since = 0;
    cc->valid_from = now;
    if (excess < target(cc) || drain->steady >= (cc->mode == CC_COMPETING ? 2 : 1)) {
        drain->failures = 0;
        if (excess >= target(cc))
            hnc_delay_forget(&cc->delay, drain->floor, now);
        set_mode(cc, CC_DELAY, now);
    } else if (!drain->failures++) {
        drain->first_failure_at = now;
    }
    if (cc->mode == CC_COMPETING)
        return;
    /* The window has shrunk for a queue that was not this sender's. */
    bool longer = drain->floor - cc->delay.base > target(cc) / 2;
    hnc_delay_rebase(&cc->delay, drain->floor);
    if (longer)
        cc->window = fmax(cc->window, window_for(cc, fmin(cc->easy_rate, 2 * cc->rate)));
    if (drain->failures >= RIVAL_DRAINS && now - drain->first_failure_at > RIVAL_TIME)
        set_mode(cc, CC_COMPETING, now);
}

static void continue_drain(struct cc *cc, const struct ack_sample *ack)
{
    struct drain *drain = &cc->drain;
    if (drain->state == DRAIN_FALLING && (double)ack->in_flight < drain->window) {
        drain->state = DRAIN_HOLDING;
        drain->held_until = ack->now + (uint64_t)(2 * ACK_INTERVAL + 2 * cc->delay.jitter);
    } else if (drain->state == DRAIN_HOLDING && ack->now >= drain->held_until) {
        drain->state = DRAIN_AWAITING;
    }
    drain->floor = fmin(drain->floor, cc->delay.latest);
    if (drain->state == DRAIN_AWAITING && ack->sent_at >= drain->held_until)
        end_drain(cc, ack->now);
}

static bool should_drain(const struct cc *cc, uint64_t now)
{
    double since = (double)(now - cc->empty_at);
    if (!hnc_cc_is_limiting(cc, now))
        return false;
    if (cc->mode == CC_COMPETING)
        return since > fmax(COMPETING_DRAIN_INTERVAL, 16 * cc->rtt);
    /* A smaller window has had time to shorten the queue, and has not. */
    if (cc->long_since && (double)(now - cc->long_since) > 2.5 * cc->rtt &&
        since > 200 * cc->delay.jitter)
        return true;
    return since > fmax(DRAIN_INTERVAL + 500 * cc->delay.jitter, 8 * cc->rtt) /
                       (cc->drain.failures ? 2 : 1);
}

/* Whether the queue overflows before it is as long as would be wanted. */
static bool has_short_queue(const struct cc *cc, uint64_t now)
{
    return hnc_overflow_holds(&cc->overflow, &cc->delay, now);
}

static double short_round_time(const struct cc *cc)
{
    return cc->delay.idle_rtt + ACK_INTERVAL / 2 + cc->overflow.depth / 2;
}

static uint64_t since_when(uint64_t since, bool holds, uint64_t now)
{
    return !holds ? 0 : since ? since : now;
}

/* While much of the window is unused, a little delay is likelier to be the link's own jitter. */
static bool is_ours(const struct cc *cc, const struct ack_sample *ack, double queue)
{
    if ((double)(ack->in_flight + ack->bytes) < 0.8 * cc->window)
        return queue > 2.5 * target(cc);
    return queue > target(cc) / 2 || has_short_queue(cc, ack->now);
}

static void follow_delay(struct cc *cc, const struct ack_sample *ack, bool limited)
{
    double queue = delay_standing(&cc->delay);
    double wanted = window_for(cc, cc->rate);
    /* A link whose rate swings needs more queue, to use the next swing upwards. */
    wanted += fmin(3 * fmax(cc->swing - 0.12 * cc->capacity, 0) * fmin(round_time(cc), 70 * MS),
                   MOST_SWING_BYTES);
    if (has_short_queue(cc, ack->now))
        wanted = fmin(wanted, fmax(cc->rate * short_round_time(cc), 2 * PACKET));
    double part = fmin(ack->bytes / cc->window, 1);
    bool is_short = queue < target(cc) / 4 &&
                    !(has_short_queue(cc, ack->now) && queue > cc->overflow.depth / 8);
    cc->short_since = since_when(cc->short_since, is_short && limited, ack->now);
    cc->long_since =
        since_when(cc->long_since, queue > 1.5 * target(cc) + 3 * PACKET / cc->rate, ack->now);
    if (!cc->long_since)
        cc->easy_rate = cc->rate;

    if (wanted > cc->window || is_ours(cc, ack, queue))
        cc->window += (wanted - cc->window) * fmin(2 * part, 1);
    /* Each round in which the queue stays empty doubles the growth, up to that of slow start. */
    double rounds = cc->short_since ? (double)(ack->now - cc->short_since) / round_time(cc) : 0;
    if (rounds >= 1)
        cc->window += ack->bytes * fmin(exp2(rounds - 4), 1);
}

/* A queue that a few packets make is not worth a window, and nor is one that others make. */
static bool is_full(const struct cc *cc, const struct ack_sample *ack)
{
    return delay_standing(&cc->delay) > target(cc) && (double)ack->in_flight > CC_LEAST_WINDOW &&
           cc->rate > 0;
}

/* A large packet takes longer than a small one even where it meets no queue. */
static bool has_queue(const struct cc *cc)
{
    return delay_standing(&cc->delay) > target(cc) / 4 + PACKET / cc->capacity;
}

/* The queue has gone before the window can have had any effect, so the link had only stalled. */
static bool was_never_full(const struct cc *cc, const struct ack_sample *ack)
{
    return ack->sent_at < cc->full_at && delay_queue(&cc->delay) < target(cc) / 4 &&
           !has_short_queue(cc, ack->now);
}

/* Returns whether the ack proves that a short queue overflows, at a rate that is known. */
static bool watch_for_overflow(struct cc *cc, const struct ack_sample *ack, bool near)
{
    struct overflow *overflow = &cc->overflow;
    if (cc->mode == CC_COMPETING || !hnc_overflow_on_ack(overflow, near, ack->bytes, ack->missed))
        return false;
    hnc_policer_on_overflow(&cc->policer);
    if (cc->rate == 0)
        return false;
    hnc_overflow_note(overflow, &cc->delay, ack->now);
    if (cc->mode == CC_OPEN)
        cc->policer.random_loss = fmin(cc->policer.random_loss, overflow_random_loss(overflow));
    return true;
}

/* Gives the path a window once it is full. */
static void watch_open(struct cc *cc, const struct ack_sample *ack, bool overflows)
{
    uint64_t now = ack->now;
    cc->full_acks = is_full(cc, ack) ? cc->full_acks + 1 : 0;
    if (cc->full_acks < FULL_ACKS && !overflows)
        return;
    cc->full_at = now;
    set_mode(cc, CC_DELAY, now);
    cc->capacity = cc->easy_rate = cc->rate;
    cc->limited_at = cc->limited_since = cc->empty_at = now;
    if (!overflows)
        cc->window = fmax(cc->window, (double)ack->in_flight);
}

static void watch_for_empty_queue(struct cc *cc, uint64_t now)
{
    const struct delay *delay = &cc->delay;
    double floor = cc->drain.last_floor;
    if (cc->drain.state != DRAIN_NONE)
        return;
    if (delay->latest < min_filter_value(&delay->lowest) + target(cc) / 4 + 2 * delay->jitter) {
        cc->drain.failures = 0;
        cc->empty_at = now;
        if (cc->mode == CC_COMPETING)
            set_mode(cc, CC_DELAY, now);
    }
    /* Two senders empty a queue only if they drain together, so each follows the other's drain. */
    bool low = cc->mode == CC_COMPETING && delay->latest < floor + (floor - delay->base) / 10;
    cc->drain.low_since = since_when(cc->drain.low_since, low, now);
    if (low && (double)(now - cc->drain.low_since) < 2 * cc->rtt)
        cc->empty_at = now;
}

bool hnc_cc_on_ack(struct cc *cc, const struct ack_sample *ack)
{
    uint64_t now = ack->now;
    double interval = fmin((double)(now - cc->acked_at), 100.0 * MS);
    cc->acked_at = now;
    cc->rtt += (ack->rtt - cc->rtt) / (cc->rtt > 0 ? 4 : 1);
    hnc_delay_update(&cc->delay, ack->arrived_at - (uint32_t)ack->sent_at, ack->rtt, now,
                     cc->mode == CC_COMPETING || cc->drain.failures);
    bool busy = delay_queue(&cc->delay) > target(cc) / 4;
    double span = fmin(fmax(cc->delay.idle_rtt, 70.0 * MS), 100.0 * MS);
    bool near = hnc_overflow_is_near(&cc->overflow, &cc->delay, target(cc), ack->missed);
    bool spills = near && (cc->mode == CC_OPEN || has_short_queue(cc, now));
    uint32_t passed = ack->bytes - (spills ? HNC_MIN(ack->missed, ack->bytes) : 0);
    double rate = hnc_delivery_update(&cc->delivery, ack->arrived_at, passed, busy, span);
    bool valid = rate > 0 && ack->sent_at >= cc->valid_from;
    bool limited = (double)ack->sent_at < (double)cc->limited_at + cc->rtt / 2;
    if (valid)
        cc->rate = rate;
    cc->most_rate = fmax(cc->rate, cc->most_rate * (1 - interval / (2 * SECOND)));
    if (valid && cc->mode != CC_OPEN && (rate > cc->capacity || has_queue(cc)))
        cc->capacity += (rate - cc->capacity) * fmin(interval / (200.0 * MS), 1);
    if (valid && cc->mode == CC_DELAY && limited && busy) {
        double part = fmin(interval / (800 * MS), 1);
        cc->swing += (fmin(fabs(rate - cc->capacity), cc->capacity) - cc->swing) * part;
    }
    cc->peak = fmax(cc->capacity, cc->peak * (1 - interval / (8 * SECOND)));
    /* What has been acknowledged is in no queue, however low the guessed rate is. */
    cc->clear_at =
        fmin(cc->clear_at, (double)now + (double)ack->in_flight / hnc_cc_guessed_rate(cc));
    hnc_policer_probe(&cc->policer, limited, cc->rtt, now);

    watch_for_empty_queue(cc, now);
    bool overflows = watch_for_overflow(cc, ack, near);
    if (cc->mode == CC_OPEN) {
        watch_open(cc, ack, overflows);
        return overflows;
    }
    /* Bursts overflow a short queue long before they fill a window that has grown too large. */
    if (overflows && busy && valid)
        cc->window = fmin(cc->window, window_for(cc, cc->rate));
    if (cc->drain.state != DRAIN_NONE) {
        continue_drain(cc, ack);
    } else if (was_never_full(cc, ack)) {
        cc->mode = CC_OPEN;
        cc->capacity = cc->peak = 0;
    } else if (now - cc->limited_at > UNUSED_TIME) {
        cc->mode = CC_OPEN;
        cc->drain.failures = 0;
    } else if (should_drain(cc, now)) {
        begin_drain(cc);
    } else if (cc->mode == CC_COMPETING) {
        if (limited)
            cc->window =
                hnc_cubic_on_ack(&cc->cubic, cc->window, ack->bytes, interval, ack->coupled);
    } else if (valid) {
        follow_delay(cc, ack, limited);
    }
    return false;
}

void hnc_cc_on_sent(struct cc *cc, size_t bytes, uint64_t now)
{
    if (cc->mode == CC_OPEN)
        cc->clear_at = fmax(cc->clear_at, (double)now) + (double)bytes / hnc_cc_guessed_rate(cc);
    hnc_policer_on_sent(&cc->policer, now);
}

bool hnc_cc_on_fate(struct cc *cc, uint64_t sent_at, unsigned bytes, bool lost, uint64_t now,
                    unsigned coupled)
{
    if (cc->mode != CC_COMPETING)
        return sent_at >= cc->overflow.at &&
               hnc_policer_on_fate(&cc->policer, sent_at, bytes, lost, now);
    double random = cc->policer.random_loss;
    cc->excess_loss = fmax(cc->excess_loss + lost - 2 * random, 0);
    bool congested = lost && cc->excess_loss > (random > 0.002 ? 5 : 0.5);
    cc->excess_loss = congested ? 0 : cc->excess_loss;
    if (congested)
        cc->window =
            fmax(hnc_cubic_on_loss(&cc->cubic, cc->window, sent_at, now, coupled), CC_LEAST_WINDOW);
    return false;
}

double hnc_cc_window(const struct cc *cc)
{
    if (cc->drain.state == DRAIN_FALLING || cc->drain.state == DRAIN_HOLDING)
        return cc->drain.window;
    return cc->mode == CC_OPEN ? INFINITY : cc->window;
}

double hnc_cc_pacing_rate(const struct cc *cc)
{
    double policed = policer_limit(&cc->policer);
    if (cc->mode == CC_OPEN)
        return policed;
    double paced = cc->window * PACING_GAIN / round_time(cc);
    if (cc->mode == CC_COMPETING)
        paced = cc->window * COMPETING_GAIN / fmax(cc->rtt, MS);
    else if (has_short_queue(cc, cc->acked_at))
        paced = cc->window * SHORT_QUEUE_GAIN / fmin(round_time(cc), short_round_time(cc));
    return policed > 0 ? fmin(paced, policed) : paced;
}

double hnc_cc_capacity(const struct cc *cc)
{
    double policed = cc->policer.rate;
    return policed > 0 && (cc->capacity == 0 || policed < cc->capacity) ? policed : cc->capacity;
}

double hnc_cc_guessed_rate(const struct cc *cc)
{
    return fmax(GUESSED_GAIN * cc->most_rate, LEAST_GUESS);
}

double hnc_cc_guessed_queue(const struct cc *cc, uint64_t now)
{
    return cc->mode == CC_OPEN ? fmax(cc->clear_at - (double)now, 0) : 0;
}

double hnc_cc_rtt(const struct cc *cc)
{
    return cc->mode == CC_COMPETING ? cc->rtt : cc->delay.idle_rtt;
}

bool hnc_cc_explains_loss(const struct cc *cc)
{
    bool full = cc->policer.rate > 0 || cc->mode == CC_COMPETING ||
                (cc->mode == CC_DELAY && delay_standing(&cc->delay) > 2 * target(cc));
    bool just_overflowed = cc->mode == CC_DELAY && has_short_queue(cc, cc->acked_at) &&
                           (double)(cc->acked_at - cc->full_at) < 2 * cc->rtt + 100 * MS;
    return just_overflowed || (full && cc->policer.random_loss < 0.005);
}

double hnc_cc_queue(const struct cc *cc)
{
    return delay_standing(&cc->delay);
}

bool hnc_cc_is_competing(const struct cc *cc)
{
    return cc->mode == CC_COMPETING;
}

double hnc_cc_idle_rtt(const struct cc *cc)
{
    return cc->delay.idle_rtt;
}

double hnc_cc_recent_rtt(const struct cc *cc)
{
    return cc->rtt;
}

bool hnc_cc_has_limit(const struct cc *cc)
{
    return cc->mode != CC_OPEN || cc->policer.rate > 0;
}

uint64_t hnc_cc_limited_at(const struct cc *cc)
{
    return cc->limited_at;
}

double hnc_cc_peak(const struct cc *cc)
{
    return cc->peak;
}

double hnc_cc_headroom(const struct cc *cc)
{
    return cc->peak - cc->capacity + cc->swing;
}

bool hnc_cc_is_on_trial(const struct cc *cc)
{
    return cc->policer.state != POLICER_WATCHING;
}

bool hnc_cc_has_ceiling(const struct cc *cc)
{
    return cc->policer.rate > 0;
}
