/*
 * Examines the way to the other end of a flow, or to a peer, and tests its speed. This is for
 * hncd, and no part of libhnc's interface. Every node answers the diagnoses of others.
 */
#ifndef HNC_NODE_API_DIAGNOSE_H
#define HNC_NODE_API_DIAGNOSE_H

#include "node/diagnosis/findings.h"

/* Returns DIAGNOSIS_RUNNING and sets `id`, or says why not. hnc_node_run() has to follow. */
enum diagnosis_state hnc_diagnose(hnc_node *node, const struct diagnosis_plan *plan, unsigned *id,
                                  uint64_t now);

/*
 * What it has found so far, until the next call into the node; NULL if there is no such diagnosis.
 * One that nobody looks at for DIAGNOSIS_LEASE_MS stops by itself.
 */
const struct findings *hnc_diagnose_look(hnc_node *node, unsigned id, bool stop, uint64_t now);

#endif
