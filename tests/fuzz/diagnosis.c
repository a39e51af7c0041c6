/*
 * Questions, answers and the messages of speed tests, in a live network. Any node sends any of
 * them, while diagnoses start and stop, and nodes reload and restart. None of it may reach an
 * application, and what is found must be safe to show.
 */
#include "tests/sim/diagnosis.h"
#include "node/api/state.h"
#include "node/endpoint/endpoint.h"
#include "node/flow/entries.h"
#include "tests/fuzz/network.h"

#define MOST_STEPS 24U

static struct network network;

static unsigned number(unsigned bytes)
{
    return fuzz_number(&network.input, bytes);
}

static void check_name(const char *name)
{
    FUZZ_CHECK(strnlen(name, HNC_MAX_NAME + 1) <= HNC_MAX_NAME);
    for (; *name; name++)
        FUZZ_CHECK(*name >= ' ' && *name <= '~');
}

static void check_findings(const struct sim_node *node, const struct findings *findings)
{
    const struct route *route = &findings->route;
    FUZZ_CHECK(route->count <= ROUTE_MAX_HOPS);
    FUZZ_CHECK(route->worst == HNC_NONE || route->worst < route->count);
    for (size_t i = 0; findings->state != DIAGNOSIS_RELOADED && i < route->count; i++) {
        const struct route_hop *hop = &route->hops[i];
        FUZZ_CHECK(hop->parent == HNC_NONE ? hop->depth == 1 : hop->parent < i);
        FUZZ_CHECK(hop->peer < node->peers_running && hop->path_count <= ROUTE_MAX_PATHS);
        FUZZ_CHECK(hop->doubt <= HNC_DOUBT_UNANSWERED && hop->unrepaired <= 1);
        for (unsigned j = 0; j < hop->path_count; j++)
            FUZZ_CHECK(hop->paths[j].limit <= HNC_LIMIT_RATE && isfinite(hop->paths[j].mbit[0]));
        check_name(hop->node);
    }
    check_name(findings->speed.node);
    for (unsigned stage = 0; stage < SPEED_STAGES; stage++)
        FUZZ_CHECK(isfinite(findings->speed.ways[stage].mbit));
}

/* That keeps them running, too. */
static void look_at_all(struct sim_node *node, bool stop)
{
    for (unsigned id = 1; id <= node->hnc->diagnoses.last_id; id++) {
        const struct findings *findings = hnc_diagnose_look(node->hnc, id, stop, sim_clock(node));
        if (findings)
            check_findings(node, findings);
    }
    sim_attend(node);
}

static void start(const struct sim_end *end, unsigned how)
{
    bool of_flow = how & 1 && end->node->flows_running;
    if (of_flow || !end->absent)
        sim_diagnose(end->node, of_flow ? "flow" : end->far->node->name, how & 2 ? 1 : 0);
}

/* It may have the secret part of a tag that has passed this node, and so be believed. */
static void send_item(const struct sim_end *end, unsigned how)
{
    if (end->absent)
        return;
    struct peer *peer = end->node->hnc->peers.at[end->index];
    const struct flow_table *flows = &network.sim->nodes[0]->hnc->flows;
    uint8_t value[2 * ANSWER_MAX_BYTES];
    struct trail trail = {.direction_id = flows->at[0]->by_id.hash << 1 | (how >> 1 & 1)};
    for (unsigned i = 0, from = number(1); !trail.tag && i < HNC_COUNT(peer->recent_tags); i++)
        trail.tag = peer->recent_tags[(from + i) % HNC_COUNT(peer->recent_tags)];
    trail.tag ^= number(1);
    trail.relays = (uint8_t)(how >> 2 & 3);
    trail.position = (uint8_t)((how >> 4 & 3) % (trail.relays + 1U));
    for (unsigned i = 0; i < trail.relays; i++)
        trail.steps[i] = (uint8_t)(number(1) % 3);
    size_t at = hnc_trail_write(value, &trail);
    size_t length = how & 1 ? 6 : ANSWER_BYTES + number(1) % 8;
    for (size_t i = 0; i < length; i++)
        value[at + i] = (uint8_t)number(1);
    length += at;
    if (how & 64)
        length = network_patch(&network, value, length, sizeof value);
    hnc_control_add(peer,
                    &(struct control_item){.type = how & 1 ? CONTROL_QUESTION : CONTROL_ANSWER,
                                           .question = {value, length}});
}

/* It may be of the test that this node serves. */
static void send_message(const struct sim_end *end, unsigned how)
{
    hnc_node *node = end->node->hnc;
    struct direction *direction = node->diagnoses.responder.load.direction;
    if (!direction && node->flows.count)
        direction = &node->flows.at[0]->directions[!node->flows.at[0]->directions[0].has_source];
    if (!direction || !direction->has_source)
        return;
    uint8_t bytes[2 * SPEED_MESSAGE_BYTES];
    const struct sim_node *named = network.sim->nodes[(how >> 2) % network.sim->node_count];
    struct speed_message message = {.test = node->diagnoses.responder.load.test,
                                    .node = named->hnc->identity.id};
    message.code = (uint8_t)(number(1) % 4);
    message.clock = number(4);
    message.echo = number(4);
    message.bytes = (uint64_t)number(4) << (how >> 6) * 5;
    hnc_speed_message_write(bytes, &message);
    size_t length = network_patch(&network, bytes, SPEED_MESSAGE_BYTES, sizeof bytes);
    hnc_endpoint_send_to(direction, ALL_ENTRIES, CHANNEL_REQUEST + how % 4, bytes, length);
}

static void reload(struct sim_end *end, bool change)
{
    end->absent ^= change;
    if (sim_configure(end->node) != HNC_OK)
        end->absent ^= change;
}

int LLVMFuzzerInitialize(int *argc __attribute__((unused)), char ***argv __attribute__((unused)))
{
    network_seed();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    network = (struct network){.input = {data, size}};
    unsigned choice = number(1);
    struct sim *sim = network.sim = sim_new(1, "rate=0 delay=1 echo=1 link_mbit=0.5 tick=2000");
    sim_set(sim, choice % 4 == 1 ? "via=1 public_keys=1" : choice % 4 == 2 ? "mtu=128" : "");
    sim_set(sim, choice & 4 ? "loss=0.2" : "");
    network.source = sim_source(sim_flow(sim, "flow", choice & 8 ? "a>b a>r>b" : "a>r>s>b"));
    sim_run(sim, 0.1);
    start(sim->nodes[0]->ends[0], choice >> 4);
    while (network.steps < MOST_STEPS && network_step(&network)) {
        struct sim_node *node = sim->nodes[number(1) % sim->node_count];
        unsigned what = number(1);
        struct sim_end *end = node->ends[what % node->end_count];
        look_at_all(node, what >= 0xe0 && what < 0xe8);
        if (what < 0x80)
            send_item(end, number(1));
        else if (what < 0xc0)
            send_message(end, number(1));
        else if (what < 0xe8)
            start(end, number(1));
        else if (what < 0xf8)
            reload(end, what & 4);
        else
            FUZZ_CHECK(sim_start(node) == HNC_OK);
        for (size_t i = 0; i < sim->node_count; i++)
            look_at_all(sim->nodes[i], false);
    }
    network_close(&network);
    return 0;
}
