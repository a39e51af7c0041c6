#include "node/api/diagnose.h"

#include "node/api/state.h"

enum diagnosis_state hnc_diagnose(hnc_node *node, const struct diagnosis_plan *plan, unsigned *id,
                                  uint64_t now)
{
    return hnc_diagnoses_start(node_enter(node, now), plan, id);
}

const struct findings *hnc_diagnose_look(hnc_node *node, unsigned id, bool stop, uint64_t now)
{
    return hnc_diagnoses_look(node_enter(node, now), id, stop);
}
