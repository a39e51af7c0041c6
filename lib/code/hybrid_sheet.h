/*
 * The received rows of a generation, copied to one shape, and the ways to get a codeword from them.
 *
 * Whatever a row claims, it is taken as a word of 255 symbols. That is a linear map which leaves
 * genuine rows alone, so a forged row remains one dimension however it was mixed.
 */
#ifndef HNC_CODE_HYBRID_SHEET_H
#define HNC_CODE_HYBRID_SHEET_H

#include "code/hybrid.h"
#include "code/outer.h"
#include "field/effort.h"

/* The positions to treat as erased in each lane, beyond those that are. */
struct suspects {
    struct mask lane[SYMBOL_BYTES];
};

/* A codeword, which is in the job's `source`, and how the rows differ from it. */
struct candidate {
    struct hybrid_report report;
    bool unique; /* the faults are within the code's radius, where no other codeword can be */
};

struct sheet {
    const struct hybrid_job *job;
    struct effort *effort;
    unsigned t;

    /* The rows with t erasures or fewer. The first `joined` have `erased` between them. */
    struct row *given;
    size_t count, joined;
    struct mask erased;
    struct mask stored; /* positions that some row has */

    /* A line is: corrections, vector, body, syndromes, and again the vector beyond k + r. */
    uint8_t *lines;
    size_t vector_at, body_at, checks_at, line_bytes;

    /* Syndrome j of lane b of joined row i is at (8 * j + b) * across + i, once they are made. */
    uint8_t *syndromes;
    size_t across;

    uint8_t *codeword[OUTER_MAX_ROWS];
};

/* These return false when they find nothing, or the effort has run out. */
bool hnc_sheet_start(struct sheet *sheet, const struct hybrid_job *job, struct effort *effort);

/* Sets `syndromes`. */
bool hnc_sheet_syndromes(struct sheet *sheet);

/* What becomes of a row that the inner code cannot repair. */
enum unrepaired {
    UNREPAIRED_STOP,
    UNREPAIRED_DROP,
    UNREPAIRED_KEEP
};

/*
 * Repairs each row by itself, then decodes. `*sound` says whether every row was a codeword of the
 * inner code apart from its erasures.
 */
bool hnc_sheet_rowwise(struct sheet *sheet, enum unrepaired policy, struct candidate *candidate,
                       bool *sound);

/* Punctures the joined rows, intersects their span with the inner code, then decodes. */
bool hnc_sheet_intersect(struct sheet *sheet, const struct suspects *suspects,
                         struct candidate *candidate);

#endif
