#include "daemon/status/trouble.h"

#include <stdio.h>

#include "util/bytes.h"

#define NODE_BYTES (HNC_MAX_NAME + 3)

static const struct wording {
    const char *word, *reason, *remedy;
} wordings[] = {
    [HNC_NO_ADDRESS] = {"no_address", "it has no address here, and has not called",
                        "give either side the other's address, and check that the peer runs"},
    [HNC_NO_ANSWER] = {"no_answer", "no answer",
                       "check that the peer runs and lists this node, that both have the same "
                       "key, and that its UDP port can be reached"},
    [HNC_WRONG_KEY] = {"wrong_key", "wrong key", "put the same key in key_file at both ends"},
    [HNC_OTHER_VERSION] = {"other_version", "it speaks a different version of the wire format",
                           "upgrade the older of the two"},
    [HNC_SETTINGS_DIFFER] = {"settings_differ", "feedback or verify differs between the two sides",
                             "set them alike on both"},
    [HNC_UNKNOWN_FLOW] = {"unknown_flow", "unknown flow at a node further on",
                          "give that node a flow of this name, with its neighbour in from"},
    [HNC_LINKS_DOWN] = {"links_down", "its links are down", "see hncctl peers"},
    [HNC_BLOCKED_FURTHER] = {"blocked_further", "the links of a node further on are down",
                             "see hncctl peers on the nodes further on"},
    [HNC_NOT_A_RELAY] = {"not_a_relay", "a node on the way does not relay",
                         "set relay = true there; its release must know public keys"},
    [HNC_UNKNOWN_PEER] = {"unknown_peer", "a node on the way does not list the next",
                          "add that peer there, or correct via"},
    [HNC_NEXT_LINK_DOWN] = {"next_link_down", "a link further on is down",
                            "see hncctl peers on both of its nodes"},
    [HNC_RELAY_FULL] = {"relay_full", "a relay has no room for this path",
                        "raise its memory_mib, and keep it on only one path between the two ends"},
    [HNC_BLACK_HOLE] =
        {"black_hole", "it answers, but none of the traffic reaches it",
         "look for a firewall on the way that drops all but small packets; " KEEPS_TRYING},
};

static void describe(struct trouble *trouble, const char *word, const char *remedy,
                     const char *format, ...) PRINTF(4, 5);

static void describe(struct trouble *trouble, const char *word, const char *remedy,
                     const char *format, ...)
{
    va_list arguments;

    trouble->word = word;
    trouble->remedy = remedy;
    va_start(arguments, format);
    (void)vsnprintf(trouble->reason, sizeof trouble->reason, format, arguments);
    va_end(arguments);
}

static void describe_node_trouble(struct trouble *trouble, enum hnc_trouble kind)
{
    trouble->word = trouble->remedy = NULL;
    if (kind != HNC_FINE && kind < HNC_COUNT(wordings))
        describe(trouble, wordings[kind].word, wordings[kind].remedy, "%s", wordings[kind].reason);
}

/* Replaces a remedy with the one for a peer with a public key. */
static void suit_public_key(struct trouble *trouble, enum hnc_trouble kind)
{
    if (kind == HNC_WRONG_KEY)
        trouble->remedy = "on each side, public_key must be what hncctl pubkey prints on the "
                          "other; see that no two peers' keys are swapped";
    else if (kind == HNC_NO_ANSWER)
        trouble->remedy = "check that the peer runs and lists this node, that each side has the "
                          "other's public_key, and that it can be reached";
}

static void suit_tunnel(struct trouble *trouble, const struct conf_flow *flow)
{
    if (flow && flow->of_tunnel && trouble->word == wordings[HNC_UNKNOWN_FLOW].word)
        trouble->remedy = "give that peer a tunnel, and allowed_ips for this node";
}

void trouble_of_kind(enum hnc_trouble kind, bool public_key, const struct conf_flow *flow,
                     struct trouble *trouble)
{
    describe_node_trouble(trouble, kind);
    if (public_key)
        suit_public_key(trouble, kind);
    suit_tunnel(trouble, flow);
}

static void name_node(const struct daemon_path *path, const struct hnc_path_stats *stats,
                      size_t index, char text[NODE_BYTES])
{
    const char *name = status_name_relay(path, stats, index);

    if (name)
        (void)snprintf(text, NODE_BYTES, "\"%s\"", name);
    else
        (void)snprintf(text, NODE_BYTES, "relay %zu of the path", index + 1);
}

