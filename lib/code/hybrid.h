/* The decoders of the whole code, for generations that plain elimination cannot settle. */
#ifndef HNC_CODE_HYBRID_H
#define HNC_CODE_HYBRID_H

#include "code/inner.h"

#define HYBRID_MAX_ROWS 512U

enum hybrid_method {
    HYBRID_INTERSECT, /* the paper's first: dimension errors with symbol erasures */
    HYBRID_ROWWISE,   /* the paper's second: dimension losses with symbol errors and erasures */
    HYBRID_JOINT,     /* all four faults at once */
};

/*
 * How the rows differ from the codeword. Dimensions are counted against all k + r. Symbols are
 * counted by position, since mixing copies one wrong symbol to the same position of many rows.
 */
struct hybrid_report {
    unsigned dimension_losses, dimension_gains, symbol_errors, symbol_erasures;
};

struct hybrid_job {
    const struct inner *inner;
    unsigned k, r;
    size_t padded; /* payload bytes, a multiple of m */
    /*
     * As received, in any order, dependent or not; they are not changed. A forged row may be wider
     * than k + r or longer than `padded`, and so may every row that it was mixed into.
     */
    const struct row *const *rows;
    size_t count;
    uint8_t *const *source; /* out: k payloads of `padded` bytes */
    /*
     * May be NULL. Judges a candidate that has been written to `source`; the decoder looks further
     * if it returns false. With exactly k dimensions every input is some codeword, so only a
     * check from outside the code can tell.
     */
    bool (*accept)(void *context);
    void *context;
    /*
     * In: the most work to spend, in multiply-adds of bytes, roughly. Out: what is left. Beyond the
     * radius HYBRID_JOINT searches the sets of t / 2 positions, so only this bounds its time.
     */
    uint64_t budget;
    struct hybrid_report report; /* out */
};

/*
 * Returns an hnc_status; on failure `source` holds nothing of use. It allocates, and so is not for
 * the path of every packet. Without `accept`, HYBRID_JOINT returns a codeword from beyond the
 * radius only when the search or the budget has ended without one from within it.
 */
int hnc_hybrid_decode(struct hybrid_job *job, enum hybrid_method method);

#endif
