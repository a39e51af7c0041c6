/* The diagnoses that this node runs for its operator, and its part in those of other nodes. */
#ifndef HNC_NODE_DIAGNOSIS_DIAGNOSES_H
#define HNC_NODE_DIAGNOSIS_DIAGNOSES_H

#include "node/diagnosis/findings.h"
#include "node/diagnosis/responder.h"

#define MOST_DIAGNOSES 4U

struct diagnoses {
    struct diagnosis *at[MOST_DIAGNOSES];
    unsigned last_id;
    struct responder responder;
};

/* `diagnoses` is zeros. */
void hnc_diagnoses_init(struct context *context, struct diagnoses *diagnoses);

/* Call these before a change or a removal. They end the diagnoses that it affects. */
void hnc_diagnoses_on_flow_change(const struct flow *flow);
void hnc_diagnoses_on_peer_change(const struct peer *peer);
void hnc_diagnoses_on_renumbering(struct context *context);

void hnc_diagnoses_free(struct context *context);

/* Takes a question or an answer. */
void hnc_diagnoses_receive(struct peer *peer, const struct control_item *item);

/* These are as in node/api/diagnose.h. */
enum diagnosis_state hnc_diagnoses_start(struct context *context, const struct diagnosis_plan *plan,
                                         unsigned *id);
const struct findings *hnc_diagnoses_look(struct context *context, unsigned id, bool stop);

#endif
