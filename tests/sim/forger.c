#include "tests/sim/forger.h"

#include "code/inner.h"
#include "tests/sim/support.h"

#include <hnc/node.h>

#define LAST_GENERATION 0xffffffU

/* A row taken apart. */
struct parts {
    struct row_header header;
    struct mask erased;
    uint8_t vector[ROW_MAX_WIDTH + 1];
    uint8_t body[ROW_BYTES + SYMBOL_BYTES];
};

struct forger *forger_new(struct splice *splice, const struct knobs *knobs, uint64_t seed)
{
    struct forger *forger = sim_alloc(sizeof *forger);
    forger->knobs = *knobs;
    forger->splice = splice;
    forger->random = random_mix(seed);
    return forger;
}

void forger_free(struct forger *forger)
{
    splice_free(forger->splice);
    if (forger->inner)
        hnc_inner_destroy(forger->inner);
    free(forger);
}

static struct row row_of(struct parts *parts)
{
    return (struct row){parts->header.flags & ROW_MIXED ? parts->vector : NULL, parts->body,
                        parts->header.width, parts->header.length, parts->erased};
}

/* A seeded vector is spelt out, since the row may leave under another sequence number. */
static bool read_row(const struct frame *frame, const uint8_t *message, size_t length,
                     struct parts *parts)
{
    struct row_header *header = &parts->header;
    memset(parts, 0, sizeof *parts);
    if (frame->kind < FRAME_ROW || frame->kind & FRAME_SEGMENT || length < ROW_HEADER_BYTES ||
        !hnc_rows_read_header(message, header) ||
        length < ROW_HEADER_BYTES + hnc_rows_lead(header) + header->length)
        return false;
    struct row row = {.vector = parts->vector, .body = parts->body};
    hnc_rows_read_content(message + ROW_HEADER_BYTES, NULL, header, frame->sequence, &row);
    parts->erased = row.erased;
    header->flags &= (uint8_t)~ROW_SEEDED;
    return true;
}

/* In place of the datagram of `frame`, or else beside it. */
static void send_row(struct forger *forger, const struct frame *frame, bool replaces,
                     struct parts *parts)
{
    uint8_t message[ROW_HEADER_BYTES + CONTENT_MAX_BYTES + sizeof parts->vector + SYMBOL_BYTES];
    struct row row = row_of(parts);
    size_t length = ROW_HEADER_BYTES + hnc_rows_lead(&parts->header);
    hnc_rows_write_header(message, &parts->header);
    hnc_rows_write_lead(message + ROW_HEADER_BYTES, &parts->header, &row);
    memcpy(message + length, parts->body, row.length);
    if (replaces)
        splice_pass(forger->splice, frame, message, length + row.length);
    else
        splice_insert(forger->splice, frame->kind, message, length + row.length);
}

static void protect(struct forger *forger, struct parts *parts)
{
    unsigned t = key_symbol_parity(&parts->header.key);
    if (forger->inner && hnc_inner_parity(forger->inner) != t) {
        hnc_inner_destroy(forger->inner);
        forger->inner = NULL;
    }
    if (!forger->inner)
        forger->inner = hnc_inner_make(t);
    if (!forger->inner)
        sim_die("out of memory");
    struct row row = row_of(parts);
    hnc_inner_protect(forger->inner, &row);
}

static void forge(struct forger *forger, struct parts *parts)
{
    struct row_header *header = &parts->header;
    uint64_t *random = &forger->random;
    sim_fill(random, parts->body, header->length);
    if (forger->knobs.mixed > 0) {
        /* Parity rows do not exist while a generation is open, and that would give it away. */
        unsigned first = header->flags & ROW_CLOSED ? 0 : key_dimension_parity(&header->key);
        header->flags |= ROW_MIXED;
        for (unsigned i = first; i < header->width; i++)
            parts->vector[i] = (uint8_t)(1 + random_below(random, 255));
    }
    if (forger->knobs.body != BODY_RANDOM)
        protect(forger, parts);
    if (forger->knobs.body == BODY_NEAR_CODEWORD)
        parts->body[random_below(random, header->length)] ^=
            (uint8_t)(1 + random_below(random, 255));
}

/* Spreads the quota evenly over a generation, taking it to be as long as the one before. */
static bool is_due(struct forger *forger, const struct generation_key *key)
{
    uint32_t number = key_generation(key);
    struct quota *quota = &forger->quotas[number % FORGER_GENERATIONS];
    unsigned expected = forger->quotas[(number - 1) % FORGER_GENERATIONS].seen;
    if (memcmp(&quota->key, key, sizeof *key) != 0)
        *quota = (struct quota){.key = *key};
    unsigned left = expected > quota->seen ? expected - quota->seen : 1;
    quota->seen++;
    if (quota->forged + random_below(&forger->random, left) >= forger->knobs.forge)
        return false;
    quota->forged++;
    return true;
}

