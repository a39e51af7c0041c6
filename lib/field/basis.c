#include "field/basis.h"

#include <stdalign.h>
#include <string.h>

size_t hnc_first_nonzero(const uint8_t *bytes, size_t length)
{
    size_t i = 0;
    for (uint64_t word = 0; i + sizeof(word) <= length; i += sizeof(word)) {
        memcpy(&word, bytes + i, sizeof(word));
        if (word)
            break;
    }
    while (i < length && !bytes[i])
        i++;
    return i;
}

void hnc_basis_start(struct basis *basis, struct effort *effort, size_t length, size_t from,
                     size_t to)
{
    basis->effort = effort;
    basis->length = length;
    basis->from = from;
    basis->to = to;
    basis->rank = 0;
}

static void add_vectors(uint8_t *restrict to, const uint8_t *restrict from, size_t length)
{
    for (size_t done = 0; done < length; done += GF_VECTOR_BYTES)
        for (size_t i = 0; i < GF_VECTOR_BYTES; i++)
            to[done + i] ^= from[done + i];
}

/* Returns the first column of the range that is left, or `to`. */
static size_t reduce(const struct basis *basis, uint8_t *row)
{
    const uint8_t *in[GF_MAX_INPUTS];
    uint8_t factors[GF_MAX_INPUTS];
    size_t count = 0;
    for (unsigned i = 0; i < basis->rank; i++) {
        in[count] = basis->row[i];
        factors[count] = row[basis->pivot[i]];
        count += factors[count] != 0;
    }
    effort_spend(basis->effort, count, basis->length);
    if (count) {
        alignas(GF_VECTOR_BYTES) uint8_t sum[BASIS_MAX_LENGTH];
        uint8_t *out = sum;
        hnc_gf_combine(&out, 1, factors, in, NULL, count, basis->length);
        add_vectors(row, sum, basis->length);
    }
    return basis->from + hnc_first_nonzero(row + basis->from, basis->to - basis->from);
}

bool hnc_basis_reduce(const struct basis *basis, uint8_t *row)
{
    return reduce(basis, row) == basis->to;
}

static void scale(uint8_t *row, uint8_t factor, size_t length)
{
    alignas(GF_VECTOR_BYTES) uint8_t scaled[BASIS_MAX_LENGTH];
    uint8_t *out = scaled;
    const uint8_t *in = row;
    hnc_gf_combine(&out, 1, &factor, &in, NULL, 1, length);
    memcpy(row, scaled, length);
}

bool hnc_basis_add(struct basis *basis, uint8_t *row)
{
    size_t pivot = reduce(basis, row);
    if (pivot == basis->to)
        return false;
    if (row[pivot] != 1)
        scale(row, hnc_gf_inv(row[pivot]), basis->length);

    uint8_t *others[GF_MAX_INPUTS];
    uint8_t factors[GF_MAX_INPUTS];
    size_t count = 0;
    for (unsigned i = 0; i < basis->rank; i++) {
        others[count] = basis->row[i];
        factors[count] = basis->row[i][pivot];
        count += factors[count] != 0;
    }
    effort_spend(basis->effort, count + 1, basis->length);
    if (count)
        hnc_gf_spread(others, count, factors, row, basis->length);
    basis->row[basis->rank] = row;
    basis->pivot[basis->rank++] = (uint16_t)pivot;
    return true;
}
