/* Which decodings to try, in what order, and which result to believe. */
#include "code/hybrid.h"

#include "code/hybrid_locate.h"
#include "util/bytes.h"

#include <string.h>

#define ACCEPT_COST 32U /* of checking a tag, for each byte */
#define MAX_TERMS 7U    /* more have more unknowns than eight lanes have equations */
#define SCAN_LENGTH 6U  /* with fewer syndromes, the search is quicker than a scan */
#define SCANS 2U        /* a combination misses an error once in 256 times */
#define REMEMBERED 8U

static const struct suspects none;

struct decoder {
    struct hybrid_job *job;
    enum hybrid_method method;
    struct effort effort;
    struct sheet sheet;
    struct suspects tried[REMEMBERED]; /* the latest; they start as the empty set */
    unsigned tries;
    uint64_t seed;
    /* With no `accept` to ask: the best codeword so far among those beyond the radius. */
    uint8_t *reserve;
    struct hybrid_report reserve_report;
    bool reserved;
};

/*
 * A codeword that has more than k dimensions of the rows is borne out by the outer code. One with
 * just k is as good as the guesses that led to it, so it comes last, and the fewer the better.
 */
static unsigned doubt(const struct hybrid_job *job, const struct hybrid_report *report)
{
    if (report->dimension_losses < job->r)
        return report->dimension_losses + report->dimension_gains;
    return 2 * HYBRID_MAX_ROWS + report->symbol_errors;
}

static void reserve(struct decoder *decoder, const struct hybrid_report *report)
{
    const struct hybrid_job *job = decoder->job;
    if (decoder->reserved && doubt(job, report) >= doubt(job, &decoder->reserve_report))
        return;
    for (size_t i = 0; i < job->k; i++)
        memcpy(decoder->reserve + i * job->padded, job->source[i], job->padded);
    decoder->reserve_report = *report;
    decoder->reserved = true;
}

static void use_reserve(const struct decoder *decoder)
{
    struct hybrid_job *job = decoder->job;
    for (size_t i = 0; i < job->k; i++)
        memcpy(job->source[i], decoder->reserve + i * job->padded, job->padded);
    job->report = decoder->reserve_report;
}

/* Returns whether the candidate is the answer. */
static bool judge(struct decoder *decoder, const struct candidate *candidate, bool guessed)
{
    struct hybrid_job *job = decoder->job;
    if (job->accept) {
        if (!effort_spend(&decoder->effort, job->k, ACCEPT_COST * job->padded) ||
            !job->accept(job->context))
            return false;
    } else if (decoder->method == HYBRID_JOINT && !candidate->unique) {
        /* Any guess that leaves just k dimensions gives a codeword, which is no evidence for it. */
        if (!guessed || candidate->report.dimension_losses < job->r)
            reserve(decoder, &candidate->report);
        return false;
    }
    job->report = candidate->report;
    return true;
}

static bool try_rowwise(struct decoder *decoder, enum unrepaired policy, bool *sound)
{
    struct candidate candidate;
    return hnc_sheet_rowwise(&decoder->sheet, policy, &candidate, sound) &&
           judge(decoder, &candidate, false);
}

static bool try_unsuspecting(struct decoder *decoder)
{
    struct candidate candidate;
    return hnc_sheet_intersect(&decoder->sheet, &none, &candidate) &&
           judge(decoder, &candidate, false);
}

static bool try_suspects(void *context, const struct suspects *suspects)
{
    struct decoder *decoder = context;
    struct candidate candidate;
    if (decoder->effort.status || memcmp(suspects, &none, sizeof(none)) == 0)
        return false;
    for (size_t i = 0; i < REMEMBERED; i++)
        if (memcmp(suspects, &decoder->tried[i], sizeof(*suspects)) == 0)
            return false;
    decoder->tried[decoder->tries++ % REMEMBERED] = *suspects;
    return hnc_sheet_intersect(&decoder->sheet, suspects, &candidate) &&
           judge(decoder, &candidate, true);
}

