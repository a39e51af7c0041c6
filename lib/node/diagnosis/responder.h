/* The end of a speed test that is asked. A node is that for one test at a time. */
#ifndef HNC_NODE_DIAGNOSIS_RESPONDER_H
#define HNC_NODE_DIAGNOSIS_RESPONDER_H

#include "node/diagnosis/load.h"

/* All zeros has no test. */
struct responder {
    struct load load;
    uint64_t until;     /* the test has this node to itself */
    struct timer timer; /* which forgets it then, and so before its flow can end */
    bool ended;
};

/* `direction` is the one that the request came by. `busy`: this node runs a test of its own. */
void hnc_responder_on_request(struct responder *responder, struct direction *direction,
                              uint64_t stream_id, const struct speed_message *request, bool busy);

void hnc_responder_end(struct responder *responder);

/* Load that an exit asked for would go to a flow's other exits too. */
static inline bool may_test_from(const struct direction *direction)
{
    return !direction->reply || direction->flow->settings.remote_end;
}

static inline bool responder_is_busy(const struct responder *responder, uint64_t now)
{
    return responder->load.direction && !responder->ended && now < responder->until;
}

#endif
