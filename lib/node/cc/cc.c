#include "node/cc/cc.h"

#include "util/bytes.h"

#define ACK_INTERVAL (4.0 * MS) /* that a sender asks for while its window limits it */
#define LEAST_TARGET (5.0 * MS)
#define MOST_TARGET (16.0 * MS)
#define MOST_STEP (30.0 * MS) /* by which a path often grows longer, as at a handover */
#define MOST_SWING_BYTES (16 * CC_PACKET)
#define MOST_RUN_TIME (15.0 * MS) /* that the window adds for a run of losses */
#define LEAST_RATE 0.004          /* 32 kbit/s */
#define PACING_GAIN 1.5
#define SHORT_QUEUE_GAIN 1.15
#define COMPETING_GAIN 1.1
#define UNUSED_TIME (10 * SECOND) /* after which a window that limits nothing is dropped */
#define DRAIN_INTERVAL (2.0 * SECOND)
#define RIVAL_DRAINS 3 /* that fail in a row, over at least RIVAL_TIME */
#define RIVAL_TIME (600 * MS)
#define GUESSED_GAIN 1.5
#define LEAST_GUESS 1.25 /* 10 Mbit/s */

/*
 * The queue to keep. It has to outlast the gaps of a link that sends in bursts, and on a long path
 * an error of a few percent in the rate.
 */
static double target(const struct cc *cc)
{
    return fmax(fmin(LEAST_TARGET + 2 * cc->path.spread, MOST_TARGET),
                fmin(cc->path.idle_rtt / 24, MOST_STEP));
}

static double packet_time(const struct cc *cc)
{
    return CC_PACKET / fmax(cc->path.rate, LEAST_RATE);
}

/* The longest queue that needs no explanation. A window allows a few packets above the target. */
static double most_queue(const struct cc *cc)
{
    return 1.5 * target(cc) + (cc->window > 0 ? 3 : 1) * packet_time(cc);
}

static double round_time(const struct cc *cc)
{
    return cc->path.idle_rtt + target(cc) + ACK_INTERVAL / 2;
}

/* Whether the queue overflows before it is as long as would be wanted. */
static bool has_short_queue(const struct cc *cc)
{
    return hnc_overflow_holds(&cc->overflow, &cc->path, cc->acked_at);
}

static double short_round_time(const struct cc *cc)
{
    return cc->path.idle_rtt + cc->overflow.depth / 2 + ACK_INTERVAL / 2;
}

/*
 * A window has to outlast a run of losses, which brings no acks. The square root is a larger part
 * of a slow sender's window than of a fast one's, and so brings together the rates of senders that
 * see one queue.
 */
static double window_for(const struct cc *cc, double rate)
{
    double bytes =
        rate * round_time(cc) + fmin(2 * overflow_run_bytes(&cc->overflow), rate * MOST_RUN_TIME);
    return fmax(bytes + fmax(2 * CC_PACKET, sqrt(bytes * CC_PACKET) / 2), CC_LEAST_WINDOW);
}

static bool is_draining(const struct cc *cc)
{
    return cc->drain.state != DRAIN_NONE;
}

bool hnc_cc_is_limiting(const struct cc *cc, uint64_t now)
{
    return (double)(now - cc->limited_at) < 2 * fmax(cc->path.rtt, 25.0 * MS);
}

/* TCP leaves some room after each drop, so it takes a while to be sure that it has ended. */
bool hnc_cc_is_saturated(const struct cc *cc, uint64_t now)
{
    return (double)(now - cc->saturated_at) < fmax(2 * SECOND, 4 * cc->path.rtt);
}

void hnc_cc_on_limited(struct cc *cc, uint64_t now)
{
    hnc_policer_on_limited(&cc->policer, now);
    if (!hnc_cc_has_limit(cc))
        return;
    if (!hnc_cc_is_limiting(cc, now))
        cc->limited_since = now;
    cc->limited_at = now;
    if ((double)(now - cc->limited_since) > fmin(2 * fmax(cc->path.rtt, 50.0 * MS), 300.0 * MS))
        cc->saturated_at = now;
}

