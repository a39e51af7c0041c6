#include "tests/sim/diagnosis.h"

#define LOOK_INTERVAL 0.25

struct sim_diagnosis sim_diagnose(struct sim_node *node, const char *name, double seconds)
{
    struct diagnosis_plan plan = {HNC_NONE, HNC_NONE, seconds};
    struct sim_diagnosis diagnosis = {.node = node};
    for (size_t i = 0; i < node->flows_running; i++)
        plan.flow = strcmp(node->member_at[i]->flow->name, name) ? plan.flow : i;
    for (size_t i = 0; i < node->peers_running; i++)
        plan.peer = strcmp(node->end_at[i]->far->node->name, name) ? plan.peer : i;
    if (plan.flow == HNC_NONE && plan.peer == HNC_NONE)
        sim_die("%s runs no flow or peer \"%s\"", node->name, name);
    diagnosis.state = hnc_diagnose(node->hnc, &plan, &diagnosis.id, sim_clock(node));
    sim_attend(node);
    return diagnosis;
}

const struct findings *sim_follow(struct sim_diagnosis diagnosis, double seconds)
{
    struct sim_node *node = diagnosis.node;
    for (unsigned looks = 0;; looks++) {
        const struct findings *findings =
            hnc_diagnose_look(node->hnc, diagnosis.id, false, sim_clock(node));
        if (!findings || findings->state != DIAGNOSIS_RUNNING || looks * LOOK_INTERVAL >= seconds)
            return findings;
        sim_run(node->sim, LOOK_INTERVAL);
    }
}
