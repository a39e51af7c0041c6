#include "node/endpoint/decode.h"

#include "code/hybrid.h"
#include "code/outer.h"
#include "node/endpoint/sink.h"
#include "node/flow/status.h"

#include <string.h>

#define MOST_GUESSES 3U /* at k, and at the padded length */
#define ATTEMPT_WORK 5e5

enum selection {
    SELECT_PARITY,   /* the parity rows that the span gives: rows that did not open are erasures */
    SELECT_UNBLAMED, /* all but the rows known to be forged */
    SELECT_ALL,      /* with those too, since they may have been mixed into others */
    SELECT_ONLY,     /* one neighbour's */
    SELECT_ONLY_ALL, /* with those of them that are known to be forged */
    SELECT_WITHOUT,  /* all but one neighbour's */
};

struct decoding {
    struct row_buffer *buffer;
    struct peer *payer;
    enum budget_kind kind; /* of its budgets */
    struct hybrid_job job;
    struct stored_row *parity[HNC_MAX_DIMENSION_PARITY];
    unsigned parity_count, held, forged;
    const struct row *rows[HYBRID_MAX_ROWS];
    uint8_t *source[HNC_MAX_ROWS];
    uint64_t born;
};

/* Whether every source row that is still missing opens. */
static bool accept(void *data)
{
    struct decoding *decoding = data;
    struct generation *generation = decoding->buffer->generation;
    for (unsigned i = 0; i < decoding->job.k; i++) {
        uint8_t plain[ROW_BYTES];
        struct stream *stream = NULL;
        unsigned index = decoding->job.r + i;
        if (!mask_has(&generation->opened, index) &&
            hnc_stream_open(generation, decoding->payer, index, decoding->source[i],
                            hnc_payload_trim(decoding->source[i], decoding->job.padded), plain,
                            &stream) != OPENED)
            return false;
    }
    return true;
}

static void deliver(struct decoding *decoding)
{
    struct row_buffer *buffer = decoding->buffer;
    struct generation *generation = buffer->generation;
    const struct hybrid_report *report = &decoding->job.report;
    size_t skip = generation_parity_bytes(generation);
    for (unsigned i = 0; i < decoding->job.k; i++) {
        unsigned index = decoding->job.r + i;
        size_t length = hnc_payload_trim(decoding->source[i], decoding->job.padded);
        struct stored_row *stored =
            mask_has(&generation->opened, index)
                ? NULL
                : hnc_buffer_new_row(buffer, index + 1, skip + length, true);
        if (!stored)
            continue;
        memcpy(stored->row.body + skip, decoding->source[i], length);
        hnc_inner_protect(decoding->job.inner, &stored->row);
        stored->from = decoding->payer;
        stored->born = decoding->born;
        stored->repaired = true;
        hnc_sink_deliver(generation, stored);
        buffer_add_evidence(buffer, stored);
    }
    hnc_sink_on_gains(buffer, report->dimension_gains);
    hnc_flow_count_fixes(NULL, generation->direction,
                         &(struct inner_fixes){report->symbol_errors, report->symbol_erasures});
}

/* The lengths that the generation may be padded to, those that most rows suggest first. */
static unsigned guess_padded(const struct decoding *decoding, size_t *guesses)
{
    const struct hybrid_job *job = &decoding->job;
    size_t skip = generation_parity_bytes(decoding->buffer->generation);
    unsigned degree = hnc_outer_degree(job->k + job->r);
    int votes[ROW_BYTES / 3 + 2] = {0};
    size_t least = 1;
    for (size_t i = 0; i < job->count; i++) {
        const struct stored_row *stored = OWNER(job->rows[i], const struct stored_row, row);
        size_t length = stored->row.length - skip;
        size_t stripe = divide_up(length, degree);
        size_t trimmed = divide_up(hnc_payload_trim(stored->row.body + skip, length), degree);
        /* A parity row has just that length, and a genuine row has no more. */
        int weight = stored->genuine ? 1 : stored->row.width <= job->r ? 64 : 2;
        votes[stripe] += weight;
        votes[trimmed] += trimmed < stripe ? weight : 0; /* a relay may have added zeros */
        least = stored->genuine ? HNC_MAX(least, trimmed) : least;
    }
    size_t most = (ROW_BYTES - skip - (size_t)SYMBOL_BYTES * symbols_of(job->k + job->r)) / degree;
    unsigned count = 0;
    for (; count < MOST_GUESSES; count++) {
        size_t best = 0;
        for (size_t stripe = least; stripe <= most; stripe++)
            best = votes[stripe] && (!best || votes[stripe] >= votes[best]) ? stripe : best;
        if (!best)
            break;
        votes[best] = 0;
        guesses[count] = best * degree;
    }
    return count;
}

