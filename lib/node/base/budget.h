/* Limits on the costly work that one neighbour, or all strangers together, can cause. */
#ifndef HNC_NODE_BASE_BUDGET_H
#define HNC_NODE_BASE_BUDGET_H

#include "node/base/context.h"

/* One core does about 100,000 of the decoders' units a microsecond, so this is 50 ms. */
#define MOST_WORK 5e9

enum budget_kind {
    BUDGET_WORK,           /* decoding, code tables and requests, in the decoders' unit */
    BUDGET_JOINT_WORK,     /* decoding its rows together with those of other neighbours */
    BUDGET_KEY_TRIALS,     /* stream keys derived in vain */
    BUDGET_FAILED_REPAIRS, /* of packets whose tag still did not fit */
    BUDGET_QUESTIONS,      /* from it, to be answered or passed on */
    BUDGET_ANSWERS,
    BUDGET_PROBES, /* to it, that questions have caused */
    BUDGET_KINDS
};

/* All zeros is a full budget. */
struct budget {
    struct bucket left[BUDGET_KINDS];
    double wasted[BUDGET_KINDS]; /* on decoding, since that last succeeded */
};

/* Whether any of the budget is left. A refusal is counted in the node's statistics. */
bool hnc_budget_allows(struct budget *budget, enum budget_kind kind, struct context *context);

/* Spends one, if anything is left. */
bool hnc_budget_take(struct budget *budget, enum budget_kind kind, uint64_t now);

/*
 * Charges for an attempt to decode. After a long run of failures, an attempt costs many times its
 * work.
 */
void hnc_budget_pay_attempt(struct budget *budget, enum budget_kind kind, double work,
                            bool decoded);

/* As of the last hnc_budget_allows(). */
static inline double budget_left(const struct budget *budget, enum budget_kind kind)
{
    return budget->left[kind].tokens;
}

/* A negative amount is a refund. */
static inline void budget_spend(struct budget *budget, enum budget_kind kind, double amount)
{
    budget->left[kind].tokens -= amount;
}

#endif
