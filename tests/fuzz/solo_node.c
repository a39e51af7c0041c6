#include "tests/fuzz/solo_node.h"

#include "tests/fuzz/fuzz.h"
#include "util/bytes.h"

#include <string.h>

#define QUEUE_PACKETS 64U /* more than that are lost */
#define MOST_EXPECTED 256U
#define MOST_RUNS_AT_ONCE 8U
#define IP_HEADER_BYTES 28U

struct solo solo;

static struct packet queue[QUEUE_PACKETS];

static struct {
    size_t queued, taken;
    struct expected {
        unsigned flow;
        size_t length;
        bool delivered;
    } expected[MOST_EXPECTED]; /* by channel */
    uint32_t expected_count;
    unsigned mtus[PARTIES];
    bool announced[PARTIES][UINT8_MAX + 1]; /* the numbers of learned paths */
    size_t memory_cap;
    uint8_t starts, ephemerals;
} state;

static size_t position_of(const size_t *handles, size_t count, size_t handle)
{
    size_t at = 0;
    while (at < count && handles[at] != handle)
        at++;
    return handle == HNC_NONE ? count : at;
}

bool solo_is_peer(size_t handle)
{
    return position_of(solo.peer_handles, PARTIES, handle) < PARTIES;
}

static unsigned party_at(size_t handle)
{
    size_t party = position_of(solo.peer_handles, PARTIES, handle);
    FUZZ_CHECK(party < PARTIES);
    return (unsigned)party;
}

static unsigned flow_at(size_t handle)
{
    size_t flow = position_of(solo.flow_handles, LISTED_FLOWS, handle);
    FUZZ_CHECK(flow < LISTED_FLOWS);
    return (unsigned)flow;
}

struct hnc_path solo_address(unsigned party)
{
    return (struct hnc_path){.id = {(uint8_t)(party + 1)}, .header = IP_HEADER_BYTES};
}

/* Whether the node lists a path of this number, or has announced one. */
static bool is_known_path(unsigned party, size_t number)
{
    return number == HNC_NONE || !number ||
           (number <= UINT8_MAX &&
            (number >> 7 == cast.parties[party].has_low_paths || state.announced[party][number]));
}

static uint8_t *on_transmit(void *context, size_t peer, size_t number,
                            const struct hnc_path *address, size_t length)
{
    (void)context;
    FUZZ_CHECK(!solo.changing);
    unsigned party = party_at(peer);
    FUZZ_CHECK(address->id[0] == party + 1 && is_known_path(party, number));
    FUZZ_CHECK(length >= FRAME_BYTES && length + address->header <= state.mtus[party]);
    solo.work++;
    if (solo_packets_waiting() == QUEUE_PACKETS)
        return NULL;
    struct packet *packet = &queue[state.queued++ % QUEUE_PACKETS];
    packet->party = party;
    packet->length = length;
    return packet->bytes;
}

size_t solo_packets_waiting(void)
{
    return state.queued - state.taken;
}

bool solo_take_packet(struct packet *packet)
{
    if (!solo_packets_waiting())
        return false;
    const struct packet *first = &queue[state.taken++ % QUEUE_PACKETS];
    memcpy(packet, first, offsetof(struct packet, bytes) + first->length);
    return true;
}

uint32_t solo_expect(unsigned flow, uint8_t *to, size_t length)
{
    FUZZ_CHECK(state.expected_count < MOST_EXPECTED);
    state.expected[state.expected_count] = (struct expected){flow, length, false};
    memset(to, (int)state.expected_count, length);
    return state.expected_count++;
}

static void on_deliver(void *context, size_t flow, uint32_t channel, const uint8_t *data,
                       size_t length)
{
    (void)context;
    uint8_t bytes[MOST_PACKET_BYTES];
    FUZZ_CHECK(!solo.changing && channel < state.expected_count);
    struct expected *expected = &state.expected[channel];
    FUZZ_CHECK(expected->flow == flow_at(flow) && expected->length == length);
    FUZZ_CHECK(!length || !memcmp(data, memset(bytes, (int)channel, length), length));
    FUZZ_CHECK(!expected->delivered);
    expected->delivered = true;
}

static void on_event(void *context, enum hnc_event event, size_t peer, size_t flow, unsigned value)
{
    (void)context;
    FUZZ_CHECK(!solo.changing);
    FUZZ_CHECK(peer == HNC_NONE || solo_is_peer(peer));
    FUZZ_CHECK(flow == HNC_NONE || flow_at(flow) < LISTED_FLOWS);
    if (event != HNC_EVENT_PATH_ADDED && event != HNC_EVENT_PATH_REMOVED)
        return;
    FUZZ_CHECK(value <= UINT8_MAX);
    bool *announced = &state.announced[party_at(peer)][value];
    FUZZ_CHECK(*announced == (event == HNC_EVENT_PATH_REMOVED));
    *announced = !*announced;
}

/* Every input draws the same ephemeral keys, so that solo_noise.c knows their handshakes. */
static void on_random(void *context, uint8_t *to, size_t length)
{
    (void)context;
    memset(to, 0xee, length);
    to[length / 2] = state.ephemerals++;
}

