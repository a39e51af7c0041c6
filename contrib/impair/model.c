#include "contrib/impair/model.h"

#include "util/bytes.h"
#include "util/random.h"

#include <math.h>

#define CODEL_TARGET 5e3
#define CODEL_INTERVAL 100e3
#define FULL_PACKET 1500

enum schedule {
    WANDER,
    PAUSES,
    HOLDS
};

void impair_init(struct impair_model *model, const struct impair_settings *settings, uint64_t seed)
{
    /* Mixed, so that links with neighbouring seeds share no stretch of their sequences. */
    *model = (struct impair_model){.settings = *settings, .random = random_mix(seed)};
}

static bool happens(struct impair_model *model, double chance)
{
    return chance > 0 && random_unit(&model->random) < chance;
}

/* Gilbert's two states: a run ends with chance 1/burst, and begins as often as `loss` requires. */
static bool is_lost(struct impair_model *model, double time)
{
    double loss = model->settings.loss;
    double burst = model->settings.burst;
    double gap = 1000 * model->settings.burst_gap_ms;
    bool forgets = gap > 0 && time - model->last_at >= gap;

    model->last_at = time;
    if (burst <= 1 || loss <= 0 || loss >= 1)
        return happens(model, loss);
    if (forgets)
        return model->losing = happens(model, loss);
    /* Runs are at least one datagram apart, so heavy loss needs longer ones. */
    burst = HNC_MAX(burst, loss / (1 - loss));
    model->losing = happens(model, model->losing ? 1 - 1 / burst : loss / (burst * (1 - loss)));
    return model->losing;
}

/* How long the link would take at its nominal rate for what it can send before `time`. */
static double nominal_time(const struct impair_settings *settings, double time)
{
    const struct impair_course *course = settings->course;

    if (!course)
        return time;

    double steps = HNC_MAX(time - settings->trace_start, 0) / (1000 * IMPAIR_COURSE_STEP_MS);
    size_t rounds = (size_t)steps / course->count;
    const double *sum = &course->sums[(size_t)steps % course->count];

    return settings->trace_start + ((double)rounds * course->sums[course->count] + sum[0] +
                                    (steps - floor(steps)) * (sum[1] - sum[0])) *
                                       1000 * IMPAIR_COURSE_STEP_MS;
}

/* The inverse of nominal_time(). */
static double real_time(const struct impair_settings *settings, double nominal)
{
    const struct impair_course *course = settings->course;

    if (!course)
        return nominal;

    double sum = HNC_MAX(nominal - settings->trace_start, 0) / (1000 * IMPAIR_COURSE_STEP_MS);
    double rounds = floor(sum / course->sums[course->count]);
    size_t low = 0;

    sum -= rounds * course->sums[course->count];
    for (size_t high = course->count; high - low > 1;) {
        size_t middle = (low + high) / 2;

        if (course->sums[middle] <= sum)
            low = middle;
        else
            high = middle;
    }
    return settings->trace_start +
           (rounds * (double)course->count + (double)low +
            (sum - course->sums[low]) / (course->sums[low + 1] - course->sums[low])) *
               1000 * IMPAIR_COURSE_STEP_MS;
}

static bool is_policed(struct impair_model *model, size_t bytes, double time)
{
    const struct impair_settings *settings = &model->settings;
    double kib = settings->bucket_kib > 0 ? settings->bucket_kib : IMPAIR_DEFAULT_BUCKET_KIB;

    if (settings->police_mbit <= 0)
        return false;
    time = nominal_time(settings, time);
    model->spent = HNC_MAX(model->spent - (time - model->spent_at) * settings->police_mbit / 8, 0);
    model->spent_at = time;
    if (model->spent + (double)bytes > 1024 * kib)
        return true;
    model->spent += (double)bytes;
    return false;
}

