/* An operator who runs a diagnosis at a node. */
#ifndef HNC_SIM_DIAGNOSIS_H
#define HNC_SIM_DIAGNOSIS_H

#include "node/api/diagnose.h"
#include "tests/sim/sim.h"

struct sim_diagnosis {
    struct sim_node *node;
    unsigned id;
    enum diagnosis_state state; /* as it started */
};

/* `name` is that of a flow or a peer, and `seconds` is 0 for the route alone. */
struct sim_diagnosis sim_diagnose(struct sim_node *node, const char *name, double seconds);

/* Runs and looks at it until it ends, or for so long. NULL if there is no such diagnosis. */
const struct findings *sim_follow(struct sim_diagnosis diagnosis, double seconds);

#endif
