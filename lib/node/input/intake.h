/* A row from a neighbour: whether it is wanted, and where it goes. */
#ifndef HNC_NODE_INPUT_INTAKE_H
#define HNC_NODE_INPUT_INTAKE_H

#include "node/peer/segments.h"

void hnc_intake(struct peer *peer, const struct received_row *row);

#endif
