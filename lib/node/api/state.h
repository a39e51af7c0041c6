/* A node: what each layer keeps for the whole of it. */
#ifndef HNC_NODE_API_STATE_H
#define HNC_NODE_API_STATE_H

#include "node/diagnosis/diagnoses.h"
#include "node/endpoint/deliver.h"
#include "node/endpoint/packer.h"
#include "node/endpoint/source.h"
#include "node/flow/restart.h"
#include "node/forward/lifecycle.h"
#include "node/input/relay.h"

struct hnc_node {
    struct context context;
    struct budget strangers;
    struct memory memory;
    struct peer_table peers;
    struct flow_table flows;
    struct generation_table generations;
    struct reassembly reassembly;
    struct spares spares;
    struct identity identity;
    struct relay relay;
    struct diagnoses diagnoses;
};

/* Moves the node's time on to the caller's. Every call into a node begins with this. */
static inline struct context *node_enter(hnc_node *node, uint64_t now)
{
    struct context *context = &node->context;
    uint64_t step = now + CLOCK_OFFSET - HNC_MIN(now + CLOCK_OFFSET, context->now);
    hnc_restart_on_step(context, step);
    context->now += step;
    return context;
}

#endif
