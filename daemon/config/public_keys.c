/* What must hold for public keys, and for the `via` paths that they make possible. */
#include "daemon/config/reader.h"
#include "daemon/config/text.h"

#include <stdlib.h>

void conf_check_public_mtu(struct conf_reader *reader, const struct conf_peer *peer,
                           const struct conf_path *path, struct conf_place place)
{
    if (peer->link.public_key && path->link.mtu < HNC_MIN_PUBLIC_MTU)
        conf_error(reader, place,
                   "peer \"%s\" has a `public_key`, whose handshake does not fit an `mtu` of %u; "
                   "make that %d or more, or use `key_file`",
                   peer->link.name, path->link.mtu, HNC_MIN_PUBLIC_MTU);
}

/* What is wrong with a peer's keys, to follow its name; or NULL. */
static const char *key_fault(const struct hnc_peer_config *link)
{
    if (link->public_key && link->key)
        return "has both `key_file` and `public_key`; keep one, and the same kind on both sides";
    if (link->public_key && link->accept_key)
        return "has both `accept_key_file` and `public_key`, and never falls back to a shared key; "
               "remove `accept_key_file`";
    if (link->public_key && !link->feedback)
        return "has both `public_key` and `feedback = false`, but a handshake needs answers; use "
               "`key_file` on a one-way link";
    return NULL;
}

bool conf_check_peer_key(struct conf_reader *reader, const struct conf_peer *peer)
{
    const char *fault = key_fault(&peer->link);

    if (!peer->link.key && !peer->link.public_key) {
        conf_error(reader, peer->place,
                   "a peer has no `key_file`; add key_file = \"...\"; or public_key = \"...\";");
        return false;
    }
    if (fault)
        conf_error(reader, peer->place, "peer \"%s\" %s", peer->link.name, fault);
    conf_check_public_mtu(reader, peer, &peer->path, peer->place);
    return !fault;
}

/* Whether a relay of a path is named before, on that path or on another of the peer. */
static bool is_repeated(const struct conf_peer *peer, const struct conf_path *path, size_t relay)
{
    for (const struct conf_path *other = peer->paths; other <= path; other++)
        for (size_t i = 0; i < (other < path ? other->link.via_count : relay); i++)
            if (other->link.via[i] && strcmp(other->link.via[i], path->link.via[relay]) == 0)
                return true;
    return false;
}

static const char *relay_fault(const struct conf *conf, const struct conf_peer *peer,
                               const struct conf_path *path, size_t relay)
{
    const char *name = path->link.via[relay];

    if (conf->node && strcmp(name, conf->node) == 0)
        return "which is this node; list only the relays between the two";
    if (strcmp(name, peer->link.name) == 0)
        return "which is the peer itself; list only the relays between the two";
    return is_repeated(peer, path, relay) ? "twice; a relay may be on one path of a peer, once"
                                          : NULL;
}

void conf_check_via(struct conf_reader *reader, const struct conf_peer *peer,
                    struct conf_path *path)
{
    char name[HNC_MAX_VIA * (HNC_MAX_NAME + 1) + 8] = "via", *end = name + strlen(name);

    if (!peer->link.public_key) {
        conf_error(reader, path->place,
                   "peer \"%s\" has `via` but no `public_key`; give it one in place of `key_file`",
                   peer->link.name);
        return;
    }
    for (size_t i = 0; i < path->link.via_count; i++) {
        const char *fault = relay_fault(reader->conf, peer, path, i);
        if (fault)
            conf_error(reader, path->place, "`via` of peer \"%s\" names \"%s\", %s",
                       peer->link.name, path->link.via[i], fault);
        end = stpcpy(stpcpy(end, i ? "," : " "), path->link.via[i]);
    }
    /* Drops the settings that it inherited from its peer, which are for direct paths. */
    *path = (struct conf_path){.place = path->place,
                               .keepalive_s = path->keepalive_s,
                               .link = path->link,
                               .name = conf_print(reader, "%s", name),
                               .own_mtu = path->own_mtu,
                               .own_rate = true};
    path->link.rate_mbit = 0;
    path->link.id = hnc_flow_id(name);
}

bool conf_has_far_end(const struct conf *conf, const struct conf_flow *flow)
{
    const struct hnc_flow_config *route = &flow->route;

    return route->from_count + route->to_count == 1 &&
           conf->peers[(route->from_count ? route->from : route->to)->peer].link.public_key;
}

static bool has_direct_path(const struct conf_peer *peer)
{
    for (size_t i = 0; i < peer->link.path_count; i++)
        if (!peer->paths[i].link.via_count)
            return true;
    return !peer->link.path_count;
}

static void refuse_first_relay(struct conf_reader *reader, const struct conf_path *path)
{
    const struct conf *conf = reader->conf;
    struct conf_guess guess = {.typed = path->link.via[0]};

    for (size_t i = 0; i < conf->peer_count && conf_has_room(reader); i++)
        conf_guess_offer(&guess, conf->peers[i].link.name);
    if (guess.best)
        conf_error(reader, path->place,
                   "`via` starts with \"%s\", which is no peer; did you mean \"%s\"?", guess.typed,
                   guess.best);
    else
        conf_error(reader, path->place,
                   "`via` starts with \"%s\", which is no peer; add it to `peers`", guess.typed);
}