static void describe_via(struct trouble *trouble, const struct daemon_path *path,
                         const struct hnc_path_stats *stats)
{
    char at[NODE_BYTES], next[NODE_BYTES];

    describe_node_trouble(trouble, stats->trouble);
    suit_public_key(trouble, stats->trouble);
    if (!trouble->word)
        return;
    const char *word = trouble->word, *remedy = trouble->remedy;
    name_node(path, stats, stats->trouble_at, at);
    name_node(path, stats, stats->trouble_at + 1, next);
    if (stats->trouble == HNC_NOT_A_RELAY)
        describe(trouble, word, remedy, "%s does not relay", at);
    else if (stats->trouble == HNC_UNKNOWN_PEER)
        describe(trouble, word, remedy, "%s does not list %s", at,
                 stats->trouble_at < stats->via_count ? next : "this node with a public key");
    else if (stats->trouble == HNC_NEXT_LINK_DOWN)
        describe(trouble, word, remedy, "the link from %s to %s is down", at, next);
    else if (stats->trouble == HNC_RELAY_FULL)
        describe(trouble, word, remedy, "%s has no room for this path", at);
    else if (stats->trouble == HNC_LINKS_DOWN)
        describe(trouble, word, remedy, "the link to its relay %s is down", at);
    else
        describe(trouble, word, remedy, "%s %s %s", wordings[stats->trouble].reason,
                 stats->trouble == HNC_NO_ANSWER ? "from" : "at", at);
}

static void describe_unresolved(struct trouble *trouble, const struct conf_address *name,
                                const struct target *target)
{
    describe(trouble, "unresolved", "check the name and this host's DNS; " KEEPS_TRYING,
             "%s does not resolve: %s", name->host,
             target->error ? target->error : "no answer yet");
}

static void describe_loop(struct trouble *trouble, const struct daemon_path *path)
{
    describe(trouble, "routing_loop",
             "route that address outside the tunnel, or set fwmark and route by it",
             "routing loop: this host routes the address of \"%s\" into %s",
             path->peer->conf->link.name, path->loop_device);
}

static void describe_send_error(struct trouble *trouble, const struct daemon_path *path)
{
    const struct conf_path *conf = path->conf;
    const char *remedy = "check this host's addresses, routes and firewall; " KEEPS_TRYING;

    if (conf->bind.text || conf->interface)
        remedy = path->role == PATH_LISTED
                     ? "check this path's bind and interface, and the routes; " KEEPS_TRYING
                     : "check this peer's bind and interface, and the routes; " KEEPS_TRYING;
    describe(trouble, "cannot_send", remedy, "cannot send: %s", strerror(path->sender.error));
}

/*
 * Describes a link that works only inwards. The word equals that of HNC_NO_ANSWER but has another
 * address, since the log compares words by pointer to notice a change.
 */
static void describe_unheard(struct trouble *trouble)
{
    static const char word[] = "no_answer";

    describe(trouble, word, "check the route and the firewalls from this host to the peer",
             "no answer: its packets arrive here, but ours do not reach it");
}

static void describe_flow_trouble(struct trouble *trouble, const struct hnc_flow_stats *stats)
{
    describe_node_trouble(trouble, stats->trouble);
    if (!trouble->word || !stats->node[0])
        return;
    if (stats->trouble == HNC_BLOCKED_FURTHER)
        describe(trouble, trouble->word, "see hncctl peers on that node",
                 "the links of node \"%s\" are down", stats->node);
    else
        describe(trouble, trouble->word, trouble->remedy, "%s at node \"%s\"",
                 stats->trouble == HNC_WRONG_KEY ? "wrong key" : "unknown flow", stats->node);
}

const char *trouble_doubt(const struct hnc_flow_stats *stats, char text[CONF_MESSAGE_BYTES])
{
    const char *why = stats->doubt == HNC_DOUBT_NO_FEEDBACK ? "is reached without feedback"
                      : stats->doubt == HNC_DOUBT_RELEASE
                          ? "runs a release that tells of mistakes only under traffic"
                          : "has not answered yet";

    if (stats->node[0])
        (void)snprintf(text, CONF_MESSAGE_BYTES, "cannot know whether it arrives: node \"%s\" %s",
                       stats->node, why);
    else
        (void)snprintf(text, CONF_MESSAGE_BYTES,
                       "cannot know whether it arrives: its way is too long, or a cycle");
    return text;
}

