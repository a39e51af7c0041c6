#include "daemon/data/path.h"

#include <errno.h>
#include <stdio.h>

#include "daemon/base/clock.h"

#define TRY_TICKS 3                 /* without an answer, before another source port is tried */
#define MOVE_INTERVAL (10 * SECOND) /* between moves: a multipath route may vary its source */
#define SINGLY_TIME (3600 * SECOND) /* without GSO after a black hole: some devices drop it */
#define UNSEEN_TICKS 2 /* of sending with nothing seen in a TUN device, before a loop has ended */

void path_init(struct daemon_path *path, struct overlay *overlay, struct daemon_peer *peer,
               unsigned number)
{
    *path = (struct daemon_path){.overlay = overlay,
                                 .peer = peer,
                                 .number = number,
                                 .enters = HNC_NONE,
                                 .hop_at = HNC_NEVER};
}

void path_release_twin(struct daemon_path *path)
{
    overlay_release(&path->twin);
    path->version = 0;
}

void path_release(struct daemon_path *path)
{
    path_release_twin(path);
    overlay_release(&path->port);
    overlay_release(&path->former_port);
    target_clear(&path->target);
}

static bool same_host(const struct address *a, const struct address *b)
{
    return IN6_ARE_ADDR_EQUAL(&a->ip, &b->ip) && a->scope == b->scope;
}

bool path_id_same_hosts(const struct hnc_path *a, const struct hnc_path *b)
{
    struct address_pair one = path_id_read(a).pair, other = path_id_read(b).pair;

    return same_host(&one.remote, &other.remote) &&
           (same_host(&one.local, &other.local) || address_is_any(&one.local));
}

static bool bound_alike(const struct udp *a, const struct udp *b)
{
    return same_host(&a->local, &b->local) && a->v6_only == b->v6_only;
}

/*
 * Whether the path sends to its configured host. It may then pick any source address, since the
 * peer follows it.
 */
static bool is_calling(const struct daemon_path *path)
{
    return path->target.known && same_host(&path->target.address, &path->asked.remote);
}

static bool look_up_route(const struct daemon_path *path, struct address *source, unsigned *mtu)
{
    return udp_look_up_route(&path->overlay->io->sockets, &path->asked.remote,
                             path->sender.options.interface, source, mtu);
}

/*
 * Asks the routing table for the source address. If that has changed, the path goes back to using
 * it, and notes a move. Returns false if there is no route.
 */
static bool refresh_source(struct daemon_path *path)
{
    struct address before = path->source;
    unsigned mtu;

    if (!look_up_route(path, &path->source, &mtu))
        return false;
    if (!same_host(&before, &path->source)) {
        path->answering = false;
        path->moved |= before.port != 0; /* the first answer is no move */
    }
    return true;
}

/*
 * Whether to send from the address that the peer sends to, in place of the routing table's. A peer
 * behind a stateful firewall takes answers only from there. The sign of it is that the link is
 * down, and the peer sends to an address that the routing table did not choose.
 */
static bool must_answer(struct daemon_path *path)
{
    const struct address *called = &path->asked.local;

    if (address_is_any(called) || path->role == PATH_LISTED)
        return false;
    bool ours = same_host(called, &path->own_source) || same_host(called, &path->source);
    if (!ours) {
        refresh_source(path);
        ours = same_host(called, &path->source);
    }
    if (ours)
        path->own_source = *called;
    path->answering = !ours && (path->answering || !path->up);
    return path->answering;
}

/*
 * Returns the socket with the source port: the path's own, opened if need be, or else `shared`. The
 * previous own port stays open, since the peer sends to it until it hears from the new one.
 */
static struct udp *choose_port(struct daemon_path *path, struct udp *shared)
{
    if (!path->own_port) {
        overlay_release(&path->port);
        overlay_release(&path->former_port);
        return shared;
    }
    bool fits = path->port && bound_alike(path->port->udp, shared);
    struct lease *fresh =
        !fits || path->new_port ? overlay_lease_port(path->overlay, shared, path->number) : NULL;

    path->new_port = false;
    if (fresh) {
        overlay_release(&path->former_port);
        path->former_port = path->port;
        path->port = fresh;
    }
    return fresh || fits ? path->port->udp : shared;
}

/*
 * The device that the socket itself must be bound to, or 0. IPv6 needs that: the kernel takes the
 * interface in IPV6_PKTINFO as a mere hint when a source address is given.
 */
static unsigned interface_to_bind(const struct daemon_path *path)
{
    return address_is_v4(&path->pair.remote) ? 0 : path->sender.options.interface;
}

static struct udp *choose_twin(struct daemon_path *path)
{
    const struct udp *twin = path->twin ? path->twin->udp : NULL;
    unsigned interface = interface_to_bind(path);

