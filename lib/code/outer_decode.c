/*
 * The reduction of Silva, Kschischang and Koetter. Elimination on the coding vectors leaves a word
 * that differs from the codeword by a sum of terms X_a * V_a: the locator X_a, an element of F,
 * says how much of the payload V_a each row has. The syndromes are S_j = sum over a of X_a^[j] *
 * V_a.
 *
 * - An index without a pivot is an erasure: its X is known. It is one loss.
 * - A row whose vector vanishes but whose payload does not is a deviation, a known V. It is one
 * gain.
 * - Any other term is an error, which is one loss and one gain.
 *
 * Each column of the payloads is a Gabidulin codeword within the same radius, but it may show only
 * some of the locators. So a column that the locators found so far do not explain is decoded, until
 * none is left. The code's distance is r + 1, so r or fewer true locators explain nothing wrongly.
 */
#include "code/outer_decode.h"

#include "code/outer.h"
#include "code/outer_column.h"
#include "field/basis.h"
#include "field/stripes.h"

#include <string.h>

struct decoder {
    struct outer_job *job;
    struct effort *effort;
    struct extension field;
    unsigned size; /* k + r */
    unsigned erasures;
    /* Each row is a coding vector, then the combination of `payloads` that has it. */
    struct basis vectors;
    const uint8_t *payloads[OUTER_MAX_ROWS + 1];
    struct basis deviations;
    uint8_t *spare_payload; /* a row for `deviations`, or NULL */
    struct moore system;
    uint8_t *unerased;   /* the sums of `system` as the erasures left them */
    struct basis images; /* of each x^i under the erasures' steps, then i as a unit vector */
};

static uint8_t *spare_payload(struct decoder *decoder)
{
    if (!decoder->spare_payload)
        decoder->spare_payload = hnc_effort_take(decoder->effort, 1, decoder->deviations.length);
    return decoder->spare_payload;
}

static void offer_spare_payload(struct decoder *decoder)
{
    if (hnc_basis_add(&decoder->deviations, decoder->spare_payload))
        decoder->spare_payload = NULL;
}

static bool reduce(struct decoder *decoder)
{
    const struct outer_job *job = decoder->job;
    struct basis *vectors = &decoder->vectors;
    size_t size = decoder->size;
    uint8_t *memory = hnc_effort_take(decoder->effort, size + 1, vectors->length);
    for (size_t i = 0; memory && i < job->count && !decoder->effort->status; i++) {
        size_t slot = vectors->rank;
        uint8_t *row = memset(memory + slot * vectors->length, 0, vectors->length);
        memcpy(row, job->rows[i] + job->vector_at, size);
        row[size + slot] = 1;
        decoder->payloads[slot] = job->rows[i] + job->payload_at;
        if (hnc_basis_add(vectors, row))
            continue;
        uint8_t *rest = spare_payload(decoder);
        if (!rest || !effort_spend(decoder->effort, slot + 1, job->padded))
            return false;
        hnc_gf_combine(&rest, 1, row + size, decoder->payloads, NULL, slot + 1, job->padded);
        offer_spare_payload(decoder);
        if (decoder->deviations.rank > job->r)
            return false;
    }
    decoder->erasures = decoder->size - vectors->rank;
    return !decoder->effort->status && decoder->erasures + decoder->deviations.rank <= job->r;
}

/* The slot that a combination takes unchanged and alone, or `count`. */
static size_t sole_slot(const uint8_t *factors, size_t count)
{
    size_t first = hnc_first_nonzero(factors, count);
    size_t rest = count - first - 1;
    bool sole = factors[first] == 1 && hnc_first_nonzero(factors + first + 1, rest) == rest;
    return sole ? first : count;
}

