/* One way to a peer: the address to call, and the socket and device that datagrams leave by. */
#ifndef HNCD_PATH_H
#define HNCD_PATH_H

#include "daemon/data/overlay.h"
#include "daemon/data/path_id.h"

enum path_role {
    PATH_ONLY,    /* of a peer without `paths` */
    PATH_LISTED,  /* an item of `paths`. It has a port to itself, unless `bind` names one */
    PATH_LEARNED, /* the peer's idea: it calls nobody, and answers from where it was called */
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
    unsigned local_mtu; /* what this host's route takes, once that proved less than `mtu` */

    char loop_device[IF_NAMESIZE]; /* the TUN device that its packets loop through, or empty */
    size_t enters; /* the handle of the flow whose TUN device last had its packets, or HNC_NONE */

    struct logged_path logged;

    /* The last addresses that the node named, and what they came to. */
    unsigned version; /* the overlay's */
    struct address_pair asked, pair;
    struct udp *udp; /* NULL if there is no way out */
    int error;       /* why not */

    /* The rest is private. */
    struct udp *base; /* the socket that has the source port: `udp`, or what that is a twin of */
    struct lease *twin, *port, *former_port;
    bool own_port, new_port; /* are wanted */
    uint64_t hop_at;
    uint64_t singly_until;
    bool answering; /* from the address that the peer calls, and not from the routing table's */
    struct address source;     /* the routing table's, when it was last asked */
    struct address own_source; /* the last such that the peer has sent to */
    bool moved;                /* to another source, of which the peer is yet to be told */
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

/* It takes another when it next needs one. */
void path_release_twin(struct daemon_path *path);

/* Whether a packet between these addresses is one that this path sent. */
bool path_has_sent(struct daemon_path *path, const struct address_pair *pair);

/* Says that one of its packets came in by the TUN device of a flow. `loop_device` may be NULL. */
void path_note_tunnel(struct daemon_path *path, size_t flow, const char *loop_device);

/* Returns room for one datagram, or NULL if there is no way out. */
uint8_t *path_transmit(struct daemon_path *path, const struct address_pair *asked, size_t length,
                       uint64_t now);

/* The same for an answer to a datagram that came to a shared port. It leaves from that port. */
uint8_t *path_answer(struct daemon_path *path, const struct address_pair *asked, size_t length);

#endif