static bool try_lanes(struct decoder *decoder, const struct clues *clues, bool alone)
{
    struct suspects suspects;
    hnc_clues_by_lane(clues, alone, &suspects);
    return try_suspects(decoder, &suspects);
}

/*
 * Half the syndromes locate any errors within the radius. The greatest degree that has as many
 * equations as unknowns also takes in the columns where forged rows differ from codewords.
 */
static bool try_sums(struct decoder *decoder, const struct clues *clues)
{
    unsigned half = clues->length / 2;
    unsigned most = HNC_MIN(MAX_TERMS, (unsigned)decoder->sheet.joined - decoder->job->k + 1);
    for (unsigned terms = 1; terms <= most; terms++) {
        struct suspects suspects;
        unsigned greatest = (SYMBOL_BYTES * clues->length + 1 - terms) / (SYMBOL_BYTES + terms);
        hnc_clues_by_sum(clues, terms, half, &decoder->seed, &suspects);
        if (try_suspects(decoder, &suspects))
            return true;
        if (greatest <= half || greatest >= clues->length)
            continue;
        hnc_clues_by_sum(clues, terms, greatest, &decoder->seed, &suspects);
        if (try_suspects(decoder, &suspects))
            return true;
    }
    return false;
}

/*
 * Symbol errors are looked for before rows are given up as gains, so that the report blames the
 * link before it blames a relay.
 */
static bool decode_jointly(struct decoder *decoder)
{
    struct clues clues;
    bool sound = false;
    if (!decoder->job->accept)
        decoder->reserve = hnc_effort_take(&decoder->effort, decoder->job->k, decoder->job->padded);
    if (try_rowwise(decoder, UNREPAIRED_STOP, &sound))
        return true;
    if (sound)
        return false;
    if (!hnc_sheet_syndromes(&decoder->sheet) || !hnc_clues_start(&clues, &decoder->sheet))
        return try_rowwise(decoder, UNREPAIRED_KEEP, &sound);
    if (clues.length >= 2 && (try_lanes(decoder, &clues, false) ||
                              try_lanes(decoder, &clues, true) || try_sums(decoder, &clues)))
        return true;
    if (try_unsuspecting(decoder) || try_rowwise(decoder, UNREPAIRED_KEEP, &sound))
        return true;
    for (unsigned i = 0; i < SCANS && clues.length >= SCAN_LENGTH; i++)
        if (hnc_clues_scan(&clues, &decoder->seed, try_suspects, decoder))
            return true;
    return hnc_clues_search(&clues, try_suspects, decoder);
}

static bool decode(struct decoder *decoder)
{
    bool sound = false;
    if (!hnc_sheet_start(&decoder->sheet, decoder->job, &decoder->effort))
        return false;
    if (decoder->method == HYBRID_INTERSECT)
        return hnc_sheet_syndromes(&decoder->sheet) && try_unsuspecting(decoder);
    if (decoder->method == HYBRID_ROWWISE)
        return try_rowwise(decoder, UNREPAIRED_DROP, &sound);
    if (decode_jointly(decoder))
        return true;
    if (decoder->reserved)
        use_reserve(decoder);
    return decoder->reserved;
}

static bool is_valid(const struct hybrid_job *job)
{
    if (!job->inner || !job->source || (job->count && !job->rows) || job->count > HYBRID_MAX_ROWS ||
        !hnc_outer_valid(job->k, job->r, job->padded))
        return false;
    size_t parity = (size_t)hnc_inner_parity(job->inner) * SYMBOL_BYTES;
    return row_fits(job->k + job->r, parity + job->padded);
}

int hnc_hybrid_decode(struct hybrid_job *job, enum hybrid_method method)
{
    job->report = (struct hybrid_report){0};
    if ((unsigned)method > HYBRID_JOINT || !is_valid(job))
        return HNC_INVALID;
    struct decoder decoder = {.job = job, .method = method, .effort.budget = job->budget};
    bool decoded = decode(&decoder);
    hnc_effort_release(&decoder.effort, NULL);
    job->budget = decoder.effort.budget;
    if (decoded)
        return HNC_OK;
    return decoder.effort.status ? decoder.effort.status : HNC_UNDECODABLE;
}
