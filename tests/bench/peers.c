/* The processor time of adding and removing one peer and its flow, among few and among many. */
#include "util/bytes.h"
#include "util/random.h"

#include <hnc/node.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define ROUNDS 501U

struct hub {
    size_t peers;
    hnc_node *node;
    uint64_t now;
    double adding[ROUNDS], removing[ROUNDS];
    size_t *peer_handles, *flow_handles;
};

static void check(bool holds)
{
    if (!holds)
        abort();
}

static double microseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec * 1e6 + (double)now.tv_nsec / 1e3;
}

static uint8_t *transmit(void *context, size_t peer, const struct hnc_path *path, size_t length)
{
    (void)context, (void)peer, (void)path, (void)length;
    return NULL;
}

static void deliver(void *context, size_t flow, uint32_t channel, const uint8_t *data,
                    size_t length)
{
    (void)context, (void)flow, (void)channel, (void)data, (void)length;
}

/* A client as `hncctl init --hub` lists it: a public key, and one flow that ends there. */
static void add(struct hub *hub, size_t number)
{
    char name[32];
    uint8_t key[HNC_KEY_BYTES] = {0};
    (void)snprintf(name, sizeof name, "client%zu", number);
    put_be(key, random_mix(number + 1), 8);
    struct hnc_peer_config peer = {
        .size = sizeof peer, .name = name, .mtu = 1500, .feedback = true, .public_key = key};
    check(hnc_node_put_peer(hub->node, &peer, &hub->peer_handles[number], hub->now) == HNC_OK);
    struct hnc_hop hop = {hub->peer_handles[number], 1};
    struct hnc_flow_config flow = {
        .size = sizeof flow, .name = "tunnel", .to = &hop, .to_count = 1, .latency_ms = 100};
    check(hnc_node_put_flow(hub->node, &flow, &hub->flow_handles[number], hub->now) == HNC_OK);
    hnc_node_run(hub->node, hub->now);
}

static void drop(struct hub *hub, size_t number)
{
    check(hnc_node_remove_flow(hub->node, hub->flow_handles[number], hub->now) == HNC_OK);
    check(hnc_node_remove_peer(hub->node, hub->peer_handles[number], hub->now) == HNC_OK);
    hnc_node_run(hub->node, hub->now);
}

static void start(struct hub *hub)
{
    static const uint8_t secret[HNC_KEY_BYTES] = {1};
    struct hnc_node_io io = {.size = sizeof io, .transmit = transmit, .deliver = deliver};
    struct hnc_node_config config = {
        .size = sizeof config, .name = "hub", .memory_bytes = 1U << 28, .private_key = secret};
    hub->node = hnc_node_new(&io, secret);
    hub->peer_handles = calloc(hub->peers, sizeof(size_t));
    hub->flow_handles = calloc(hub->peers, sizeof(size_t));
    check(hub->node && hub->peer_handles && hub->flow_handles);
    check(hnc_node_configure(hub->node, &config, 0) == HNC_OK);
    for (size_t i = 0; i < hub->peers; i++)
        add(hub, i);
}

static int compare(const void *a, const void *b)
{
    double difference = *(const double *)a - *(const double *)b;
    return (difference > 0) - (difference < 0);
}

static double median(double *values)
{
    qsort(values, ROUNDS, sizeof *values, compare);
    return values[ROUNDS / 2];
}

/* The two hubs take turns, so that the machine's load weighs on both alike. */
int main(void)
{
    static struct hub hubs[] = {{.peers = 100}, {.peers = 10000}};
    uint64_t random = 1;
    start(&hubs[0]);
    start(&hubs[1]);
    for (size_t turn = 0; turn < 2 * (size_t)ROUNDS; turn++) {
        struct hub *hub = &hubs[turn % 2];
        size_t number = random_below(&random, (uint32_t)hub->peers);
        hnc_node_run(hub->node, hub->now += 1000);
        double began = microseconds();
        drop(hub, number);
        double dropped = microseconds();
        add(hub, number);
        hub->removing[turn / 2] = dropped - began;
        hub->adding[turn / 2] = microseconds() - dropped;
    }
    for (struct hub *hub = hubs; hub < hubs + HNC_COUNT(hubs); hub++) {
        (void)printf("among %5zu peers: adding %.1f us (%.2f x), removing %.1f us (%.2f x)\n",
                     hub->peers, median(hub->adding), median(hub->adding) / median(hubs->adding),
                     median(hub->removing), median(hub->removing) / median(hubs->removing));
        hnc_node_free(hub->node);
        free(hub->peer_handles);
        free(hub->flow_handles);
    }
    return 0;
}