/* The bytes that the bottleneck could have sent before `time`, had it always had these settings. */
static double bytes_before(const struct impair_settings *settings, double time)
{
    if (settings->capacity)
        return trace_bytes_before(settings->capacity, time - settings->trace_start);
    return nominal_time(settings, time) * settings->rate_mbit / 8;
}

/* When the bottleneck has sent `bytes`, if it starts at `now`. */
static double time_after(const struct impair_settings *settings, double now, double bytes)
{
    if (settings->capacity && bytes > 0)
        return settings->trace_start +
               trace_time_of(settings->capacity, bytes_before(settings, now) + bytes);
    if (settings->rate_mbit <= 0)
        return now;
    return real_time(settings, nominal_time(settings, now) + bytes * 8 / settings->rate_mbit);
}

/* How long what is queued would take at the nominal rate. */
static double nominal_wait(const struct impair_model *model, double now)
{
    return nominal_time(&model->settings, model->idle_at) - nominal_time(&model->settings, now);
}

static double queued_bytes(const struct impair_model *model, double now)
{
    const struct impair_settings *settings = &model->settings;

    if (settings->capacity)
        return HNC_MAX(model->used - bytes_before(settings, now), 0);
    return HNC_MAX(nominal_wait(model, now), 0) * settings->rate_mbit / 8;
}

static bool overflows(const struct impair_model *model, size_t bytes, double now)
{
    const struct impair_settings *settings = &model->settings;
    double queue_ms = settings->queue_ms > 0 ? settings->queue_ms : IMPAIR_DEFAULT_QUEUE_MS;

    if (settings->queue_kib > 0)
        return queued_bytes(model, now) + (double)bytes > 1024 * settings->queue_kib;
    if (settings->capacity)
        return queued_bytes(model, now) > queue_ms * 1000 * trace_mean_mbit(settings->capacity) / 8;
    return nominal_wait(model, now) > queue_ms * 1000;
}

static void hold(struct impair_model *model, double queued, double now)
{
    model->used = bytes_before(&model->settings, now) + queued;
    model->idle_at = time_after(&model->settings, now, queued);
}

/*
 * Whether CoDel drops a datagram that is offered now. The queue is first in, first out, so the time
 * at which it reaches the head is already known. On a slow link the target is the time of one and a
 * half full packets, as in CAKE, since a shorter wait is no standing queue.
 */
static bool codel_drops(struct impair_model *model, double offered)
{
    const struct impair_settings *settings = &model->settings;
    struct impair_codel *codel = &model->codel;
    double mbit = settings->capacity ? trace_mean_mbit(settings->capacity) : settings->rate_mbit;
    double target = HNC_MAX(CODEL_TARGET, 1.5 * FULL_PACKET * 8 / mbit);
    double interval = HNC_MAX(CODEL_INTERVAL + target - CODEL_TARGET, 2 * target);
    double now = HNC_MAX(model->idle_at, offered);

    if (now - offered < target) {
        codel->above_until = 0;
        codel->dropping = false;
        return false;
    }
    if (codel->above_until <= 0)
        codel->above_until = now + interval;
    if (now < (codel->dropping ? codel->drop_at : codel->above_until))
        return false;
    if (codel->dropping) {
        codel->count++;
    } else {
        unsigned recent = codel->count - codel->last_count;

        codel->count = recent > 1 && now - codel->drop_at < 16 * interval ? recent : 1;
        codel->last_count = codel->count;
        codel->drop_at = now;
        codel->dropping = true;
    }
    codel->drop_at += interval / sqrt(codel->count);
    return true;
}

/* The queue before the bottleneck. Moves `*time` to when the last bit has left. */
static bool enqueue(struct impair_model *model, size_t bytes, double *time)
{
    const struct impair_settings *settings = &model->settings;

    if (!settings->capacity && settings->rate_mbit <= 0)
        return true;
    if (overflows(model, bytes, *time) || (settings->codel && codel_drops(model, *time)))
        return false;
    if (settings->capacity)
        hold(model, queued_bytes(model, *time) + (double)bytes, *time);
    else
        model->idle_at = time_after(settings, HNC_MAX(model->idle_at, *time), (double)bytes);
    *time = model->idle_at;
    return true;
}

