/* TUN frames: cutting one and joining its packets again stays within bounds, whatever it holds. */
#include <string.h>

#include "daemon/io/offload.h"
#include "tests/fuzz/fuzz.h"

static struct tun_frame frame;
static struct joined joined;

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    (void)argc;
    (void)argv;
    frame.header = (struct virtio_net_hdr){.flags = VIRTIO_NET_HDR_F_NEEDS_CSUM,
                                           .gso_type = VIRTIO_NET_HDR_GSO_TCPV4,
                                           .gso_size = 16,
                                           .csum_start = 20,
                                           .csum_offset = 16};
    /* IPv4 and TCP between zero addresses, with the pseudo-header's sum for 70 bytes of TCP. */
    frame.packet[0] = 0x45;
    frame.packet[9] = 6;
    frame.packet[32] = 0x50;
    frame.packet[33] = 0x10;
    frame.packet[37] = 6 + 70;
    fuzz_seed(&frame, sizeof frame.header + 90);
    return 0;
}

static void take(void *owner, const uint8_t *packet, size_t length, uint64_t now)
{
    (void)now;
    FUZZ_CHECK(packet >= frame.packet && packet + length <= frame.packet + *(size_t *)owner);
    uint8_t *exact = malloc(length); /* so that the sanitizer sees a read past its end */
    FUZZ_CHECK(exact);
    memcpy(exact, packet, length);
    if (!joined.count || !offload_join(&joined, exact, length)) {
        FUZZ_CHECK(offload_seal(&joined) <= sizeof frame);
        offload_begin(&joined, exact, length);
    }
    free(exact);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size <= sizeof frame.header || size > sizeof frame)
        return 0;
    size_t length = size - sizeof frame.header;
    memcpy(&frame, data, size);
    offload_split(&frame, length, take, &length, 0);
    FUZZ_CHECK(offload_seal(&joined) <= sizeof frame);
    return 0;
}
