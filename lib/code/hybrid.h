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
    /* In: the most work to spend, in multiply-adds of bytes, roughly. Out: what is left. */
    uint64_t budget;
    struct hybrid_report report; /* out */
};

/* Returns an hnc_status. It allocates, and so is not for the path of every packet. */
int hnc_hybrid_decode(struct hybrid_job *job, enum hybrid_method method);

#endif
