/* The flow's side of the wire: row headers, row content, records and sealed payloads. */
#include "tests/test.h"
#include "wire/payload.h"

#include <hnc/node.h>

static struct row_header header_of(unsigned flags, unsigned width, unsigned length)
{
    return (struct row_header){hnc_key_make(0xfedcba9876, 0x11223344556677, 2, 2, 100),
                               (uint8_t)width,
                               true,
                               99,
                               (uint8_t)flags,
                               (uint16_t)length};
}

static bool can_exist(struct row_header header)
{
    uint8_t bytes[ROW_HEADER_BYTES];
    hnc_rows_write_header(bytes, &header);
    return hnc_rows_read_header(bytes, &header);
}

TEST(a_header_reads_back)
{
    struct row_header header = header_of(ROW_MIXED | ROW_CLOSED | ROW_SUSPECT, 34, 2000);
    struct row_header read;
    uint8_t bytes[ROW_HEADER_BYTES];
    key_set_generation(&header.key, 0xabcdef);
    hnc_rows_write_header(bytes, &header);
    assert_true(hnc_rows_read_header(bytes, &read));
    assert_int_equal(key_direction_id(&read.key), 0xfedcba9876);
    assert_int_equal(key_generation(&read.key), 0xabcdef);
    assert_int_equal(key_dimension_parity(&read.key), 2);
    assert_int_equal(key_symbol_parity(&read.key), 2);
    assert_int_equal(hnc_key_latency(&read.key), 100000);
    assert_true(read.width == 34 && read.repaired && read.age == 99 && read.flags == header.flags &&
                read.length == 2000);
}

TEST(a_header_of_a_row_that_cannot_exist_is_refused)
{
    assert_true(can_exist(header_of(0, 3, 17)));
    assert_false(can_exist(header_of(0, 2, 17)));
    assert_false(can_exist(header_of(0, 3, 16)));
    assert_true(can_exist(header_of(0, 40, 2000)));
    assert_false(can_exist(header_of(0, 41, 2000)));
    assert_false(can_exist(header_of(0, 40, 2001)));
    assert_false(can_exist(header_of(ROW_SEEDED, 3, 17)));

    struct row_header header = header_of(0, 100, 1500);
    header.key =
        hnc_key_make(1, 1, HNC_MAX_DIMENSION_PARITY, HNC_MAX_SYMBOL_PARITY, HNC_MAX_LATENCY_MS);
    assert_true(can_exist(header));
    for (size_t at = STREAM_BYTES - 3; at < STREAM_BYTES; at++) {
        struct row_header beyond = header;
        beyond.key.bytes[at]++;
        assert_false(can_exist(beyond));
    }
    header.key.bytes[STREAM_BYTES - 1] = 0;
    assert_false(can_exist(header));
}

TEST(a_source_row_costs_at_most_76_bytes)
{
    struct records none = {0};
    size_t inner_parity = 2 * SYMBOL_BYTES;
    assert_in_range(FRAME_BYTES + ROW_HEADER_BYTES + inner_parity + SEAL_BYTES +
                        hnc_records_overhead(&none, false),
                    0, 76);
}

TEST(latency_and_age_round_down_a_little)
{
    for (unsigned ms = 1; ms <= HNC_MAX_LATENCY_MS; ms++) {
        struct generation_key key = hnc_key_make(0, 0, 0, 0, ms);
        uint64_t latency = hnc_key_latency(&key);
        assert_in_range(latency, 940 * ms, 1000 * ms);
        for (uint64_t age = 0; age < 8 * latency; age += latency / 3) {
            uint64_t read = hnc_age_decode(hnc_age_encode(age, latency), latency);
            assert_in_range(age - read, 0, latency / (age < latency ? 64 : 8) + 1);
        }
        assert_int_equal(hnc_age_encode(UINT64_MAX, latency), AGE_MAX);
    }
}

struct room {
    struct row row;
    uint8_t vector[256], body[ROW_BYTES];
};

static struct row *empty_row(struct room *room)
{
    memset(room, 0xee, sizeof *room);
    room->row = (struct row){.vector = room->vector, .body = room->body};
    return &room->row;
}

