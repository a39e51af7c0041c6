/*
 * Finds a path that drops large packets (RFC 8899). When packets of some size keep vanishing while
 * smaller ones arrive, probes of that size are sent between small ones. If only the small ones
 * arrive, a binary search finds the size that passes, and the path keeps to it.
 */
#ifndef HNC_NODE_RECOVERY_PMTUD_H
#define HNC_NODE_RECOVERY_PMTUD_H

#include "util/rate.h"

#include <hnc/node.h>

/* Small probes that have to arrive, and no large one, for a size to fail. */
#define PMTUD_PAIRS 8U

/* Sizes are of IP packets. */
struct pmtud {
    unsigned configured;
    unsigned found; /* 0 if the configured size passes */
    unsigned suspect, suspect_run;
    unsigned low, high, trying, small_seen;
    unsigned rounds; /* of probes since the search began */
    bool large_seen, failed;
    uint8_t test; /* goes with the probes of one size */
    uint64_t next_at;
};

static inline unsigned pmtud_size(const struct pmtud *search)
{
    return search->found ? search->found : search->configured;
}

/* Whether the last search has ended with no size that passes. */
static inline bool pmtud_found_none(const struct pmtud *search)
{
    return !search->trying && search->failed && search->high < HNC_MIN_MTU;
}

/* Starts afresh, unless the size is as before. */
void hnc_pmtud_configure(struct pmtud *search, unsigned size);

/* What became of a packet that was no probe. */
void hnc_pmtud_on_packet(struct pmtud *search, unsigned size, bool acked, uint64_t now);
void hnc_pmtud_on_probe_acked(struct pmtud *search, unsigned size, uint8_t test);

/* Large packets may have been lost for another reason, so a size that was found is checked now. */
void hnc_pmtud_doubt(struct pmtud *search);

/* Draws the conclusion from the probes so far. Returns whether pmtud_size() has changed. */
bool hnc_pmtud_review(struct pmtud *search, uint64_t now);

/* When to send probes, or UINT64_MAX. */
uint64_t hnc_pmtud_due(const struct pmtud *search);

/* The size of the probes to send now. The next are due at `again`. */
unsigned hnc_pmtud_probe(struct pmtud *search, uint64_t again);

/*
 * How many pairs of a large and a small probe to send then. Most alarms come from a full queue,
 * so a search begins with so few that false alarms cost at most `rate` bytes a microsecond, or with
 * one. It sends more while no large probe arrives.
 */
unsigned hnc_pmtud_pairs(const struct pmtud *search, double rate);

#endif
