/* The responding end of a speed test. A node responds to one test at a time. */
#ifndef HNC_NODE_DIAGNOSIS_RESPONDER_H
#define HNC_NODE_DIAGNOSIS_RESPONDER_H

#include "node/diagnosis/load.h"

/* All zeros has no test. */
struct responder {
    struct load load;
    uint64_t until;     /* the end of the test's exclusive lease */
    struct timer timer; /* ends the test then, before its flow can expire */
    bool ended;
};

/* `direction` is the one that the request came by. `busy`: this node runs a test of its own. */
void hnc_responder_on_request(struct responder *responder, struct direction *direction,
                              uint64_t stream_id, const struct speed_message *request, bool busy);

void hnc_responder_end(struct responder *responder);

/*
 * Whether a test may start in this direction. An exit may start one only towards a remote end,
 * since the load that it asks for would also go to the flow's other exits.
 */
static inline bool may_test_from(const struct direction *direction)
{
    return !direction->reply || direction->flow->settings.remote_end;
}

static inline bool responder_is_busy(const struct responder *responder, uint64_t now)
{
    return responder->load.direction && !responder->ended && now < responder->until;
}

#endif
