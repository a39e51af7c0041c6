/* How long an entry makes its rows. `hncctl plan` has to know too. */
#ifndef HNC_WIRE_CAPACITY_H
#define HNC_WIRE_CAPACITY_H

#include "code/outer.h"
#include "wire/payload.h"

#define LARGEST_IP_HEADER 48U  /* with UDP's; the next links may be IPv6 whatever this one is */
#define LEAST_ROW_PAYLOAD 512U /* on a smaller link, long rows in segments cost less */

/* The most bytes of records in a row, such that any mix of such rows is one datagram. */
static inline size_t records_capacity(unsigned k, unsigned r, unsigned t, bool reserve, size_t mtu)
{
    unsigned degree = hnc_outer_degree(k + r);
    size_t coding = (size_t)SYMBOL_BYTES * (symbols_of(k + r) + t);
    size_t overhead = LARGEST_IP_HEADER + FRAME_BYTES + ROW_HEADER_BYTES + coding;

    /* Parity rows are padded to a multiple of the degree, and still have to be rows. */
    size_t payload = ROW_BYTES - coding - (r ? degree - 1 : 0);
    if (mtu >= overhead + LEAST_ROW_PAYLOAD) {
        size_t fits = mtu - overhead;
        payload = HNC_MIN(payload, reserve ? fits / degree * degree : fits);
    }
    return payload - SEAL_BYTES;
}

#endif
