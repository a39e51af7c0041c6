/* One path to a peer: the address to call, and the socket and device that datagrams leave by. */
#ifndef HNCD_PATH_H
#define HNCD_PATH_H

#include "daemon/data/overlay.h"
#include "daemon/data/path_id.h"

enum path_role {
    PATH_ONLY,    /* of a peer without `paths` */
    PATH_LISTED,  /* an item of `paths`. It has a port to itself, unless `bind` names one */
    PATH_LEARNED, /* listed by the peer: it has no target, and sends from where it was called */
};

/* What status/events last said of a path. It lives here so as to last as long as the path. */
struct logged_path {
    const char *trouble;
    struct in6_addr host; /* unspecified while it is down */
    unsigned mtu, path_mtu, local_mtu, ticks;
    bool standing_in;
};

struct daemon_path {
    struct overlay *overlay;
    struct daemon_peer *peer;
    enum path_role role;
    unsigned number; /* as the node gives it; 0 if neither side lists it, or if it is relayed */
    const struct conf_path *conf;
    struct target target;
    struct udp_sender sender;
    unsigned local_mtu; /* the MTU of this host's route, if that is below `mtu`; or 0 */

    char loop_device[IF_NAMESIZE]; /* the TUN device that its packets loop through, or empty */
    size_t enters; /* the handle of the flow whose TUN device last had its packets, or HNC_NONE */

    struct logged_path logged;

    /* The addresses that the node last asked for, and the addresses and socket chosen for them. */
    unsigned version; /* the overlay's at that time; 0 forces a new choice */
    struct address_pair asked, pair;
    struct udp *udp; /* NULL if there is no way out */
    int error;       /* why not */

    /* The rest is private. */
    struct udp *base; /* the socket that has the source port: `udp`, or what that is a twin of */
    struct lease *twin, *port, *former_port;
    bool own_port, new_port; /* it wants a port of its own; it wants a fresh one */
    uint64_t hop_at;
    uint64_t singly_until; /* it sends without GSO until then */
    bool answering;        /* it sends from the address that the peer calls, not the routed one */
    struct address source; /* the source address that the routing table last gave */
    struct address own_source; /* the last such address that the peer has sent to */
    bool moved;                /* `source` has changed, and the peer has yet to be told */
    uint64_t next_move_at;
    struct in6_addr stranger; /* another host that sends between the same ports, in this tick */
    bool up;                  /* at the last tick */
    unsigned narrow_mtu;      /* what `local_mtu` becomes, unless a loop explains it */
    bool sent;                /* since the last tick */
    unsigned unanswered_ticks, unseen_ticks, tries;
};

bool path_id_same_hosts(const struct hnc_path *a, const struct hnc_path *b);

void path_init(struct daemon_path *path, struct overlay *overlay, struct daemon_peer *peer,
               unsigned number);

/* Gives up its sockets and its target. It may then be freed, or committed again. */
void path_release(struct daemon_path *path);

/* `resolved` is called when `target` gets a new address or loses it, and when this host moves. */
void path_commit(struct daemon_path *path, const struct conf_path *conf, enum path_role role,
                 bool checksum, void (*resolved)(struct target *target));

/* Once a second, after overlay_tick(). `trouble` is the path's if it has one, or its peer's. */
void path_tick(struct daemon_path *path, bool up, enum hnc_trouble trouble, bool feedback,
               uint64_t now);

/* Releases its twin socket. It opens another when it next needs one. */
void path_release_twin(struct daemon_path *path);

/* Whether a packet between these addresses is one that this path sent. */
bool path_has_sent(struct daemon_path *path, const struct address_pair *pair);

/*
 * Records that one of its packets came in by the TUN device of a flow. `loop_device` names that
 * device if this is a routing loop, and is NULL otherwise.
 */
void path_note_tunnel(struct daemon_path *path, size_t flow, const char *loop_device);

/* Returns room for one datagram, or NULL if there is no way out. */
uint8_t *path_transmit(struct daemon_path *path, const struct address_pair *asked, size_t length,
                       uint64_t now);

/* The same for an answer to a datagram that came to a shared port. It leaves from that port. */
uint8_t *path_answer(struct daemon_path *path, const struct address_pair *asked, size_t length);

#endif
