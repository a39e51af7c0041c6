/*
 * One direction of a bad link, with no I/O and no clock. The same seed, settings and datagrams
 * give the same fates. The proxy runs it in real time and the simulator in virtual time.
 *
 * A datagram meets a policer, then the bottleneck and its queue, then loss, damage, pauses and
 * delay. Times are in microseconds.
 */
#ifndef HNC_IMPAIR_MODEL_H
#define HNC_IMPAIR_MODEL_H

#include "contrib/impair/trace.h"

#include <stdbool.h>

#define IMPAIR_MAX_COPIES 2
#define IMPAIR_DEFAULT_QUEUE_MS 50
#define IMPAIR_DEFAULT_BUCKET_KIB 100

#define IMPAIR_COURSE_STEP_MS 50
#define IMPAIR_WANDER_STEP_MS 10

/*
 * How a rate changes, without a trace's steps of 1,500 bytes, which are too coarse for a slow link.
 * It repeats when it runs out.
 */
struct impair_course {
    size_t count;
    /* count + 1 rising sums, from 0: of the factor on the rate in each IMPAIR_COURSE_STEP_MS */
    double sums[];
};

/* All zeros is a perfect link. Chances are from 0 to 1, for each datagram. */
struct impair_settings {
    double loss;
    double burst;        /* mean length of a run of losses; at most 1: losses are independent */
    double burst_gap_ms; /* if set, a run does not outlast so long a silence */
    double delay_ms;
    double jitter_ms; /* a further delay, uniform from 0 to this, so it reorders */
    double duplicate;
    double damage;
    double truncate;    /* to a shorter length, uniform from 0 */
    double rate_mbit;   /* of IP bytes; 0: no ceiling */
    double queue_ms;    /* at the rate, or at a trace's mean; 0: IMPAIR_DEFAULT_QUEUE_MS */
    double queue_kib;   /* if set, in place of queue_ms */
    double police_mbit; /* a token bucket that drops what exceeds it; 0: none */
    double bucket_kib;  /* 0: IMPAIR_DEFAULT_BUCKET_KIB */
    const struct trace *capacity; /* if set, in place of rate_mbit */
    const struct trace *delays;   /* if set, adds to delay_ms, and keeps datagrams in order */
    double trace_start;           /* the time at which traces and course begin; not in the future */
    const struct impair_course *course; /* if set, scales rate_mbit and police_mbit */
    /* These three keep datagrams in order. Like holds, they count their time from trace_start. */
    double wander_ms; /* the mean of an exponential delay, drawn every IMPAIR_WANDER_STEP_MS */
    double step_ms, step_every_ms; /* a further delay, in every other period */
    /* Once in each period the link pauses, for up to pause_ms, and then sends what it owes. */
    double pause_ms, pause_least_ms, pause_every_ms;
    double hold_ms, hold_every_ms; /* likewise the receiving host is held up, and reads nothing */
    unsigned schedule;             /* the seed of wander, pauses and holds */
    bool codel;                    /* the queue also drops as in RFC 8289 */
    unsigned damage_bytes;         /* how many bytes go wrong in a damaged datagram; 0: one */
    unsigned mtu;                  /* larger IP packets vanish; 0: no limit */
    bool cut;                      /* everything vanishes */
};

/* offered + duplicated = passed + lost + policed + overflowed + too_large + cut */
struct impair_counts {
    uint64_t offered, offered_bytes, passed, passed_bytes; /* IP bytes */
    uint64_t lost, policed, overflowed, too_large, cut;
    uint64_t duplicated, damaged, truncated;
};

struct impair_model {
    /* May be changed at any time; but the rate and the traces by impair_change(), once in use. */
    struct impair_settings settings;
    struct impair_counts counts;
    struct impair_model *shared; /* if set, its policer and bottleneck stand in for this one's */
    uint64_t random;
    double idle_at;         /* when the queue will have drained */
    double used;            /* the bytes of the capacity trace that are taken or past */
    double spent, spent_at; /* the bytes that the policer's bucket lacks */
    double capacity_before; /* what impair_capacity() adds, for earlier settings */
    double ordered_until;   /* the latest arrival of those that keep their order */
    struct impair_codel {
        double above_until; /* when the wait will have been above the target for an interval */
        double drop_at;
        unsigned count, last_count;
        bool dropping;
    } codel;
    double last_at; /* when the last datagram met the chance of loss */
    bool losing;
};

/* A datagram on its way. */
struct impair_flight {
    double departure; /* from the bottleneck */
    uint64_t arrival;
};

void impair_init(struct impair_model *model, const struct impair_settings *settings, uint64_t seed);

/*
 * Offers `*length` bytes at `now`, which stand for `header` more: 28 or 48 for a UDP payload, and 0
 * for an IP packet. May change `data` and shorten `*length`. Returns how many copies arrive.
 */
unsigned impair_offer(struct impair_model *model, uint8_t *data, size_t *length, unsigned header,
                      uint64_t now, struct impair_flight flights[IMPAIR_MAX_COPIES]);

/*
 * Changes the settings, so that what waits in the queue leaves at the new rate. If that moves
 * anything it returns true. The caller then passes each flight of this bottleneck to
 * impair_retime(), in the order of their arrival, with the settings from before.
 */
bool impair_change(struct impair_model *model, const struct impair_settings *settings,
                   uint64_t now);
void impair_retime(struct impair_model *model, const struct impair_settings *before, uint64_t now,
                   struct impair_flight *flight);

/* The first moment from `time` on at which the receiving host is not held up. */
uint64_t impair_held_until(const struct impair_settings *settings, uint64_t time);

/* The model whose policer and bottleneck this one uses. */
static inline struct impair_model *impair_bottleneck(struct impair_model *model)
{
    return model->shared ? model->shared : model;
}

/* How long a datagram offered now would wait for those before it. */
double impair_queue_ms(const struct impair_model *model, uint64_t now);

/*
 * A count of the bytes that the bottleneck, or without one the policer, could have carried. Only
 * its differences mean anything. It stands still while there is neither.
 */
double impair_capacity(const struct impair_model *model, uint64_t now);

#endif
