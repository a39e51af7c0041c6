/*
 * Where a direction ends: rows are opened, each once. A relay can lie in any header, so only what a
 * row says under the flow's key may move a stream on, or prove a generation complete.
 */
#ifndef HNC_NODE_ENDPOINT_SINK_H
#define HNC_NODE_ENDPOINT_SINK_H

#include "node/endpoint/stream.h"

/* Opens and delivers a source row whose index has not been delivered yet. */
enum opening hnc_sink_deliver(struct generation *generation, struct stored_row *stored);

/* Opens and delivers an uncoded row, unless that has been done. Marks it genuine or forged. */
void hnc_sink_take(struct generation *generation, struct stored_row *stored);

/* Marks an uncoded row genuine or forged, though its index has been delivered. */
void hnc_sink_check(struct generation *generation, struct stored_row *stored);

/* Delivers what the span has newly solved. */
void hnc_sink_solve(struct row_buffer *buffer);

/*
 * Delivers the source rows that can be solved from one neighbour's rows and the rows that have
 * opened. That neighbour's budget pays for the work.
 */
void hnc_sink_solve_alone(struct row_buffer *buffer, struct peer *peer);

/* A decoder has corrected so many forged dimensions. */
void hnc_sink_on_gains(struct row_buffer *buffer, unsigned gains);

/* Whether it is proven, or at least likely, not to have been made up by a relay. */
bool hnc_sink_is_credible(const struct generation *generation);

/* Source rows that are known to exist and have not opened. */
unsigned hnc_sink_missing(const struct generation *generation);

void hnc_sink_blame(struct row_buffer *buffer, struct stored_row *stored);

/* Counts the generation's lost rows, and ensures that none of its rows opens again. */
void hnc_sink_retire(struct generation *generation);

#endif
