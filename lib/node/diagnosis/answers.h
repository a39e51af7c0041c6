/* Answers questions about a flow, and passes on those that are for other nodes. */
#ifndef HNC_NODE_DIAGNOSIS_ANSWERS_H
#define HNC_NODE_DIAGNOSIS_ANSWERS_H

#include "node/flow/flow.h"
#include "wire/question.h"

/*
 * This node's answer to a question. Also probes the path in question, if that carries too few rows
 * to measure its loss.
 */
struct answer hnc_answers_make(const struct direction *direction, const struct question *question);

/* Sends a question, unless this output cannot be asked. */
void hnc_answers_ask(const struct hop *output, const struct trail *trail,
                     const struct question *question);

/* Takes a question or an answer. Returns whether it is an answer for this node. */
bool hnc_answers_receive(struct peer *peer, const struct control_item *item, struct trail *trail,
                         struct answer *answer);

#endif
