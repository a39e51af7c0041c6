#include "tests/sim/forger.h"

#include "code/inner.h"
#include "tests/sim/support.h"
#include "wire/control.h"

#include <hnc/node.h>

#define LAST_GENERATION 0xffffffU
#define MOST_QUOTAS 65536U

struct quota {
    struct table_entry by_key;
    struct list by_age;
    unsigned seen, bad, forged; /* rows */
};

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
    forger->bad_rows.tokens = 1;
    list_init(&forger->quotas_by_age);
    return forger;
}

static void forget_oldest_quota(struct forger *forger)
{
    struct quota *quota = OWNER(list_pop(&forger->quotas_by_age), struct quota, by_age);
    hnc_table_remove(&forger->quotas, &quota->by_key);
    free(quota);
}

static struct quota *quota_of(struct forger *forger, const struct generation_key *key)
{
    uint64_t hash = 0;
    for (size_t at = 0; at < GENERATION_KEY_BYTES; at += 6)
        hash = random_mix(hash ^ get_be(key->bytes + at, 6));
    struct table_entry *entry = hnc_table_find(&forger->quotas, hash, NULL);
    if (entry)
        return OWNER(entry, struct quota, by_key);
    if (forger->quotas.count == MOST_QUOTAS)
        forget_oldest_quota(forger);
    struct quota *quota = sim_alloc(sizeof *quota);
    hnc_table_add(&forger->quotas, &quota->by_key, hash);
    list_append(&forger->quotas_by_age, &quota->by_age);
    return quota;
}

