/*
 * Many idle clients of a hub in one process, each a whole node with a key and a socket of its own.
 * As daemons they would take the machine from the hub that is measured.
 */
#include "contrib/impair/udp.h"
#include "contrib/impair/words.h"
#include "daemon/config/config.h"
#include "daemon/config/key.h"
#include "util/bytes.h"

#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

#define STEP_MS 2
#define START_GAP_US 5000U /* from one client to the next */
#define MOST_CLIENTS 10000

struct client {
    hnc_node *node;
    uint64_t due;
    int fd;
};

static union udp_address hub;
static const struct hnc_path to_hub = {.header = 28};

/* The node fills it in before its next callback or its return. */
static struct {
    int fd;
    size_t length;
    uint8_t bytes[HNC_MAX_MTU];
} packet;

static void flush(void)
{
    if (packet.length)
        (void)sendto(packet.fd, packet.bytes, packet.length, 0, &hub.any, sizeof hub);
    packet.length = 0;
}

static uint8_t *transmit(void *client, size_t peer, const struct hnc_path *path, size_t length)
{
    (void)peer, (void)path;
    flush();
    packet.fd = ((struct client *)client)->fd;
    packet.length = length;
    return packet.bytes;
}

static void deliver(void *client, size_t flow, uint32_t channel, const uint8_t *data, size_t length)
{
    (void)client, (void)flow, (void)channel, (void)data, (void)length;
}

static void take(void *context, const struct udp_datagram *datagram)
{
    struct client *client = context;

    hnc_node_receive(client->node, &to_hub, datagram->data, datagram->length, udp_now());
    client->due = 0;
}

/* Its name comes after "hub", so it is the exit of the tunnel's flow. Returns its public key. */
static json_t *make(struct client *client, size_t number, const uint8_t *hub_key)
{
    char name[HNC_MAX_NAME + 1], text[CONF_KEY_CHARACTERS + 1];
    uint8_t secret[HNC_KEY_BYTES] = {0}, public_key[HNC_KEY_BYTES];
    const struct hnc_node_io io = {
        .size = sizeof io, .context = client, .transmit = transmit, .deliver = deliver};
    const struct hnc_peer_config peer = {.size = sizeof peer,
                                         .name = "hub",
                                         .mtu = 1500,
                                         .redundancy = -1,
                                         .feedback = true,
                                         .public_key = hub_key};
    const struct hnc_flow_config flow = {.size = sizeof flow,
                                         .name = CONF_TUNNEL_FLOW,
                                         .from = &(struct hnc_hop){0, 1},
                                         .from_count = 1,
                                         .latency_ms = 100,
                                         .ip = true};
    const struct hnc_node_config config = {.size = sizeof config,
                                           .name = name,
                                           .memory_bytes = 1 << 20,
                                           .peers = (const struct hnc_peer_config *[]){&peer},
                                           .peer_count = 1,
                                           .flows = (const struct hnc_flow_config *[]){&flow},
                                           .flow_count = 1,
                                           .private_key = secret};

    (void)snprintf(name, sizeof name, "idle%zu", number);
    put_be(secret + 1, number, 8);
    client->fd = udp_open_towards(&hub, 0);
    client->node = hnc_node_new(&io, secret);
    if (client->fd < 0 || !client->node || hnc_public_key(secret, public_key) != HNC_OK ||
        hnc_node_configure(client->node, &config, udp_now()) != HNC_OK ||
        hnc_node_set_path(client->node, 0, &to_hub, udp_now()) != HNC_OK)
        err(EXIT_FAILURE, "cannot make %s", name);
    return json_string(conf_key_text(public_key, text));
}

static void step(struct client *clients, size_t count, int poller)
{
    struct epoll_event ready[UDP_BATCH];
    int found = epoll_wait(poller, ready, UDP_BATCH, 0);

    for (int i = 0; i < found; i++) {
        struct client *client = ready[i].data.ptr;
        udp_receive(client->fd, false, take, client);
    }
    uint64_t now = udp_now();
    for (struct client *client = clients; client < clients + count; client++)
        if (client->due <= now)
            client->due = hnc_node_run(client->node, udp_now());
    flush();
    if (found < UDP_BATCH)
        usleep(STEP_MS * 1000);
}

int main(int argc, char **argv)
{
    static struct client clients[MOST_CLIENTS];
    uint8_t hub_key[HNC_KEY_BYTES];
    size_t count = argc == 4 ? strtoul(argv[3], NULL, 10) : 0;

    if (!count || count > MOST_CLIENTS || !udp_parse(argv[1], &hub) ||
        conf_key_parse_public(argv[2], hub_key))
        errx(2, "usage: clients HUB-ADDRESS HUB-PUBLIC-KEY COUNT\n"
                "It prints the clients' public keys, and starts them at a line of input.");
    int poller = epoll_create1(0);
    json_t *keys = json_array();
    for (size_t i = 0; i < count; i++) {
        struct epoll_event event = {.events = EPOLLIN, .data.ptr = &clients[i]};
        json_array_append_new(keys, make(&clients[i], i, hub_key));
        if (epoll_ctl(poller, EPOLL_CTL_ADD, clients[i].fd, &event) < 0)
            err(EXIT_FAILURE, "cannot wait for a socket");
    }
    word_print(json_pack("{so}", "public_keys", keys));
    if (getchar() == EOF)
        return 0;
    for (size_t i = 0; i < count; i++)
        clients[i].due = udp_now() + i * START_GAP_US;
    for (;;)
        step(clients, count, poller);
}
