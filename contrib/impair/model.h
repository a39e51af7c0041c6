/*
 * One direction of a bad link, with no I/O and no clock. The same seed, settings and datagrams
 * give the same fates. The proxy runs it in real time and the simulator in virtual time.
 */
#ifndef HNC_IMPAIR_MODEL_H
#define HNC_IMPAIR_MODEL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define IMPAIR_MAX_COPIES 2
#define IMPAIR_DEFAULT_QUEUE_MS 50

/* All zeros is a perfect link. Chances are from 0 to 1, for each datagram. */
struct impair_settings {
    double loss;
    double burst; /* mean length of a run of losses; at most 1: losses are independent */
    double delay_ms;
    double jitter_ms; /* a further delay, uniform from 0 to this, so it reorders */
    double duplicate;
    double damage;
    double truncate;       /* to a shorter length, uniform from 0 */
    double rate_mbit;      /* of IP bytes; 0: no ceiling */
    double queue_ms;       /* longest wait for the rate; 0: IMPAIR_DEFAULT_QUEUE_MS */
    unsigned damage_bytes; /* how many bytes go wrong in a damaged datagram; 0: one */
    unsigned mtu;          /* larger IP packets vanish; 0: no limit */
    bool cut;              /* everything vanishes */
};

/* offered + duplicated = passed + lost + overflowed + too_large + cut */
struct impair_counts {
    uint64_t offered, offered_bytes, passed, passed_bytes; /* IP bytes */
    uint64_t lost, overflowed, too_large, cut;
    uint64_t duplicated, damaged, truncated;
};

struct impair_model {
    struct impair_settings settings; /* may be changed at any time */
    struct impair_counts counts;
    uint64_t random;
    double idle_at; /* when the queue will have drained, in microseconds */
    bool losing;
};

void impair_init(struct impair_model *model, const struct impair_settings *settings, uint64_t seed);

/*
 * Offers a UDP payload at `now` microseconds; `header` is its IP and UDP header bytes, 28 or 48.
 * May change `data` and shorten `*length`. Returns how many copies arrive, with their times.
 */
unsigned impair_offer(struct impair_model *model, uint8_t *data, size_t *length, unsigned header,
                      uint64_t now, uint64_t arrivals[IMPAIR_MAX_COPIES]);

#endif