void forger_free(struct forger *forger)
{
    while (forger->quotas.count)
        forget_oldest_quota(forger);
    hnc_table_free(&forger->quotas);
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
    struct generation_key before = *key;
    key_set_generation(&before, key_generation(key) - 1);
    unsigned expected = quota_of(forger, &before)->seen;
    struct quota *quota = quota_of(forger, key);
    unsigned left = expected > quota->seen ? expected - quota->seen : 1;
    quota->seen++;
    if (quota->bad + random_below(&forger->random, left) >= forger->knobs.forge)
        return false;
    quota->bad++;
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

/* Whether only its age, its closed flag or its padding is false. */
static bool has_true_contents(const struct parts *bad, const struct parts *genuine)
{
    return !memcmp(&bad->header.key, &genuine->header.key, sizeof bad->header.key) &&
           bad->header.width == genuine->header.width &&
           !((bad->header.flags ^ genuine->header.flags) & ~ROW_CLOSED) &&
           bad->header.length >= genuine->header.length &&
           !memcmp(bad->vector, genuine->vector, sizeof bad->vector) &&
           !memcmp(bad->body, genuine->body, sizeof bad->body);
}

static bool may_forge(struct forger *forger, const struct generation_key *key)
{
    return quota_of(forger, key)->forged++ < forger->knobs.most_forged;
}

/* In a cycle it is fed its own rows again, and with no limit would breed them without end. */
static bool may_send_bad(struct forger *forger)
{
    bool may = forger->bad_rows.tokens > 0;
    forger->bad_rows.tokens -= may;
    return may;
}

void forger_make_up(struct forger *forger, const struct row_header *header)
{
    struct parts parts = {.header = *header};
    parts.header.flags &= ROW_CLOSED;
    forge(forger, &parts);
    send_row(forger, &(struct frame){.kind = FRAME_ROW}, false, &parts);
    forger->flooded++;
}

/* Each row of a flood is of another generation, in the genuine stream or in a made-up one. */
static void flood(struct forger *forger, const struct frame *frame, const struct parts *genuine)
{
    const struct knobs *knobs = &forger->knobs;
    uint64_t *random = &forger->random;
    for (unsigned left = (unsigned)(knobs->flood + random_unit(random)); left; left--) {
        struct parts parts = *genuine;
        uint32_t reach = knobs->ahead > 0 ? (uint32_t)knobs->ahead : LAST_GENERATION;
        key_set_generation(&parts.header.key,
                           key_generation(&parts.header.key) + 1 + random_below(random, reach));
        if (sim_chance(random, 0.5))
            tell(forger, knobs->ahead > 0 ? LIE_CLOSED : LIE_SESSION, &parts.header);
        if (!may_forge(forger, &parts.header.key) || !may_send_bad(forger))
            continue;
        forge(forger, &parts);
        send_row(forger, frame, false, &parts);
        forger->flooded++;
    }
}

static void take_row(struct forger *forger, const struct frame *frame, struct parts *genuine)
{
    const struct knobs *knobs = &forger->knobs;
    forger->rows++;
    forger->last = genuine->header;
    if (knobs->age >= 0) {
        genuine->header.age = (uint8_t)knobs->age;
        forger->lies++;
    }
    struct parts bad = *genuine;
    bool due = is_due(forger, &genuine->header.key);
    if (due && knobs->lie > 0)
        tell(forger, (enum lie)knobs->lie, &bad.header);
    else if (due)
        forge(forger, &bad);
    due = due && (has_true_contents(&bad, genuine) || may_forge(forger, &bad.header.key));
    if ((due || knobs->age >= 0) && !may_send_bad(forger)) {
        splice_pass(forger->splice,
                    &(struct frame){frame->version, FRAME_PROBE, frame->urgency, frame->session,
                                    frame->sequence},
                    bad.body, 0);
        return;
    }
    if (due) {
        ++*(knobs->lie > 0 ? &forger->lies : &forger->forged);
        /* An added row goes first, so that it takes the genuine one's place if it can. */
        send_row(forger, frame, !(knobs->adds > 0), &bad);
    }
    if (!due || knobs->adds > 0)
        send_row(forger, frame, true, genuine);
    flood(forger, frame, genuine);
}

/* A report near the true one, a request near the last row, and a notice of that row's flow. */
static void make_up_control(struct forger *forger, struct ack ack)
{
    uint64_t *random = &forger->random;
    uint8_t message[GUARD_MAX_COVER + GUARD_BYTES];
    uint8_t runs[16];
    sim_fill(random, runs, sizeof runs);
    ack.top += random_below(random, 9) - 4;
    ack.clock += sim_chance(random, 0.5) ? (uint32_t)random_next(random) : 0;
    ack.delay = random_below(random, 2 * SECOND);
    ack.runs = runs;
    ack.run_count = random_below(random, sizeof runs);
    struct request request = {forger->last.key, (uint8_t)random_below(random, 40),
                              (uint8_t)random_next(random), sim_chance(random, 0.5)};
    key_set_generation(&request.key, key_generation(&request.key) + random_below(random, 9) - 2);
    struct notice notice = {key_direction_id(&request.key) ^ random_below(random, 2),
                            (uint8_t)random_below(random, 5)};
    const struct control_item items[] = {{.type = CONTROL_ACK, .ack = ack},
                                         {.type = CONTROL_REQUEST, .request = request},
                                         {.type = CONTROL_NOTICE, .notice = notice}};
    size_t length = 0;
    for (size_t i = 0; i < HNC_COUNT(items); i++)
        length += hnc_control_write(message + length, &items[i]);
    splice_insert(forger->splice, FRAME_CONTROL, message, length + GUARD_BYTES);
    forger->lies++;
}

void forger_take(struct forger *forger, const uint8_t *datagram, size_t length, uint64_t now)
{
    const struct knobs *knobs = &forger->knobs;
    struct frame frame;
    struct parts genuine;
    struct control_item item;
    if (!splice_take(forger->splice, datagram, length, &frame))
        return;
    const uint8_t *message = datagram + FRAME_BYTES;
    length -= FRAME_BYTES;
    bucket_fill(&forger->bad_rows, now, knobs->bad_rate / SECOND, knobs->bad_rate / 10 + 1);
    if (read_row(&frame, message, length, &genuine)) {
        take_row(forger, &frame, &genuine);
        return;
    }
    splice_pass(forger->splice, &frame, message, length);
    if (frame.kind == FRAME_CONTROL && knobs->control > 0 &&
        hnc_control_read(&message, &length, &item) && item.type == CONTROL_ACK &&
        sim_chance(&forger->random, knobs->control))
        make_up_control(forger, item.ack);
}

size_t forger_back(struct forger *forger, uint8_t *datagram, size_t length)
{
    struct frame frame;
    struct row_header header;
    if (length >= FRAME_BYTES + ROW_HEADER_BYTES) {
        hnc_frame_read(datagram, &frame);
        if (frame.kind & FRAME_ROW && hnc_rows_read_header(datagram + FRAME_BYTES, &header))
            forger->last = header;
    }
    return splice_back(forger->splice, datagram, length);
}
