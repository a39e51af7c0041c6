#include "tests/fuzz/network.h"

#define MAX_STEPS 100

void network_open(struct network *network, const uint8_t *data, size_t size)
{
    static const char *const options[] = {
        "blind=1",   "mtu=256",      "ordered=1",    "feedback=0 one_way=1 echo=0",
        "t=12",      "generation=3", "r=0",          "loss=0.2",
        "reserve=1", "memory=1",     "redundancy=1", "rate_mbit=2",
        "latency=8", "t=0",
    };
    *network = (struct network){.input = {data, size}};
    unsigned choice = fuzz_number(&network->input, 2);
    struct sim *sim = network->sim = sim_new(1, "rate=0 delay=1 generation=8 echo=1");
    for (size_t i = 0; i < HNC_COUNT(options); i++)
        if (choice >> (i + 2) & 1)
            sim_set(sim, options[i]);
    sim->knobs.reserve = HNC_MIN(sim->knobs.reserve, sim->knobs.r);
    network->source = sim_source(sim_flow(sim, "flow", "entry>relay>exit"));
    network->end = sim_node(sim, "relay")->ends[choice & 1];
    if (choice & 2)
        network->end = network->end->far;
}

bool network_step(struct network *network)
{
    static const size_t sizes[] = {0, 5, 40, 41, 100, 300, 1200, 3000};
    static const double pauses[] = {0, 0.0005, 0.001, 0.002, 0.005, 0.02, 0.2, 4};
    if (!network->input.left || network->steps++ == MAX_STEPS)
        return false;
    unsigned step = fuzz_number(&network->input, 1);
    sim_run(network->sim, pauses[step >> 5]);
    for (unsigned i = 0; i < step % 4; i++)
        sim_send(network->source, sizes[step / 4 % 8]);
    return true;
}

size_t network_patch(struct network *network, uint8_t *bytes, size_t length, size_t room)
{
    struct fuzz_input *input = &network->input;
    unsigned how = fuzz_number(input, 1);
    for (unsigned i = 0; length && i < how % 8; i++) {
        /* Headers come first, and are where most can go wrong. */
        size_t at = how & 8 ? fuzz_number(input, 2) : fuzz_number(input, 1) % 48;
        bytes[at % length] ^= (uint8_t)fuzz_number(input, 1);
    }
    if (how < 0xc0)
        return length;
    size_t changed = fuzz_number(input, 2) % (HNC_MIN(2 * length, room) + 1);
    if (changed > length)
        memset(bytes + length, (int)how, changed - length);
    return changed;
}

void network_close(struct network *network)
{
    sim_run(network->sim, 0.5);
    if (network->sim->faults)
        (void)fprintf(stderr, "%s\n", network->sim->fault);
    FUZZ_CHECK(!network->sim->faults);
    sim_free(network->sim);
}

void network_seed(void)
{
    uint64_t random = 1;
    for (size_t i = 0; i < 64; i++) {
        uint8_t bytes[300];
        sim_fill(&random, bytes, sizeof bytes);
        fuzz_seed(bytes, 44 + 4 * i);
    }
}
