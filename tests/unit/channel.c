#include "tests/unit/channel.h"

#include "field/gf.h"
#include "util/bytes.h"
#include "util/random.h"

#include <hnc/common.h>
#include <stdlib.h>
#include <string.h>

struct channel *channel_make(uint64_t seed)
{
    struct channel *channel = calloc(1, sizeof(*channel));
    if (!channel)
        abort();
    channel->seed = seed;
    return channel;
}

unsigned channel_pick(struct channel *channel, size_t least, size_t most)
{
    return (unsigned)least + random_below(&channel->seed, (uint32_t)(most - least + 1));
}

static uint8_t nonzero(struct channel *channel)
{
    return (uint8_t)channel_pick(channel, 1, 255);
}

static void randomise(struct channel *channel, uint8_t *bytes, size_t length)
{
    for (size_t i = 0; i < length; i += 8) {
        uint8_t word[8];
        put_be(word, random_next(&channel->seed), 8);
        memcpy(bytes + i, word, HNC_MIN(length - i, 8));
    }
}

static size_t parity_bytes(const struct channel *channel)
{
    return (size_t)hnc_inner_parity(channel->inner) * SYMBOL_BYTES;
}

static unsigned size_of(const struct channel *channel)
{
    return channel->faults.k + channel->faults.r;
}

struct row *channel_blank(struct held_row *held, size_t width, size_t length)
{
    memset(held, 0, sizeof(*held));
    held->row = (struct row){held->vector, held->body, (uint16_t)width, (uint16_t)length, {{0}}};
    return &held->row;
}

static struct row *full_blank(const struct channel *channel, struct held_row *held)
{
    return channel_blank(held, size_of(channel), parity_bytes(channel) + channel->padded);
}

static void copy_row(struct held_row *to, const struct held_row *from)
{
    *to = *from;
    to->row.vector = from->row.vector ? to->vector : NULL;
    to->row.body = to->body;
}

/* Sets the parity rows from the source rows' payloads, and the inner parity of all. */
static void encode(const struct channel *channel, struct held_row *rows)
{
    const uint8_t *source[OUTER_MAX_ROWS];
    uint8_t *parity[OUTER_MAX_ROWS];
    size_t lengths[OUTER_MAX_ROWS];
    unsigned r = channel->faults.r;
    for (unsigned i = 0; i < size_of(channel); i++) {
        source[i] = parity[i] = rows[i].body + parity_bytes(channel);
        lengths[i] = rows[i].row.length - parity_bytes(channel);
    }
    if (hnc_outer_encode(channel->faults.k, r, channel->padded, source + r, lengths + r, parity))
        abort();
    for (unsigned i = 0; i < size_of(channel); i++)
        hnc_inner_protect(channel->inner, &rows[i].row);
}

static void make_generation(struct channel *channel)
{
    const struct faults *faults = &channel->faults;
    unsigned longest = channel_pick(channel, faults->r, size_of(channel) - 1);
    for (unsigned i = 0; i < size_of(channel); i++) {
        size_t length = i == longest ? faults->longest : channel_pick(channel, 0, faults->longest);
        length = i < faults->r ? channel->padded : length;
        struct row *row = channel_blank(&channel->sent[i], i + 1, parity_bytes(channel) + length);
        row->vector = NULL;
        randomise(channel, row->body + parity_bytes(channel), length);
    }
    encode(channel, channel->sent);
}

/* It differs in one source row, and so in r + 1 rows. */
static void make_rival(struct channel *channel)
{
    for (unsigned i = 0; i < size_of(channel); i++)
        copy_row(&channel->rival[i], &channel->sent[i]);
    struct row *row = &channel->rival[channel->faults.r].row;
    row->length = (uint16_t)(parity_bytes(channel) + channel->padded);
    row->body[parity_bytes(channel) + channel_pick(channel, 0, channel->padded - 1)] ^=
        nonzero(channel);
    encode(channel, channel->rival);
}

static void combine(struct held_row *out, size_t outputs, const uint8_t *factors,
                    const struct held_row *in, size_t inputs)
{
    const struct row *rows[HYBRID_MAX_ROWS];
    for (size_t i = 0; i < inputs; i++)
        rows[i] = &in[i].row;
    for (size_t j = 0; j < outputs; j++)
        hnc_row_combine(channel_blank(&out[j], 0, 0), 1, factors + j * inputs, rows, inputs);
}

static void combine_randomly(struct channel *channel, struct held_row *out,
                             const struct held_row *in, size_t inputs)
{
    uint8_t factors[HYBRID_MAX_ROWS];
    for (size_t i = 0; i < inputs; i++)
        factors[i] = nonzero(channel);
    combine(out, 1, factors, in, inputs);
}

