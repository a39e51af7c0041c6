/*
 * Datagrams after authentication. With a link's key, the input changes genuine messages and makes
 * up its own, towards an entry, a relay or an exit. It may take the flow's key too, to reach the
 * records inside rows; until it does, nothing wrong may be delivered.
 */
#include "code/inner.h"
#include "tests/fuzz/network.h"
#include "tests/sim/splice.h"
#include "wire/hello.h"
#include "wire/payload.h"

#define ROOM 2200U

static struct network network;
static struct splice *splice;
static struct {
    unsigned kind;
    size_t length;
    uint8_t bytes[ROOM];
} last; /* genuine message */

static void carry(void *end, const uint8_t *datagram, size_t length)
{
    sim_carry(end, datagram, length);
}

static void meddle(struct sim_end *end, uint8_t *data, size_t length)
{
    struct frame frame;
    uint8_t message[ROOM];
    if (end != network.end) {
        sim_carry(end, data, splice_back(splice, data, length));
        return;
    }
    if (!splice_take(splice, data, length, &frame))
        return;
    unsigned what = fuzz_number(&network.input, 1) % 4;
    length -= FRAME_BYTES;
    last.kind = frame.kind;
    last.length = length;
    memcpy(last.bytes, data + FRAME_BYTES, length);
    memcpy(message, last.bytes, length);
    if (what == 2)
        length = network_patch(&network, message, length, sizeof message);
    if (what != 3)
        splice_pass(splice, &frame, message, length);
}

static void say_hello(void)
{
    struct fuzz_input *input = &network.input;
    const char *sender = network.end->node->name;
    const char *receiver = network.end->far->node->name;
    struct hello hello = {.nonce = {(uint8_t)fuzz_number(input, 1)}};
    uint8_t key[KEY_BYTES];
    uint8_t datagram[HELLO_BYTES];
    uint64_t peer_id = 0;
    hello.key_phase = (uint16_t)fuzz_number(input, 2);
    hello.sequence = (uint64_t)fuzz_number(input, 2) << 32 | 0xffffffffU;
    hello.flags = (uint8_t)fuzz_number(input, 1);
    FUZZ_CHECK(hnc_keys_direction(sim_key(network.end->key, key), sender, receiver, key) &&
               hnc_keys_peer_id(sender, receiver, &peer_id));
    hnc_hello_write(datagram, &hello, URGENCY_PROMPT, peer_id, key);
    sim_carry(network.end, datagram, sizeof datagram);
}

/* A source row of any records, in or near the generation of the last genuine row. */
static void say_sealed_row(void)
{
    struct fuzz_input *input = &network.input;
    struct row_header header;
    uint8_t message[ROOM] = {0};
    uint8_t key[KEY_BYTES];
    if (last.kind < FRAME_ROW || last.length < ROW_HEADER_BYTES ||
        !hnc_rows_read_header(last.bytes, &header))
        return;
    unsigned t = key_symbol_parity(&header.key);
    uint32_t generation = key_generation(&header.key) + fuzz_number(input, 1) - 128;
    unsigned previous_k = fuzz_number(input, 1);
    key_set_generation(&header.key, generation);
    header.width = (uint8_t)(key_dimension_parity(&header.key) + 1 + fuzz_number(input, 1) % 16);
    header.flags = fuzz_number(input, 1) & ROW_CLOSED;
    size_t length = fuzz_number(input, 1) % 64;
    const uint8_t *records = fuzz_bytes(input, &length);
    header.length = (uint16_t)(SYMBOL_BYTES * t + length + SEAL_BYTES);

    struct row row = {NULL, message + ROW_HEADER_BYTES, header.width, header.length, {{0}}};
    FUZZ_CHECK(hnc_keys_flow(sim_key(network.source->member->key, key), "flow", key));
    struct cipher *cipher = hnc_cipher_for_stream(key, header.key.bytes);
    struct inner *inner = hnc_inner_make(t);
    FUZZ_CHECK(cipher && inner &&
               hnc_payload_seal(cipher, generation, header.width - 1U, previous_k, records, length,
                                row.body + SYMBOL_BYTES * t));
    hnc_inner_protect(inner, &row);
    hnc_inner_destroy(inner);
    hnc_cipher_free(cipher);
    hnc_rows_write_header(message, &header);
    network.sim->unchecked = true;
    splice_insert(splice, FRAME_ROW, message, ROW_HEADER_BYTES + row.length);
}

static void say_something(bool has_flow_key)
{
    struct fuzz_input *input = &network.input;
    unsigned how = fuzz_number(input, 1);
    uint8_t message[ROOM];
    if (how % 8 < 4) {
        memcpy(message, last.bytes, last.length);
        size_t length = network_patch(&network, message, last.length, sizeof message);
        splice_insert(splice, how & 8 ? how >> 5 : last.kind, message, length);
    } else if (how % 8 == 4) {
        size_t length = fuzz_number(input, 1);
        const uint8_t *given = fuzz_bytes(input, &length);
        splice_insert(splice, how >> 5, given, length);
    } else if (how % 32 == 5) {
        say_hello();
    } else if (has_flow_key) {
        say_sealed_row();
    }
}

int LLVMFuzzerInitialize(int *argc __attribute__((unused)), char ***argv __attribute__((unused)))
{
    network_seed();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    uint8_t key[KEY_BYTES];
    network_open(&network, data, size);
    struct sim_end *end = network.end;
    bool has_flow_key = fuzz_number(&network.input, 1) & 1;
    splice = splice_new(sim_key(end->key, key), end->node->name, end->far->node->name, carry, end);
    end->tap = end->far->tap = meddle;
    last.kind = FRAME_PROBE;
    last.length = 0;
    sim_run(network.sim, 0.01);
    while (network_step(&network))
        say_something(has_flow_key);
    network_close(&network);
    splice_free(splice);
    return 0;
}
