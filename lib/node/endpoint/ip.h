/* What a queue needs to know of an IP packet. These functions are safe on arbitrary bytes. */
#ifndef HNC_NODE_ENDPOINT_IP_H
#define HNC_NODE_ENDPOINT_IP_H

#include "util/bytes.h"

#include <stdbool.h>

/* A hash of the channel, and unless `packet` is NULL, of its addresses, protocol and ports. */
uint64_t hnc_ip_sender(uint32_t channel, const uint8_t *packet, size_t length, uint64_t salt);

/* Sets "congestion experienced" (RFC 3168), and returns whether its sender allows that. */
bool hnc_ip_mark(uint8_t *packet, size_t length);

#endif