/* Two triangles with no zero on their diagonals, so the product is invertible. */
void channel_mix(struct channel *channel)
{
    static uint8_t factors[HYBRID_MAX_ROWS * HYBRID_MAX_ROWS];
    size_t count = channel->count;
    for (unsigned upper = 0; upper < 2; upper++) {
        for (size_t j = 0; j < count; j++)
            for (size_t i = 0; i < count; i++)
                factors[j * count + i] = i == j || (i > j) == upper ? nonzero(channel) : 0;
        combine(upper ? channel->received : channel->spare, count, factors,
                upper ? channel->spare : channel->received, count);
    }
}

static void drop_row(struct channel *channel)
{
    size_t victim = channel_pick(channel, 0, --channel->count);
    if (victim != channel->count)
        copy_row(&channel->received[victim], &channel->received[channel->count]);
}

static unsigned pick_position(struct channel *channel, const struct mask *among)
{
    unsigned position = mask_next(among, 0);
    for (unsigned skip = channel_pick(channel, 0, mask_count(among) - 1); skip; skip--)
        position = mask_next(among, position + 1);
    return position;
}

/* The bytes of one symbol that errors fall in. */
struct spot {
    unsigned position, first_lane, lanes;
};

static struct spot pick_spot(struct channel *channel, const struct row *shape, struct mask *among)
{
    struct spot spot = {.position = pick_position(channel, among), .lanes = 1};
    unsigned used = 0;
    mask_clear(among, spot.position);
    hnc_row_symbol(shape, spot.position, &used);
    if (channel->faults.damage == DAMAGE_SYMBOL)
        spot.lanes = used;
    else if (channel->faults.damage == DAMAGE_ONE_LANE && channel->lane < used)
        spot.first_lane = channel->lane;
    else
        spot.first_lane = channel_pick(channel, 0, used - 1);
    return spot;
}

static void strike(struct channel *channel, struct row *row, const struct spot *spot)
{
    struct mask stored = hnc_row_positions(row);
    unsigned used = 0;
    if (!mask_has(&stored, spot->position))
        return;
    uint8_t *symbol = hnc_row_symbol(row, spot->position, &used);
    for (unsigned lane = spot->first_lane; lane < HNC_MIN(spot->first_lane + spot->lanes, used);
         lane++)
        symbol[lane] ^= nonzero(channel);
}

static void forge_near(struct channel *channel, struct row *row)
{
    struct mask among = hnc_row_positions(row);
    unsigned most = HNC_MAX(hnc_inner_parity(channel->inner) / 2, 1);
    for (unsigned count = channel_pick(channel, 1, most); count; count--) {
        struct spot spot = pick_spot(channel, row, &among);
        strike(channel, row, &spot);
    }
}

/* A genuine row whose payload is changed in one byte, or by x^n times what they all share. */
static void forge_from_genuine(struct channel *channel, struct held_row *held, unsigned n,
                               uint64_t shared)
{
    size_t padded = channel->padded;
    uint8_t *payload = held->body + parity_bytes(channel);
    combine_randomly(channel, held, channel->sent, size_of(channel));
    held->row.length = (uint16_t)(parity_bytes(channel) + padded);
    if (channel->faults.forgery == FORGE_QUIET) {
        payload[(shared + n * UINT64_C(7919)) % padded] ^= nonzero(channel);
        return;
    }
    for (size_t i = 0; i < padded; i++) {
        size_t to = i + n * (padded / hnc_outer_degree(size_of(channel)));
        uint8_t byte = (uint8_t)(random_next(&shared) | 1);
        payload[to % padded] ^= to < padded ? byte : hnc_gf_mul(byte, 2);
    }
}

static void forge(struct channel *channel, struct held_row *held, unsigned n, uint64_t shared)
{
    enum forgery forgery = channel->faults.forgery;
    struct row *row = full_blank(channel, held);
    if (forgery == FORGE_RIVAL) {
        copy_row(held, &channel->rival[n]);
        return;
    }
    if (forgery == FORGE_OVERSIZE) {
        size_t widest = ROW_BYTES - (size_t)symbols_of(row->length) * SYMBOL_BYTES;
        size_t width = row->width + 1U + shared % 64;
        row->width = (uint16_t)HNC_MIN(HNC_MIN(width, widest), ROW_MAX_WIDTH);
        size_t longest = ROW_BYTES - (size_t)symbols_of(row->width) * SYMBOL_BYTES;
        row->length = (uint16_t)channel_pick(channel, row->length, longest);
    }
    if (forgery == FORGE_QUIET || forgery == FORGE_ALIGNED) {
        forge_from_genuine(channel, held, n, shared);
    } else {
        randomise(channel, row->vector, row->width);
        randomise(channel, row->body, row->length);
    }
    if (forgery != FORGE_RANDOM)
        hnc_inner_protect(channel->inner, row);
    if (forgery == FORGE_NEAR)
        forge_near(channel, row);
}

