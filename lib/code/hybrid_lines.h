/* What hybrid_lines.c, which lays rows out, gives to hybrid_sheet.c, which decodes them. */
#ifndef HNC_CODE_HYBRID_LINES_H
#define HNC_CODE_HYBRID_LINES_H

#include "code/hybrid_sheet.h"

static inline uint8_t *sheet_line(const struct sheet *sheet, size_t i)
{
    return sheet->lines + i * sheet->line_bytes;
}

/* Where a line has the symbol at a stored position. */
static inline size_t sheet_offset(const struct sheet *sheet, unsigned position)
{
    size_t from_front = (size_t)position * SYMBOL_BYTES;
    if (from_front < sheet->checks_at - sheet->body_at)
        return sheet->body_at + from_front;
    return sheet->vector_at + (size_t)(ROW_SYMBOLS - 1 - position) * SYMBOL_BYTES;
}

/* Copies given row i afresh to its line, and returns a view of it there. */
struct row hnc_sheet_load(const struct sheet *sheet, size_t i);

/* Writes a line's syndromes to their place in it. */
void hnc_sheet_check(const struct sheet *sheet, uint8_t *line);

#endif
