/*
 * Finds which neighbours forged rows came through, by comparing each with the decoded
 * generation.
 */
#ifndef HNC_NODE_ENDPOINT_BLAME_H
#define HNC_NODE_ENDPOINT_BLAME_H

#include "node/flow/row_buffer.h"

/* Determines which rows were forged. Call just before the row buffer is freed. */
void hnc_blame(struct row_buffer *buffer);

#endif
