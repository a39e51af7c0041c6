#include "daemon/io/tun.h"

#include <errno.h>
#include <fcntl.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <linux/if_tun.h>

#include "daemon/base/clock.h"
#include "daemon/base/log.h"
#include "daemon/io/netlink.h"
#include "daemon/io/receive.h"
#include "util/bytes.h"

#define IPV6_MIN_MTU 1280U /* the least automatic MTU: below it the kernel turns IPv6 off */
#define PERMISSION_REMEDY "grant CAP_NET_ADMIN and /dev/net/tun, as the drop-in tun.conf does"

struct tun {
    struct tuns *tuns;
    struct tun *next;
    char name[IF_NAMESIZE];
    struct watch *watch; /* NULL if the device was deleted under us */
    bool held, wanted;   /* by the running configuration, and by the next */
    bool down;           /* set down by someone else, and so left down */
    struct tun_settings settings;
    unsigned mtu; /* as last set; 0 if the device is yet to be set up */
    packet_take *take;
    void *owner;
    struct failure problem;
};

void tuns_init(struct tuns *tuns, struct loop *loop)
{
    tuns->loop = loop;
}

static bool open_device(struct tun *tun, const struct conf_place *place, struct failure *failure)
{
    struct ifreq request = {.ifr_flags = IFF_TUN | IFF_NO_PI | IFF_VNET_HDR};
    int header_size = sizeof(struct virtio_net_hdr);
    int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);

    memcpy(request.ifr_name, tun->name, sizeof tun->name);
    if (fd >= 0 &&
        (ioctl(fd, TUNSETIFF, &request) < 0 || ioctl(fd, TUNSETVNETHDRSZ, &header_size) < 0))
        fd = close_failed(fd);
    if (fd < 0 || !(tun->watch = watch_new(tun->tuns->loop, fd, sizeof *tun->watch)))
        return fail(failure, place, "cannot open the TUN device %s: %s; %s", tun->name,
                    strerror(errno),
                    errno == EBUSY || errno == EINVAL ? "choose a name that is not in use"
                                                      : PERMISSION_REMEDY);
    /* If this is refused, packets come one at a time with their checksums done. */
    (void)ioctl(fd, TUNSETOFFLOAD, TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6);
    tun->watch->poll.data = tun;
    tun->mtu = 0;
    tun->down = false;
    return true;
}

static void close_device(struct tun *tun)
{
    tuns_flush(tun->tuns);
    if (tun->watch)
        watch_close(tun->watch);
    tun->watch = NULL;
}

struct tun *tun_want(struct tuns *tuns, const char *name, const struct conf_place *place,
                     struct failure *failure)
{
    struct tun *tun = tuns->first;

    while (tun && (tun->wanted || strcmp(tun->name, name) != 0))
        tun = tun->next;
    if (!tun) {
        tun = calloc(1, sizeof *tun);
        if (!tun) {
            fail_memory(failure);
            return NULL;
        }
        (void)snprintf(tun->name, sizeof tun->name, "%s", name);
        tun->tuns = tuns;
        if (!open_device(tun, place, failure)) {
            free(tun);
            return NULL;
        }
        tun->next = tuns->first;
        tuns->first = tun;
    }
    tun->wanted = true;
    return tun;
}

void tuns_finish(struct tuns *tuns, bool commit)
{
    for (struct tun **at = &tuns->first, *tun; (tun = *at);) {
        if (commit)
            tun->held = tun->wanted;
        tun->wanted = false;
        if (tun->held) {
            at = &tun->next;
            continue;
        }
        *at = tun->next;
        close_device(tun);
        free(tun);
    }
}

static void on_readable(uv_poll_t *poll, int status, int events)
{
    struct tun *tun = poll->data;
    struct tun_frame *frame = &tun->tuns->frame;
    uint64_t now = clock_now();

    (void)events;
    if (status < 0) {
        close_device(tun);
        fail(&tun->problem, NULL, "the TUN device %s was deleted; it will be made again",
             tun->name);
        log_at(LOG_WARNING, "%s", tun->problem.message);
        return;
    }
    for (size_t taken = 0; taken < RECEIVE_BATCH; taken++) {
        ssize_t length = read(tun->watch->fd, frame, sizeof *frame);
        if (length <= (ssize_t)sizeof frame->header)
            break;
        taken +=
            offload_split(frame, (size_t)length - sizeof frame->header, tun->take, tun->owner, now);
    }
}

