/* A hub with more clients than the simulator holds, on links with no delay and no loss. */
#include "tests/sim/support.h"
#include "tests/test.h"
#include "util/bytes.h"
#include "util/rate.h"

#include <hnc/node.h>
#include <time.h>

#define MOST_CLIENTS 1000U
#define BUSY_CLIENTS 20U
#define MEMORY (16U << 20)
#define STEP (5 * MS)

struct packet {
    struct packet *next;
    size_t from, to, length;
    uint8_t data[];
};

/* The hub is the first. */
static struct host {
    hnc_node *node;
    char name[16];
    uint8_t private_key[HNC_KEY_BYTES], public_key[HNC_KEY_BYTES];
    uint64_t random, wake_at, sent, delivered;
} hosts[1 + MOST_CLIENTS];
static struct packet *first, **last = &first;
static uint64_t now, memory_peak, hub_ns;

static uint8_t *transmit(void *context, size_t peer, const struct hnc_path *path, size_t length)
{
    struct packet *packet = *last = sim_alloc(sizeof *packet + length);
    struct host *host = context;
    (void)peer;
    *packet = (struct packet){NULL, (size_t)(host - hosts), (size_t)get_be(path->id, 4), length};
    last = &packet->next;
    host->sent++;
    return packet->data;
}

static void deliver(void *context, size_t flow, uint32_t channel, const uint8_t *data,
                    size_t length)
{
    (void)flow, (void)data, (void)length;
    hosts[context == hosts ? channel : 0].delivered++;
}

static void draw(void *context, uint8_t *to, size_t length)
{
    sim_fill(&((struct host *)context)->random, to, length);
}

static struct hnc_path address_of(size_t host)
{
    struct hnc_path path = {.header = 28};
    put_be(path.id, host, 4);
    return path;
}

/* Each peer has a flow, and all flows have one name. */
static void configure(struct host *host, const struct host *peers, size_t count)
{
    static struct hnc_peer_config peer_configs[MOST_CLIENTS];
    static struct hnc_flow_config flow_configs[MOST_CLIENTS];
    static const struct hnc_peer_config *peer_list[MOST_CLIENTS];
    static const struct hnc_flow_config *flow_list[MOST_CLIENTS];
    static struct hnc_hop hops[MOST_CLIENTS];
    for (size_t i = 0; i < count; i++) {
        hops[i] = (struct hnc_hop){i, 1};
        peer_configs[i] = (struct hnc_peer_config){
            .size = sizeof *peer_configs,
            .name = peers[i].name,
            .mtu = 1500,
            .redundancy = -1,
            .feedback = true,
            .public_key = peers[i].public_key,
        };
        flow_configs[i] = (struct hnc_flow_config){
            .size = sizeof *flow_configs,
            .name = "tunnel",
            .from = &hops[i],
            .from_count = host == hosts,
            .to = &hops[i],
            .to_count = host != hosts,
            .latency_ms = 100,
            .dimension_parity = 2,
            .symbol_parity = 2,
        };
        peer_list[i] = &peer_configs[i];
        flow_list[i] = &flow_configs[i];
    }
    const struct hnc_node_config config = {
        .size = sizeof config,
        .name = host->name,
        .memory_bytes = MEMORY,
        .peers = peer_list,
        .peer_count = count,
        .flows = flow_list,
        .flow_count = count,
        .private_key = host->private_key,
    };
    assert_int_equal(hnc_node_configure(host->node, &config, now), HNC_OK);
    host->wake_at = 0;
}

static uint64_t cpu_ns(const struct host *host)
{
    struct timespec time = {0};
    if (host == hosts)
        (void)clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
}

