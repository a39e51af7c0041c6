/* Takes rows of any shape, and lays them out as lines of one. */
#include "code/hybrid_lines.h"

#include "field/basis.h"

#include <string.h>

/* Cuts off what has no position. */
static struct row clip(const struct row *row)
{
    struct row clipped = *row;
    clipped.length = HNC_MIN(row->length, (uint16_t)ROW_BYTES);
    if (row->width > ROW_MAX_WIDTH)
        clipped.width = row->vector ? ROW_MAX_WIDTH : 0;
    struct mask stored = hnc_row_positions(&clipped);
    clipped.erased = mask_and(row->erased, &stored);
    return clipped;
}

/* Keeps the rows that are not hopeless, the least erased first. */
static void take_rows(struct sheet *sheet)
{
    const struct hybrid_job *job = sheet->job;
    unsigned erasures[HYBRID_MAX_ROWS];
    for (size_t i = 0; i < job->count; i++) {
        struct row row = clip(job->rows[i]);
        unsigned count = mask_count(&row.erased);
        if (count > sheet->t)
            continue;
        size_t at = sheet->count++;
        for (; at && erasures[at - 1] > count; at--) {
            erasures[at] = erasures[at - 1];
            sheet->given[at] = sheet->given[at - 1];
        }
        erasures[at] = count;
        sheet->given[at] = row;
    }
}

/* A combination of rows has the erasures of them all, so only some can be combined. */
static void join_rows(struct sheet *sheet)
{
    for (size_t i = 0; i < sheet->count; i++) {
        struct row row = sheet->given[i];
        struct mask erased = mask_or(sheet->erased, &row.erased);
        if (mask_count(&erased) > sheet->t)
            continue;
        sheet->erased = erased;
        sheet->given[i] = sheet->given[sheet->joined];
        sheet->given[sheet->joined++] = row;
    }
}

static void choose_layout(struct sheet *sheet)
{
    const struct hybrid_job *job = sheet->job;
    size_t size = job->k + job->r;
    size_t parity = (size_t)sheet->t * SYMBOL_BYTES;
    size_t vector = symbols_of(size);
    size_t body = symbols_of(parity + job->padded);
    for (size_t i = 0; i < sheet->count; i++) {
        struct mask stored = hnc_row_positions(&sheet->given[i]);
        sheet->stored = mask_or(sheet->stored, &stored);
        vector = HNC_MAX(vector, symbols_of(sheet->given[i].width));
        body = HNC_MAX(body, symbols_of(sheet->given[i].length));
    }
    if (vector + body > ROW_SYMBOLS) {
        vector = symbols_of(size);
        body = ROW_SYMBOLS - vector;
    }
    sheet->vector_at = parity;
    sheet->body_at = sheet->vector_at + vector * SYMBOL_BYTES;
    sheet->checks_at = sheet->body_at + body * SYMBOL_BYTES;
    sheet->line_bytes = whole_vectors(sheet->checks_at + parity + vector * SYMBOL_BYTES - size);
}

bool hnc_sheet_start(struct sheet *sheet, const struct hybrid_job *job, struct effort *effort)
{
    *sheet = (struct sheet){.job = job, .effort = effort, .t = hnc_inner_parity(job->inner)};
    sheet->given = hnc_effort_take(effort, job->count, sizeof(*sheet->given));
    uint8_t *parity = hnc_effort_take(effort, job->r, job->padded);
    if (!sheet->given || !parity)
        return false;
    for (unsigned i = 0; i < job->k + job->r; i++)
        sheet->codeword[i] = i < job->r ? parity + i * job->padded : job->source[i - job->r];
    take_rows(sheet);
    if (sheet->count < job->k)
        return false;
    join_rows(sheet);
    choose_layout(sheet);
    sheet->lines = hnc_effort_take(effort, sheet->count, sheet->line_bytes);
    return sheet->lines != NULL;
}

static struct row whole_line(const struct sheet *sheet, uint8_t *line)
{
    return (struct row){
        .vector = line + sheet->vector_at,
        .body = line + sheet->body_at,
        .width = (uint16_t)HNC_MIN(sheet->body_at - sheet->vector_at, ROW_MAX_WIDTH + 1),
        .length = (uint16_t)(sheet->checks_at - sheet->body_at),
    };
}

/* For a row that strays into positions that the layout gives to the other part. */
static void load_by_position(const struct sheet *sheet, const struct row *row, uint8_t *line)
{
    for (unsigned i = 0; i < row->length; i++)
        line[sheet_offset(sheet, i / SYMBOL_BYTES) + i % SYMBOL_BYTES] = row->body[i];
    for (unsigned i = 0; i < row->width; i++)
        line[sheet_offset(sheet, position_of_coefficient(i)) + i % SYMBOL_BYTES] ^=
            row->vector ? row->vector[i] : i + 1 == row->width;
}

struct row hnc_sheet_load(const struct sheet *sheet, size_t i)
{
    const struct row *row = &sheet->given[i];
    uint8_t *line = memset(sheet_line(sheet, i), 0, sheet->line_bytes);
    struct row view = whole_line(sheet, line);
    view.erased = row->erased;
    if (!row->width || !row->length || row->width > view.width || row->length > view.length) {
        effort_spend(sheet->effort, 64, sheet->line_bytes);
        load_by_position(sheet, row, line);
        view.width = HNC_MIN(view.width, (uint16_t)ROW_MAX_WIDTH);
        return view;
    }
    effort_spend(sheet->effort, 2, sheet->line_bytes);
    view.width = row->width;
    view.length = row->length;
    memcpy(view.body, row->body, row->length);
    if (row->vector) {
        memcpy(view.vector, row->vector, row->width);
    } else {
        view.vector[row->width - 1] = 1;
        view.vector = NULL;
    }
    return view;
}

void hnc_sheet_check(const struct sheet *sheet, uint8_t *line)
{
    struct row view = whole_line(sheet, line);
    if (effort_spend(sheet->effort, sheet->t, 4 * sheet->line_bytes))
        hnc_inner_syndromes(sheet->job->inner, &view, line + sheet->checks_at);
}

bool hnc_sheet_syndromes(struct sheet *sheet)
{
    size_t count = (size_t)sheet->t * SYMBOL_BYTES;
    sheet->across = whole_vectors(sheet->joined);
    sheet->syndromes = hnc_effort_take(sheet->effort, count, sheet->across);
    for (size_t i = 0; i < sheet->joined && !sheet->effort->status; i++) {
        uint8_t *line = sheet_line(sheet, i);
        hnc_sheet_load(sheet, i);
        hnc_sheet_check(sheet, line);
        for (size_t j = 0; j < count; j++)
            sheet->syndromes[j * sheet->across + i] = line[sheet->checks_at + j];
    }
    return !sheet->effort->status && sheet->joined >= sheet->job->k;
}