/* Writes the payload of each pivot's row. Rows that came unmixed are only copied. */
static bool write_word(struct decoder *decoder)
{
    const struct outer_job *job = decoder->job;
    size_t rank = decoder->vectors.rank;
    uint8_t *factors = hnc_effort_take(decoder->effort, rank, rank);
    uint8_t *mixed[OUTER_MAX_ROWS];
    size_t count = 0;
    for (size_t i = 0; factors && i < rank; i++) {
        const uint8_t *combination = decoder->vectors.row[i] + decoder->size;
        uint8_t *out = job->codeword[decoder->vectors.pivot[i]];
        size_t slot = sole_slot(combination, rank);
        if (slot < rank) {
            memcpy(out, decoder->payloads[slot], job->padded);
        } else {
            memcpy(factors + count * rank, combination, rank);
            mixed[count++] = out;
        }
    }
    if (!effort_spend(decoder->effort, (count + 1) * rank, job->padded))
        return false;
    if (count)
        hnc_gf_combine(mixed, count, factors, decoder->payloads, NULL, rank, job->padded);
    return true;
}

static bool find_syndromes(struct decoder *decoder)
{
    const struct outer_job *job = decoder->job;
    unsigned m = decoder->field.m;
    if (!hnc_moore_start(&decoder->system, &decoder->field, 1, job->r, job->padded) ||
        !effort_spend(decoder->effort, (size_t)job->r * decoder->size, 2 * job->padded))
        return false;
    struct stripe_terms terms = {.m = m, .count = decoder->vectors.rank, .padded = job->padded};
    for (unsigned i = 0; i < terms.count; i++) {
        unsigned index = decoder->vectors.pivot[i];
        terms.term[i] = (struct stripe_term){job->codeword[index], (unsigned)job->padded, index};
    }
    for (unsigned first = 0; first < job->r; first += STRIPES_GROUP) {
        uint8_t factors[STRIPES_GROUP * OUTER_MAX_ROWS];
        uint8_t *out[STRIPES_GROUP];
        unsigned outputs = HNC_MIN(job->r - first, STRIPES_GROUP);
        for (unsigned j = 0; j < outputs; j++) {
            out[j] = moore_sum(&decoder->system, first + j);
            for (unsigned i = 0; i < terms.count; i++)
                factors[j * terms.count + i] =
                    hnc_gf_alpha(255 / m * terms.term[i].power * (first + j));
        }
        hnc_stripes_sum(out, outputs, NULL, factors, &terms);
    }
    return true;
}

/*
 * A missing row counts as zero, so it is off by itself, as is every pivot's row that includes
 * it.
 */
static bool add_erasures(struct decoder *decoder)
{
    const struct basis *vectors = &decoder->vectors;
    bool present[OUTER_MAX_ROWS] = {false};
    for (unsigned i = 0; i < vectors->rank; i++)
        present[vectors->pivot[i]] = true;
    for (unsigned index = 0; index < decoder->size; index++) {
        if (present[index])
            continue;
        struct element locator = {{0}};
        locator.at[index] = 1;
        for (unsigned i = 0; i < vectors->rank; i++)
            locator.at[vectors->pivot[i]] = vectors->row[i][index];
        memset(decoder->job->codeword[index], 0, decoder->job->padded);
        if (!hnc_moore_add(&decoder->system, &locator))
            return false;
    }
    return true;
}

/* What decoding a column needs, and a generation without gains does not. */
static bool prepare_columns(struct decoder *decoder)
{
    const struct moore *system = &decoder->system;
    struct basis *images = &decoder->images;
    size_t m = decoder->field.m;
    hnc_basis_start(images, decoder->effort, whole_vectors(m + decoder->size), 0, m);
    uint8_t *row = hnc_effort_take(decoder->effort, decoder->vectors.rank, images->length);
    decoder->unerased = hnc_effort_take(decoder->effort, system->length, system->bytes);
    if (!row || !decoder->unerased)
        return false;
    memcpy(decoder->unerased, system->sums, system->length * system->bytes);
    for (unsigned i = 0; i < decoder->vectors.rank && !decoder->effort->status; i++) {
        struct element power = {{0}};
        power.at[decoder->vectors.pivot[i]] = 1;
        struct element image = hnc_moore_image(system, &power, decoder->erasures);
        memcpy(row, image.at, m);
        row[m + decoder->vectors.pivot[i]] = 1;
        hnc_basis_add(images, row);
        row += images->length;
    }
    return !decoder->effort->status;
}