void solo_adopt(const struct plan *plan, const struct config *config)
{
    solo.plan = *plan;
    solo.due = solo.now;
    state.memory_cap = config->node.memory_bytes;
    for (unsigned party = 0; party < PARTIES; party++) {
        state.mtus[party] = config->peers[party].mtu;
        if (solo.peer_handles[party] == HNC_NONE)
            memset(state.announced[party], 0, sizeof state.announced[party]);
    }
    /* A flow that is removed forgets what it has delivered. */
    for (uint32_t i = 0; i < state.expected_count; i++) {
        unsigned flow = state.expected[i].flow;
        state.expected[i].delivered &= flow < LISTED_FLOWS && solo.flow_handles[flow] != HNC_NONE;
    }
}

void solo_give_address(const struct plan *plan, const struct config *config, unsigned party)
{
    const struct hnc_peer_config *peer = &config->peers[party];
    struct hnc_path address = solo_address(party);
    if (peer->size && (!peer->path_count || !peer->paths[0]->via_count))
        FUZZ_CHECK(hnc_node_set_path(solo.node, solo.peer_handles[party],
                                     plan->peers[party] & PEER_CALLED ? &address : NULL,
                                     solo.now) == HNC_OK);
}

void solo_reload(const struct plan *plan)
{
    static struct config config;
    config_make(&config, plan);
    solo.work += (unsigned)(config.node.peer_count + config.node.flow_count);
    solo.changing = true;
    int status = hnc_node_configure(solo.node, &config.node, solo.now);
    solo.changing = false;
    FUZZ_CHECK(status == HNC_OK || status == HNC_INVALID);
    if (status != HNC_OK)
        return;
    memcpy(solo.peer_handles, config.peer_index, sizeof solo.peer_handles);
    memcpy(solo.flow_handles, config.flow_index, sizeof solo.flow_handles);
    solo_adopt(plan, &config);
    for (unsigned party = 0; party < PARTIES; party++)
        solo_give_address(plan, &config, party);
}

void solo_restart(void)
{
    static const struct hnc_node_io io = {.size = sizeof io,
                                          .transmit_on = on_transmit,
                                          .deliver = on_deliver,
                                          .event = on_event,
                                          .random = on_random};
    struct plan plan = solo.plan;
    hnc_node_free(solo.node);
    solo.node = hnc_node_new(&io, (const uint8_t[HNC_KEY_BYTES]){++state.starts});
    FUZZ_CHECK(solo.node);
    memset(solo.peer_handles, 0xff, sizeof solo.peer_handles);
    memset(solo.flow_handles, 0xff, sizeof solo.flow_handles);
    solo_adopt(&(struct plan){0}, &(struct config){0});
    solo_reload(&plan);
}

void solo_open(const struct plan *plan)
{
    memset(&state, 0, sizeof state);
    solo = (struct solo){.plan = *plan};
    solo_restart();
}

void solo_close(void)
{
    hnc_node_free(solo.node);
    solo.node = NULL;
}

/* The copy has the exact size, so that ASan sees any read past its end. */
void solo_receive(unsigned party, const uint8_t *bytes, size_t length)
{
    struct hnc_path address = solo_address(party);
    uint8_t *copy = malloc(length);
    FUZZ_CHECK(copy);
    hnc_node_receive(solo.node, &address, memcpy(copy, bytes, length), length, solo.now);
    free(copy);
    solo.due = solo.now;
    solo.work++;
}

void solo_run(void)
{
    struct hnc_node_stats stats;
    for (unsigned runs = 0; solo.due <= solo.now; runs++) {
        FUZZ_CHECK(runs < MOST_RUNS_AT_ONCE);
        solo.due = hnc_node_run(solo.node, solo.now);
        solo.work++;
    }
    hnc_node_stats(solo.node, &stats, sizeof stats);
    FUZZ_CHECK(stats.memory_bytes <= state.memory_cap);
}

void solo_check_name(const char name[HNC_MAX_NAME + 1])
{
    FUZZ_CHECK(memchr(name, 0, HNC_MAX_NAME + 1));
    for (; *name; name++)
        FUZZ_CHECK(*name >= ' ' && *name <= '~');
}

static void check_peer(size_t handle)
{
    struct hnc_peer_stats peer;
    struct hnc_path_stats path;
    FUZZ_CHECK(hnc_node_peer_stats(solo.node, handle, &peer, sizeof peer) == HNC_OK);
    for (size_t i = 0; hnc_node_path_stats(solo.node, handle, i, &path, sizeof path) == HNC_OK; i++)
        FUZZ_CHECK(!path.via_count ||
                   (solo_is_peer(path.first_relay) && path.trouble_at <= path.via_count));
}

void solo_check_stats(void)
{
    struct hnc_flow_stats flow;
    for (unsigned party = 0; party < PARTIES; party++)
        if (solo.peer_handles[party] != HNC_NONE)
            check_peer(solo.peer_handles[party]);
    for (unsigned i = 0; i < LISTED_FLOWS; i++) {
        if (solo.flow_handles[i] == HNC_NONE)
            continue;
        FUZZ_CHECK(hnc_node_flow_stats(solo.node, solo.flow_handles[i], &flow, sizeof flow) ==
                   HNC_OK);
        solo_check_name(flow.node);
    }
}