static void lose_and_gain(struct channel *channel)
{
    const struct faults *faults = &channel->faults;
    uint64_t shared = random_next(&channel->seed) >> 1;
    channel->count = size_of(channel);
    for (size_t i = 0; i < channel->count; i++)
        copy_row(&channel->received[i], &channel->sent[i]);
    if (!faults->unmixed && faults->losses)
        channel_mix(channel);
    for (unsigned i = 0; i < faults->losses; i++)
        drop_row(channel);
    if (faults->forgery == FORGE_RIVAL)
        make_rival(channel);
    for (unsigned n = 0; n < faults->gains; n++)
        forge(channel, &channel->received[channel->count++], n, shared);
    size_t basis = channel->count;
    for (unsigned i = 0; i < faults->repeats && basis; i++)
        combine_randomly(channel, &channel->received[channel->count++], channel->received, basis);
    if (!faults->unmixed)
        channel_mix(channel);
}

static void damage_symbols(struct channel *channel)
{
    const struct faults *faults = &channel->faults;
    size_t payload = faults->r ? channel->padded : faults->longest;
    const struct row *shape =
        channel_blank(channel->spare, size_of(channel), parity_bytes(channel) + payload);
    struct mask among = hnc_row_positions(shape);
    for (unsigned i = 0; i < faults->errors; i++) {
        struct spot spot = pick_spot(channel, shape, &among);
        size_t first = faults->hits ? i % HNC_MIN(faults->hits, channel->count) : 0;
        for (size_t j = first; j < (faults->hits ? first + 1 : channel->count); j++)
            strike(channel, &channel->received[j].row, &spot);
    }
    if (faults->errors && faults->hits && !faults->unmixed)
        channel_mix(channel);
    for (unsigned i = 0; i < faults->erasures; i++) {
        struct spot spot = {pick_position(channel, &among), 0, SYMBOL_BYTES};
        mask_clear(&among, spot.position);
        for (size_t j = 0; j < channel->count; j++) {
            strike(channel, &channel->received[j].row, &spot);
            mask_set(&channel->received[j].row.erased, spot.position);
        }
    }
}

void channel_send(struct channel *channel, const struct inner *inner, const struct faults *faults)
{
    channel->inner = inner;
    channel->faults = *faults;
    channel->padded = hnc_outer_padded(size_of(channel), faults->longest);
    channel->lane = channel_pick(channel, 0, SYMBOL_BYTES - 1);
    make_generation(channel);
    lose_and_gain(channel);
    if (channel->count)
        damage_symbols(channel);
}

static bool is_right(const struct channel *channel)
{
    for (unsigned i = 0; i < channel->faults.k; i++) {
        const uint8_t *payload = channel->sent[channel->faults.r + i].body + parity_bytes(channel);
        if (memcmp(channel->decoded[i], payload, channel->padded) != 0)
            return false;
    }
    return true;
}

static bool accept_if_right(void *context)
{
    struct channel *channel = context;
    channel->asked++;
    return is_right(channel);
}

enum outcome channel_decode(struct channel *channel, enum hybrid_method method, uint64_t budget,
                            bool tagged)
{
    const struct row *rows[HYBRID_MAX_ROWS];
    uint8_t *source[OUTER_MAX_ROWS];
    for (size_t i = 0; i < channel->count; i++)
        rows[i] = &channel->received[i].row;
    for (unsigned i = 0; i < channel->faults.k; i++)
        source[i] = memset(channel->decoded[i], 0x55, channel->padded);
    struct hybrid_job job = {
        .inner = channel->inner,
        .k = channel->faults.k,
        .r = channel->faults.r,
        .padded = channel->padded,
        .rows = rows,
        .count = channel->count,
        .source = source,
        .accept = tagged ? accept_if_right : NULL,
        .context = channel,
        .budget = budget,
    };
    channel->asked = 0;
    int status = hnc_hybrid_decode(&job, method);
    channel->report = job.report;
    channel->spent = budget - job.budget;
    if (status == HNC_OK)
        return is_right(channel) ? RECOVERED : WRONG;
    if (status != HNC_UNDECODABLE && status != HNC_OVER_BUDGET)
        abort();
    return status == HNC_OVER_BUDGET ? OVER_BUDGET : REFUSED;
}