TEST(content_reads_back_with_what_is_missing_erased)
{
    uint64_t random = 1;
    for (unsigned trial = 0; trial < 2000; trial++) {
        unsigned flags =
            random_below(&random, 2) * ROW_MIXED | random_below(&random, 2) * ROW_ERASURES;
        struct row_header header =
            header_of(flags, 3 + random_below(&random, 253), 17 + random_below(&random, 1700));
        uint8_t vector[256] = {0};
        uint8_t body[ROW_BYTES] = {0};
        struct row sent = {
            flags & ROW_MIXED ? vector : NULL, body, header.width, header.length, {{0}}};
        sim_fill(&random, vector, header.width);
        sim_fill(&random, body, header.length);
        if (flags & ROW_ERASURES)
            mask_set(&sent.erased, random_below(&random, symbols_of(header.length)));

        uint8_t content[CONTENT_MAX_BYTES];
        bool missing[CONTENT_MAX_BYTES / SYMBOL_BYTES] = {0};
        size_t lead = hnc_rows_lead(&header);
        hnc_rows_write_lead(content, &header, &sent);
        memcpy(content + lead, body, header.length);
        unsigned gone = random_below(&random, symbols_of(lead + header.length));
        unsigned list = flags & ROW_ERASURES ? ERASURE_BYTES / SYMBOL_BYTES : 0;
        missing[gone] = trial % 2;

        struct room room;
        struct row *row = empty_row(&room);
        bool readable = hnc_rows_read_content(content, trial % 2 ? missing : NULL, &header, 0, row);
        assert_int_equal(readable, !missing[gone] || gone >= list);
        if (!readable)
            continue;
        if (missing[gone]) {
            unsigned position = gone >= symbols_of(lead) ? gone - symbols_of(lead)
                                                         : ROW_SYMBOLS - 1 - (gone - list);
            unsigned used = 0;
            memset(hnc_row_symbol(&sent, position, &used), 0, SYMBOL_BYTES);
            mask_set(&sent.erased, position);
        }
        assert_memory_equal(&row->erased, &sent.erased, sizeof sent.erased);
        assert_memory_equal(row->body, body, SYMBOL_BYTES * symbols_of(header.length));
        assert_int_equal(row->vector != NULL, sent.vector != NULL);
        if (sent.vector)
            assert_memory_equal(row->vector, vector, SYMBOL_BYTES * symbols_of(header.width));
    }
}

TEST(erasures_outside_a_row_are_ignored)
{
    struct row_header header = header_of(ROW_MIXED | ROW_ERASURES, 9, 17);
    uint8_t content[CONTENT_MAX_BYTES];
    struct room room;
    memset(content, 0xff, sizeof content);
    assert_true(hnc_rows_read_content(content, NULL, &header, 0, empty_row(&room)));
    struct mask positions = hnc_row_positions(&room.row);
    assert_int_equal(mask_count(&positions), 2 + 3);
    assert_memory_equal(&room.row.erased, &positions, sizeof positions);
}

TEST(a_seeded_vector_takes_no_room_and_reaches_every_source_row)
{
    struct row_header header = header_of(ROW_MIXED | ROW_SEEDED, 251, 17);
    uint8_t content[17] = {0};
    uint8_t last[256] = {0};
    assert_int_equal(hnc_rows_lead(&header), 0);
    for (uint64_t sequence = 0xffff00; sequence < 0x1000100; sequence++) {
        struct room room;
        assert_true(hnc_rows_read_content(content, NULL, &header, sequence, empty_row(&room)));
        for (unsigned i = 0; i < sizeof last; i++)
            assert_int_equal(room.vector[i] != 0, i >= 2 && i < header.width);
        assert_memory_not_equal(room.vector, last, sizeof last);
        memcpy(last, room.vector, sizeof last);
    }
}

static const uint8_t text[] = "some bytes of a datagram";
static const struct record records[] = {
    {.channel = HNC_MAX_CHANNEL, .ordered = true, .data = text, .length = 5},
    {.channel = 0, .data = text},
    {7, false, true, 0xfffffffe, HNC_MAX_DATAGRAM, HNC_MAX_DATAGRAM - 9, text + 2, 9},
    {.channel = 8, .data = text, .length = sizeof text},
};

static size_t write_records(uint8_t *bytes)
{
    struct records row = {.bytes = bytes};
    for (size_t i = 0; i < HNC_COUNT(records); i++) {
        size_t expected =
            row.length + hnc_records_overhead(&row, records[i].piece) + records[i].length;
        hnc_records_add(&row, &records[i]);
        assert_int_equal(row.length, expected);
    }
    return row.length;
}

