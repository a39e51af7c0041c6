#include "daemon/io/udp.h"

#include <errno.h>
#include <linux/errqueue.h>
#include <linux/sock_diag.h>
#include <linux/sockios.h>
#include <netinet/udp.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "util/bytes.h"

#define DRAIN_BATCHES 128
#define ERROR_BATCH 256

void sockets_init(struct sockets *sockets, struct loop *loop, struct inbox *inbox)
{
    *sockets = (struct sockets){.loop = loop, .inbox = inbox};
}

static int set_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof value);
}

static int get_option(int fd, int level, int name)
{
    int value = 0;
    socklen_t size = sizeof value;
    return getsockopt(fd, level, name, &value, &size) == 0 ? value : 0;
}

static int family_of(const struct address *address)
{
    return address_is_v4(address) ? AF_INET : AF_INET6;
}

static int open_socket(int family)
{
    return socket(family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

static unsigned size_buffer(const struct udp *udp, int forced, int plain)
{
    int fd = udp->watch.fd, bytes = (int)(udp->sockets->wanted_kib * 1024);
    if (set_option(fd, SOL_SOCKET, forced, bytes) < 0)
        set_option(fd, SOL_SOCKET, plain, bytes);
    /* The kernel reports twice what it granted: the other half is for its bookkeeping. */
    return (unsigned)get_option(fd, SOL_SOCKET, plain) / 2 / 1024;
}

void udp_size_buffers(struct udp *udp)
{
    unsigned in = size_buffer(udp, SO_RCVBUFFORCE, SO_RCVBUF);
    unsigned out = size_buffer(udp, SO_SNDBUFFORCE, SO_SNDBUF);
    udp->sockets->granted_kib = HNC_MIN(in, out);
}

void sockets_want_buffers(struct sockets *sockets, unsigned kib)
{
    sockets->wanted_kib = kib;
}

static struct udp *adopt(struct sockets *sockets, int fd, int family)
{
    union socket_address name = {0};
    socklen_t size = sizeof name;
    struct udp *udp = watch_new(sockets->loop, fd, sizeof *udp);

    if (!udp)
        return NULL;
    udp->sockets = sockets;
    udp->family = family;
    getsockname(fd, &name.any, &size);
    udp->local = address_from_socket(&name.any);
    udp_size_buffers(udp);
    set_option(fd, SOL_UDP, UDP_GRO, 1); /* a kernel without it hands datagrams over singly */
    return udp;
}

/*
 * Sets the mark, and turns fragmentation off. IP_PMTUDISC_PROBE sets DF and refuses what the device
 * cannot carry, but ignores the path MTU from ICMP, which anyone can forge. The node does its own
 * MTU discovery.
 */
static int set_up_overlay(int fd, int family, unsigned mark)
{
    if (mark && set_option(fd, SOL_SOCKET, SO_MARK, (int)mark) < 0)
        return -1;
    if (family == AF_INET6 &&
        (set_option(fd, SOL_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_PROBE) < 0 ||
         set_option(fd, SOL_IPV6, IPV6_DONTFRAG, 1) < 0 ||
         set_option(fd, SOL_UDP, UDP_NO_CHECK6_RX, 1) < 0))
        return -1;
    return set_option(fd, SOL_IP, IP_MTU_DISCOVER, IP_PMTUDISC_PROBE);
}

/* Lets a twin share the port, but not the multicast groups, which would then arrive twice. */
static int set_up_twin(int fd, int family)
{
    set_option(fd, SOL_IP, IP_MULTICAST_ALL, 0);
    if (family == AF_INET6)
        set_option(fd, SOL_IPV6, IPV6_MULTICAST_ALL, 0);
    return set_option(fd, SOL_SOCKET, SO_REUSEPORT, 1);
}

/*
 * Asks for the destination address of each datagram. An IPv6 socket needs IP_PKTINFO too, since
 * only that gives this host's own address for an IPv4 broadcast.
 */
static int ask_for_destinations(int fd, int family)
{
    if (family == AF_INET6 && set_option(fd, SOL_IPV6, IPV6_RECVPKTINFO, 1) < 0)
        return -1;
    return set_option(fd, SOL_IP, IP_PKTINFO, 1);
}

static int join_group(int fd, const struct address *group, unsigned interface)
{
    struct group_req request = {.gr_interface = interface ? interface : group->scope};
    union socket_address name;
    socklen_t size = address_to_socket(group, family_of(group), &name);

    memcpy(&request.gr_group, &name, size);
    return setsockopt(fd, address_is_v4(group) ? SOL_IP : SOL_IPV6, MCAST_JOIN_GROUP, &request,
                      sizeof request);
}

struct udp *udp_bind(struct sockets *sockets, const struct address *local, unsigned interface,
                     unsigned flags)
{
    bool wildcard = address_is_any(local), group = address_is_multicast(local);
    bool v6_only = flags & UDP_V6_ONLY;
    int family = family_of(local);
    int fd = open_socket(family);
    union socket_address name;

    if (fd < 0 && errno == EAFNOSUPPORT && wildcard && !v6_only) {
        family = AF_INET; /* [::] on a kernel without IPv6 */
        fd = open_socket(family);
    }
    if (fd < 0)
        return NULL;
    socklen_t size = address_to_socket(local, family, &name);
    if ((family == AF_INET6 && set_option(fd, SOL_IPV6, IPV6_V6ONLY, v6_only) < 0) ||
        ((flags & UDP_FOR_OVERLAY) && set_up_overlay(fd, family, sockets->mark) < 0) ||
        (interface && set_option(fd, SOL_SOCKET, SO_BINDTOIFINDEX, (int)interface) < 0) ||
        ((flags & UDP_TWIN) && set_up_twin(fd, family) < 0) ||
        (wildcard && ask_for_destinations(fd, family) < 0) ||
        set_option(fd, SOL_SOCKET, SO_REUSEADDR, group || (flags & UDP_SHARED)) < 0 ||
        bind(fd, &name.any, size) < 0 || set_option(fd, SOL_SOCKET, SO_REUSEADDR, group) < 0 ||
        (group && join_group(fd, local, interface) < 0)) {
        close_failed(fd);
        return NULL;
    }
    struct udp *udp = adopt(sockets, fd, family);
    if (udp) {
        udp->interface = interface;
        udp->wildcard = wildcard;
        udp->v6_only = v6_only;
    }
    return udp;
}

/*
 * The first socket gets SO_REUSEPORT only after its bind(), so a second daemon is still refused the
 * port. The kernel lets no other user's socket join.
 */
struct udp *udp_twin(struct udp *udp, unsigned interface)
{
    if (set_option(udp->watch.fd, SOL_SOCKET, SO_REUSEPORT, 1) < 0)
        return NULL;
    return udp_bind(udp->sockets, &udp->local, interface,
                    UDP_FOR_OVERLAY | UDP_TWIN | (udp->v6_only ? UDP_V6_ONLY : 0));
}

/* Returns `fd`, or closes it. */
static int connect_socket(int fd, const struct address *remote)
{
    union socket_address name;
    socklen_t size = address_to_socket(remote, family_of(remote), &name);

    set_option(fd, SOL_SOCKET, SO_BROADCAST, 1);
    return connect(fd, &name.any, size) < 0 ? close_failed(fd) : fd;
}

static int set_up_multicast(int fd, int family, struct multicast multicast)
{
    struct ip_mreqn device = {.imr_ifindex = (int)multicast.interface};

    if (family == AF_INET6)
        return set_option(fd, SOL_IPV6, IPV6_MULTICAST_HOPS, (int)multicast.ttl) < 0
                   ? -1
                   : set_option(fd, SOL_IPV6, IPV6_MULTICAST_IF, device.imr_ifindex);
    return set_option(fd, SOL_IP, IP_MULTICAST_TTL, (int)multicast.ttl) < 0
               ? -1
               : setsockopt(fd, SOL_IP, IP_MULTICAST_IF, &device, sizeof device);
}

struct udp *udp_connect(struct sockets *sockets, const struct address *remote,
                        struct multicast multicast)
{
    int fd = open_socket(family_of(remote));

    if (fd >= 0 && address_is_multicast(remote) &&
        set_up_multicast(fd, family_of(remote), multicast) < 0)
        fd = close_failed(fd);
    if (fd < 0 || connect_socket(fd, remote) < 0)
        return NULL;
    if (descriptor_is_reserved(fd)) {
        close(fd);
        errno = EMFILE;
        return NULL;
    }
    struct udp *udp = adopt(sockets, fd, family_of(remote));
    if (!udp)
        return NULL;
    udp->connected = true;
    /* Asks for all ICMP errors. By default the kernel does not report an unreachable host. */
    if (udp->family == AF_INET)
        set_option(fd, SOL_IP, IP_RECVERR, 1);
    else
        set_option(fd, SOL_IPV6, IPV6_RECVERR, 1);
    return udp;
}

bool udp_look_up_route(const struct sockets *sockets, const struct address *remote,
                       unsigned interface, struct address *source, unsigned *mtu)
{
    union socket_address name = {0};
    socklen_t size = sizeof name;
    int fd = open_socket(family_of(remote));

    if (fd < 0)
        return false;
    if (interface)
        set_option(fd, SOL_SOCKET, SO_BINDTOIFINDEX, (int)interface);
    if (sockets->mark)
        set_option(fd, SOL_SOCKET, SO_MARK, (int)sockets->mark);
    if (connect_socket(fd, remote) < 0)
        return false;
    getsockname(fd, &name.any, &size);
    *source = address_from_socket(&name.any);
    *mtu = (unsigned)(address_is_v4(remote) ? get_option(fd, SOL_IP, IP_MTU)
                                            : get_option(fd, SOL_IPV6, IPV6_MTU));
    close(fd);
    return true;
}

static void read_batch(struct udp *udp)
{
    udp_note_error(
        udp, receive_batch(udp->sockets->inbox, &udp->watch, &udp->local, udp->take, udp->owner));
}

void udp_read_now(struct udp *udp)
{
    struct pollfd ready = {.fd = udp->watch.fd, .events = POLLIN};

    for (int i = 0; i < DRAIN_BATCHES && poll(&ready, 1, 0) == 1; i++)
        read_batch(udp);
}

/* Takes the next of a connected socket's queued errors. Returns false if there is none. */
static bool read_error(struct udp *udp)
{
    union {
        struct cmsghdr item;
        char bytes[256];
    } control;
    struct msghdr header = {.msg_control = &control, .msg_controllen = sizeof control};
    struct sock_extended_err error;

    if (recvmsg(udp->watch.fd, &header, MSG_ERRQUEUE) < 0)
        return false;
    struct cmsghdr *item = CMSG_FIRSTHDR(&header);
    if (!item || item->cmsg_len < CMSG_LEN(sizeof error))
        return true;
    memcpy(&error, CMSG_DATA(item), sizeof error);
    /*
     * Reports a remote ENETUNREACH as EHOSTUNREACH, so that the former always means a missing local
     * route. Ignores EMSGSIZE, after which the kernel fragments by itself.
     */
    if (error.ee_origin != SO_EE_ORIGIN_LOCAL && error.ee_errno != EMSGSIZE)
        udp->error = error.ee_errno == ENETUNREACH ? EHOSTUNREACH : (int)error.ee_errno;
    return true;
}

static void read_errors(struct udp *udp)
{
    for (int i = 0; udp->connected && i < ERROR_BATCH && read_error(udp); i++)
        ;
}

static void on_readable(uv_poll_t *poll, int status, int events)
{
    struct udp *udp = (struct udp *)poll;

    (void)events;
    if (status < 0) {
        /* An ICMP error is POLLERR, for which libuv stops the handle. Reading it clears it. */
        read_errors(udp);
        (void)get_option(udp->watch.fd, SOL_SOCKET, SO_ERROR);
        uv_poll_start(poll, UV_READABLE, on_readable);
    }
    read_batch(udp);
}

void udp_start(struct udp *udp, datagram_take *take, void *owner)
{
    if (!udp->take)
        uv_poll_start(&udp->watch.poll, UV_READABLE, on_readable);
    udp->take = take;
    udp->owner = owner;
}

void udp_close(struct udp *udp)
{
    watch_close(&udp->watch);
}

void udp_note_error(struct udp *udp, int error)
{
    if (error)
        udp->error = error;
}

int udp_take_error(struct udp *udp)
{
    read_errors(udp); /* a send or a read may have met one of them first */
    int error = udp->error;
    udp->error = 0;
    return error;
}

void udp_share(struct udp *udp, bool shared)
{
    set_option(udp->watch.fd, SOL_SOCKET, SO_REUSEADDR,
               shared || address_is_multicast(&udp->local));
}

/*
 * Turns UDP checksums on or off. It is called before each send, since this is an option of the
 * socket, and peers with different settings share one.
 */
void udp_set_checksum(struct udp *udp, bool checksum)
{
    if (udp->no_checksum != checksum)
        return;
    udp->no_checksum = !checksum;
    set_option(udp->watch.fd, SOL_SOCKET, SO_NO_CHECK, !checksum);
    if (udp->family == AF_INET6)
        set_option(udp->watch.fd, SOL_UDP, UDP_NO_CHECK6_TX, !checksum);
}

bool udp_covers(const struct udp *udp, const struct address *local)
{
    if (address_is_v4(local) ? udp->v6_only : udp->family == AF_INET)
        return false;
    return udp->wildcard || IN6_ARE_ADDR_EQUAL(&udp->local.ip, &local->ip);
}

uint32_t udp_new_drops(struct udp *udp)
{
    uint32_t memory[SK_MEMINFO_VARS] = {0};
    socklen_t size = sizeof memory;

    if (getsockopt(udp->watch.fd, SOL_SOCKET, SO_MEMINFO, memory, &size) < 0)
        return 0;
    uint32_t fresh = memory[SK_MEMINFO_DROPS] - udp->drops_seen;
    udp->drops_seen = memory[SK_MEMINFO_DROPS];
    return fresh;
}

bool udp_is_drained(const struct udp *udp)
{
    int queued = 0;
    return ioctl(udp->watch.fd, SIOCOUTQ, &queued) == 0 && !queued;
}

int udp_try_mark(unsigned mark)
{
    int fd = open_socket(AF_INET);
    int error = fd < 0 || set_option(fd, SOL_SOCKET, SO_MARK, (int)mark) < 0 ? errno : 0;

    if (fd >= 0)
        close(fd);
    return error;
}

void sockets_set_mark(struct sockets *sockets, unsigned mark)
{
    sockets->mark = mark;
}

void udp_mark(struct udp *udp)
{
    set_option(udp->watch.fd, SOL_SOCKET, SO_MARK, (int)udp->sockets->mark);
}
