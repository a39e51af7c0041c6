/*
 * Plans block repair rows, which combine all rows of a generation. They carry the share of a
 * recoded transfer, and answer a neighbour's requests.
 */
#ifndef HNC_NODE_SEND_BLOCK_REPAIR_H
#define HNC_NODE_SEND_BLOCK_REPAIR_H

#include "node/send/transfer.h"

/* Plans those that are needed now, and returns when more may be. */
uint64_t hnc_block_repair_review(struct transfer *transfer);

void hnc_block_repair_answer(struct transfer *transfer, const struct request *request);

#endif
