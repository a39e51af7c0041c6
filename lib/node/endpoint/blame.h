/*
 * Finds which neighbours forged rows came through, by comparing each with the decoded
 * generation.
 */
#ifndef HNC_NODE_ENDPOINT_BLAME_H
#define HNC_NODE_ENDPOINT_BLAME_H

#include "node/flow/row_buffer.h"

/* Settles which rows were forged. It is the last thing to be done with a row buffer. */
void hnc_blame(struct row_buffer *buffer);

#endif