static bool is_silence(enum hnc_trouble kind)
{
    return kind == HNC_NO_ANSWER || kind == HNC_NO_ADDRESS;
}

/* Describes the node's trouble, or the local cause of it: a loop, a name or a failed send. */
static void describe_link(struct trouble *trouble, const struct daemon_path *path,
                          enum hnc_trouble kind, bool unheard)
{
    const struct conf_address *address = &path->conf->address;

    describe_node_trouble(trouble, kind);
    if (path->peer->conf->link.public_key)
        suit_public_key(trouble, kind);
    if (path->loop_device[0])
        describe_loop(trouble, path);
    else if (is_silence(kind) && path->role != PATH_LEARNED && address->text && !path->target.known)
        describe_unresolved(trouble, address, &path->target);
    else if (path->sender.error && (is_silence(kind) || !path->peer->conf->link.feedback))
        describe_send_error(trouble, path);
    else if (kind == HNC_NO_ANSWER && unheard)
        describe_unheard(trouble);
}

void trouble_of_peer(const struct daemon_peer *peer, const struct hnc_peer_stats *stats,
                     struct trouble *trouble)
{
    struct hnc_path_stats via;
    const struct daemon_path *path;

    for (size_t i = 0; !stats->up && (path = peer_path_stats(peer, i, &via)); i++)
        if (via.via_count && via.trouble == stats->trouble) {
            describe_via(trouble, path, &via);
            return;
        }
    describe_link(trouble, peer_main_path(peer), stats->trouble, stats->unheard);
}

void trouble_of_path(const struct daemon_path *path, const struct hnc_path_stats *stats,
                     const struct hnc_peer_stats *peer, struct trouble *trouble)
{
    enum hnc_trouble kind = peer->trouble;

    if (stats->via_count) {
        describe_via(trouble, path, stats);
        return;
    }
    if (stats->trouble == HNC_BLACK_HOLE) {
        describe_link(trouble, path, HNC_BLACK_HOLE, false);
        return;
    }
    if (kind >= HNC_LINKS_DOWN || (peer->up && !stats->up && !peer_is_bonded(path->peer) &&
                                   path->peer->conf->link.public_key))
        kind = HNC_NO_ANSWER; /* the peer's state is that of a relayed path */
    if (peer_is_bonded(path->peer) && (stats->up || (peer->up && peer->one_path_only)))
        kind = HNC_FINE;
    else if (peer_is_bonded(path->peer) && (peer->up || is_silence(kind)))
        kind = HNC_NO_ANSWER;
    describe_link(trouble, path, kind, stats->unheard);
    if (peer->up && trouble->word == wordings[HNC_NO_ANSWER].word)
        trouble->remedy = path->role == PATH_LISTED
                              ? "check that uplink, its route and its rp_filter; " KEEPS_TRYING
                              : "see hncctl peers on the peer, which lists the paths";
}

void trouble_of_flow(const struct daemon_flow *flow, const struct hnc_flow_stats *stats,
                     struct trouble *trouble)
{
    const struct daemon_peer *looping = flow->tunnel ? loop_guard_blocker(flow) : NULL;
    const struct tun *device = flow->tunnel ? flow->tunnel->tun : NULL;

    if (looping)
        describe_loop(trouble, peer_main_path(looping));
    else if (flow->port && !flow->port->udp && flow->port->device[0])
        describe(trouble, "cannot_listen",
                 "add the device, or change multicast_interface; " KEEPS_TRYING,
                 "cannot join %s on %s", flow->port->text, flow->port->device);
    else if (flow->port && !flow->port->udp)
        describe(trouble, "cannot_listen", "add the address, or change listen; " KEEPS_TRYING,
                 "this host does not have the address %s", flow->port->text);
    else if (device && !tun_is_open(device))
        describe(trouble, "cannot_listen", KEEPS_TRYING, "%s", tun_problem(device));
    else if (device && tun_is_down(device))
        describe(trouble, "cannot_listen", "set it up with ip link, or reload",
                 "the TUN device %s is down", flow->conf->tun);
    else if (flow->conf->deliver.text && !flow->target.known)
        describe_unresolved(trouble, &flow->conf->deliver, &flow->target);
    else
        describe_flow_trouble(trouble, stats);
    suit_tunnel(trouble, flow->conf);
}