    if (twin && !(bound_alike(twin, path->base) && twin->local.port == path->base->local.port &&
                  twin->interface == interface))
        overlay_release(&path->twin);
    if (!path->twin && interface)
        path->twin = overlay_lease_twin(path->overlay, path->base, interface);
    return path->twin ? path->twin->udp : path->base;
}

/*
 * Moves a path that finds a shared socket full to a twin, which has a send buffer of its own.
 * Packets in a device's queue count against their socket, so one destination that does not drain
 * would otherwise block all the others.
 */
static struct udp *on_overflow(struct udp_sender *sender, struct udp *full)
{
    struct daemon_path *path = OWNER(sender, struct daemon_path, sender);

    if (!path->udp || full != path->base || (path->port && full == path->port->udp))
        return NULL;
    if (!path->twin)
        path->twin = overlay_lease_twin(path->overlay, full, interface_to_bind(path));
    if (!path->twin)
        return NULL;
    return path->udp = path->twin->udp;
}

/*
 * Chooses the socket, source address and device for `asked`, and returns 0 or an errno. `bind` and
 * `interface` apply whichever side called. The source port is a shared one, unless the path has its
 * own and `shared_port` is false.
 */
static int find_way_out(struct daemon_path *path, bool shared_port)
{
    const struct conf_path *conf = path->conf;
    struct send_options options = path->sender.options;
    struct address *local = &path->pair.local, bind;

    path->pair = path->asked;
    options.interface = conf->interface ? if_nametoindex(conf->interface) : 0;
    sender_set_options(&path->sender, options);
    if ((conf->interface && !options.interface) ||
        (conf->bind.text && !address_from_conf(&conf->bind, &bind)))
        return ENODEV;
    if (conf->bind.text)
        *local = (struct address){bind.ip, bind.scope, bind.port ? bind.port : local->port};
    else if (is_calling(path) && !must_answer(path))
        *local = (struct address){.port = local->port}; /* the routing table chooses, each time */

    struct udp *shared = overlay_choose(path->overlay, &path->pair, options.interface);
    if (!shared)
        return errno;
    if (conf->bind.port && conf->bind.port != shared->local.port)
        return EADDRNOTAVAIL; /* its own port still waits for the address */
    path->base = shared_port ? shared : choose_port(path, shared);
    local->port = path->base->local.port;
    path->udp = choose_twin(path);
    return 0;
}

static void choose_way_out(struct daemon_path *path, bool shared_port)
{
    path->version = path->overlay->version;
    path->udp = NULL;
    path->error = find_way_out(path, shared_port);
    if (!path->udp)
        overlay_release(&path->twin);
}

static uint8_t *reserve(struct daemon_path *path, size_t length)
{
    if (!path->udp) {
        sender_drop(&path->sender, path->error);
        return NULL;
    }
    path->sent = true;
    return send_reserve(&path->overlay->io->outbox, path->udp, &path->sender, &path->pair, length);
}

uint8_t *path_transmit(struct daemon_path *path, const struct address_pair *asked, size_t length,
                       uint64_t now)
{
    if (now >= path->hop_at) {
        path->hop_at = now + (uint64_t)(path->conf->port_hop_s * SECOND);
        path->new_port = true;
        path->version = 0;
    }
    if (path->version != path->overlay->version || !pair_equal(&path->asked, asked)) {
        path->asked = *asked;
        choose_way_out(path, false);
    }
    return reserve(path, length);
}

uint8_t *path_answer(struct daemon_path *path, const struct address_pair *asked, size_t length)
{
    path->asked = *asked;
    choose_way_out(path, true);
    path->version = 0; /* the choice holds for this datagram alone */
    return reserve(path, length);
}

static bool hops(const struct daemon_path *path)
{
    return path->role != PATH_LEARNED && path->conf->port_hop_s > 0;
}

static bool needs_own_port(const struct daemon_path *path)
{
    return hops(path) || (path->role == PATH_LISTED && !path->conf->bind.port);
}

void path_commit(struct daemon_path *path, const struct conf_path *conf, enum path_role role,
                 bool checksum, void (*resolved)(struct target *target))
{
    static const struct conf_address nobody;
    const struct conf_path *old = path->conf;
    const struct conf_address *address = role == PATH_LEARNED ? &nobody : &conf->address;
    bool same = old && path->role == role && old->port_hop_s == conf->port_hop_s &&
                old->bind.port == conf->bind.port;

    path->conf = conf;
    path->role = role;
    if (old && old->link.mtu != conf->link.mtu)
        path->local_mtu = path->narrow_mtu = 0;
    if (!same || !address->text) {
        path->own_port = needs_own_port(path);
        path->hop_at = hops(path) ? 0 : HNC_NEVER;
    }
    path->enters = HNC_NONE; /* that flow may have gone */
    sender_set_options(&path->sender,
                       (struct send_options){.interface = path->sender.options.interface,
                                             .fixed_source = conf->bind.text != NULL,
                                             .no_checksum = !checksum,
                                             .dscp = conf->dscp,
                                             .overflow = on_overflow});
    target_set(&path->target, &path->overlay->io->resolver, address,
               conf->bind.text ? conf->bind.family : AF_UNSPEC, resolved);
}

