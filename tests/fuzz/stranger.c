/*
 * Datagrams before authentication. With no key, the input makes datagrams up, and damages, drops
 * and replays genuine ones. Nothing wrong may be delivered, and the flow must work afterwards.
 */
#include "tests/fuzz/network.h"
#include "wire/control.h"

#define ROOM 2200U
#define KEPT 16U
#define ELSEWHERE 9999U

static struct kept {
    size_t length;
    uint8_t bytes[ROOM];
} kept[KEPT];
static unsigned kept_count;

static void meddle(struct sim_end *end, uint8_t *data, size_t length)
{
    struct network *network = end->tap_context;
    struct kept *copy = &kept[kept_count++ % KEPT];
    uint8_t bytes[ROOM];
    unsigned what = fuzz_number(&network->input, 1) % 4;
    copy->length = length;
    memcpy(copy->bytes, data, length);
    memcpy(bytes, data, length);
    if (what == 2)
        length = network_patch(network, bytes, length, sizeof bytes);
    if (what != 3)
        sim_carry(end, bytes, length);
}

static void inject(struct network *network)
{
    struct fuzz_input *input = &network->input;
    struct sim_end *end = network->end;
    uint8_t bytes[ROOM];
    unsigned how = fuzz_number(input, 1);
    size_t length = 0;
    if (how & 1 && kept_count) {
        const struct kept *copy = &kept[fuzz_number(input, 1) % HNC_MIN(kept_count, KEPT)];
        memcpy(bytes, copy->bytes, copy->length);
        length = network_patch(network, bytes, copy->length, sizeof bytes);
    } else {
        length = fuzz_number(input, 1);
        const uint8_t *given = fuzz_bytes(input, &length);
        memcpy(bytes, given, length);
    }
    /* The guards have no key, so anyone can make them fit. */
    if (how & 2 && length >= FRAME_BYTES + GUARD_BYTES && length <= CONTROL_MAX_BYTES)
        hnc_control_guard(bytes, length);
    if (how & 4 && length >= FRAME_BYTES)
        hnc_frame_guard(bytes, length);
    sim_inject(how & 8 ? end->node : end->far->node, how & 16 ? ELSEWHERE : end->node->address,
               bytes, length);
}

int LLVMFuzzerInitialize(int *argc __attribute__((unused)), char ***argv __attribute__((unused)))
{
    network_seed();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct network network;
    network_open(&network, data, size);
    kept_count = 0;
    network.end->tap = meddle;
    network.end->tap_context = &network;
    while (network_step(&network))
        inject(&network);

    /* On the path, it may have carried a genuine datagram elsewhere; that too must heal. */
    network.end->tap = NULL;
    sim_impair_all(network.sim, "loss=0");
    sim_run(network.sim, 5);
    struct sim_mark from = sim_mark(network.sim);
    sim_send(network.source, 100);
    FUZZ_CHECK(sim_finish(network.source, from).missing == 0);
    network_close(&network);
    return 0;
}
