/* Format 1 is frozen: the library must write, and accept, the bytes in format-1-vectors.txt. */
#include "code/inner.h"
#include "tests/frozen/text.h"
#include "wire/control.h"
#include "wire/hello.h"
#include "wire/payload.h"

#define VECTORS "format-1-vectors.txt"

static struct {
    uint8_t direction[KEY_BYTES], flow[KEY_BYTES];
    uint64_t hint, flow_id;
    uint32_t session;
    struct generation_key generation;
    struct cipher *link;
} keys;

static void assert_bytes(const uint8_t *bytes, size_t length, const char *field)
{
    struct frozen_bytes wanted = frozen_bytes(field);
    assert_int_equal(length, wanted.length);
    assert_memory_equal(bytes, wanted.at, length);
}

static void derive_keys(void)
{
    frozen_open(VECTORS, "keys");
    const char *sender = frozen_word("sender");
    const char *receiver = frozen_word("receiver");
    assert_true(hnc_keys_hint(sender, receiver, &keys.hint));
    assert_true(hnc_keys_direction(frozen_bytes("link_key").at, sender, receiver, keys.direction));
    assert_true(hnc_keys_flow_id(frozen_word("flow"), &keys.flow_id));
    assert_true(hnc_keys_flow(frozen_bytes("flow_key").at, frozen_word("flow"), keys.flow));
    hnc_cipher_free(keys.link);
    keys.link = hnc_cipher_for_link(keys.direction, frozen_bytes("life").at,
                                    (uint16_t)frozen_number("epoch"), &keys.session);
    keys.generation =
        hnc_key_make(keys.flow_id << 1, frozen_number("flow_session"), frozen_small("r"),
                     frozen_small("t"), frozen_small("latency_ms"));
    key_set_generation(&keys.generation, frozen_small("generation"));
}

static void start(const char *section)
{
    derive_keys();
    frozen_open(VECTORS, section);
}

TEST(keys_and_names)
{
    start("keys");
    assert_int_equal(keys.hint, frozen_number("hint"));
    assert_int_equal(keys.session, frozen_number("link_session"));
    assert_int_equal(keys.flow_id, frozen_number("flow_id"));
    assert_bytes(keys.direction, KEY_BYTES, "direction_key");
    assert_bytes(keys.flow, KEY_BYTES, "flow_base_key");
    assert_bytes(keys.generation.bytes, GENERATION_KEY_BYTES, "generation_key");
}

TEST(hello)
{
    uint8_t datagram[HELLO_BYTES];
    start("keys");
    struct hello hello = {.epoch = (uint16_t)frozen_number("epoch")};
    memcpy(hello.life, frozen_bytes("life").at, LIFE_BYTES);
    start("hello");
    hello.sequence = frozen_number("sequence");
    hello.challenge = frozen_number("challenge");
    hello.echo = frozen_number("echo");
    hello.knows = frozen_small("knows");
    hello.flags = (uint8_t)frozen_number("flags");
    hnc_hello_write(datagram, &hello, frozen_small("urgency"), keys.hint, keys.direction);
    assert_bytes(datagram, sizeof datagram, "bytes");
    assert_true(hnc_hello_read(datagram, sizeof datagram, keys.direction, &hello));
}

static void assert_sealed(uint8_t *datagram, size_t length, size_t covered)
{
    struct frame frame = {WIRE_VERSION, frozen_small("kind"), frozen_small("urgency"), keys.session,
                          frozen_number("sequence")};
    hnc_frame_seal(datagram, length, covered, &frame, keys.link);
    assert_bytes(datagram, length, "bytes");
    assert_true(hnc_frame_verify(datagram, covered, &frame, keys.link));
}

TEST(control)
{
    start("control");
    struct frozen_bytes runs = frozen_bytes("runs");
    const struct control_item items[] = {
        {CONTROL_REPORT,
         .report = {frozen_small("top"), frozen_small("clock"), frozen_small("delay"),
                    (uint8_t)frozen_number("report_epoch"), runs.at, runs.length}},
        {CONTROL_REQUEST, .request = {keys.generation, (uint8_t)frozen_number("rank"),
                                      (uint8_t)frozen_number("missing"), frozen_number("tainted")}},
        {CONTROL_NOTICE, .notice = {keys.flow_id << 1, (uint8_t)frozen_number("notice")}},
    };
    uint8_t datagram[CONTROL_MAX_BYTES];
    size_t length = FRAME_BYTES;
    for (size_t i = 0; i < HNC_COUNT(items); i++)
        length += hnc_control_write(datagram + length, &items[i]);
    length += GUARD_BYTES;
    hnc_control_guard(datagram, length);
    assert_sealed(datagram, length, length - FRAME_BYTES);
}

