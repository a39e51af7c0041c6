#include "daemon/io/send.h"

#include <errno.h>
#include <netinet/udp.h>

#include "util/bytes.h"

#define MAX_SEGMENTS 64U /* the kernel's UDP_MAX_SEGMENTS, at its lowest */
#define LOOK_BACK 8U     /* messages searched for one that a datagram can join */

void sender_set_options(struct udp_sender *sender, struct send_options options)
{
    sender->options = options;
}

void sender_drop(struct udp_sender *sender, int error)
{
    sender->drops++;
    if (error)
        sender->error = error;
}

void sender_tick(struct udp_sender *sender, bool singly)
{
    sender->gso_refused = singly ? 1 : 0;
    sender->too_large = false;
}

/*
 * Asks once whether the kernel has UDP GSO. Before Linux 4.18 it ignores the control message, and
 * would send a batch as one datagram.
 */
static bool kernel_has_gso(const struct udp *udp)
{
    static int known = -1;
    if (known < 0) {
        int value;
        socklen_t size = sizeof value;
        known = getsockopt(udp->watch.fd, SOL_UDP, UDP_SEGMENT, &value, &size) == 0;
    }
    return known;
}

/*
 * Whether a datagram can join a GSO batch. One of half the segment size or less cannot: a virtual
 * link may drop a whole batch for its size, and MTU discovery needs the small packets to arrive.
 */
static bool can_join(const struct message *message, size_t length)
{
    const struct udp_sender *sender = message->sender;
    return 2 * length > message->segment && length <= message->segment &&
           message->bytes == message->count * message->segment && message->count < MAX_SEGMENTS &&
           message->piece_count < MESSAGE_PIECES && message->bytes + length <= HNC_MAX_DATAGRAM &&
           !sender->options.no_checksum && /* the kernel refuses the two together */
           (!sender->gso_refused || message->segment < sender->gso_refused) &&
           kernel_has_gso(message->udp);
}

static struct message *find_message(struct outbox *outbox, struct udp *udp,
                                    struct udp_sender *sender, const struct address_pair *pair,
                                    size_t length)
{
    for (unsigned back = 1; back <= HNC_MIN(outbox->count, LOOK_BACK); back++) {
        struct message *message = &outbox->messages[outbox->count - back];
        if (message->sender != sender || message->udp != udp || !pair_equal(&message->pair, pair))
            continue;
        if (can_join(message, length))
            return message;
        break; /* joining an earlier one would reorder */
    }
    struct message *message = &outbox->messages[outbox->count++];
    message->udp = udp;
    message->sender = sender;
    message->pair = *pair;
    message->segment = length;
    message->bytes = message->count = message->piece_count = 0;
    return message;
}

uint8_t *send_reserve(struct outbox *outbox, struct udp *udp, struct udp_sender *sender,
                      const struct address_pair *pair, size_t length)
{
    if (outbox->used + length > OUTBOX_BYTES || outbox->count == OUTBOX_MESSAGES)
        send_flush(outbox);

    struct message *message = find_message(outbox, udp, sender, pair, length);
    struct iovec *next = &message->pieces[message->piece_count];
    uint8_t *room = outbox->arena + outbox->used;

    if (message->piece_count && (uint8_t *)next[-1].iov_base + next[-1].iov_len == room) {
        next[-1].iov_len += length;
    } else {
        *next = (struct iovec){room, length};
        message->piece_count++;
    }
    message->count++;
    message->bytes += length;
    outbox->used += length;
    return room;
}

static void add_control(struct msghdr *header, int level, int type, const void *data, size_t size)
{
    char *at = (char *)header->msg_control + header->msg_controllen;
    struct cmsghdr item = {
        .cmsg_len = (socklen_t)CMSG_LEN(size), .cmsg_level = level, .cmsg_type = type};

    memcpy(at, &item, sizeof item);
    memcpy(at + CMSG_LEN(0), data, size);
    header->msg_controllen += (socklen_t)CMSG_SPACE(size);
}

static bool names_source(const struct message *message)
{
    return message->udp->wildcard && !address_is_any(&message->pair.local);
}

static void add_source(const struct message *message, struct msghdr *header)
{
    struct in6_addr source = names_source(message) ? message->pair.local.ip : in6addr_any;
    unsigned interface = message->sender->options.interface;

    if (address_is_v4(&message->pair.remote)) {
        struct in_pktinfo info = {.ipi_ifindex = (int)interface,
                                  .ipi_spec_dst = {source.s6_addr32[3]}};
        if (!message->udp->wildcard) /* or the zero would override the socket's own address */
            info.ipi_spec_dst.s_addr = message->udp->local.ip.s6_addr32[3];
        add_control(header, SOL_IP, IP_PKTINFO, &info, sizeof info);
    } else {
        struct in6_pktinfo info = {source, interface};
        add_control(header, SOL_IPV6, IPV6_PKTINFO, &info, sizeof info);
    }
}

static struct msghdr describe(struct message *message, bool whole)
{
    struct msghdr header = {.msg_iov = message->pieces,
                            .msg_iovlen = (uint8_t)message->piece_count,
                            .msg_control = message->control};