/* Gives a path that has none its first window, now that it has proved to be full at `rate`. */
static void start_window(struct cc *cc, double rate)
{
    if (cc->window > 0)
        return;
    cc->window = window_for(cc, rate);
    cc->capacity = cc->path.rate;
    cc->limited_at = cc->limited_since = cc->empty_at = cc->acked_at;
}

static void set_competing(struct cc *cc, bool competing)
{
    if (competing == cc->competing)
        return;
    cc->competing = competing;
    cc->window = window_for(cc, cc->path.rate);
    cc->limited_at = cc->acked_at;
    if (!competing)
        return;
    hnc_estimator_rebase(&cc->path, min_filter_value(&cc->path.lowest));
    hnc_cubic_start(&cc->cubic, cc->acked_at);
    hnc_policer_forget(&cc->policer); /* losses now go to CUBIC, so none would judge its trial */
}

/*
 * Counts the drains that leave a queue standing. A longer path gives the same floor each time,
 * while a rival's queue keeps changing. But that may change slowly, so a large rise has to be seen
 * more often.
 */
static void judge_floor(struct cc *cc, bool same)
{
    double excess = cc->drain.floor - min_filter_value(&cc->path.lowest);
    cc->same_floors = same ? cc->same_floors + 1 : 0;
    bool empty = excess < target(cc) + packet_time(cc);
    unsigned needed = cc->competing ? 2 : excess > MOST_STEP ? 3 : 1;
    if (empty || cc->same_floors >= needed) {
        cc->failures = 0;
        hnc_estimator_rebase(&cc->path, cc->drain.floor);
        if (!empty)
            hnc_estimator_forget(&cc->path, cc->acked_at);
        set_competing(cc, false);
    } else if (!cc->failures) {
        cc->failures = 1;
        cc->first_failure_at = cc->acked_at;
    } else {
        cc->failures += !same;
    }
}

/* The window has shrunk for a delay that was not this sender's queue, so it goes back. */
static void restore_window(struct cc *cc, double old_round_time)
{
    if (has_short_queue(cc))
        return;
    double easy = cc->easy_window * round_time(cc) / old_round_time;
    cc->window = easy > 0 && cc->window > 0
                     ? fmax(cc->window, fmin(easy, window_for(cc, 2 * cc->path.rate)))
                     : 0;
}

static void end_drain(struct cc *cc, uint64_t now)
{
    const struct drain *drain = &cc->drain;
    struct estimator *path = &cc->path;
    double excess = drain->floor - min_filter_value(&path->lowest);
    bool same = fabs(drain->floor - cc->last_floor) < MS + excess / 50 + path->spread;
    double left = drain->floor - path->base;
    bool own = left <= fmax(drain->most_queue, target(cc)) / 2;
    double old_round_time = round_time(cc);
    cc->last_floor = drain->floor;
    cc->empty_at = cc->easy_at = cc->valid_from = now;
    cc->own_queue_at = own ? now : cc->own_queue_at;
    cc->short_since = 0;
    /* A long queue that was still falling says nothing of the delay beneath it. */
    if (!cc->competing && own && left > most_queue(cc)) {
        start_window(cc, path->rate);
        return;
    }
    judge_floor(cc, same);
    if (cc->competing)
        return;
    hnc_estimator_rebase(path, drain->floor);
    if (own)
        start_window(cc, drain->rate);
    else
        restore_window(cc, old_round_time);
    if (!own && cc->failures >= RIVAL_DRAINS && now - cc->first_failure_at > RIVAL_TIME)
        set_competing(cc, true);
}

static void continue_drain(struct cc *cc, const struct ack_sample *ack)
{
    /* A rival's queue comes and goes, so its drain always runs to the end. */
    double wanted = cc->competing ? 0 : target(cc);
    enum drain_result result = hnc_drain_on_ack(&cc->drain, &cc->path, ack, wanted);
    if (result == DRAIN_NEEDLESS)
        cc->valid_from = 0;
    else if (result == DRAIN_ENDED)
        end_drain(cc, ack->now);
}

/*
 * An excessive queue is drained at once. But where the last one proved to be this sender's, the
 * rate probably swings, and the window first gets time to follow it.
 */