/*
 * The work allowed for one attempt: several times what a decodable generation takes. A search on a
 * hopeless one uses it all.
 */
static uint64_t budget_for(const struct decoding *decoding)
{
    struct peer *payer = decoding->payer;
    const struct hybrid_job *job = &decoding->job;
    double rows = job->k + job->r * job->r + 8.0 * hnc_inner_parity(job->inner) + 16;
    double enough = 16 * rows * job->k * (double)HNC_MAX(job->padded, 256U) + 1e7;
    if (!peer_may(payer, decoding->kind))
        return 0;
    /*
     * Leave an eighth of the budget for requests. A generation that may be made up can use only the
     * top half.
     */
    double reserved = MOST_WORK / (hnc_sink_is_credible(decoding->buffer->generation) ? 8 : 2);
    payer->context->stats.rationed += budget_left(&payer->budget, decoding->kind) < reserved;
    return budget_left(&payer->budget, decoding->kind) < reserved
               ? 0
               : (uint64_t)fmin(enough, budget_left(&payer->budget, decoding->kind) / 2);
}

static bool decode(struct decoding *decoding, size_t padded)
{
    struct row_buffer *buffer = decoding->buffer;
    struct hybrid_job *job = &decoding->job;
    job->padded = padded;
    uint64_t budget = job->budget = budget_for(decoding);
    uint8_t *space = budget ? hnc_buffer_take(buffer, job->k * padded) : NULL;
    if (!space)
        return false;
    for (unsigned i = 0; i < job->k; i++)
        decoding->source[i] = space + i * padded;
    bool decoded = hnc_hybrid_decode(job, HYBRID_JOINT) == HNC_OK;
    hnc_budget_pay_attempt(&decoding->payer->budget, decoding->kind,
                           ATTEMPT_WORK + (double)(budget - job->budget), decoded);
    if (decoded)
        deliver(decoding);
    hnc_buffer_give(buffer, space, job->k * padded);
    return decoded;
}

static bool is_selected(const struct stored_row *stored, enum selection selection,
                        const struct peer *peer)
{
    if (stored->genuine || selection == SELECT_PARITY)
        return stored->genuine;
    if (selection == SELECT_ONLY_ALL)
        return stored->from == peer;
    if (selection == SELECT_ALL || stored->forged)
        return selection == SELECT_ALL;
    return selection == SELECT_UNBLAMED || (stored->from == peer) == (selection == SELECT_ONLY);
}

static void add(struct decoding *decoding, const struct stored_row *stored)
{
    if (decoding->job.count < HYBRID_MAX_ROWS)
        decoding->rows[decoding->job.count++] = &stored->row;
    decoding->born = HNC_MIN(decoding->born, stored->genuine ? HNC_NEVER : stored->born);
}

static bool try_set(struct decoding *decoding, enum selection selection, const struct peer *peer)
{
    const struct row_buffer *buffer = decoding->buffer;
    decoding->job.count = 0;
    decoding->born = generation_context(buffer->generation)->now;
    STORED_EACH (stored, buffer)
        if (is_selected(stored, selection, peer))
            add(decoding, stored);
    for (unsigned i = 0; selection == SELECT_PARITY && i < decoding->parity_count; i++)
        add(decoding, decoding->parity[i]);
    if (decoding->job.count < decoding->job.k)
        return false;
    size_t guesses[MOST_GUESSES];
    unsigned count = guess_padded(decoding, guesses);
    for (unsigned i = 0; i < count; i++)
        if (decode(decoding, guesses[i]))
            return true;
    return false;
}

static bool try_together(struct decoding *decoding)
{
    const struct hops *inputs = decoding->buffer->generation->direction->inputs;
    if ((decoding->buffer->tainted && decoding->parity_count &&
         try_set(decoding, SELECT_PARITY, NULL)) ||
        try_set(decoding, SELECT_UNBLAMED, NULL) ||
        (decoding->forged && try_set(decoding, SELECT_ALL, NULL)))
        return true;
    for (size_t i = 0; inputs->count > 2 && i < inputs->count; i++)
        if (try_set(decoding, SELECT_WITHOUT, inputs->hop[i]->peer))
            return true;
    return false;
}

static bool try_alone(struct decoding *decoding)
{
    bool forged = false;
    STORED_EACH (stored, decoding->buffer)
        forged |= stored->forged && stored->from == decoding->payer;
    return try_set(decoding, SELECT_ONLY, decoding->payer) ||
           (forged && try_set(decoding, SELECT_ONLY_ALL, decoding->payer));
}

