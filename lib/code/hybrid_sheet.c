/* The two ways from the inner code to the outer one, which are the paper's two decoders. */
#include "code/hybrid_lines.h"

#include "code/locator.h"
#include "code/outer_decode.h"
#include "field/basis.h"

#include <string.h>

#define REPAIR_COST 512U /* of the algebra of one wrong or erased symbol, for each syndrome */

struct lines {
    uint8_t *at[HYBRID_MAX_ROWS];
    size_t count;
};

static size_t payload_at(const struct sheet *sheet)
{
    return sheet->body_at + (size_t)sheet->t * SYMBOL_BYTES;
}

/*
 * Leaves the combinations that could be genuine: those with no syndrome, and nothing beyond the
 * generation's width and length. Returns the number of dimensions that this takes away.
 */
static unsigned sift(const struct sheet *sheet, struct lines *lines)
{
    size_t excess_at = sheet->vector_at + sheet->job->k + sheet->job->r;
    size_t copy_at = sheet->checks_at + (size_t)sheet->t * SYMBOL_BYTES;
    size_t count = lines->count;
    struct basis alien;
    hnc_basis_start(&alien, sheet->effort, sheet->line_bytes,
                    payload_at(sheet) + sheet->job->padded, sheet->line_bytes);
    lines->count = 0;
    for (size_t i = 0; i < count && alien.rank + sheet->job->k <= count; i++) {
        uint8_t *line = lines->at[i];
        memcpy(line + copy_at, line + excess_at, sheet->body_at - excess_at);
        if (!sheet->effort->status && !hnc_basis_add(&alien, line))
            lines->at[lines->count++] = line;
    }
    return alien.rank;
}

/* Sets the dimensions of the report. `*forged` is how many gains were left to the outer code. */
static bool decode_lines(const struct sheet *sheet, struct lines *lines,
                         struct hybrid_report *report, unsigned *forged)
{
    unsigned sifted = sift(sheet, lines);
    struct outer_job outer = {
        .k = sheet->job->k,
        .r = sheet->job->r,
        .padded = sheet->job->padded,
        .rows = lines->at,
        .count = lines->count,
        .vector_at = sheet->vector_at,
        .payload_at = payload_at(sheet),
        .codeword = sheet->codeword,
    };
    if (lines->count < outer.k || !hnc_outer_decode(&outer, sheet->effort))
        return false;
    report->dimension_losses = outer.losses;
    report->dimension_gains = outer.gains + sifted;
    *forged = outer.gains;
    return true;
}

static bool within_outer_radius(const struct sheet *sheet, const struct hybrid_report *report)
{
    return report->dimension_losses + report->dimension_gains <= sheet->job->r;
}

/* Loads and repairs one row, and adds the positions of its errors to `wrong`. */
static bool repair_line(const struct sheet *sheet, size_t i, struct mask *wrong)
{
    uint8_t before[BASIS_MAX_LENGTH];
    const uint8_t *line = sheet_line(sheet, i);
    struct row view = hnc_sheet_load(sheet, i);
    struct mask known = mask_without(hnc_row_positions(&view), &view.erased);
    struct inner_fixes fixes = {.errors = sheet->t}; /* a failure costs about as much */
    memcpy(before, line, sheet->checks_at);
    bool repaired = hnc_inner_repair(sheet->job->inner, &view, &fixes);
    effort_spend(sheet->effort, sheet->t, 4 * sheet->line_bytes);
    effort_spend(sheet->effort, sheet->t, (size_t)(fixes.errors + fixes.erasures) * REPAIR_COST);
    if (repaired && fixes.errors) {
        MASK_EACH (position, &known) {
            size_t at = sheet_offset(sheet, position);
            if (memcmp(before + at, line + at, SYMBOL_BYTES) != 0)
                mask_set(wrong, position);
        }
    }
    return repaired;
}

bool hnc_sheet_rowwise(struct sheet *sheet, enum unrepaired policy, struct candidate *candidate,
                       bool *sound)
{
    struct lines lines = {.count = 0};
    struct mask wrong = {{0}};
    struct mask erased = {{0}};
    bool all = true;
    *sound = false;
    for (size_t i = 0; i < sheet->count && !sheet->effort->status; i++) {
        if (!repair_line(sheet, i, &wrong)) {
            all = false;
            if (policy == UNREPAIRED_STOP)
                return false;
            if (policy == UNREPAIRED_DROP || mask_any(&sheet->given[i].erased))
                continue;
            hnc_sheet_check(sheet, sheet_line(sheet, i));
        }
        erased = mask_or(erased, &sheet->given[i].erased);
        lines.at[lines.count++] = sheet_line(sheet, i);
    }
    *sound = all && !mask_any(&wrong);

    struct hybrid_report *report = &candidate->report;
    unsigned forged = 0;
    if (!decode_lines(sheet, &lines, report, &forged))
        return false;
    report->symbol_errors = mask_count(&wrong);
    report->symbol_erasures = mask_count(&erased);
    /* Without gains, each row may use the inner code's radius on positions of its own. */
    candidate->unique = all && within_outer_radius(sheet, report) &&
                        (!report->dimension_gains ||
                         2 * report->symbol_errors + report->symbol_erasures <= sheet->t);
    return true;
}

/* The positions that a lane is punctured in, and a workspace for their values in every row. */
struct puncture {
    unsigned count;
    uint8_t position[INNER_MAX_PARITY];
    uint8_t *inverse, *values;
};

