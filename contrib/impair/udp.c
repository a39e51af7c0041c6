#include "contrib/impair/udp.h"

#include "util/bytes.h"

#include <errno.h>
#include <linux/sock_diag.h>
#include <netdb.h>
#include <netinet/udp.h>
#include <stdalign.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define SOCKET_BUFFER (8 << 20)

struct control {
    alignas(
        struct cmsghdr) char bytes[CMSG_SPACE(sizeof(struct timespec)) + CMSG_SPACE(sizeof(int))];
};

static uint64_t microseconds(const struct timespec *time)
{
    return (uint64_t)time->tv_sec * 1000000 + (uint64_t)time->tv_nsec / 1000;
}

static uint64_t read_clock(clockid_t clock)
{
    struct timespec time;

    clock_gettime(clock, &time);
    return microseconds(&time);
}

uint64_t udp_now(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

bool udp_parse(const char *text, union udp_address *address)
{
    const struct addrinfo hints = {.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV,
                                   .ai_socktype = SOCK_DGRAM};
    const char *colon = strrchr(text, ':');
    struct addrinfo *found = NULL;

    /* getaddrinfo() would wrap a port that is too large. */
    if (!colon || !colon[1] || strtoul(colon + 1, NULL, 10) > UINT16_MAX)
        return false;

    size_t brackets = text[0] == '[' && colon[-1] == ']';
    char *host = strndup(text + brackets, (size_t)(colon - text) - 2 * brackets);
    bool parsed = host && getaddrinfo(host, colon + 1, &hints, &found) == 0;

    free(host);
    if (parsed) {
        memset(address, 0, sizeof(*address));
        memcpy(address, found->ai_addr, found->ai_addrlen);
        freeaddrinfo(found);
    }
    return parsed;
}

unsigned udp_header(const union udp_address *address)
{
    return address->any.sa_family == AF_INET6 ? 48 : 28;
}

static bool set_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof(value)) == 0;
}

int udp_open(const union udp_address *local, unsigned features)
{
    int fd = socket(local->any.sa_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return -1;
    if (!set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, SOCKET_BUFFER))
        set_option(fd, SOL_SOCKET, SO_RCVBUF, SOCKET_BUFFER);
    set_option(fd, SOL_UDP, UDP_NO_CHECK6_RX, 1);
    set_option(fd, SOL_UDP, UDP_GRO, (features & UDP_COALESCED) != 0);
    set_option(fd, SOL_SOCKET, SO_TIMESTAMPNS, (features & UDP_STAMPED) != 0);
    if (bind(fd, &local->any, sizeof(*local)) != 0) {
        int error = errno;

        close(fd);
        errno = error;
        return -1;
    }
    return fd;
}

int udp_open_towards(const union udp_address *remote, unsigned features)
{
    union udp_address any = {.v6 = {.sin6_family = remote->any.sa_family}};

    return udp_open(&any, features);
}

unsigned udp_port(int fd)
{
    union udp_address local = {.v6 = {0}};
    socklen_t size = sizeof(local);

    getsockname(fd, &local.any, &size);
    return ntohs(local.any.sa_family == AF_INET6 ? local.v6.sin6_port : local.v4.sin_port);
}

uint32_t udp_drops(int fd)
{
    uint32_t values[SK_MEMINFO_VARS] = {0};
    socklen_t size = sizeof(values);

    getsockopt(fd, SOL_SOCKET, SO_MEMINFO, values, &size);
    return values[SK_MEMINFO_DROPS];
}

/* Hands on each datagram that GRO joined into `message`. The kernel stamps by the wall clock. */
static size_t split(struct mmsghdr *message, uint64_t wall, uint64_t now, udp_handler *handler,
                    void *context)
{
    struct msghdr *header = &message->msg_hdr;
    struct udp_datagram datagram = {header->msg_iov->iov_base, 0, header->msg_name, now};
    size_t left = message->msg_len;
    size_t count = 0;
    int segment = (int)left;

    for (struct cmsghdr *item = CMSG_FIRSTHDR(header); item; item = CMSG_NXTHDR(header, item)) {
        struct timespec stamp;

        if (item->cmsg_level == SOL_UDP && item->cmsg_type == UDP_GRO) {
            memcpy(&segment, CMSG_DATA(item), sizeof(segment));
        } else if (item->cmsg_level == SOL_SOCKET && item->cmsg_type == SCM_TIMESTAMPNS) {
            memcpy(&stamp, CMSG_DATA(item), sizeof(stamp));
            datagram.arrived -= HNC_MIN(now, wall - HNC_MIN(wall, microseconds(&stamp)));
        }
    }
    do {
        datagram.length = HNC_MIN(left, (size_t)segment);
        handler(context, &datagram);
        datagram.data += datagram.length;
        left -= datagram.length;
        count++;
    } while (left);
    return count;
}

