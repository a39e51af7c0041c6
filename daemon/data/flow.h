/* The daemon's side of a flow: where applications' datagrams come in and go out. */
#ifndef HNCD_FLOW_H
#define HNCD_FLOW_H

#include "daemon/data/channel.h"
#include "daemon/data/peer.h"

struct tunnel;

/* What status/events last said of a flow. It lives here so as to last as long as the flow. */
struct logged_flow {
    const char *trouble;
    uint64_t delivery, cuts; /* when each was last logged */
};

struct daemon_flow {
    hnc_node *node;
    struct io *io;
    const struct conf_flow *conf;
    size_t handle;                            /* the node's; HNC_NONE until the first commit */
    struct daemon_peer **peers, **next_peers; /* those of `from`, then those of `to` */
    struct port *port, *next_port;            /* with `listen` */
    const struct tunnel *tunnel;              /* with `tun`, or of `tunnel` */
    struct target target;                     /* with `deliver` */
    struct channels channels;
    struct udp_sender sender;
    uint64_t tun_drops;
    uint64_t wrong_sources;          /* packets from outside its peer's `allowed_ips` */
    struct conf_prefix wrong_source; /* of the last such, while that is recent; or zeros */
    uint64_t wrong_source_at;
    unsigned multicast_index; /* of `multicast_interface`, as the sockets for `deliver` have it */

    unsigned row_datagram; /* the largest datagram that fits one row */
    size_t taken, cut;     /* decaying counts of all datagrams, and of the larger ones */
    bool cuts_many;        /* enough of those for a warning */

    int deliver_problem; /* the errno that status reports for `deliver`, or 0 */
    uint64_t deliver_problem_at;
    bool delivered; /* since the last tick */
    unsigned clean_ticks;
    int deliver_error;                    /* the last that `deliver` met, since the last tick */
    uint64_t quiet_until;                 /* no warning of drops is logged before this */
    uint64_t kernel_drops;                /* at `port` */
    char (*forged_via)[HNC_MAX_NAME + 1]; /* by name, since a peer may go */
    size_t forged_count;
    struct logged_flow logged;
};

struct daemon_flow *flow_new(hnc_node *node, struct io *io);
void flow_free(struct daemon_flow *flow);

/* `peers` are those that the hops of `conf` index. */
bool flow_prepare(struct daemon_flow *flow, const struct conf_flow *conf,
                  struct daemon_peer *const *peers, struct failure *failure);
void flow_commit(struct daemon_flow *flow, const struct conf_flow *conf, size_t handle);
void flow_tick(struct daemon_flow *flow, uint64_t now);

/* How many of `peers`, from the first, an endpoint sends to: `from` at an exit, or else `to`. */
static inline size_t flow_next_hop_count(const struct daemon_flow *flow)
{
    return flow->conf->route.from_count ? flow->conf->route.from_count : flow->conf->route.to_count;
}

struct hnc_flow_stats flow_stats(const struct daemon_flow *flow);
uint64_t flow_socket_drops(const struct daemon_flow *flow);
uint64_t flow_kernel_drops(struct daemon_flow *flow);
void flow_note_forgery(struct daemon_flow *flow, const char *peer);

/* Hands a datagram from the application of channel `number` to the node. */
void flow_send(struct daemon_flow *flow, uint32_t number, const uint8_t *data, size_t length,
               uint64_t now);

/* Hands a datagram from the node to the socket of channel `number`. Not for a tunnel's flow. */
void flow_deliver(struct daemon_flow *flow, uint32_t number, const uint8_t *data, size_t length,
                  uint64_t now);

#endif