static void list_positions(const struct sheet *sheet, const struct mask *suspects,
                           struct puncture *puncture)
{
    struct mask all = mask_or(sheet->erased, suspects);
    puncture->count = 0;
    MASK_EACH (position, &all)
        puncture->position[puncture->count++] = (uint8_t)position;
}

/*
 * Filling in erasures from the first syndromes is linear, whether or not a row is a codeword. So it
 * commutes with taking combinations, and the syndromes that remain are those of the punctured code.
 */
static void fill_lane(const struct sheet *sheet, size_t lane, const struct puncture *puncture)
{
    uint8_t locator[INNER_MAX_PARITY + 1];
    const uint8_t *in[INNER_MAX_PARITY];
    uint8_t *out[INNER_MAX_PARITY];
    size_t count = puncture->count;
    if (!count || !effort_spend(sheet->effort, count * count, sheet->across + 256) ||
        !effort_spend(sheet->effort, count, 128 * sheet->joined))
        return;
    hnc_locator_make(locator, puncture->position, puncture->count);
    for (size_t j = 0; j < count; j++) {
        hnc_locator_isolate(puncture->inverse + j * count, locator, puncture->count,
                            puncture->position[j]);
        in[j] = sheet->syndromes + (j * SYMBOL_BYTES + lane) * sheet->across;
        out[j] = puncture->values + j * sheet->across;
    }
    hnc_gf_combine(out, count, puncture->inverse, in, NULL, count, sheet->across);
    for (size_t j = 0; j < count; j++) {
        size_t at = sheet_offset(sheet, puncture->position[j]) + lane;
        for (size_t i = 0; i < sheet->joined; i++) {
            uint8_t *line = sheet_line(sheet, i);
            line[at] ^= out[j][i];
            line[j * SYMBOL_BYTES + lane] = out[j][i];
        }
    }
}

static bool fill_lines(const struct sheet *sheet, const struct suspects *suspects,
                       struct lines *lines)
{
    const struct effort_block *mark = sheet->effort->newest;
    struct puncture puncture;
    puncture.inverse = hnc_effort_take(sheet->effort, sheet->t, sheet->t);
    puncture.values = hnc_effort_take(sheet->effort, sheet->t, sheet->across);
    lines->count = sheet->joined;
    for (size_t i = 0; i < lines->count; i++) {
        lines->at[i] = sheet_line(sheet, i);
        if (!sheet->effort->status)
            hnc_sheet_load(sheet, i);
    }
    for (size_t lane = 0; lane < SYMBOL_BYTES; lane++) {
        list_positions(sheet, &suspects->lane[lane], &puncture);
        fill_lane(sheet, lane, &puncture);
    }
    for (size_t i = 0; i < lines->count; i++)
        hnc_sheet_check(sheet, lines->at[i]);
    hnc_effort_release(sheet->effort, mark);
    return !sheet->effort->status;
}

/* Leaves the combinations that lie in the codeword. Their payloads are spent. */
static void keep_genuine(const struct sheet *sheet, struct lines *lines)
{
    uint8_t expected[ROW_BYTES];
    uint8_t *out = expected;
    size_t size = sheet->job->k + sheet->job->r;
    size_t padded = sheet->job->padded;
    size_t count = lines->count;
    struct basis forged;
    hnc_basis_start(&forged, sheet->effort, sheet->line_bytes, payload_at(sheet),
                    payload_at(sheet) + padded);
    lines->count = 0;
    for (size_t i = 0; i < count && effort_spend(sheet->effort, size, padded); i++) {
        uint8_t *line = lines->at[i];
        hnc_gf_combine(&out, 1, line + sheet->vector_at, (const uint8_t *const *)sheet->codeword,
                       NULL, size, padded);
        hnc_gf_mad(line + payload_at(sheet), expected, 1, padded);
        if (!hnc_basis_add(&forged, line))
            lines->at[lines->count++] = line;
    }
}

/*
 * A suspect was an error if filling it in changed a genuine combination; any other change is part
 * of a gain. Returns the most errors in one lane.
 */
static unsigned count_errors(const struct sheet *sheet, const struct suspects *suspects,
                             const struct lines *genuine, struct hybrid_report *report)
{
    struct mask wrong = {{0}};
    unsigned most = 0;
    for (size_t lane = 0; lane < SYMBOL_BYTES; lane++) {
        struct puncture puncture;
        struct mask in_lane = {{0}};
        list_positions(sheet, &suspects->lane[lane], &puncture);
        for (size_t j = 0; j < puncture.count; j++)
            for (size_t i = 0; i < genuine->count; i++)
                if (genuine->at[i][j * SYMBOL_BYTES + lane])
                    mask_set(&in_lane, puncture.position[j]);
        in_lane = mask_without(in_lane, &sheet->erased);
        most = HNC_MAX(most, mask_count(&in_lane));
        wrong = mask_or(wrong, &in_lane);
    }
    report->symbol_errors = mask_count(&wrong);
    return most;
}

bool hnc_sheet_intersect(struct sheet *sheet, const struct suspects *suspects,
                         struct candidate *candidate)
{
    struct hybrid_report *report = &candidate->report;
    struct lines lines;
    unsigned forged = 0;
    if (!fill_lines(sheet, suspects, &lines) || !decode_lines(sheet, &lines, report, &forged))
        return false;
    if (forged)
        keep_genuine(sheet, &lines);
    unsigned errors = count_errors(sheet, suspects, &lines, report);
    report->symbol_erasures = mask_count(&sheet->erased);
    candidate->unique =
        within_outer_radius(sheet, report) && 2 * errors + report->symbol_erasures <= sheet->t;
    return !sheet->effort->status;
}
