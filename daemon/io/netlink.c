#include "daemon/io/netlink.h"

#include <errno.h>
#include <net/if.h>
#include <string.h>
#include <unistd.h>

#include <linux/rtnetlink.h>

#include "util/bytes.h"

struct netlink_request {
    struct nlmsghdr header;
    char body[128];
};

static void add_bytes(struct netlink_request *request, const void *data, size_t size)
{
    memcpy(request->body + (request->header.nlmsg_len - NLMSG_HDRLEN), data, size);
    request->header.nlmsg_len += (uint32_t)NLMSG_ALIGN(size);
}

static void add_attribute(struct netlink_request *request, uint16_t type, const void *data,
                          size_t size)
{
    struct rtattr attribute = {(uint16_t)RTA_LENGTH(size), type};
    add_bytes(request, &attribute, sizeof attribute);
    add_bytes(request, data, size);
}

static struct netlink_request begin(uint16_t type, unsigned flags)
{
    return (struct netlink_request){
        .header = {.nlmsg_len = NLMSG_HDRLEN,
                   .nlmsg_type = type,
                   .nlmsg_flags = (uint16_t)(NLM_F_REQUEST | NLM_F_ACK | flags)}};
}

struct netlink_answer {
    struct nlmsghdr header;
    char body[1024];
};

static int open_socket(void)
{
    return socket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, NETLINK_ROUTE);
}

/* Sends a request and reads the answer, which the kernel has queued by the time send() returns. */
static int ask(const struct netlink_request *request, struct netlink_answer *answer)
{
    int fd = open_socket(), error = 0;

    *answer = (struct netlink_answer){0};
    if (fd < 0)
        return errno;
    if (send(fd, request, request->header.nlmsg_len, 0) < 0 ||
        recv(fd, answer, sizeof *answer, 0) < 0) {
        error = errno;
    } else if (answer->header.nlmsg_type == NLMSG_ERROR) {
        memcpy(&error, answer->body + offsetof(struct nlmsgerr, error), sizeof error);
        error = -error;
    }
    close(fd);
    return error;
}

static int command(const struct netlink_request *request)
{
    struct netlink_answer answer;
    return ask(request, &answer);
}

int netlink_link_up(unsigned index, unsigned mtu)
{
    const unsigned flags = IFF_UP | IFF_MULTICAST;
    struct ifinfomsg link = {.ifi_index = (int)index, .ifi_flags = flags, .ifi_change = flags};
    struct netlink_request request = begin(RTM_SETLINK, 0);

    add_bytes(&request, &link, sizeof link);
    add_attribute(&request, IFLA_MTU, &mtu, sizeof mtu);
    return command(&request);
}

bool netlink_link_is_down(unsigned index)
{
    struct ifinfomsg link = {.ifi_index = (int)index};
    struct netlink_request request = begin(RTM_GETLINK, 0);
    struct netlink_answer answer;

    add_bytes(&request, &link, sizeof link);
    if (ask(&request, &answer) || answer.header.nlmsg_type != RTM_NEWLINK)
        return false;
    memcpy(&link, answer.body, sizeof link);
    return !(link.ifi_flags & IFF_UP);
}

int netlink_address(unsigned index, const char *text, bool add)
{
    struct conf_prefix prefix;
    if (!conf_prefix_parse(text, false, &prefix))
        return EINVAL;

    struct ifaddrmsg address = {.ifa_family = prefix.version == 4 ? AF_INET : AF_INET6,
                                .ifa_prefixlen = prefix.length,
                                .ifa_index = index};
    struct netlink_request request =
        add ? begin(RTM_NEWADDR, NLM_F_CREATE | NLM_F_EXCL) : begin(RTM_DELADDR, 0);
    add_bytes(&request, &address, sizeof address);
    add_attribute(&request, IFA_LOCAL, prefix.bytes, conf_prefix_bits(&prefix) / 8);
    int error = command(&request);
    return error == EEXIST ? 0 : error;
}

int netlink_route(unsigned index, const struct conf_prefix *prefix, unsigned table, bool add)
{
    struct rtmsg route = {.rtm_family = prefix->version == 4 ? AF_INET : AF_INET6,
                          .rtm_dst_len = prefix->length,
                          .rtm_protocol = RTPROT_STATIC,
                          .rtm_scope = RT_SCOPE_LINK,
                          .rtm_type = RTN_UNICAST};
    struct netlink_request request =
        add ? begin(RTM_NEWROUTE, NLM_F_CREATE | NLM_F_APPEND) : begin(RTM_DELROUTE, 0);

    add_bytes(&request, &route, sizeof route);
    add_attribute(&request, RTA_DST, prefix->bytes, conf_prefix_bits(prefix) / 8U);
    add_attribute(&request, RTA_OIF, &index, sizeof index);
    add_attribute(&request, RTA_TABLE, &table, sizeof table);
    return command(&request);
}

unsigned netlink_route_device(const struct address *to)
{
    bool v4 = address_is_v4(to);
    size_t size = v4 ? sizeof(struct in_addr) : sizeof to->ip;
    struct rtmsg route = {.rtm_family = v4 ? AF_INET : AF_INET6,
                          .rtm_dst_len = (uint8_t)(8 * size)};
    struct netlink_request request = begin(RTM_GETROUTE, 0);
    struct netlink_answer answer;
    struct rtattr attribute;
    unsigned index = 0;

    add_bytes(&request, &route, sizeof route);
    add_attribute(&request, RTA_DST, to->ip.s6_addr + sizeof to->ip - size, size);
    if (ask(&request, &answer) || answer.header.nlmsg_type != RTM_NEWROUTE)
        return 0;
    size_t end = HNC_MIN(answer.header.nlmsg_len, sizeof answer) - sizeof answer.header;
    for (size_t at = sizeof route; at + RTA_LENGTH(sizeof index) <= end;
         at += RTA_ALIGN(attribute.rta_len)) {
        memcpy(&attribute, answer.body + at, sizeof attribute);
        if (attribute.rta_type == RTA_OIF)
            memcpy(&index, answer.body + at + sizeof attribute, sizeof index);
        if (attribute.rta_len < sizeof attribute)
            break;
    }
    return index;
}

int netlink_open_monitor(void)
{
    struct sockaddr_nl name = {.nl_family = AF_NETLINK, .nl_groups = RTMGRP_LINK};
    int fd = open_socket();

    if (fd >= 0 && bind(fd, (struct sockaddr *)&name, sizeof name) < 0) {
        close(fd);
        return -1;
    }
    return fd;
}

void netlink_read_monitor(int fd, void (*deleted)(void *context, unsigned index), void *context)
{
    struct {
        struct nlmsghdr header;
        struct ifinfomsg link;
    } news; /* the rest of each message is cut off */

    for (ssize_t got; (got = recv(fd, &news, sizeof news, 0)) >= 0 || errno == ENOBUFS;) {
        if (got < 0)
            deleted(context, 0);
        else if (got == sizeof news && news.header.nlmsg_type == RTM_DELLINK &&
                 news.link.ifi_family == AF_UNSPEC) /* not just out of a bridge */
            deleted(context, (unsigned)news.link.ifi_index);
    }
}
