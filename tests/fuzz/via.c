/*
 * Control items that cross relays, in a live network. Any node sends any item to a neighbour, while
 * nodes reload and restart. Nothing wrong may be delivered, and no memory may be misused.
 */
#include "node/api/state.h"
#include "tests/fuzz/network.h"

#define MOST_STEPS 24U /* since handshakes are slow under the sanitizers */

static struct network network;

static struct sim_node *any_node(void)
{
    return network.sim->nodes[fuzz_number(&network.input, 1) % network.sim->node_count];
}

static uint64_t id_of(const struct sim_node *node)
{
    return node->hnc->identity.id;
}

/* A ping as this node would send it along the way, if it has a peer at its end. */
static size_t write_ping(const struct sim_node *node, const struct source_route *route, uint8_t *to)
{
    struct peer *far = hnc_via_find_peer(&node->hnc->context, route->nodes[route->count - 1]);
    unsigned flags = fuzz_number(&network.input, 1);
    return far ? hnc_agreement_write_ping(far->agreement, route, flags, to) : 0;
}

static void send_item(const struct sim_end *end)
{
    struct fuzz_input *input = &network.input;
    uint8_t message[EXCHANGE_MAX_BYTES];
    uint8_t value[2 * VIA_MAX_BYTES];
    unsigned shape = fuzz_number(input, 1);
    struct via_item item = {.source_route.count = 3 + shape % 3, .message = message};
    item.position = 1 + (shape >> 2) % (item.source_route.count - 1);
    for (unsigned i = 0; i < item.source_route.count; i++)
        item.source_route.nodes[i] = id_of(i + 1 == item.position ? end->node
                                           : i == item.position   ? end->far->node
                                                                  : any_node());
    item.refusal = shape >= 0xe0 ? shape % 8 : 0;
    item.token_count = fuzz_number(input, 1) % (VIA_MAX_TOKENS + 1);
    const struct flow_table *flows = &network.sim->nodes[0]->hnc->flows;
    for (unsigned i = 0; i < item.token_count; i++)
        item.tokens[i] = (flows->count ? flows->at[0]->settings.token : 0) ^ fuzz_number(input, 1);
    item.message_length = write_ping(end->node, &item.source_route, message);
    size_t length = hnc_via_write(value, &item);
    if (shape & 16)
        length = network_patch(&network, value, length, VIA_MAX_BYTES);
    if (!end->absent)
        hnc_control_add(end->node->hnc->peers.at[end->index],
                        &(struct control_item){.type = CONTROL_VIA, .via = {value, length}});
    sim_attend(end->node);
}

static void reload(struct sim_end *end, unsigned how)
{
    bool *settings[] = {&end->absent,           &end->node->relay,    &end->vias[0].unlisted,
                        &end->vias[1].unlisted, &end->vias[0].backup, &end->node->backwards};
    bool *setting = settings[how % HNC_COUNT(settings)];
    *setting = !*setting;
    if (sim_configure(end->node) != HNC_OK)
        *setting = !*setting;
}

int LLVMFuzzerInitialize(int *argc __attribute__((unused)), char ***argv __attribute__((unused)))
{
    network_seed();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    network = (struct network){.input = {data, size}};
    unsigned choice = fuzz_number(&network.input, 1);
    struct sim *sim = network.sim = sim_new(1, "rate=0 delay=1 echo=1 via=1 memory=1");
    sim_set(sim, choice & 1 ? "rekey=2" : "");
    sim_set(sim, choice & 2 ? "loss=0.2" : "");
    network.source = sim_source(sim_flow(sim, "flow", choice & 4 ? "a>b a>r>s>b" : "a>r>s>b"));
    sim_add_via(sim, "a>m>b");
    sim_add_via(sim, "m>r>s");
    sim_run(sim, 0.05);
    while (network.steps < MOST_STEPS && network_step(&network)) {
        struct sim_node *node = any_node();
        unsigned what = fuzz_number(&network.input, 1);
        struct sim_end *end = node->ends[what % node->end_count];
        if (what < 0xc0)
            send_item(end);
        else if (what < 0xf8)
            reload(end, fuzz_number(&network.input, 1));
        else
            FUZZ_CHECK(sim_start(node) == HNC_OK);
    }
    network_close(&network);
    return 0;
}