bool path_has_sent(struct daemon_path *path, const struct address_pair *pair)
{
    const struct address_pair *own = &path->pair;

    if (pair->local.port != own->local.port || pair->remote.port != own->remote.port ||
        !IN6_ARE_ADDR_EQUAL(&pair->remote.ip, &own->remote.ip))
        return false;
    if (IN6_ARE_ADDR_EQUAL(&pair->local.ip, &own->local.ip) ||
        IN6_ARE_ADDR_EQUAL(&pair->local.ip, &path->source.ip))
        return true;
    if (IN6_ARE_ADDR_EQUAL(&pair->local.ip, &path->stranger))
        return false;
    refresh_source(path);
    if (IN6_ARE_ADDR_EQUAL(&pair->local.ip, &path->source.ip))
        return true;
    path->stranger = pair->local.ip;
    return false;
}

void path_note_tunnel(struct daemon_path *path, size_t flow, const char *loop_device)
{
    path->enters = flow;
    path->unseen_ticks = 0;
    if (loop_device)
        (void)snprintf(path->loop_device, sizeof path->loop_device, "%s", loop_device);
}

static void review_loop(struct daemon_path *path)
{
    if (path->sent && ++path->unseen_ticks > UNSEEN_TICKS) {
        path->enters = HNC_NONE;
        path->loop_device[0] = '\0';
    }
}

/*
 * Sets `local_mtu` once the route's MTU has been too small for two ticks, so that the log can name
 * it. The node's own MTU discovery needs feedback, and a routing loop gives a false reading.
 */
static void review_local_mtu(struct daemon_path *path)
{
    unsigned before = path->narrow_mtu, mtu;
    struct address source;

    if (path->loop_device[0])
        path->narrow_mtu = 0;
    else if ((path->sender.too_large || before) && look_up_route(path, &source, &mtu))
        path->narrow_mtu = mtu < path->conf->link.mtu ? mtu : 0;
    path->local_mtu = path->narrow_mtu == before ? before : 0;
}

/*
 * Changes the source port after TRY_TICKS without an answer, by turns to a fresh one and to that of
 * `listen`. A NAT may hold bad state for one port, and a firewall may pass only the latter.
 */
static void review_port(struct daemon_path *path, bool unanswered)
{
    if (!unanswered || !path->target.known || path->conf->bind.port) {
        path->unanswered_ticks = path->tries = 0;
    } else if (++path->unanswered_ticks >= TRY_TICKS && path->sent) {
        path->unanswered_ticks = 0;
        path->own_port = ++path->tries % 2 || needs_own_port(path);
        path->new_port = true;
    }
}

/*
 * Gives the node the path's address again when this host's source address has changed. The node
 * then sends at once, so the peer learns the new address even on an idle link.
 */
static void review_source(struct daemon_path *path, bool up, uint64_t now)
{
    if (!refresh_source(path)) {
        path->moved = true; /* the same address may come back on another network */
    } else if (path->moved && now >= path->next_move_at) {
        path->moved = false;
        path->next_move_at = now + MOVE_INTERVAL;
        if (up)
            path->target.changed(&path->target);
    }
}

static void review_twin(struct daemon_path *path)
{
    choose_way_out(path, false); /* its socket may have gone */
    if (path->twin && !path->twin->udp->interface && udp_is_drained(path->base) &&
        udp_is_drained(path->twin->udp))
        path_release_twin(path);
}

void path_tick(struct daemon_path *path, bool up, enum hnc_trouble trouble, bool feedback,
               uint64_t now)
{
    bool refused =
        trouble == HNC_WRONG_KEY || trouble == HNC_OTHER_VERSION || trouble == HNC_SETTINGS_DIFFER;
    bool unanswered = feedback && !up && !refused && !path->sender.error && !path->loop_device[0];
    bool black_hole = up && trouble == HNC_BLACK_HOLE;

    if (black_hole)
        path->singly_until = now + SINGLY_TIME;
    if (path->twin)
        review_twin(path);
    review_loop(path);
    review_local_mtu(path);
    review_port(path, unanswered || black_hole);
    if (is_calling(path))
        review_source(path, up, now);
    path->stranger = in6addr_any;
    path->up = up;
    path->sent = false;
    path->version = 0;
    sender_tick(&path->sender, now < path->singly_until);
    target_tick(&path->target, !up || path->sender.error, now);
}
