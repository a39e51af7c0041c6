/* Links in real time: sockets, a model for each direction, and the datagrams in flight. */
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
    int fd;          /* where its datagrams come in */
    uint64_t latest; /* arrival */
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

/* Carries traffic until a descriptor in `epoll` whose data is NULL can be read. */
void proxy_run(struct proxy *proxy);

void proxy_close(struct proxy *proxy);

#endif
