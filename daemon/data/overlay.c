#include "daemon/data/overlay.h"

#include <errno.h>
#include <stdlib.h>

#include "daemon/base/clock.h"

#define PORT_LINGER (5 * SECOND) /* a released port stays open for packets in flight */

void overlay_init(struct overlay *overlay, struct io *io, datagram_take *take,
                  own_port_take *take_at_own_port, void *owner)
{
    *overlay = (struct overlay){
        .io = io, .version = 1, .take = take, .take_at_own_port = take_at_own_port, .owner = owner};
    list_init(&overlay->leases);
}

static struct lease *lease_at(struct list *link)
{
    return OWNER(link, struct lease, link);
}

static void each_socket(struct overlay *overlay,
                        void (*visit)(struct overlay *overlay, struct udp *udp))
{
    for (size_t i = 0; i < overlay->current.count; i++)
        if (overlay->current.ports[i]->udp)
            visit(overlay, overlay->current.ports[i]->udp);
    if (overlay->caller)
        visit(overlay, overlay->caller);
    LIST_EACH (at, &overlay->leases)
        visit(overlay, lease_at(at)->udp);
}

static void note_port(struct overlay *overlay, struct udp *udp)
{
    overlay->used_ports[udp->local.port / 8] |= (uint8_t)(1U << udp->local.port % 8);
}

static void collect_drops(struct overlay *overlay, struct udp *udp)
{
    overlay->kernel_drops += udp_new_drops(udp);
}

static void mark(struct overlay *overlay, struct udp *udp)
{
    (void)overlay;
    udp_mark(udp);
}

static void note_change(struct overlay *overlay)
{
    overlay->version++;
    memset(overlay->used_ports, 0, sizeof overlay->used_ports);
    each_socket(overlay, note_port);
}

static struct lease *add_lease(struct overlay *overlay, struct udp *udp, bool twin)
{
    struct lease *lease =
        udp && !descriptor_is_reserved(udp->watch.fd) ? malloc(sizeof *lease) : NULL;

    if (!lease) {
        if (udp)
            udp_close(udp);
        return NULL;
    }
    *lease = (struct lease){.udp = udp, .overlay = overlay, .twin = twin, .closes = HNC_NEVER};
    list_append(&overlay->leases, &lease->link);
    note_port(overlay, udp);
    return lease;
}

/* Leaves the port out, so that the node sees no move when a path changes its port. */
static void take_at_leased_port(void *owner, const struct address_pair *pair, uint8_t *data,
                                size_t length, uint64_t now)
{
    const struct lease *lease = owner;
    struct address_pair portless = *pair;

    portless.local.port = 0;
    lease->overlay->take_at_own_port(lease->overlay->owner, &portless, lease->path, data, length,
                                     now);
}

struct lease *overlay_lease_twin(struct overlay *overlay, struct udp *udp, unsigned interface)
{
    struct lease *lease = add_lease(overlay, udp_twin(udp, interface), true);

    if (lease && udp->take == take_at_leased_port) {
        lease->path = ((const struct lease *)udp->owner)->path;
        udp_start(lease->udp, take_at_leased_port, lease);
    } else if (lease) {
        udp_start(lease->udp, udp->take, udp->owner);
    }
    return lease;
}

struct lease *overlay_lease_port(struct overlay *overlay, const struct udp *like, unsigned path)
{
    struct address local = {like->local.ip, like->local.scope, 0};
    unsigned flags = UDP_FOR_OVERLAY | (like->v6_only ? UDP_V6_ONLY : 0);
    struct lease *lease =
        add_lease(overlay, udp_bind(&overlay->io->sockets, &local, 0, flags), false);

    if (lease) {
        lease->path = path;
        udp_start(lease->udp, take_at_leased_port, lease);
    }
    return lease;
}

void overlay_release(struct lease **lease)
{
    if (*lease)
        (*lease)->closes = (*lease)->twin ? 0 : clock_now() + PORT_LINGER;
    *lease = NULL;
}

static void close_lease(struct overlay *overlay, struct lease *lease)
{
    collect_drops(overlay, lease->udp);
    send_close(&overlay->io->outbox, lease->udp);
    list_remove(&lease->link);
    free(lease);
}