TEST(probe)
{
    uint8_t datagram[100] = {0};
    start("probe");
    assert_sealed(datagram, FRAME_BYTES + frozen_number("padding"), frozen_number("padding"));
}

TEST(records)
{
    uint8_t bytes[200];
    struct records records = {.bytes = bytes};
    start("records");
    struct frozen_bytes data = frozen_bytes("data");
    struct frozen_bytes piece = frozen_bytes("piece_data");
    hnc_records_add(&records, &(struct record){.channel = frozen_small("channel"),
                                               .ordered = true,
                                               .data = data.at,
                                               .length = data.length});
    hnc_records_add(&records, &(struct record){frozen_small("piece_channel"), false, true,
                                               frozen_small("piece_number"),
                                               (uint16_t)frozen_number("piece_total"),
                                               (uint16_t)frozen_number("piece_offset"), piece.at,
                                               piece.length});
    assert_bytes(bytes, records.length, "plain");
    struct cipher *cipher = hnc_cipher_for_stream(keys.flow, keys.generation.bytes);
    assert_true(hnc_payload_seal(cipher, key_generation(&keys.generation), frozen_small("index"),
                                 frozen_small("previous_k"), bytes, records.length, bytes));
    assert_bytes(bytes, records.length + SEAL_BYTES, "payload");
    hnc_cipher_free(cipher);
}

/* Returns the length of the content of the section's row. `sequence` is its first datagram's. */
static size_t write_content(uint8_t *content, struct row_header *header, uint64_t sequence)
{
    struct frozen_bytes payload = frozen_bytes("payload");
    size_t parity = SYMBOL_BYTES * key_symbol_parity(&keys.generation);
    *header = (struct row_header){keys.generation,
                                  (uint8_t)frozen_number("width"),
                                  frozen_number("repaired"),
                                  (uint8_t)frozen_number("age"),
                                  (uint8_t)frozen_number("flags"),
                                  (uint16_t)(parity + payload.length)};
    uint8_t vector[MASK_END] = {0};
    struct row row = {header->flags & ROW_MIXED ? vector : NULL,
                      content + hnc_rows_lead(header),
                      header->width,
                      header->length,
                      {{0}}};
    if (header->flags & ROW_SEEDED)
        hnc_rows_seeded_vector(vector, key_dimension_parity(&header->key), row.width, sequence);
    else if (row.vector)
        memcpy(vector, frozen_bytes("vector").at, row.width);
    memcpy(row.body + parity, payload.at, payload.length);
    struct inner *inner = hnc_inner_make(key_symbol_parity(&header->key));
    hnc_inner_protect(inner, &row);
    hnc_inner_destroy(inner);
    for (unsigned at = 0; header->flags & ROW_ERASURES && at < ROW_SYMBOLS; at++)
        if (frozen_bytes("erased").at[at / 8] >> at % 8 & 1)
            mask_set(&row.erased, at);
    hnc_rows_write_lead(content, header, &row);
    return hnc_rows_lead(header) + row.length;
}

static void assert_row(const char *section)
{
    start(section);
    bool is_segment = frozen_number("kind") & FRAME_SEGMENT;
    unsigned segment = is_segment ? frozen_small("segment") : 0;
    uint8_t content[CONTENT_MAX_BYTES] = {0};
    uint8_t datagram[FRAME_BYTES + SEGMENT_HEADER_BYTES + sizeof content];
    uint8_t *message = datagram + FRAME_BYTES;
    struct row_header header;
    size_t length = write_content(content, &header, frozen_number("sequence") - segment);
    size_t head = is_segment ? SEGMENT_HEADER_BYTES : ROW_HEADER_BYTES;
    size_t offset = 0;
    hnc_rows_write_header(message, &header);
    if (is_segment) {
        message[ROW_HEADER_BYTES] = (uint8_t)segment;
        message[ROW_HEADER_BYTES + 1] = (uint8_t)frozen_number("segment_symbols");
        offset = hnc_rows_segment_offset(message);
        length = HNC_MIN(length - offset, SYMBOL_BYTES * frozen_number("segment_symbols"));
    }
    memcpy(message + head, content + offset, length);
    assert_sealed(datagram, FRAME_BYTES + head + length,
                  hnc_rows_covered(frozen_small("kind"), message, head + length));
    assert_true(hnc_rows_read_header(message, &header));
}

TEST(rows_and_segments)
{
    static const char *const sections[] = {"source row", "mixed row", "seeded row",
                                           "loose row",  "segment",   "loose segment"};
    for (size_t i = 0; i < HNC_COUNT(sections); i++)
        assert_row(sections[i]);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(keys_and_names), cmocka_unit_test(hello),
        cmocka_unit_test(control),        cmocka_unit_test(probe),
        cmocka_unit_test(records),        cmocka_unit_test(rows_and_segments),
    };
    return RUN_TESTS(tests, argc, argv);
}
