/*
 * Examines the route to the other end of a flow, or to a peer, and tests its speed. This is for
 * hncd, and is not part of libhnc's interface. Every node answers the diagnoses of others.
 */
#ifndef HNC_NODE_API_DIAGNOSE_H
#define HNC_NODE_API_DIAGNOSE_H

#include "node/diagnosis/findings.h"

/* Returns DIAGNOSIS_RUNNING and sets `id`, or says why not. hnc_node_run() has to follow. */
enum diagnosis_state hnc_diagnose(hnc_node *node, const struct diagnosis_plan *plan, unsigned *id,
                                  uint64_t now);

/*
 * The findings so far, valid until the next call into the node; NULL if there is no such diagnosis.
 * A diagnosis that is not polled for DIAGNOSIS_LEASE_MS stops by itself.
 */
const struct findings *hnc_diagnose_look(hnc_node *node, unsigned id, bool stop, uint64_t now);

#endif
