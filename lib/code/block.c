/* The inner code alone: a block is the body of a row that has no coding vector. */
#include "code/flat.h"

#include <string.h>

/* The public type is only a name for the tables. */
static const struct inner *tables_of(const hnc_inner *inner)
{
    return (const struct inner *)inner;
}

int hnc_inner_new(hnc_inner **inner, unsigned t)
{
    *inner = (hnc_inner *)hnc_inner_make(t);
    if (t > INNER_MAX_PARITY)
        return HNC_INVALID;
    return *inner ? HNC_OK : HNC_NO_MEMORY;
}

void hnc_inner_free(hnc_inner *inner)
{
    hnc_inner_destroy((struct inner *)inner);
}

static size_t parity_bytes(const hnc_inner *inner)
{
    return (size_t)SYMBOL_BYTES * hnc_inner_parity(tables_of(inner));
}

static bool is_block(const hnc_inner *inner, size_t length)
{
    return length >= parity_bytes(inner) && length <= HNC_MAX_ROW_BYTES;
}

/* A row needs whole symbols, for which the caller's block may have no room. */
static struct row copy_block(uint8_t *room, const uint8_t *block, size_t length)
{
    memcpy(room, block, length);
    memset(room + length, 0, SYMBOL_BYTES);
    return (struct row){.vector = room, .body = room, .width = 0, .length = (uint16_t)length};
}

int hnc_inner_encode(const hnc_inner *inner, uint8_t *block, size_t length)
{
    uint8_t room[ROW_BYTES + SYMBOL_BYTES];
    if (!is_block(inner, length))
        return HNC_INVALID;
    struct row row = copy_block(room, block, length);
    hnc_inner_protect(tables_of(inner), &row);
    memcpy(block, room, parity_bytes(inner));
    return HNC_OK;
}

int hnc_inner_decode(const hnc_inner *inner, uint8_t *block, size_t length,
                     const struct hnc_erasures *erasures, struct hnc_report *report)
{
    uint8_t room[ROW_BYTES + SYMBOL_BYTES];
    if (!is_block(inner, length))
        return HNC_INVALID;
    struct row row = copy_block(room, block, length);
    row.erased = hnc_flat_read_erasures(erasures, 0, symbols_of(length));
    int status = hnc_flat_repair(tables_of(inner), &row, report);
    if (status == HNC_OK)
        memcpy(block, room, length);
    return status;
}
