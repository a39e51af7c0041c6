/* One event loop, with the node that it runs and all that was made from the configuration. */
#ifndef HNCD_WORKER_H
#define HNCD_WORKER_H

#include "daemon/data/flow.h"
#include "daemon/data/peer.h"
#include "daemon/data/tunnel.h"

/* The worker's calls to the layers above it. */
struct worker_hooks {
    void *context;
    void (*event)(void *context, enum hnc_event event, struct daemon_peer *peer,
                  struct daemon_flow *flow); /* either may be NULL */
    void (*tick)(void *context);             /* about once a second, after the worker's own */
};

/* A configuration, and the peers and flows in the order of reports, which is the config's. */
struct setup {
    const struct conf *conf;
    struct daemon_peer **peers;
    struct daemon_flow **flows;
    size_t peer_count, flow_count;
};

struct worker {
    struct io io;
    struct overlay overlay;
    hnc_node *node;
    struct setup running;
    struct handles peers, flows; /* those of `running`, under the node's handles */
    struct tunnels tunnels;
    uint64_t started;

    /* The rest is private. */
    struct setup next;
    size_t *next_handles; /* of its peers, then of its flows */
    struct worker_hooks hooks;
    uint64_t now;            /* as last given to the node, for its callbacks */
    struct hnc_path arrival; /* of the datagram that is being taken */
    uint64_t former_drops;   /* of peers that have gone */
    uv_prepare_t before_sleep;
    uv_timer_t alarm_clock;
    uint64_t deadline, ticked;
};

/* `worker` starts zeroed, and stays where it is. It needs worker_stop() even if this fails. */
bool worker_init(struct worker *worker, uv_loop_t *uv, struct worker_hooks hooks,
                 struct failure *failure);

/* Sends all that waits, and closes the twin sockets. Call it before worker_prepare(). */
void worker_settle(struct worker *worker);

/*
 * Acquires all that `conf` needs and that could be refused, and last of all reloads the node. That
 * cannot be undone, so worker_finish() must follow at once, and commit exactly if this succeeded.
 * The previous conf may be freed after that.
 */
bool worker_prepare(struct worker *worker, const struct conf *conf, struct failure *failure);
void worker_finish(struct worker *worker, bool commit);

/* Makes the loop run the node each time before it sleeps, and tick about once a second. */
void worker_start(struct worker *worker);

void worker_stop(struct worker *worker);

/* These return NULL if there is none of that name. */
struct daemon_peer *worker_find_peer(const struct worker *worker, const char *name);
struct daemon_flow *worker_find_flow(const struct worker *worker, const char *name);

/* Of all peers, past and present. */
uint64_t worker_send_drops(const struct worker *worker);

#endif