static void check_first_relay(struct conf_reader *reader, const struct conf_path *path)
{
    size_t index = conf_find_peer(reader->conf, path->link.via[0]);

    if (index == HNC_NONE) {
        refuse_first_relay(reader, path);
        return;
    }
    const struct conf_peer *relay = &reader->conf->peers[index];
    if (!has_direct_path(relay))
        conf_error(reader, path->place,
                   "`via` starts with \"%s\", which is itself behind a relay; list every relay on "
                   "the way, the nearest first",
                   relay->link.name);
    else if (!relay->link.feedback || relay->path.link.mtu < HNC_MIN_PUBLIC_MTU)
        conf_error(reader, path->place,
                   "`via` starts with \"%s\", whose link cannot carry a handshake; it needs "
                   "`feedback`, and an `mtu` of %d or more",
                   relay->link.name, HNC_MIN_PUBLIC_MTU);
}

static void check_neighbours(struct conf_reader *reader, const struct conf_flow *flow,
                             const struct hnc_hop *hops, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (!has_direct_path(&reader->conf->peers[hops[i].peer]))
            conf_error(reader, flow->place,
                       "flow \"%s\" cannot take the `via` of peer \"%s\"; for that it must end "
                       "here, name that peer alone, and have no `key_file`",
                       flow->route.name, reader->conf->peers[hops[i].peer].link.name);
}

static void check_flow(struct conf_reader *reader, const struct conf_flow *flow)
{
    const struct hnc_flow_config *route = &flow->route;

    if (route->key || !conf_has_far_end(reader->conf, flow)) {
        check_neighbours(reader, flow, route->from, route->from_count);
        check_neighbours(reader, flow, route->to, route->to_count);
    } else if (strcmp(route->name, CONF_TUNNEL_FLOW) == 0) {
        conf_error(reader, flow->place, "the name \"%s\" is kept for `tunnel`; rename this flow",
                   route->name);
    }
}

static bool same_key(const uint8_t *a, const uint8_t *b)
{
    return memcmp(a, b, HNC_KEY_BYTES) == 0;
}

static void check_against_own(struct conf_reader *reader, const struct conf_peer *peer)
{
    const struct conf *conf = reader->conf;

    if (same_key(peer->link.public_key, conf->public_key))
        conf_error(reader, peer->place,
                   "peer \"%s\" has this node's own public key; write what `hncctl pubkey` prints "
                   "on that peer, and give each host a private key of its own",
                   peer->link.name);
    else if (same_key(peer->link.public_key, conf->private_key))
        conf_error(reader, peer->place,
                   "the `public_key` of peer \"%s\" is what `private_key_file` holds; make a new "
                   "private key, and write here what `hncctl pubkey` prints on that peer",
                   peer->link.name);
}

/*
 * Warns if a shared key is also the private key. Both kinds of file come from `hncctl keygen`, so
 * they are easily mixed up.
 */
static void check_not_shared(struct conf_reader *reader, struct conf_place place,
                             const uint8_t *key, const uint8_t *accept_key)
{
    const uint8_t *own = reader->without_secrets ? NULL : reader->conf->private_key;

    if (own && ((key && same_key(key, own)) || (accept_key && same_key(accept_key, own))))
        conf_warn(reader, place,
                  "a shared key here is what `private_key_file` holds, so whoever shares it can be "
                  "this node; make a new private key");
}

static int compare_keys(const void *first, const void *second)
{
    const struct conf_peer *a = *(const struct conf_peer *const *)first;
    const struct conf_peer *b = *(const struct conf_peer *const *)second;
    int order = memcmp(a->link.public_key, b->link.public_key, HNC_KEY_BYTES);
    return order ? order : (a > b) - (a < b);
}

static void check_keys(struct conf_reader *reader, const struct conf_peer **peers, size_t count)
{
    if (count && !reader->conf->private_key) {
        conf_error(reader, peers[0]->place,
                   "peer \"%s\" has a `public_key`, but this node has no `private_key_file`; make "
                   "one with `hncctl keygen`, and name it at the top level",
                   peers[0]->link.name);
        return;
    }
    for (size_t i = 0; i < count; i++)
        check_against_own(reader, peers[i]);
    qsort((void *)peers, count, sizeof(void *), compare_keys);
    for (size_t i = 1; i < count; i++)
        if (same_key(peers[i - 1]->link.public_key, peers[i]->link.public_key))
            conf_error(reader, peers[i]->place,
                       "peers \"%s\" and \"%s\" have the same `public_key`; give each host a key "
                       "of its own",
                       peers[i - 1]->link.name, peers[i]->link.name);
}

void conf_check_public_keys(struct conf_reader *reader)
{
    struct conf *conf = reader->conf;
    const struct conf_peer **keyed = calloc(conf->peer_count + 1, sizeof(void *));
    size_t count = 0;

    if (!keyed ||
        (conf->private_key && hnc_public_key(conf->private_key, conf->public_key) != HNC_OK)) {
        conf_starved(reader);
        free((void *)keyed);
        return;
    }
    for (size_t at = 0; at < conf->peer_count; at++) {
        const struct conf_peer *peer = &conf->peers[at];
        check_not_shared(reader, peer->place, peer->link.key, peer->link.accept_key);
        if (peer->link.public_key)
            keyed[count++] = peer;
        for (size_t i = 0; i < peer->link.path_count; i++)
            if (peer->paths[i].link.via_count)
                check_first_relay(reader, &peer->paths[i]);
    }
    check_keys(reader, keyed, count);
    free((void *)keyed);
    for (size_t i = 0; i < conf->flow_count; i++) {
        const struct conf_flow *flow = &conf->flows[i];
        check_not_shared(reader, flow->place, flow->route.key, flow->route.accept_key);
        check_flow(reader, flow);
    }
}
