#include "node/endpoint/call.h"

#include "node/endpoint/ip.h"

#define PERIOD (100 * MS)       /* over which a rate is measured: three frames of video */
#define PERIOD_PACKETS 8U       /* and at least so many, so that one more or less changes little */
#define STANDING_PERIODS 5U     /* longer than a key frame takes to leave */
#define OUTRUNNING_PERIODS 2U   /* the fewest that can show a steady rate */
#define OUTRUNNING_RATIO 1.05   /* above what the growth of a congestion window adds in a period */
#define OUTRUNNING_BYTES 15000U /* in all: ten packets, which a bulk sender may send at once */
#define STEADY_RATIO 1.4        /* a frame more or less in a period is still the same rate */
/* It takes 22 full packets in a row to look bulk, which is more than a handshake has. */
#define FULLNESS_GAIN (1.0 / 16)
#define BULK_FULLNESS 0.75
/*
 * A sender on trial may exceed its rate by half, and by a key frame. A bulk sender gains more than
 * that when its queue is taken out of its round trip.
 */
#define TRIAL_GAIN 1.5
#define TRIAL_BURST (250.0 * MS)
/*
 * A sender that fails as a call is barred for a time, which doubles with each failure. A call that
 * met a dip in the link is soon back, and a flood gets a small part of the time.
 */
#define FIRST_BAR (PERIOD * 2 * OUTRUNNING_PERIODS)
#define MOST_FAILURES 5U

/* The top bits of a rank. */
enum tier {
    TIER_MARKED = 1,
    TIER_UNMARKED,
    TIER_ON_TRIAL,
    TIER_MARKED_FULL,
};
#define TIER_SHIFT 60

static uint64_t bar_after(unsigned failures)
{
    return failures ? FIRST_BAR << (failures - 1) : 0;
}

static void end_period(struct call *call, uint64_t now)
{
    double rate = (double)call->arrived / (double)(now - call->period_at);
    bool outruns = (double)call->arrived > OUTRUNNING_RATIO * (double)call->served;
    call->steady = rate < STEADY_RATIO * call->rate && call->rate < STEADY_RATIO * rate;
    call->outrunning = outruns ? call->outrunning + 1 : 0;
    call->excess = outruns ? call->excess + call->arrived - call->served : 0;
    /* A period in which nothing was served is a stall, and says nothing of the sender. */
    call->standing += call->served > 0;
    call->rate = rate;
    call->arrived = call->served = 0;
    call->period_at = now;
}

static void enter(struct call *call, enum call_state state, uint64_t now)
{
    call->state = state;
    call->since = now;
    call->standing = call->outrunning = call->excess = 0;
    call->trial_rate = call->rate;
    call->allowance = (struct bucket){call->rate * TRIAL_BURST, now};
}

/* Charges a datagram to a call, and returns whether the sender has shown itself to be bulk. */
static bool fails(struct call *call, size_t length, uint64_t now)
{
    if (call->standing >= STANDING_PERIODS)
        return true;
    if (call->state != CALL_ON_TRIAL)
        return false;
    bool allowed = bucket_fill(&call->allowance, now, TRIAL_GAIN * call->trial_rate,
                               call->trial_rate * TRIAL_BURST);
    call->allowance.tokens -= (double)length;
    return !allowed;
}

/* Each failure doubles the time for which a sender has to outrun its share. */
static bool deserves_trial(const struct call *call)
{
    return call->steady && call->outrunning >= OUTRUNNING_PERIODS << call->failures &&
           call->excess >= OUTRUNNING_BYTES;
}

static void judge(struct call *call, size_t length, size_t queued, bool presumable, uint64_t now)
{
    bool barred = call->state == CALL_BULK && now - call->since < bar_after(call->failures);
    if (presumable && !queued && !barred) {
        if (call->state != CALL_PRESUMED)
            enter(call, CALL_PRESUMED, now);
    } else if (call->state == CALL_BULK) {
        if (deserves_trial(call))
            enter(call, CALL_ON_TRIAL, now);
    } else if (fails(call, length, now)) {
        bool forgiven = now - call->since > bar_after(MOST_FAILURES);
        call->failures = forgiven ? 1 : HNC_MIN(call->failures + 1, MOST_FAILURES);
        enter(call, CALL_BULK, now);
    } else if (call->state == CALL_PRESUMED && !presumable) {
        enter(call, CALL_BULK, now);
    }
}

/*
 * Slower calls go first, so voice passes video and a flood comes last. Trials go by age, so a new
 * one cannot disturb a sender that has kept its rate.
 */
static uint64_t rank_of(const struct call *call, bool marked, bool full)
{
    if (call->state == CALL_BULK)
        return 0;
    if (call->state == CALL_ON_TRIAL)
        return (uint64_t)TIER_ON_TRIAL << TIER_SHIFT | call->since;
    enum tier tier = full ? TIER_MARKED_FULL : marked ? TIER_MARKED : TIER_UNMARKED;
    return (uint64_t)tier << TIER_SHIFT | (uint64_t)(int64_t)(call->rate * SECOND);
}

uint64_t hnc_call_on_arrival(struct call *call, size_t length, size_t queued, bool marked,
                             uint64_t now)
{
    double fills = length >= IP_FULL_BYTES;
    if (!call->period_at)
        *call = (struct call){.period_at = now, .fullness = fills};
    if (now - call->period_at >= PERIOD && call->arrived >= PERIOD_PACKETS * length)
        end_period(call, now);
    call->arrived += length;
    /* The margin keeps the average from decaying into subnormal numbers, which are slow. */
    if (fabs(fills - call->fullness) > FULLNESS_GAIN)
        call->fullness += (fills - call->fullness) * FULLNESS_GAIN;
    if (!queued)
        call->standing = call->outrunning = call->excess = 0;
    bool full = call->fullness > BULK_FULLNESS;
    judge(call, length, queued, marked || !full, now);
    return rank_of(call, marked, full);
}