static bool doubts_queue(const struct cc *cc, const struct ack_sample *ack)
{
    if (estimator_queue(&cc->path) <= most_queue(cc) || (double)ack->in_flight <= CC_LEAST_WINDOW)
        return false;
    return cc->window == 0 || (double)(ack->now - cc->own_queue_at) > 2 * DRAIN_INTERVAL ||
           (double)(ack->now - cc->easy_at) > 2.5 * cc->path.rtt;
}

static bool should_drain(const struct cc *cc, const struct ack_sample *ack)
{
    if (cc->path.rate == 0 || ack->sent_at < cc->valid_from)
        return false;
    if (!cc->competing && doubts_queue(cc, ack))
        return true;
    double interval = fmax(DRAIN_INTERVAL, 8 * cc->path.rtt);
    /* While a rival is suspected, the window gives way to it, so the question is settled soon. */
    interval *= cc->competing ? 2 : !cc->failures ? 1 : cc->same_floors ? 0.5 : 0.125;
    return cc->window > 0 && hnc_cc_is_limiting(cc, ack->now) &&
           (double)(ack->now - cc->empty_at) > interval;
}

static void begin_drain(struct cc *cc)
{
    const struct estimator *path = &cc->path;
    double rate = cc->window > 0 ? cc->window / round_time(cc) : INFINITY;
    /*
     * A drain also fails if the link slows down meanwhile, and its floor then hides this sender's
     * own queue. So the drain that can prove a rival goes by the lowest delay and the latest rate.
     */
    if (!cc->competing && cc->failures + 1 >= RIVAL_DRAINS && path->idle_rtt > 0) {
        double hidden = path->base - min_filter_value(&path->lowest);
        rate = fmin(rate, path->rate) * fmax(1 - hidden / path->idle_rtt, 0);
    }
    hnc_drain_begin(&cc->drain, path, rate, 2 * ACK_INTERVAL, cc->acked_at);
    hnc_policer_end_trial(&cc->policer);
    cc->valid_from = UINT64_MAX;
}

static void follow_delay(struct cc *cc, const struct ack_sample *ack, bool limited)
{
    double queue = estimator_queue(&cc->path);
    double wanted = window_for(cc, cc->path.rate);
    /* A link whose rate swings needs more queue, to use the next swing upwards. */
    wanted += fmin(3 * fmax(cc->swing - 0.12 * cc->capacity, 0) * fmin(round_time(cc), 70 * MS),
                   MOST_SWING_BYTES);
    bool shallow = has_short_queue(cc);
    if (shallow)
        wanted = fmin(wanted, fmax(cc->path.rate * short_round_time(cc), 2 * CC_PACKET));
    /* While much of the window is unused, a little delay is likelier to be the link's own. */
    bool used = (double)(ack->in_flight + ack->bytes) >= 0.8 * cc->window;
    bool full = used ? shallow || queue > target(cc) / 2 : queue > most_queue(cc);
    if (wanted > cc->window || full)
        cc->window += (wanted - cc->window) * fmin(2 * ack->bytes / cc->window, 1);

    /* Each round in which the queue stays empty doubles the growth, up to that of slow start. */
    bool empty = queue < target(cc) / 4 && !(shallow && queue > cc->overflow.depth / 8);
    cc->short_since = !(empty && limited) ? 0 : cc->short_since ? cc->short_since : ack->now;
    double rounds = cc->short_since ? (double)(ack->now - cc->short_since) / round_time(cc) : 0;
    if (rounds >= 1)
        cc->window += ack->bytes * fmin(exp2(rounds - 4), 1);
}

/* A queue that empties without a drain is no rival's. */
static void watch_queue(struct cc *cc)
{
    const struct estimator *path = &cc->path;
    if (is_draining(cc))
        return;
    if (path->latest < min_filter_value(&path->lowest) + target(cc) / 4 + path->spread) {
        cc->failures = 0;
        cc->empty_at = cc->acked_at;
        set_competing(cc, false);
    }
    if (estimator_queue(path) <= most_queue(cc)) {
        cc->easy_window = cc->window;
        cc->easy_at = cc->acked_at;
    }
}