static void assert_next_record(const uint8_t **from, size_t *left, const struct record *sent)
{
    struct record read;
    assert_true(hnc_records_read(from, left, &read));
    assert_true(read.channel == sent->channel && read.ordered == sent->ordered &&
                read.piece == sent->piece && read.number == sent->number &&
                read.total == sent->total && read.offset == sent->offset);
    assert_int_equal(read.length, sent->length);
    assert_memory_equal(read.data, sent->data, sent->length);
}

TEST(records_read_back_and_unknown_ones_are_skipped)
{
    for (size_t skipped = 0; skipped < 2; skipped++) {
        uint8_t bytes[200];
        const uint8_t *from = bytes;
        size_t left = write_records(bytes);
        struct record read;
        bytes[0] |= skipped ? 0x10 : 0;
        for (size_t i = skipped; i < HNC_COUNT(records); i++)
            assert_next_record(&from, &left, &records[i]);
        assert_false(hnc_records_read(&from, &left, &read));
    }
}

TEST(broken_records_are_refused)
{
    static const struct {
        size_t length;
        uint8_t bytes[16];
    } cases[] = {
        {3, {0}},
        {5, {0x20}},                                   /* half a length */
        {8, {0x20, 0, 0, 0, 0, 3}},                    /* longer than the row */
        {11, {0x40}},                                  /* half a piece's header */
        {14, {0x40, 0, 0, 0, 0, 0, 0, 0, 0, 9, 0, 8}}, /* past its datagram's end */
        {12, {0x40, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xe4}}, /* of a datagram too large for UDP */
    };
    for (size_t i = 0; i < HNC_COUNT(cases); i++) {
        const uint8_t *from = cases[i].bytes;
        size_t left = cases[i].length;
        struct record read;
        assert_false(hnc_records_read(&from, &left, &read));
    }
}

TEST(a_payload_opens_only_in_its_own_place)
{
    static const uint8_t key[KEY_BYTES] = {5};
    struct generation_key stream = hnc_key_make(6, 7, 2, 2, 100);
    struct cipher *cipher = hnc_cipher_for_stream(key, stream.bytes);
    uint8_t payload[100] = {0};
    uint8_t plain[sizeof payload];
    size_t length = sizeof text + SEAL_BYTES;
    assert_true(hnc_payload_seal(cipher, 77, 4, 32, text, sizeof text, payload));
    assert_memory_not_equal(payload, text, sizeof text);
    assert_int_equal(hnc_payload_trim(payload, sizeof payload), length);
    assert_true(hnc_payload_open(cipher, 77, 4, payload, length, plain));
    assert_memory_equal(plain, text, sizeof text);

    assert_false(hnc_payload_open(cipher, 78, 4, payload, length, plain));
    assert_false(hnc_payload_open(cipher, 77, 5, payload, length, plain));
    for (size_t at = 0; at < length; at++) {
        assert_false(hnc_payload_open(cipher, 77, 4, payload, at, plain));
        payload[at] ^= 1;
        assert_false(hnc_payload_open(cipher, 77, 4, payload, length, plain));
        payload[at] ^= 1;
    }
    for (size_t at = 0; at < STREAM_BYTES; at++) {
        struct generation_key lie = stream;
        lie.bytes[at] ^= 1;
        struct cipher *other = hnc_cipher_for_stream(key, lie.bytes);
        assert_false(hnc_payload_open(other, 77, 4, payload, length, plain));
        hnc_cipher_free(other);
    }
    hnc_cipher_free(cipher);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_header_reads_back),
        cmocka_unit_test(a_header_of_a_row_that_cannot_exist_is_refused),
        cmocka_unit_test(a_source_row_costs_at_most_76_bytes),
        cmocka_unit_test(latency_and_age_round_down_a_little),
        cmocka_unit_test(content_reads_back_with_what_is_missing_erased),
        cmocka_unit_test(erasures_outside_a_row_are_ignored),
        cmocka_unit_test(a_seeded_vector_takes_no_room_and_reaches_every_source_row),
        cmocka_unit_test(records_read_back_and_unknown_ones_are_skipped),
        cmocka_unit_test(broken_records_are_refused),
        cmocka_unit_test(a_payload_opens_only_in_its_own_place),
    };
    return RUN_TESTS(tests, argc, argv);
}
