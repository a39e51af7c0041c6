/*
 * TUN offloads. The kernel hands over and takes up to 64 KiB of one TCP stream at a time, which
 * saves a system call and a trip through its stack for each packet. Between the two ends travel
 * ordinary IP packets.
 */
#ifndef HNCD_OFFLOAD_H
#define HNCD_OFFLOAD_H

#include <linux/virtio_net.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define FRAME_PACKET_BYTES (65535 + 40) /* IPv6 leaves its header out of its length */

/* What one read or write of the device carries. */
struct tun_frame {
    struct virtio_net_hdr header;
    uint8_t packet[FRAME_PACKET_BYTES];
};

typedef void packet_take(void *owner, const uint8_t *packet, size_t length, uint64_t now);

/* Hands over each packet of a frame, which it overwrites. Returns how many; 0 if malformed. */
size_t offload_split(struct tun_frame *frame, size_t length, packet_take *take, void *owner,
                     uint64_t now);

/* Consecutive packets, gathering into a frame. */
struct joined {
    struct tun_frame frame;
    size_t length;
    unsigned count;
    size_t tcp, headers; /* where TCP's header starts and ends */
    size_t segment;      /* the first packet's data; 0 if no more can join */
};

void offload_begin(struct joined *joined, const uint8_t *packet, size_t length);

/* Joins only what the kernel would cut back into the very same packets. */
bool offload_join(struct joined *joined, const uint8_t *packet, size_t length);

/* Completes the frame, returns its size, and sets `count` to 0. */
size_t offload_seal(struct joined *joined);

#endif