/* A generator for one period of a schedule. It depends on no datagram, so all runs share it. */
static uint64_t period_random(const struct impair_settings *settings, enum schedule schedule,
                              double period)
{
    return random_mix(random_mix((uint64_t)settings->schedule << 2 | schedule) +
                      (uint64_t)HNC_MAX(period, 0));
}

/* The end of the pause that `time` is in, or `time`. Each period has one, at a random place. */
static double after_pause(const struct impair_settings *settings, enum schedule schedule,
                          double time)
{
    double most = 1000 * (schedule == HOLDS ? settings->hold_ms : settings->pause_ms);
    double every = 1000 * (schedule == HOLDS ? settings->hold_every_ms : settings->pause_every_ms);
    double least = schedule == HOLDS ? 0 : HNC_MIN(1000 * settings->pause_least_ms, most);

    if (most <= 0 || every <= 0)
        return time;

    double period = floor((time - settings->trace_start) / every);
    uint64_t random = period_random(settings, schedule, period);
    double length = fmin(least + (most - least) * random_unit(&random), every);
    double start = settings->trace_start + period * every + (every - length) * random_unit(&random);

    return time >= start ? fmax(time, floor(start + length)) : time;
}

uint64_t impair_held_until(const struct impair_settings *settings, uint64_t time)
{
    return settings->hold_ms > 0 ? (uint64_t)after_pause(settings, HOLDS, (double)time) : time;
}

/* The ms that wander and steps add to a datagram that leaves at `time`. */
static double varying_delay_ms(const struct impair_settings *settings, double time)
{
    double since_ms = (time - settings->trace_start) / 1000;
    double ms = 0;

    if (settings->wander_ms > 0) {
        uint64_t random = period_random(settings, WANDER, since_ms / IMPAIR_WANDER_STEP_MS);

        ms -= settings->wander_ms * log(1 - random_unit(&random));
    }
    if (settings->step_every_ms > 0 && fmod(since_ms / settings->step_every_ms, 2) >= 1)
        ms += settings->step_ms;
    return ms;
}

static bool keeps_order(const struct impair_settings *settings)
{
    return settings->delays || settings->wander_ms > 0 || settings->step_ms > 0 ||
           settings->pause_ms > 0;
}

/* Moves `*time` on by all that keeps order, unless the delay trace loses the datagram. */
static bool follow_delays(struct impair_model *model, double *time)
{
    const struct impair_settings *settings = &model->settings;

    if (!keeps_order(settings))
        return true;
    *time = after_pause(settings, PAUSES, *time);

    double ms =
        settings->delays ? trace_delay_ms(settings->delays, *time - settings->trace_start) : 0;

    if (ms < 0)
        return false;
    ms += varying_delay_ms(settings, *time);
    *time = model->ordered_until = HNC_MAX(model->ordered_until, *time + 1000 * ms);
    return true;
}

/* One byte in each of `count` equal stretches, so that no two changes cancel. */
static void damage(struct impair_model *model, uint8_t *data, size_t length)
{
    size_t count = HNC_MIN(HNC_MAX(model->settings.damage_bytes, 1), length);

    for (size_t i = 0; i < count; i++) {
        size_t from = length * i / count;
        size_t to = length * (i + 1) / count;
        size_t at = from + random_below(&model->random, (uint32_t)(to - from));

        data[at] ^= (uint8_t)(1 + random_below(&model->random, 255));
    }
}

/* Returns the counter of whatever swallows the datagram, or NULL. */
static uint64_t *obstacle(struct impair_model *model, size_t bytes, double *time)
{
    if (model->settings.cut)
        return &model->counts.cut;
    if (model->settings.mtu && bytes > model->settings.mtu)
        return &model->counts.too_large;
    if (is_policed(impair_bottleneck(model), bytes, *time))
        return &model->counts.policed;
    if (!enqueue(impair_bottleneck(model), bytes, time))
        return &model->counts.overflowed;
    /* After the queue: a datagram lost on the wire has used its share of the rate. */
    return is_lost(model, *time) ? &model->counts.lost : NULL;
}