    if (!message->udp->connected) {
        header.msg_name = &message->name;
        header.msg_namelen =
            address_to_socket(&message->pair.remote, message->udp->family, &message->name);
        if (names_source(message) || message->sender->options.interface)
            add_source(message, &header);
    }
    if (message->sender->options.dscp) {
        int class = (int)message->sender->options.dscp << 2; /* above the two ECN bits */
        bool v4 = address_is_v4(&message->pair.remote);
        add_control(&header, v4 ? SOL_IP : SOL_IPV6, v4 ? IP_TOS : IPV6_TCLASS, &class,
                    sizeof class);
    }
    if (whole && message->count > 1) {
        uint16_t segment = (uint16_t)message->segment;
        add_control(&header, SOL_UDP, UDP_SEGMENT, &segment, sizeof segment);
    }
    return header;
}

static void count_drops(const struct message *message, unsigned count, int error)
{
    message->sender->drops += count;
    if (error == EMSGSIZE) {
        message->sender->too_large = true;
    } else if (error != EAGAIN && error != ENOBUFS && error != ENOMEM) {
        message->sender->error = error;
        udp_note_error(message->udp, error);
    }
}

/* Returns whether the first and largest datagram left. */
static bool send_singly(struct message *message)
{
    struct msghdr header = describe(message, false);
    struct iovec one;
    bool first_left = true;

    header.msg_iov = &one;
    header.msg_iovlen = 1;
    for (unsigned i = 0; i < message->piece_count; i++) {
        const struct iovec *piece = &message->pieces[i];
        for (size_t at = 0; at < piece->iov_len; at += message->segment) {
            one = (struct iovec){(uint8_t *)piece->iov_base + at,
                                 HNC_MIN(message->segment, piece->iov_len - at)};
            if (sendmsg(message->udp->watch.fd, &header, 0) >= 0) {
                message->sender->error = 0;
                continue;
            }
            count_drops(message, 1, errno);
            first_left = first_left && (i || at);
        }
    }
    return first_left;
}

static int send_again(struct message *message)
{
    struct msghdr header = describe(message, true);
    return sendmsg(message->udp->watch.fd, &header, 0) < 0 ? errno : 0;
}

static int send_by_overflow(struct message *message)
{
    const struct send_options *options = &message->sender->options;
    struct udp *other = options->overflow ? options->overflow(message->sender, message->udp) : NULL;

    if (!other)
        return EAGAIN;
    message->udp = other;
    udp_set_checksum(other, !options->no_checksum);
    return send_again(message);
}

static void recover(struct message *message, int error)
{
    if (error == EAGAIN)
        error = send_by_overflow(message);
    /* Tries again on a connected socket, where the error may belong to an earlier datagram. */
    if (message->udp->connected && error != EAGAIN && error != ENOBUFS)
        error = send_again(message);
    /* Tries again with the kernel's choice of source, in case the host has lost this address. */
    if ((error == EINVAL || error == ENETUNREACH) && names_source(message) &&
        !message->sender->options.fixed_source) {
        struct address_pair known = message->pair;
        message->pair.local = message->udp->local;
        error = send_again(message);
        if (error)
            message->pair = known;
    }
    /* GSO is refused for datagrams over the MTU (EINVAL or EMSGSIZE), and by some routes (EIO). */
    if (message->count > 1 && (error == EINVAL || error == EMSGSIZE || error == EIO)) {
        if (send_singly(message))
            message->sender->gso_refused = error == EIO ? 1 : message->segment;
    } else if (error) {
        count_drops(message, message->count, error);
    } else {
        message->sender->error = 0;
    }
}

/* Sends messages that share a socket and its checksum setting. */
static void send_run(struct outbox *outbox, unsigned first, unsigned end)
{
    struct message *messages = outbox->messages;
    struct mmsghdr *headers = outbox->headers;
    struct udp *udp = messages[first].udp;

    udp_set_checksum(udp, !messages[first].sender->options.no_checksum);
    for (unsigned i = first; i < end; i++)
        headers[i].msg_hdr = describe(&messages[i], true);
    while (first < end) {
        /* It stops at a message that fails, and tells why only if that is the first. */
        int sent = sendmmsg(udp->watch.fd, &headers[first], end - first, 0);
        if (sent <= 0)
            recover(&messages[first++], errno);
        for (; sent > 0; sent--)
            messages[first++].sender->error = 0;
    }
}

void send_flush(struct outbox *outbox)
{
    const struct message *messages = outbox->messages;

    for (unsigned first = 0, end = 0; first < outbox->count; first = end) {
        while (end < outbox->count && messages[end].udp == messages[first].udp &&
               messages[end].sender->options.no_checksum ==
                   messages[first].sender->options.no_checksum)
            end++;
        send_run(outbox, first, end);
    }
    outbox->count = 0;
    outbox->used = 0;
}

void send_close(struct outbox *outbox, struct udp *udp)
{
    send_flush(outbox);
    udp_close(udp);
}
