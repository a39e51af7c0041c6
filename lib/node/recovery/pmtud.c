#include "node/recovery/pmtud.h"

#define SUSPECT_RUN 6U
#define AFTER_FALSE_ALARM (5 * SECOND)
#define RECHECK (30 * SECOND)

void hnc_pmtud_configure(struct pmtud *search, unsigned size)
{
    if (size != search->configured)
        *search = (struct pmtud){.configured = size};
}

static void try_size(struct pmtud *search, unsigned size)
{
    search->trying = size;
    search->small_seen = 0;
    search->large_seen = false;
    search->test++;
    search->next_at = 0;
}

static void begin(struct pmtud *search, unsigned low, unsigned high)
{
    search->low = low;
    search->high = high;
    search->failed = false;
    search->rounds = 0;
    try_size(search, high);
}

void hnc_pmtud_on_packet(struct pmtud *search, unsigned size, bool acked, uint64_t now)
{
    /*
     * An acked large packet overrides failed probes. A policer also passes small probes and drops
     * large ones, but lets some large rows through.
     */
    if (acked && search->trying && search->failed && size >= search->trying) {
        if (size > search->high)
            begin(search, size, size);
        search->large_seen = true;
    }
    if (!acked) {
        if (!search->suspect_run)
            search->suspect = size;
        search->suspect_run += size >= search->suspect;
    } else if (size >= search->suspect) {
        search->suspect_run = 0;
    } else if (search->suspect_run >= SUSPECT_RUN && !search->trying &&
               (now >= search->next_at || search->found)) {
        if (search->suspect > HNC_MIN_MTU && search->suspect <= pmtud_size(search))
            begin(search, HNC_MIN_MTU - 1, search->suspect);
        search->suspect_run = 0;
    }
}

void hnc_pmtud_on_probe_acked(struct pmtud *search, unsigned size, uint8_t test)
{
    if (test != search->test)
        return;
    search->large_seen |= size >= HNC_MIN_MTU;
    search->small_seen += size < HNC_MIN_MTU;
}

void hnc_pmtud_doubt(struct pmtud *search)
{
    search->trying = search->suspect_run = 0;
    search->next_at = 0;
}

bool hnc_pmtud_review(struct pmtud *search, uint64_t now)
{
    if (!search->trying || (!search->large_seen && search->small_seen < PMTUD_PAIRS))
        return false;
    search->failed |= !search->large_seen;
    search->low = search->large_seen ? search->trying : search->low;
    search->high = search->large_seen ? search->high : search->trying - 1;
    if (search->low < search->high) {
        try_size(search, (search->low + search->high + 1) / 2);
        return false;
    }
    unsigned before = pmtud_size(search);
    if (search->low == search->configured || search->low < HNC_MIN_MTU)
        search->found = 0; /* if no size passes, cutting rows is of no use */
    else if (search->failed)
        search->found = search->low;
    search->trying = search->suspect_run = 0;
    search->next_at = now + (search->found ? RECHECK : AFTER_FALSE_ALARM);
    return pmtud_size(search) != before;
}

uint64_t hnc_pmtud_due(const struct pmtud *search)
{
    return search->trying || search->found ? search->next_at : HNC_NEVER;
}

unsigned hnc_pmtud_probe(struct pmtud *search, uint64_t again)
{
    if (!search->trying)
        begin(search, search->found, search->configured);
    search->next_at = again;
    search->rounds += search->rounds < PMTUD_PAIRS;
    return search->trying;
}

unsigned hnc_pmtud_pairs(const struct pmtud *search, double rate)
{
    double pairs = fmax(rate * AFTER_FALSE_ALARM / search->trying, 1U << search->rounds >> 1);
    return search->failed ? PMTUD_PAIRS : (unsigned)fmin(pairs, PMTUD_PAIRS);
}
