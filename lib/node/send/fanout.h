/*
 * Which rows of a generation each outgoing link carries.
 *
 * Most carry all. Where links share the work, rows are striped among them as they are, so that
 * they can be delivered at once. A link that carries less than this node holds, with no other link
 * here to carry the rest, sends repair rows: they are of use whichever rows its exits already have.
 */
#ifndef HNC_NODE_SEND_FANOUT_H
#define HNC_NODE_SEND_FANOUT_H

#include "node/send/transfer.h"

/* Gives a generation a row buffer, with a transfer for each output, if it has none. */
bool hnc_fanout_buffer_create(struct generation *generation);
void hnc_fanout_release(struct row_buffer *buffer);

/* Ends the transfers of hops that are being removed, and adds those of new hops. */
void hnc_fanout_on_new_outputs(struct row_buffer *buffer);

/*
 * Offers the row buffer's newest row to the outputs. `chosen` is the hop that an entry made the row
 * for, or NULL.
 */
void hnc_fanout_take(struct row_buffer *buffer, const struct hop *chosen);

/* Queues these rows again on every transfer that has already sent them. */
void hnc_fanout_repeat(struct row_buffer *buffer, const struct mask *rows);

uint64_t hnc_fanout_review(struct row_buffer *buffer);

#endif