static void step(size_t clients)
{
    struct packet *packet = first;
    first = NULL;
    last = &first;
    now += STEP;
    for (struct packet *next; packet; packet = next) {
        struct host *host = &hosts[packet->to];
        struct hnc_path from = address_of(packet->from);
        hub_ns -= cpu_ns(host);
        hnc_node_receive(host->node, &from, packet->data, packet->length, now);
        hub_ns += cpu_ns(host);
        host->wake_at = 0;
        next = packet->next;
        free(packet);
    }
    hub_ns -= cpu_ns(hosts);
    for (size_t i = 0; i <= clients; i++) {
        if (hosts[i].wake_at <= now)
            hosts[i].wake_at = hnc_node_run(hosts[i].node, now);
        hub_ns += cpu_ns(&hosts[i]);
    }
    struct hnc_node_stats stats;
    hnc_node_stats(hosts->node, &stats, sizeof stats);
    memory_peak = HNC_MAX(memory_peak, stats.memory_bytes);
}

static void run(size_t clients, uint64_t time, bool busy)
{
    static const uint8_t data[1200];
    for (uint64_t end = now + time; now < end; step(clients))
        for (uint32_t i = 1; busy && i <= BUSY_CLIENTS; i++) {
            assert_int_equal(hnc_node_send(hosts[i].node, 0, i, data, sizeof data, now), HNC_OK);
            hosts[i].wake_at = 0;
        }
}

static void start(size_t clients)
{
    struct hnc_path hub = address_of(0);
    for (size_t i = 0; i <= clients; i++) {
        struct host *host = &hosts[i];
        struct hnc_node_io io = {.size = sizeof io,
                                 .context = host,
                                 .transmit = transmit,
                                 .deliver = deliver,
                                 .random = draw};
        uint8_t seed[HNC_KEY_BYTES];
        *host = (struct host){.random = random_mix(i + 1)};
        (void)snprintf(host->name, sizeof host->name, "host%u", (unsigned)i);
        draw(host, seed, sizeof seed);
        draw(host, host->private_key, HNC_KEY_BYTES);
        hnc_public_key(host->private_key, host->public_key);
        host->node = hnc_node_new(&io, seed);
        if (i) {
            configure(host, hosts, 1);
            hnc_node_set_path(host->node, 0, &hub, now);
        }
    }
    configure(hosts, hosts + 1, clients);
}

struct cost {
    double packets, memory, ms, reload_ms;
};

/* All start at once. A reload under traffic then removes the last, and touches no other. */
static struct cost play(size_t clients)
{
    memory_peak = hub_ns = 0;
    start(clients);
    run(clients, 4 * SECOND, false);
    run(clients, SECOND, true);
    uint64_t began = cpu_ns(hosts);
    configure(hosts, hosts + 1, clients - 1);
    uint64_t reload_ns = cpu_ns(hosts) - began;
    run(clients, SECOND, true);
    run(clients, 10 * SECOND, false);
    for (size_t i = 1; i < clients; i++) {
        struct hnc_peer_stats stats;
        hnc_node_peer_stats(hosts->node, i - 1, &stats, sizeof stats);
        assert_true(stats.up && stats.handshakes == 1);
        assert_int_equal(hosts[i].delivered, i <= BUSY_CLIENTS ? 2 * SECOND / STEP : 0);
    }
    struct cost cost = {(double)hosts->sent, (double)memory_peak, (double)hub_ns / 1e6,
                        (double)reload_ns / 1e6};
    (void)printf("%zu clients: %.0f packets, %.0f bytes of rows, %.0f ms of CPU, reload %.1f ms\n",
                 clients, cost.packets, cost.memory, cost.ms, cost.reload_ms);
    for (struct packet *next; first; first = next) {
        next = first->next;
        free(first);
    }
    last = &first;
    for (size_t i = 0; i <= clients; i++)
        hnc_node_free(hosts[i].node);
    return cost;
}

TEST(a_thousand_clients_cost_no_more_than_ten_times_a_hundred)
{
    struct cost few = play(MOST_CLIENTS / 10);
    struct cost many = play(MOST_CLIENTS);
    assert_true(many.memory < MEMORY && many.memory <= 10 * few.memory);
    assert_true(many.packets <= 10 * few.packets);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_thousand_clients_cost_no_more_than_ten_times_a_hundred),
    };
    return RUN_TESTS(tests, argc, argv);
}
