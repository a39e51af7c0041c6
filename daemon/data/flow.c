#include "daemon/data/flow.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "daemon/base/clock.h"
#include "daemon/base/log.h"
#include "util/bytes.h"

#define EVICTION_IDLE SECOND /* the least idle time before a socket may be evicted */
#define COMPLAINT_INTERVAL (60 * SECOND)
#define MAX_FORGERS (2 * (size_t)HNC_MAX_FLOW_PEERS)

#define ERROR_DELAY (5 * SECOND)   /* the longest from a datagram to the ICMP error for it */
#define CLEAN_TICKS 3              /* error-free ticks that clear a problem: ICMP is rate-limited */
#define UNREACHABLE_TICKS 5        /* the same for EHOSTUNREACH, which ARP reports only every 3 s */
#define PROBLEM_LIFE (60 * SECOND) /* after which a problem is forgotten without traffic */

#define MANY_CUT 16 /* cut datagrams for a warning, if they are also one in CUT_SHARE */
#define CUT_SHARE 10
#define CUT_MEMORY 8 /* ticks, roughly */

struct daemon_flow *flow_new(hnc_node *node, struct io *io)
{
    struct daemon_flow *flow = calloc(1, sizeof *flow);

    if (flow) {
        flow->node = node;
        flow->io = io;
        flow->handle = HNC_NONE;
        channels_init(&flow->channels, &io->outbox);
    }
    return flow;
}

void flow_free(struct daemon_flow *flow)
{
    channels_free(&flow->channels);
    target_clear(&flow->target);
    free((void *)flow->peers);
    free((void *)flow->next_peers);
    free(flow->forged_via);
    free(flow);
}

struct hnc_flow_stats flow_stats(const struct daemon_flow *flow)
{
    struct hnc_flow_stats stats = {0};
    hnc_node_flow_stats(flow->node, flow->handle, &stats, sizeof stats);
    return stats;
}

static void complain(struct daemon_flow *flow, const char *problem, const char *remedy,
                     uint64_t now)
{
    if (now < flow->quiet_until)
        return;
    flow->quiet_until = now + COMPLAINT_INTERVAL;
    log_at(LOG_WARNING, "flow \"%s\" drops datagrams: %s; %s", flow->conf->route.name, problem,
           remedy);
}

static bool make_room(struct daemon_flow *flow, uint64_t now)
{
    if (flow->channels.count < flow->conf->max_sockets ||
        channels_remove_idle(&flow->channels, EVICTION_IDLE, now))
        return true;
    complain(flow, "all its sockets are in use", "raise max_sockets", now);
    return false;
}

/*
 * Ignores the result of hnc_node_send(): the node counts what it refuses for lack of memory, and a
 * refused reply on a one-way flow is no error.
 */
void flow_send(struct daemon_flow *flow, uint32_t number, const uint8_t *data, size_t length,
               uint64_t now)
{
    flow->taken++;
    flow->cut += length > flow->row_datagram;
    if (length > HNC_MAX_DATAGRAM) /* IPv6 allows 20 bytes more */
        sender_drop(&flow->sender, 0);
    else
        hnc_node_send(flow->node, flow->handle, number, data, length, now);
}

static void take_request(void *owner, const struct address_pair *pair, uint8_t *data, size_t length,
                         uint64_t now)
{
    struct daemon_flow *flow = owner;
    struct app_channel *channel = channel_by_pair(&flow->channels, pair, now);

    if (!channel && make_room(flow, now))
        channel = channel_add_pair(&flow->channels, pair, now);
    if (channel)
        flow_send(flow, channel->number, data, length, now);
    else
        sender_drop(&flow->sender, 0);
}

static void take_reply(void *owner, const struct address_pair *pair, uint8_t *data, size_t length,
                       uint64_t now)
{
    struct app_channel *channel = owner;
    struct daemon_flow *flow = OWNER(channel->channels, struct daemon_flow, channels);

    (void)pair;
    channel_use(&flow->channels, channel, now);
    flow_send(flow, channel->number, data, length, now);
}

