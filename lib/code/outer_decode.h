/* The full decoder of the outer code: any losses and gains of dimension that add up to r. */
#ifndef HNC_CODE_OUTER_DECODE_H
#define HNC_CODE_OUTER_DECODE_H

#include "field/effort.h"

struct outer_job {
    unsigned k, r;
    size_t padded;
    uint8_t *const *rows; /* received, and not changed */
    size_t count;
    size_t vector_at, payload_at; /* where each has its k + r coefficients and its payload */
    uint8_t *const *codeword;     /* out: k + r payloads */
    unsigned losses, gains;       /* out */
};

/* False if no codeword is within r of the rows' span, or the effort ran out. */
bool hnc_outer_decode(struct outer_job *job, struct effort *effort);

#endif