unsigned impair_offer(struct impair_model *model, uint8_t *data, size_t *length, unsigned header,
                      uint64_t now, struct impair_flight flights[IMPAIR_MAX_COPIES])
{
    const struct impair_settings *settings = &model->settings;
    struct impair_counts *counts = &model->counts;
    double time = (double)now;
    uint64_t *dropped = obstacle(model, *length + header, &time);
    double departure = time;
    unsigned copies = 1;

    if (!dropped && !follow_delays(model, &time))
        dropped = &counts->lost;
    counts->offered++;
    counts->offered_bytes += *length + header;
    if (dropped) {
        ++*dropped;
        return 0;
    }
    if (*length && happens(model, settings->truncate)) {
        *length = random_below(&model->random, (uint32_t)*length);
        counts->truncated++;
    }
    if (*length && happens(model, settings->damage)) {
        damage(model, data, *length);
        counts->damaged++;
    }
    if (happens(model, settings->duplicate)) {
        copies++;
        counts->duplicated++;
    }
    for (unsigned i = 0; i < copies; i++) {
        double delay_ms = settings->delay_ms;

        if (settings->jitter_ms > 0)
            delay_ms += settings->jitter_ms * random_unit(&model->random);
        flights[i].departure = departure;
        flights[i].arrival =
            impair_held_until(settings, now + (uint64_t)(time - (double)now + delay_ms * 1000));
    }
    counts->passed += copies;
    counts->passed_bytes += copies * (*length + header);
    return copies;
}

bool impair_change(struct impair_model *model, const struct impair_settings *settings, uint64_t now)
{
    const struct impair_settings *old = &model->settings;
    bool same = old->rate_mbit == settings->rate_mbit && old->capacity == settings->capacity &&
                old->trace_start == settings->trace_start && old->course == settings->course;
    double queued = queued_bytes(model, (double)now);
    double capacity = impair_capacity(model, now);

    model->settings = *settings;
    model->capacity_before += capacity - impair_capacity(model, now);
    if (same)
        return false;
    hold(model, queued, (double)now);
    if (queued > 0)
        model->ordered_until = 0; /* impair_retime() finds it again */
    return queued > 0;
}

void impair_retime(struct impair_model *model, const struct impair_settings *before, uint64_t now,
                   struct impair_flight *flight)
{
    double time = (double)now;
    double arrival = (double)flight->arrival;
    double fixed = 1000 * model->settings.delay_ms;

    if (flight->departure > time) {
        /* A trace gives only the ms of a departure, so the flight counts as the last in it. */
        double until = flight->departure + (before->capacity ? 1 : 0);
        double ahead = bytes_before(before, until) - bytes_before(before, time);
        double departure = HNC_MIN(time_after(&model->settings, time, ahead), model->idle_at);

        arrival += departure - flight->departure;
        flight->departure = departure;
    }
    if (keeps_order(&model->settings)) {
        arrival = HNC_MAX(arrival, model->ordered_until + fixed);
        model->ordered_until = arrival - fixed;
    }
    flight->arrival = HNC_MAX((uint64_t)arrival, HNC_MIN(flight->arrival, now));
}

double impair_queue_ms(const struct impair_model *model, uint64_t now)
{
    return HNC_MAX(model->idle_at - (double)now, 0) / 1000;
}

double impair_capacity(const struct impair_model *model, uint64_t now)
{
    const struct impair_settings *settings = &model->settings;

    if (settings->capacity || settings->rate_mbit > 0)
        return model->capacity_before + bytes_before(settings, (double)now);
    return model->capacity_before + nominal_time(settings, (double)now) * settings->police_mbit / 8;
}