/* A short queue has overflowed. Returns whether that gives the path its first window. */
static bool on_overflow(struct cc *cc, bool full)
{
    hnc_overflow_note(&cc->overflow, &cc->path, cc->acked_at);
    hnc_policer_forget(&cc->policer);
    if (cc->window > 0) {
        /* Bursts overflow a short queue long before they fill a window that has grown too large. */
        cc->window = full ? fmin(cc->window, window_for(cc, cc->path.rate)) : cc->window;
        return false;
    }
    cc->policer.random_loss = fmin(cc->policer.random_loss, overflow_random_loss(&cc->overflow));
    cc->overflowed_at = cc->acked_at;
    start_window(cc, cc->path.rate);
    return true;
}

/* A large packet takes longer than a small one even where it meets no queue. */
static void follow_capacity(struct cc *cc, double interval, bool full)
{
    double rate = cc->path.rate;
    if (rate > cc->capacity || estimator_queue(&cc->path) > target(cc) / 4 + packet_time(cc))
        cc->capacity += (rate - cc->capacity) * interval / (200 * MS);
    if (full && !cc->competing)
        cc->swing +=
            (fmin(fabs(rate - cc->capacity), cc->capacity) - cc->swing) * interval / (800 * MS);
}

bool hnc_cc_on_ack(struct cc *cc, const struct ack_sample *ack)
{
    struct estimator *path = &cc->path;
    uint64_t now = ack->now;
    double interval = fmin((double)(now - cc->acked_at), 100.0 * MS);
    cc->acked_at = now;
    hnc_estimator_on_delay(path, ack, cc->competing || cc->failures);
    bool busy = estimator_latest_queue(path) > target(cc) / 4;
    bool limited = (double)ack->sent_at < (double)cc->limited_at + path->rtt / 2;

    /* Random loss has used the link, and counts towards its rate. What overflowed has not. */
    bool near = hnc_overflow_is_near(&cc->overflow, path, target(cc), ack->missed);
    bool spills = near && (cc->window == 0 || has_short_queue(cc));
    uint32_t passed = ack->bytes - (spills ? HNC_MIN(ack->missed, ack->bytes) : 0);
    double rate = hnc_estimator_on_bytes(path, ack->arrived_at, passed, busy);
    bool valid = rate > 0 && ack->sent_at >= cc->valid_from;
    hnc_estimator_on_rate(path, valid ? rate : 0, interval);

    if (valid && cc->window > 0)
        follow_capacity(cc, interval, limited && busy);
    cc->peak = fmax(cc->capacity, cc->peak * (1 - interval / (8 * SECOND)));
    /* What has been acknowledged is in no queue, however low the guessed rate is. */
    cc->clear_at =
        fmin(cc->clear_at, (double)now + (double)ack->in_flight / hnc_cc_guessed_rate(cc));
    hnc_policer_probe(&cc->policer, limited, path->rtt, now);
    watch_queue(cc);
    bool found = !cc->competing &&
                 hnc_overflow_on_ack(&cc->overflow, near, ack->bytes, ack->missed) &&
                 path->rate > 0 && on_overflow(cc, busy && valid);

    if (is_draining(cc)) {
        continue_drain(cc, ack);
    } else if (cc->window > 0 && now - cc->limited_at > UNUSED_TIME) {
        cc->window = 0;
        cc->competing = false;
        cc->failures = 0;
    } else if (should_drain(cc, ack)) {
        begin_drain(cc);
    } else if (cc->competing) {
        /* A window that is far from full must not grow (RFC 9002, section 7.8). */
        if (limited && (double)(ack->in_flight + ack->bytes) >= cc->window / 3)
            cc->window =
                hnc_cubic_on_ack(&cc->cubic, cc->window, ack->bytes, interval, now, ack->coupled);
    } else if (valid && cc->window > 0) {
        follow_delay(cc, ack, limited);
    }
    return found;
}

void hnc_cc_on_sent(struct cc *cc, size_t bytes, uint64_t now)
{
    if (cc->window == 0)
        cc->clear_at = fmax(cc->clear_at, (double)now) + (double)bytes / hnc_cc_guessed_rate(cc);
    hnc_policer_on_sent(&cc->policer, now);
}

