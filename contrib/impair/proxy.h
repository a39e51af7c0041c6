/*
 * Links in real time: sockets or devices, a model for each direction, and the datagrams in
 * flight.
 */
#ifndef HNC_IMPAIR_PROXY_H
#define HNC_IMPAIR_PROXY_H

#include "contrib/impair/model.h"
#include "contrib/impair/udp.h"

enum {
    FORWARD, /* from whoever called the link's port to its target */
    BACK,    /* from the target to the latest caller */
    DIRECTIONS,
};

struct direction {
    struct impair_model model;
    struct trace *traces[2]; /* those of the model's settings, by trace_kind */
    int fd;                  /* where its datagrams come in */
    bool is_wire;            /* they are IP packets, and `fd` is a TUN device */
    uint64_t most_late;      /* that the proxy has been in passing one on */
    uint64_t latest;         /* arrival */
    struct udp_batch out;
    struct direction *opposite;
    bool follows; /* the opposite direction sends to whoever sent here last */
};

struct link {
    struct link *next;
    char name[64];
    struct direction directions[DIRECTIONS];
};

struct proxy {
    int epoll;
    struct link *links;
    struct flight **heap; /* by arrival */
    size_t flying, room;
    uint64_t taken;
};

/* Opens a link's sockets and takes it over. Returns false with errno set. */
bool proxy_add(struct proxy *proxy, struct link *link, const union udp_address *listen,
               const union udp_address *target);

/* The same for a link between two TUN devices, which it closes if it fails. */
bool proxy_add_wire(struct proxy *proxy, struct link *link, const int devices[DIRECTIONS]);

/* Changes one direction of a link. What waits in its queue leaves at the new rate. */
void proxy_change(struct proxy *proxy, struct direction *direction,
                  const struct impair_settings *settings);

/* Frees a link whose descriptors are not open. */
void proxy_free_link(struct link *link);

/* Carries traffic until a descriptor in `epoll` whose data is NULL can be read. */
void proxy_run(struct proxy *proxy);

void proxy_close(struct proxy *proxy);

#endif