void overlay_read_twins(struct overlay *overlay)
{
    LIST_EACH (at, &overlay->leases)
        if (lease_at(at)->twin)
            udp_read_now(lease_at(at)->udp);
}

void overlay_close_released_twins(struct overlay *overlay)
{
    LIST_EACH (at, &overlay->leases)
        if (!lease_at(at)->closes)
            close_lease(overlay, lease_at(at));
}

void overlay_tick(struct overlay *overlay, uint64_t now)
{
    note_change(overlay);
    LIST_EACH (at, &overlay->leases) {
        if (lease_at(at)->closes > now)
            continue;
        udp_read_now(lease_at(at)->udp);
        close_lease(overlay, lease_at(at));
    }
}

static bool is_wildcard(const struct conf_address *text)
{
    struct address address;
    return address_from_conf(text, &address) && address_is_any(&address);
}

/* [::] takes IPv4 too, unless an IPv4 address is listed with the same port. */
static unsigned listen_flags(const struct conf *conf, const struct conf_address *address)
{
    if (address->family == AF_INET6 && is_wildcard(address))
        for (size_t i = 0; i < conf->listen_count; i++)
            if (conf->listen[i].family == AF_INET && conf->listen[i].port == address->port)
                return UDP_FOR_OVERLAY | UDP_V6_ONLY;
    return UDP_FOR_OVERLAY;
}

static bool needs_own_port(const struct conf *conf, const struct conf_address *bind)
{
    if (!bind->text || !bind->port)
        return false;
    for (size_t i = 0; i < conf->listen_count; i++) {
        const struct conf_address *listen = &conf->listen[i];
        bool both = listen->family == AF_INET6 && !(listen_flags(conf, listen) & UDP_V6_ONLY);
        if (address_same_conf(listen, bind) || (listen->port == bind->port && is_wildcard(listen) &&
                                                (both || listen->family == bind->family)))
            return false;
    }
    return true;
}

static bool want(struct overlay *overlay, const struct conf_address *address, unsigned flags,
                 const struct conf_place *place, struct failure *failure)
{
    overlay->next.ports[overlay->next.count] =
        port_want(&overlay->io->ports, address, NULL, flags, place, failure);
    return overlay->next.ports[overlay->next.count++] != NULL;
}

static bool want_bind(struct overlay *overlay, const struct conf *conf,
                      const struct conf_path *path, struct failure *failure)
{
    return !needs_own_port(conf, &path->bind) ||
           want(overlay, &path->bind, UDP_FOR_OVERLAY, &path->place, failure);
}

bool overlay_prepare(struct overlay *overlay, const struct conf *conf, struct failure *failure)
{
    int error = conf->fwmark ? udp_try_mark(conf->fwmark) : 0;

    if (error)
        return fail(failure, &conf->fwmark_place,
                    "cannot mark packets: %s; grant CAP_NET_ADMIN, as the drop-in tun.conf does, "
                    "or remove fwmark",
                    strerror(error));
    overlay->next.mark = conf->fwmark;
    size_t most = conf->listen_count;
    for (size_t i = 0; i < conf->peer_count; i++)
        most += 1 + conf->peers[i].link.path_count;
    overlay->next.ports = calloc(most + 1, sizeof(struct port *));
    if (!overlay->next.ports)
        return fail_memory(failure);
    overlay->next.listening = conf->listen_count;
    for (size_t i = 0; i < conf->listen_count; i++)
        if (!want(overlay, &conf->listen[i], listen_flags(conf, &conf->listen[i]),
                  &conf->listen_place, failure))
            return false;
    for (const struct conf_peer *peer = conf->peers; peer < conf->peers + conf->peer_count;
         peer++) {
        if (!want_bind(overlay, conf, &peer->path, failure))
            return false;
        for (size_t i = 0; i < peer->link.path_count; i++)
            if (!want_bind(overlay, conf, &peer->paths[i], failure))
                return false;
    }
    return true;
}