/* Half the time close to the truth, which is the harder lie to see through. */
static unsigned other_than(uint64_t *random, unsigned truth, unsigned least, unsigned greatest)
{
    unsigned value = sim_chance(random, 0.5) ? truth + random_below(random, 9) - 4
                                             : least + random_below(random, greatest - least + 1);
    if (value == truth || value < least || value > greatest)
        return truth == least ? greatest : least;
    return value;
}

static void tell(struct forger *forger, enum lie lie, struct row_header *header)
{
    uint64_t *random = &forger->random;
    struct generation_key *key = &header->key;
    uint8_t *code = key->bytes + STREAM_BYTES - 3; /* r, t and the latency */
    switch (lie == LIE_ANY ? LIE_WIDTH + random_below(random, LIE_ANY - LIE_WIDTH) : lie) {
    case LIE_WIDTH:
        header->width = (uint8_t)other_than(random, header->width, 1, ROW_MAX_WIDTH);
        break;
    case LIE_CLOSED:
        header->flags ^= ROW_CLOSED;
        break;
    case LIE_GENERATION:
        key_set_generation(key, other_than(random, key_generation(key), 0, LAST_GENERATION));
        break;
    case LIE_R:
        code[0] = (uint8_t)other_than(random, code[0], 0, HNC_MAX_DIMENSION_PARITY);
        break;
    case LIE_T:
        code[1] = (uint8_t)other_than(random, code[1], 0, HNC_MAX_SYMBOL_PARITY);
        break;
    case LIE_LATENCY:
        code[2] = (uint8_t)other_than(random, code[2], 1, hnc_latency_encode(HNC_MAX_LATENCY_MS));
        break;
    case LIE_SESSION:
        sim_fill(random, key->bytes + 5, 7);
        break;
    case LIE_AGE:
        header->age = (uint8_t)other_than(random, header->age, 0, AGE_MAX);
        header->repaired = sim_chance(random, 0.5);
        break;
    case LIE_FLAGS:
        header->flags ^= (uint8_t)(1 + random_below(random, 2 * ROW_SUSPECT - 1));
        break;
    default:
        header->length = (uint16_t)other_than(random, header->length, 1, ROW_BYTES);
    }
}

/* Each row of a flood opens a generation of its own, in the genuine stream or in a made-up one. */
static void flood(struct forger *forger, const struct frame *frame, const struct parts *genuine)
{
    for (unsigned i = 0; i < (unsigned)forger->knobs.flood; i++) {
        struct parts parts = *genuine;
        uint32_t ahead = 1 + random_below(&forger->random, LAST_GENERATION);
        key_set_generation(&parts.header.key, key_generation(&parts.header.key) + ahead);
        if (sim_chance(&forger->random, 0.5))
            tell(forger, LIE_SESSION, &parts.header);
        forge(forger, &parts);
        send_row(forger, frame, false, &parts);
        forger->flooded++;
    }
}

void forger_take(struct forger *forger, const uint8_t *datagram, size_t length)
{
    const struct knobs *knobs = &forger->knobs;
    struct frame frame;
    struct parts genuine;
    if (!splice_take(forger->splice, datagram, length, &frame))
        return;
    if (!read_row(&frame, datagram + FRAME_BYTES, length - FRAME_BYTES, &genuine)) {
        splice_pass(forger->splice, &frame, datagram + FRAME_BYTES, length - FRAME_BYTES);
        return;
    }
    forger->rows++;
    bool honest = (double)(forger->forged + forger->lies + forger->flooded) >= knobs->most_bad;
    bool due = !honest && is_due(forger, &genuine.header.key);
    if (due) {
        struct parts bad = genuine;
        if (knobs->lie > 0)
            tell(forger, (enum lie)knobs->lie, &bad.header);
        else
            forge(forger, &bad);
        ++*(knobs->lie > 0 ? &forger->lies : &forger->forged);
        /* An added row goes first, so that it takes the genuine one's place if it can. */
        send_row(forger, &frame, !(knobs->adds > 0), &bad);
    }
    if (!due || knobs->adds > 0)
        send_row(forger, &frame, true, &genuine);
    if (!honest)
        flood(forger, &frame, &genuine);
}