static struct udp *connect_to_application(struct daemon_flow *flow)
{
    if (flow->conf->multicast_interface && !flow->multicast_index) {
        errno = ENODEV;
        return NULL;
    }
    return udp_connect(&flow->io->sockets, &flow->target.address,
                       (struct multicast){flow->multicast_index, flow->conf->multicast_ttl});
}

static struct app_channel *open_channel(struct daemon_flow *flow, uint32_t number, uint64_t now)
{
    if (!flow->target.known || !make_room(flow, now))
        return NULL;
    struct udp *udp = connect_to_application(flow);
    if (!udp && errno == EMFILE) {
        if (!channels_remove_idle(&flow->channels, EVICTION_IDLE, now)) {
            complain(flow, "the daemon is out of descriptors", "raise LimitNOFILE=", now);
            return NULL;
        }
        udp = connect_to_application(flow);
    }
    if (!udp) {
        flow->deliver_error = errno;
        return NULL;
    }
    struct app_channel *channel = channel_add_socket(&flow->channels, number, udp, now);
    if (!channel) {
        udp_close(udp);
        return NULL;
    }
    udp_start(udp, take_reply, channel);
    return channel;
}

static struct app_channel *exit_channel(struct daemon_flow *flow, uint32_t number, uint64_t now)
{
    struct app_channel *channel = channel_by_number(&flow->channels, number, now);

    flow->delivered = true;
    if (channel && channel->udp->error) {
        flow->deliver_error = channel_take_error(&flow->channels, channel);
        channel = channel_by_number(&flow->channels, number, now);
    }
    return channel ? channel : open_channel(flow, number, now);
}

void flow_deliver(struct daemon_flow *flow, uint32_t number, const uint8_t *data, size_t length,
                  uint64_t now)
{
    struct app_channel *channel = flow->port ? channel_by_number(&flow->channels, number, now)
                                             : exit_channel(flow, number, now);
    if (!channel || (flow->port && !flow->port->udp)) {
        sender_drop(&flow->sender, 0);
        return;
    }
    struct udp *udp = flow->port ? flow->port->udp : channel->udp;
    uint8_t *room = send_reserve(&flow->io->outbox, udp, &flow->sender, &channel->pair, length);
    if (length)
        memcpy(room, data, length);
}

static void on_resolved(struct target *target)
{
    channels_trim(&OWNER(target, struct daemon_flow, target)->channels, 0);
}

static bool prepare_peers(struct daemon_flow *flow, const struct hnc_flow_config *route,
                          struct daemon_peer *const *peers)
{
    free((void *)flow->next_peers); /* left by a configuration that was refused */
    struct daemon_peer **next = flow->next_peers =
        calloc(route->from_count + route->to_count, sizeof(void *));

    for (size_t i = 0; next && i < route->from_count; i++)
        *next++ = peers[route->from[i].peer];
    for (size_t i = 0; next && i < route->to_count; i++)
        *next++ = peers[route->to[i].peer];
    return next != NULL;
}

bool flow_prepare(struct daemon_flow *flow, const struct conf_flow *conf,
                  struct daemon_peer *const *peers, struct failure *failure)
{
    if (!prepare_peers(flow, &conf->route, peers))
        return fail_memory(failure);
    flow->next_port = NULL;
    if (!conf->listen.text)
        return true;
    flow->next_port = port_want(&flow->io->ports, &conf->listen, conf->multicast_interface, 0,
                                &conf->place, failure);
    return flow->next_port != NULL;
}

static void follow_multicast_interface(struct daemon_flow *flow)
{
    const char *name = flow->conf->deliver.text ? flow->conf->multicast_interface : NULL;
    unsigned index = name ? if_nametoindex(name) : 0;

    if (index != flow->multicast_index)
        channels_trim(&flow->channels, 0);
    flow->multicast_index = index;
}