bool hnc_cc_on_fate(struct cc *cc, uint64_t sent_at, unsigned bytes, bool lost, uint64_t now,
                    unsigned coupled)
{
    if (!cc->competing)
        return sent_at >= HNC_MAX(cc->overflow.at, cc->valid_from) &&
               hnc_policer_on_fate(&cc->policer, sent_at, bytes, lost, now);
    double random = cc->policer.random_loss;
    cc->excess_loss = fmax(cc->excess_loss + lost - 2 * random, 0);
    if (lost && cc->excess_loss > (random > 0.002 ? 5 : 0.5)) {
        cc->excess_loss = 0;
        cc->window =
            fmax(hnc_cubic_on_loss(&cc->cubic, cc->window, sent_at, now, coupled), CC_LEAST_WINDOW);
    }
    return false;
}

/* Until a drain has its answer, the path is treated as full. */
static double steady_window(const struct cc *cc)
{
    if (!is_draining(cc) || cc->competing)
        return cc->window;
    double window = window_for(cc, cc->drain.rate);
    /* The queue may be a rival's or a longer path, and then it is part of the round trip. */
    if (cc->window == 0 || cc->failures)
        window += cc->drain.rate * cc->drain.most_queue;
    return cc->window > 0 ? fmin(cc->window, window) : window;
}

double hnc_cc_window(const struct cc *cc)
{
    if (cc->drain.state == DRAIN_FALLING || cc->drain.state == DRAIN_HOLDING)
        return cc->drain.window;
    double window = steady_window(cc);
    return window > 0 ? window : INFINITY;
}

/*
 * Urgent rows may exceed the window a little, but not by what would overflow a short queue. Beside
 * a rival they ignore drains, which stop the sender for as long as the rival's queue is.
 */
double hnc_cc_urgent_window(const struct cc *cc)
{
    if (cc->competing)
        return cc->window + CC_URGENT_BYTES;
    double room = has_short_queue(cc) ? cc->capacity * cc->overflow.depth / 4 : INFINITY;
    return hnc_cc_window(cc) + fmin(room, CC_URGENT_BYTES);
}

double hnc_cc_pacing_rate(const struct cc *cc)
{
    double policed = policer_limit(&cc->policer);
    double window = cc->window > 0 ? cc->window : steady_window(cc);
    if (window == 0)
        return policed;
    double paced = window * PACING_GAIN / round_time(cc);
    if (cc->competing)
        paced = window * COMPETING_GAIN / fmax(cc->path.rtt, MS);
    else if (has_short_queue(cc))
        paced = window * SHORT_QUEUE_GAIN / fmin(round_time(cc), short_round_time(cc));
    return policed > 0 ? fmin(paced, policed) : paced;
}

double hnc_cc_capacity(const struct cc *cc)
{
    double policed = cc->policer.rate;
    return policed > 0 && (cc->capacity == 0 || policed < cc->capacity) ? policed : cc->capacity;
}

double hnc_cc_guessed_rate(const struct cc *cc)
{
    return fmax(GUESSED_GAIN * cc->path.most_rate, LEAST_GUESS);
}

double hnc_cc_guessed_queue(const struct cc *cc, uint64_t now)
{
    return cc->window == 0 ? fmax(cc->clear_at - (double)now, 0) : 0;
}

double hnc_cc_rtt(const struct cc *cc)
{
    return cc->competing ? cc->path.rtt : cc->path.idle_rtt;
}

bool hnc_cc_explains_loss(const struct cc *cc)
{
    bool full = cc->policer.rate > 0 || cc->competing ||
                (cc->window > 0 && estimator_queue(&cc->path) > 2 * target(cc));
    bool just_overflowed = has_short_queue(cc) &&
                           (double)(cc->acked_at - cc->overflowed_at) < 2 * cc->path.rtt + 100 * MS;
    return just_overflowed || (full && cc->policer.random_loss < 0.005);
}

double hnc_cc_queue(const struct cc *cc)
{
    return estimator_queue(&cc->path);
}

bool hnc_cc_is_competing(const struct cc *cc)
{
    return cc->competing;
}

double hnc_cc_idle_rtt(const struct cc *cc)
{
    return cc->path.idle_rtt;
}

double hnc_cc_recent_rtt(const struct cc *cc)
{
    return cc->path.rtt;
}

bool hnc_cc_has_limit(const struct cc *cc)
{
    return cc->window > 0 || cc->policer.rate > 0;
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
