/*
 * Tells when a waiting TCP acknowledgement is redundant. The rules are those of the ACK filter of
 * Linux's CAKE (net/sched/sch_cake.c). Safe on arbitrary bytes.
 */
#ifndef HNC_NODE_ENDPOINT_TCP_ACK_H
#define HNC_NODE_ENDPOINT_TCP_ACK_H

#include "node/endpoint/ip.h"

/* Whether the packet is a TCP segment with no data, and with no flags but ACK and ECN's. */
bool hnc_tcp_ack_is_pure(const struct ip_packet *ip);

/*
 * Whether `older` is a pure acknowledgement, and `newer` is of the same connection and says all
 * that it said, and more.
 */
bool hnc_tcp_ack_supersedes(const struct ip_packet *newer, const struct ip_packet *older);

#endif