size_t udp_receive(int fd, bool wait, udp_handler *handler, void *context)
{
    static struct {
        /* Not a power of two apart, so that the slots do not compete for cache lines. */
        alignas(64) uint8_t data[65536 + 1280];
        struct iovec vector;
        union udp_address from;
        struct control control;
    } slots[UDP_BATCH];
    static struct mmsghdr messages[UDP_BATCH];
    static int used = UDP_BATCH;
    size_t count = 0;

    for (int i = 0; i < used; i++) {
        slots[i].vector = (struct iovec){slots[i].data, sizeof(slots[i].data)};
        messages[i].msg_hdr = (struct msghdr){.msg_name = &slots[i].from,
                                              .msg_namelen = sizeof(slots[i].from),
                                              .msg_iov = &slots[i].vector,
                                              .msg_iovlen = 1,
                                              .msg_control = &slots[i].control,
                                              .msg_controllen = sizeof(slots[i].control)};
    }
    used = recvmmsg(fd, messages, UDP_BATCH, wait ? MSG_WAITFORONE : MSG_DONTWAIT, NULL);

    /* In this order, a pause between the two can only make a datagram seem later. */
    uint64_t wall = read_clock(CLOCK_REALTIME);
    uint64_t now = udp_now();

    for (int i = 0; i < used; i++)
        count += split(&messages[i], wall, now, handler, context);
    return count;
}

void udp_add(struct udp_batch *batch, void *data, size_t length)
{
    batch->datagrams[batch->count++] = (struct iovec){data, length};
    if (batch->count == UDP_BATCH)
        udp_flush(batch);
}

/* How many datagrams from `first` on can go as one: all of one size, but for a shorter last. */
static unsigned run_length(const struct udp_batch *batch, unsigned first)
{
    size_t size = batch->datagrams[first].iov_len;
    unsigned count = 1;

    while (batch->segmented && first + count < batch->count) {
        size_t next = batch->datagrams[first + count].iov_len;

        if (next == 0 || next > size || size * count + next > UDP_MAX_PAYLOAD)
            break;
        count++;
        if (next < size)
            break;
    }
    return count;
}

static void ask_to_segment(struct msghdr *header, struct control *control)
{
    uint16_t size = (uint16_t)header->msg_iov->iov_len;
    struct cmsghdr item = {
        .cmsg_len = CMSG_LEN(sizeof(size)), .cmsg_level = SOL_UDP, .cmsg_type = UDP_SEGMENT};

    memset(control, 0, sizeof(*control));
    memcpy(control->bytes, &item, sizeof(item));
    memcpy(control->bytes + CMSG_LEN(0), &size, sizeof(size));
    header->msg_control = control;
    header->msg_controllen = CMSG_SPACE(sizeof(size));
}

/* Returns how many datagrams from `first` on are done with. */
static unsigned send_from(struct udp_batch *batch, unsigned first)
{
    struct mmsghdr messages[UDP_BATCH];
    struct control controls[UDP_BATCH];
    unsigned count = 0;
    unsigned done = 0;

    do {
        unsigned run = run_length(batch, first);

        messages[count].msg_hdr = (struct msghdr){.msg_name = &batch->to,
                                                  .msg_namelen = sizeof(batch->to),
                                                  .msg_iov = &batch->datagrams[first],
                                                  .msg_iovlen = run};
        if (run > 1)
            ask_to_segment(&messages[count].msg_hdr, &controls[count]);
        first += run;
        count++;
    } while (first < batch->count);

    int sent = sendmmsg(batch->fd, messages, count, 0);

    for (unsigned i = 0; (int)i < sent && i < count; i++)
        done += (unsigned)messages[i].msg_hdr.msg_iovlen;
    if (sent > 0)
        return done;
    if (messages[0].msg_hdr.msg_iovlen > 1) {
        batch->segmented = false;
        return 0;
    }
    batch->refused++;
    return 1;
}

void udp_flush(struct udp_batch *batch)
{
    for (unsigned done = 0; done < batch->count;)
        done += send_from(batch, done);
    batch->count = 0;
}
