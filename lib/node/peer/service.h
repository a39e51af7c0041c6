/* A peer with all its parts: making it, whether it is up, and what it has to do in each run. */
#ifndef HNC_NODE_PEER_SERVICE_H
#define HNC_NODE_PEER_SERVICE_H

#include "node/peer/bond.h"
#include "node/peer/control.h"
#include "node/peer/queue.h"
#include "node/peer/segments.h"
#include "node/peer/via_paths.h"
#include "node/session/agreement.h"

/* NULL without memory. It has no path until it is applied. `on_row` takes rows that came in
 * segments. */
struct peer *hnc_service_new_peer(struct context *context, uint64_t receive_id, uint64_t send_id,
                                  uint64_t node_id,
                                  void (*on_row)(struct peer *, const struct received_row *));
void hnc_service_free_peer(struct peer *peer);
void hnc_service_apply(struct peer *peer, const struct peer_settings *settings,
                       struct path_list *list);

/* Does all that is due except sending rows, and returns when to run again. */
uint64_t hnc_service_run(struct peer *peer);

/*
 * Call after sending rows. Reports overdue rows to their transfers, and returns the next ack or
 * liveness deadline.
 */
uint64_t hnc_service_watch(struct peer *peer);

enum hnc_trouble hnc_service_trouble(const struct peer *peer);

/* Whether it is down although its packets arrive. */
bool hnc_service_is_unheard(const struct peer *peer);

#endif
