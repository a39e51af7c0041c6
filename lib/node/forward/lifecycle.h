/* Reviews generations, releases their rows when those have no more use, and evicts at the cap. */
#ifndef HNC_NODE_FORWARD_LIFECYCLE_H
#define HNC_NODE_FORWARD_LIFECYCLE_H

#include "node/flow/generation.h"

/* Row buffers that are kept only in case of a request. */
struct spares {
    struct list buffers; /* oldest first */
    size_t bytes;
    uint64_t wanted_at; /* the last request, or sign that one may come */
};

void hnc_spares_init(struct spares *spares);
void hnc_spares_on_request(struct spares *spares, uint64_t now);

void hnc_lifecycle_review(struct generation *generation);

/*
 * The first frees a generation's row buffer, if it has one. The second also frees the generation.
 */
void hnc_lifecycle_release(struct generation *generation);
void hnc_lifecycle_free(struct generation *generation);

/*
 * Moves the generations charged to a peer to the node's own account. The peer must have no hops
 * left, and is about to be freed.
 */
void hnc_lifecycle_close_account(struct context *context, struct account *account);

/* Makes room below the cap. It frees generations, so the caller must hold none. */
void hnc_lifecycle_make_room(struct context *context);

#endif