/* Adds the locator that has this image. There is none if it would point past row k + r - 1. */
static bool add_by_image(struct decoder *decoder, const uint8_t *image)
{
    uint8_t row[2 * sizeof(struct element)] = {0};
    struct element locator = {{0}};
    memcpy(row, image, decoder->field.m);
    if (!hnc_basis_reduce(&decoder->images, row))
        return false;
    memcpy(locator.at, row + decoder->field.m, decoder->size);
    return hnc_moore_add(&decoder->system, &locator);
}

static bool decode_column(struct decoder *decoder, size_t index)
{
    const struct extension *field = &decoder->field;
    size_t padded = decoder->job->padded;
    unsigned length = decoder->job->r - decoder->erasures;
    unsigned known = decoder->deviations.rank;
    struct element *elements = hnc_effort_take(decoder->effort, length + known, sizeof(*elements));
    if (!elements)
        return false;
    const uint8_t *sums = decoder->unerased + decoder->erasures * padded;
    for (unsigned j = 0; j < length; j++)
        elements[j] = hnc_ext_column(field, sums + j * padded, padded, index);
    for (unsigned d = 0; d < known; d++)
        elements[length + d] = hnc_ext_column(field, decoder->deviations.row[d], padded, index);

    struct outer_column column = {elements, length, elements + length, known};
    struct moore found;
    if (!hnc_outer_locate(field, &column, &found))
        return false;
    for (unsigned a = 0; a < found.rank; a++)
        if (!add_by_image(decoder, moore_sum(&found, a)))
            return false;
    return true;
}

static bool add_other_locators(struct decoder *decoder)
{
    const struct moore *system = &decoder->system;
    for (;;) {
        unsigned rank = system->rank;
        size_t left = (system->length - rank) * system->bytes;
        size_t unexplained = hnc_first_nonzero(moore_sum(system, rank), left);
        if (unexplained == left)
            return true;
        if (!decoder->unerased && !prepare_columns(decoder))
            return false;
        const struct effort_block *mark = decoder->effort->newest;
        bool decoded = decode_column(decoder, unexplained % (system->bytes / decoder->field.m));
        hnc_effort_release(decoder->effort, mark);
        if (!decoded || system->rank == rank)
            return false;
    }
}

/* Columns can each be within the radius while the whole is not, so the errors are counted. */
static bool measure(struct decoder *decoder)
{
    struct outer_job *job = decoder->job;
    unsigned known = decoder->deviations.rank;
    for (unsigned a = decoder->erasures; a < decoder->system.rank; a++) {
        uint8_t *value = spare_payload(decoder);
        if (!value)
            return false;
        memcpy(value, moore_sum(&decoder->system, a), job->padded);
        offer_spare_payload(decoder);
    }
    job->gains = decoder->deviations.rank;
    job->losses = decoder->erasures + job->gains - known;
    return job->losses + job->gains <= job->r;
}

static bool correct(struct decoder *decoder)
{
    const struct outer_job *job = decoder->job;
    const struct moore *system = &decoder->system;
    if (!effort_spend(decoder->effort, (size_t)system->rank * decoder->size, job->padded))
        return false;
    for (unsigned a = 0; a < system->rank; a++)
        hnc_gf_spread(job->codeword, decoder->size, system->step[a].locator.at,
                      moore_sum(system, a), job->padded);
    return true;
}

static bool decode(struct decoder *decoder)
{
    if (!reduce(decoder) || !write_word(decoder) || !find_syndromes(decoder) ||
        !add_erasures(decoder) || !add_other_locators(decoder))
        return false;
    hnc_moore_solve(&decoder->system);
    return measure(decoder) && correct(decoder);
}

bool hnc_outer_decode(struct outer_job *job, struct effort *effort)
{
    const struct effort_block *mark = effort->newest;
    struct decoder *decoder = hnc_effort_take(effort, 1, sizeof(*decoder));
    if (!decoder)
        return false;
    size_t size = job->k + job->r;
    decoder->job = job;
    decoder->effort = effort;
    decoder->size = job->k + job->r;
    decoder->field = (struct extension){hnc_outer_degree(decoder->size), effort};
    hnc_basis_start(&decoder->vectors, effort, whole_vectors(2 * size + 1), 0, size);
    hnc_basis_start(&decoder->deviations, effort, whole_vectors(job->padded), 0, job->padded);
    bool decoded = decode(decoder);
    hnc_effort_release(effort, mark);
    return decoded;
}