void flow_commit(struct daemon_flow *flow, const struct conf_flow *conf, size_t handle)
{
    bool moved = flow->conf && (flow->port != flow->next_port ||
                                flow->conf->multicast_ttl != conf->multicast_ttl ||
                                !address_same_conf(&flow->conf->deliver, &conf->deliver));

    if (moved) {
        flow_kernel_drops(flow);
        flow->deliver_error = flow->deliver_problem = 0;
    }
    channels_trim(&flow->channels, moved ? 0 : conf->max_sockets);
    flow->conf = conf;
    flow->handle = handle;
    free((void *)flow->peers);
    flow->peers = flow->next_peers;
    flow->next_peers = NULL;
    flow->port = flow->next_port;
    flow->tunnel = NULL; /* until its tunnel starts */
    flow->wrong_source = (struct conf_prefix){0};
    flow->row_datagram = flow_stats(flow).row_datagram;
    follow_multicast_interface(flow);
    if (flow->port)
        port_start(flow->port, take_request, flow);
    target_set(&flow->target, &flow->io->resolver, &conf->deliver, AF_UNSPEC, on_resolved);
}

static void review_delivery(struct daemon_flow *flow, uint64_t now)
{
    int error = channels_take_error(&flow->channels, now > ERROR_DELAY ? now - ERROR_DELAY : 0);

    if (!error)
        error = flow->deliver_error;
    if (error) {
        flow->deliver_problem = error;
        flow->deliver_problem_at = now;
        flow->clean_ticks = 0;
    } else if (flow->deliver_problem) {
        unsigned needed = flow->deliver_problem == EHOSTUNREACH ? UNREACHABLE_TICKS : CLEAN_TICKS;
        flow->clean_ticks += flow->delivered;
        if (flow->clean_ticks >= needed || now > flow->deliver_problem_at + PROBLEM_LIFE)
            flow->deliver_problem = 0;
    }
    if (now > flow->wrong_source_at + PROBLEM_LIFE)
        flow->wrong_source = (struct conf_prefix){0};
    target_tick(&flow->target, error != 0, now);
    flow->deliver_error = 0;
    flow->delivered = false;
}

/* Decides whether to warn of cut datagrams. For hysteresis, half as many keep a warning on. */
static void review_cuts(struct daemon_flow *flow)
{
    uint64_t cut = flow->cuts_many ? 2 * flow->cut : flow->cut;

    flow->cuts_many = flow->row_datagram && cut >= MANY_CUT && cut * CUT_SHARE >= flow->taken;
    flow->taken -= divide_up(flow->taken, CUT_MEMORY);
    flow->cut -= divide_up(flow->cut, CUT_MEMORY);
}

void flow_tick(struct daemon_flow *flow, uint64_t now)
{
    review_delivery(flow, now);
    while (channels_remove_idle(&flow->channels, flow->conf->idle_timeout_s * SECOND, now))
        ;
    if (flow->conf->tun || flow->taken)
        flow->row_datagram = flow_stats(flow).row_datagram;
    follow_multicast_interface(flow);
    review_cuts(flow);
    sender_tick(&flow->sender, false);
}

uint64_t flow_socket_drops(const struct daemon_flow *flow)
{
    return flow->sender.drops + flow->tun_drops;
}

uint64_t flow_kernel_drops(struct daemon_flow *flow)
{
    if (flow->port && flow->port->udp)
        flow->kernel_drops += udp_new_drops(flow->port->udp);
    return flow->kernel_drops + channels_kernel_drops(&flow->channels);
}

void flow_note_forgery(struct daemon_flow *flow, const char *peer)
{
    for (size_t i = 0; i < flow->forged_count; i++)
        if (strcmp(flow->forged_via[i], peer) == 0)
            return;
    if (flow->forged_count == MAX_FORGERS)
        return;
    void *names = reallocarray(flow->forged_via, flow->forged_count + 1, sizeof *flow->forged_via);
    if (!names)
        return;
    flow->forged_via = names;
    (void)snprintf(flow->forged_via[flow->forged_count++], sizeof *flow->forged_via, "%s", peer);
}