static void note(struct tun *tun, int error, const char *action, const char *subject)
{
    if (error && !tun->problem.message[0])
        fail(&tun->problem, NULL, "cannot %s%s on %s: %s; %s", action, subject, tun->name,
             strerror(error), error == EPERM ? PERMISSION_REMEDY : "set the device up by hand");
}

static unsigned choose_mtu(const struct tun *tun, unsigned row_datagram)
{
    return tun->settings.mtu ? tun->settings.mtu : HNC_MAX(row_datagram, IPV6_MIN_MTU);
}

/*
 * Sets the MTU, state and addresses, and starts reading. A failure is only a warning, since a
 * device that was created for this daemon may be set up already.
 */
static void set_up(struct tun *tun, unsigned mtu)
{
    unsigned index = if_nametoindex(tun->name);

    tun->problem.message[0] = '\0';
    tun->mtu = mtu;
    tun->down = false;
    note(tun, netlink_link_up(index, mtu), "set the MTU and state", "");
    for (size_t i = 0; i < tun->settings.address_count; i++) {
        const char *address = tun->settings.addresses[i];
        note(tun, netlink_address(index, address, true), "add ", address);
    }
    uv_poll_start(&tun->watch->poll, UV_READABLE, on_readable);
}

static bool lists_address(const struct tun_settings *settings, const char *address)
{
    for (size_t i = 0; i < settings->address_count; i++)
        if (strcmp(settings->addresses[i], address) == 0)
            return true;
    return false;
}

void tun_start(struct tun *tun, struct tun_settings settings, unsigned row_datagram,
               packet_take *take, void *owner)
{
    for (size_t i = 0; i < tun->settings.address_count; i++)
        if (!lists_address(&settings, tun->settings.addresses[i]))
            netlink_address(if_nametoindex(tun->name), tun->settings.addresses[i], false);
    tun->settings = settings;
    tun->take = take;
    tun->owner = owner;
    if (tun->watch)
        set_up(tun, choose_mtu(tun, row_datagram));
}

/*
 * Notes whether the device is down, and adds its addresses again: the kernel removes those of IPv6
 * when a device is set down.
 */
static void look_after(struct tun *tun)
{
    unsigned index = if_nametoindex(tun->name); /* 0 if it was moved to another namespace */

    tun->down = index && netlink_link_is_down(index);
    for (size_t i = 0; index && i < tun->settings.address_count; i++)
        netlink_address(index, tun->settings.addresses[i], true);
}

void tun_tick(struct tun *tun, unsigned row_datagram)
{
    unsigned mtu = choose_mtu(tun, row_datagram);

    if (!tun->watch && !open_device(tun, NULL, &tun->problem))
        return;
    if (mtu == tun->mtu || tun->down) {
        look_after(tun);
        return;
    }
    set_up(tun, mtu);
    if (!tun_problem(tun))
        log_at(LOG_INFO, "%s is up with MTU %u", tun->name, mtu);
}

void tuns_flush(struct tuns *tuns)
{
    unsigned count = tuns->joined.count;

    if (!count)
        return;
    size_t length = offload_seal(&tuns->joined);
    if (write(tuns->joined_for->watch->fd, &tuns->joined.frame, length) < 0)
        *tuns->joined_drops += count;
}

void tun_write(struct tun *tun, const uint8_t *packet, size_t length, uint64_t *drops)
{
    struct tuns *tuns = tun->tuns;

    if (!tun->watch || !length) {
        ++*drops;
        return;
    }
    if (tuns->joined.count && tuns->joined_for == tun && tuns->joined_drops == drops &&
        offload_join(&tuns->joined, packet, length))
        return;
    tuns_flush(tuns);
    tuns->joined_for = tun;
    tuns->joined_drops = drops;
    offload_begin(&tuns->joined, packet, length);
}

const char *tun_problem(const struct tun *tun)
{
    return tun->problem.message[0] ? tun->problem.message : NULL;
}

bool tun_is_open(const struct tun *tun)
{
    return tun->watch != NULL;
}

bool tun_is_down(const struct tun *tun)
{
    return tun->down;
}