/* Tries the k that is vouched for, or else the widths that have been claimed. */
static bool try_sizes(struct decoding *decoding, struct mask widths,
                      bool (*try_sets)(struct decoding *))
{
    const struct generation *generation = decoding->buffer->generation;
    unsigned least = mask_any(&generation->opened) ? mask_last(&generation->opened) + 1 : 0;
    unsigned guesses = 0;
    if (generation->k) {
        widths = (struct mask){{0}};
        mask_set(&widths, generation->closed);
    }
    MASK_EACH (width, &widths) {
        decoding->job.k = width - decoding->job.r;
        if (width <= decoding->job.r || width < least || decoding->job.k > decoding->held ||
            decoding->job.k == mask_count(&generation->opened))
            continue;
        if (try_sets(decoding))
            return true;
        if (++guesses == MOST_GUESSES)
            break;
    }
    return false;
}

static bool find_inner(struct decoding *decoding)
{
    const struct generation *generation = decoding->buffer->generation;
    decoding->job.inner =
        hnc_memory_inner(generation_context(generation), key_symbol_parity(&generation->key),
                         peer_budget(decoding->payer));
    return decoding->job.inner != NULL;
}

/*
 * Decodes from the rows of all inputs. Any one input can make this fail, so with several inputs the
 * work is charged to a separate budget.
 */
static bool decode_together(struct decoding *decoding)
{
    struct row_buffer *buffer = decoding->buffer;
    struct mask widths = buffer->closings;
    mask_set(&widths, buffer->generation->closed);
    decoding->payer = buffer->last_from;
    decoding->kind =
        buffer->generation->direction->inputs->count > 1 ? BUDGET_JOINT_WORK : BUDGET_WORK;
    if (!find_inner(decoding) || !peer_may(decoding->payer, decoding->kind))
        return false;
    for (unsigned i = 0; buffer->tainted && i < decoding->job.r; i++) {
        struct stored_row *stored =
            mask_has(&buffer->span.solved, i) ? hnc_buffer_solve(buffer, i) : NULL;
        if (stored)
            decoding->parity[decoding->parity_count++] = stored;
    }
    bool decoded = try_sizes(decoding, widths, try_together);
    while (decoding->parity_count)
        hnc_buffer_free_row(buffer, decoding->parity[--decoding->parity_count]);
    return decoded;
}

/*
 * Decodes from one input's rows, with the width that it claimed and at its cost, so that no other
 * input can interfere.
 */
static bool decode_alone(struct decoding *decoding, size_t input)
{
    struct mask widths = {{0}};
    mask_set(&widths, decoding->buffer->closed_by[input]);
    decoding->payer = decoding->buffer->generation->direction->inputs->hop[input]->peer;
    decoding->kind = BUDGET_WORK;
    return find_inner(decoding) && try_sizes(decoding, widths, try_alone);
}

static void run_decoder(struct row_buffer *buffer, uint64_t news)
{
    const struct hops *inputs = buffer->generation->direction->inputs;
    struct decoding decoding = {.buffer = buffer};
    decoding.job = (struct hybrid_job){
        .r = generation_r(buffer->generation),
        .rows = decoding.rows,
        .source = decoding.source,
        .accept = accept,
        .context = &decoding,
    };
    STORED_EACH (stored, buffer) {
        decoding.held++;
        decoding.forged += stored->forged;
    }
    /*
     * Try each input alone even if nothing seems to be missing, since another input may have lied
     * about the width.
     */
    bool decoded = hnc_sink_missing(buffer->generation) && decode_together(&decoding);
    for (size_t i = 0; !decoded && inputs->count > 1 && i < inputs->count; i++)
        decoded = news & input_bit(i) && decode_alone(&decoding, i);
}

void hnc_decode_review(struct row_buffer *buffer)
{
    struct generation *generation = buffer->generation;
    const struct hops *inputs = generation->direction->inputs;
    uint64_t news = buffer_take_news(buffer);
    if (!news || generation->stale || !buffer->last_from)
        return;
    for (size_t i = 0; buffer->tainted && inputs->count > 1 && i < inputs->count; i++)
        if (news & input_bit(i))
            hnc_sink_solve_alone(buffer, inputs->hop[i]->peer);
    bool full = generation->closed && buffer->span.rank >= generation_extent(generation);
    bool missing =
        hnc_sink_missing(generation) || (inputs->count > 1 && buffer->tainted && !generation->k);
    if (missing && (buffer->tainted || buffer->damaged || full) &&
        !hnc_status_wrong_key(generation->direction))
        run_decoder(buffer, news | buffer_take_news(buffer));
}
