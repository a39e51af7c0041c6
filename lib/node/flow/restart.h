/*
 * The rules that keep a row from being delivered twice across a restart.
 *
 * A flow's shared key outlasts a restart, and an exit's record of what it has delivered does not. A
 * slow or stalled path may still bring a row that the last run delivered. So an exit refuses every
 * row that may have set out before it started. All that this needs is here: the node's own age, a
 * row's age, and where a stream may begin. docs/protocol.md has the rules in words.
 */
#ifndef HNC_NODE_FLOW_RESTART_H
#define HNC_NODE_FLOW_RESTART_H

#include "node/flow/flow.h"

/* Call before the node's time advances by `step`. */
void hnc_restart_on_step(struct context *context, uint64_t step);

/* When a young node has to run again, or HNC_NEVER. */
uint64_t hnc_restart_next_run(const struct context *context);

/*
 * How long a packet that has just come may have waited in a stalled queue on its path: 0 while acks
 * come in time, and HNC_NEVER if there is no bound. No clock shows that wait, but an ack that is
 * owed has to wait in the same queue.
 */
uint64_t hnc_restart_stall_age(struct path *path, uint64_t number);

/* A row's age as in its header, with its stall age added. */
unsigned hnc_restart_age(const struct received_row *row);

/* When a row of such an age set out. */
uint64_t hnc_restart_birth(const struct context *context, const struct row_header *header,
                           unsigned age);

/* Whether a row that has come from `peer` has to be dropped for its age. */
bool hnc_restart_refuses(struct direction *direction, const struct peer *peer,
                         const struct received_row *row);

/* The earliest generation that an exit opens, of a stream that it first meets at `first`. */
uint32_t hnc_restart_first_floor(const struct context *context, uint32_t first);

/*
 * Whether an entry's row predates the last time its only link came up or went down, and so perhaps
 * the exit's start. An exit that drops such rows misses the beginning of their stream, so later
 * rows begin a new stream.
 */
bool hnc_restart_is_early(const struct direction *direction, uint64_t born);

#endif