void overlay_finish(struct overlay *overlay, bool commit)
{
    if (commit) {
        overlay_kernel_drops(overlay); /* collects the counts before sockets close */
        bool remark = overlay->next.mark != overlay->current.mark;
        free(overlay->current.ports);
        overlay->current = overlay->next;
        for (size_t i = 0; i < overlay->current.count; i++)
            port_start(overlay->current.ports[i], overlay->take, overlay->owner);
        sockets_set_mark(&overlay->io->sockets, overlay->current.mark);
        if (remark)
            each_socket(overlay, mark);
        note_change(overlay);
    } else {
        free(overlay->next.ports);
    }
    overlay->next = (struct overlay_ports){0};
}

void overlay_stop(struct overlay *overlay)
{
    LIST_EACH (at, &overlay->leases)
        close_lease(overlay, lease_at(at));
    if (overlay->caller)
        send_close(&overlay->io->outbox, overlay->caller);
    overlay->caller = NULL;
}

/* A socket that has this address, and with `port` other than 0 that port. */
static struct udp *find_covering(struct overlay *overlay, const struct address *local,
                                 uint32_t port)
{
    for (size_t i = 0; i < (port ? overlay->current.count : overlay->current.listening); i++) {
        struct udp *udp = overlay->current.ports[i]->udp;
        if (udp && (!port || udp->local.port == port) && udp_covers(udp, local))
            return udp;
    }
    return port && overlay->caller && overlay->caller->local.port == port ? overlay->caller : NULL;
}

/*
 * Picks a `listen` socket when no local address is given: the one with the source address that the
 * kernel would use, or else any that can reach `remote`. Sets `waiting` if one is not bound yet.
 */
static struct udp *find_towards(struct overlay *overlay, const struct address *remote,
                                unsigned interface, bool *waiting)
{
    struct address source;
    struct udp *udp;
    unsigned mtu;

    if (overlay->current.listening > 1 &&
        udp_look_up_route(&overlay->io->sockets, remote, interface, &source, &mtu) &&
        (udp = find_covering(overlay, &source, 0)))
        return udp;
    for (size_t i = 0; i < overlay->current.listening; i++) {
        udp = overlay->current.ports[i]->udp;
        if (!udp)
            *waiting = true;
        else if (udp->wildcard
                     ? udp_covers(udp, remote)
                     : address_is_v4(&udp->local) == address_is_v4(remote) &&
                           (address_is_loopback(remote) || !address_is_loopback(&udp->local)))
            return udp;
    }
    return NULL;
}

static struct udp *open_caller(struct overlay *overlay)
{
    if (overlay->caller)
        return overlay->caller;
    overlay->caller = udp_bind(&overlay->io->sockets, &(struct address){0}, 0, UDP_FOR_OVERLAY);
    if (overlay->caller) {
        udp_start(overlay->caller, overlay->take, overlay->owner);
        note_port(overlay, overlay->caller);
    }
    return overlay->caller;
}

struct udp *overlay_choose(struct overlay *overlay, struct address_pair *pair, unsigned interface)
{
    struct address *local = &pair->local;
    bool any = address_is_any(local), waiting = false;
    struct udp *udp = NULL;

    if (!any && address_is_v4(local) != address_is_v4(&pair->remote)) {
        errno = EAFNOSUPPORT;
        return NULL;
    }
    if (local->port)
        udp = find_covering(overlay, any ? &pair->remote : local, local->port);
    if (!udp)
        udp = any ? find_towards(overlay, &pair->remote, interface, &waiting)
                  : find_covering(overlay, local, 0);
    if (!udp && waiting) {
        errno = EADDRNOTAVAIL;
        return NULL;
    }
    if (!udp && !(udp = open_caller(overlay)))
        return NULL;
    if (!address_is_v4(&pair->remote) && udp->family == AF_INET) {
        errno = EAFNOSUPPORT;
        return NULL;
    }
    if (any)
        *local = udp->local;
    local->port = udp->local.port;
    return udp;
}

const struct port *overlay_port(const struct overlay *overlay, size_t index)
{
    return index < overlay->current.count ? overlay->current.ports[index] : NULL;
}

uint64_t overlay_kernel_drops(struct overlay *overlay)
{
    each_socket(overlay, collect_drops);
    return overlay->kernel_drops;
}
