/* Batched UDP for the test tools. */
#ifndef HNC_IMPAIR_UDP_H
#define HNC_IMPAIR_UDP_H

#include <netinet/in.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/socket.h>

#define UDP_BATCH 64
#define UDP_MAX_PAYLOAD 65507

union udp_address {
    struct sockaddr any; /* AF_UNSPEC: none */
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
};

enum udp_feature {
    UDP_COALESCED = 1, /* receive with GRO */
    UDP_STAMPED = 2,   /* have the kernel note when each datagram came */
};

struct udp_datagram {
    uint8_t *data; /* valid until the next udp_receive() */
    size_t length;
    const union udp_address *from;
    uint64_t arrived; /* by udp_now() */
};

typedef void udp_handler(void *context, const struct udp_datagram *datagram);

/* Datagrams on their way out of one socket to one address. Their bytes are only lent. */
struct udp_batch {
    int fd;
    union udp_address to;
    bool segmented; /* send with GSO; cleared if the kernel refuses */
    unsigned count;
    uint64_t refused;
    struct iovec datagrams[UDP_BATCH];
};

/* Microseconds on a clock that all processes and network namespaces share. */
uint64_t udp_now(void);

/* Reads `192.0.2.1:7400` or `[::1]:7400`. */
bool udp_parse(const char *text, union udp_address *address);

/* IP and UDP header bytes. */
unsigned udp_header(const union udp_address *address);

/* Returns a bound socket with large buffers, or -1 with errno set. */
int udp_open(const union udp_address *local, unsigned features);

/* The same, on any port, for talking to `remote`. */
int udp_open_towards(const union udp_address *remote, unsigned features);

unsigned udp_port(int fd);

/* How many datagrams the kernel dropped at this socket. */
uint32_t udp_drops(int fd);

/* Reads one batch, waiting for it if `wait`. Returns how many datagrams it held. */
size_t udp_receive(int fd, bool wait, udp_handler *handler, void *context);

/* Flushes by itself when the batch is full. */
void udp_add(struct udp_batch *batch, void *data, size_t length);
void udp_flush(struct udp_batch *batch);

#endif
