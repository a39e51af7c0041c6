#include "node/base/budget.h"

#define MOST_WASTED (MOST_WORK / 8)
#define WASTE_PRICE 32

static const struct {
    double per_us, most;
} limits[BUDGET_KINDS] = {
    [BUDGET_WORK] = {3e4, MOST_WORK}, /* a third of a core */
    [BUDGET_JOINT_WORK] = {3e4, MOST_WORK},
    [BUDGET_KEY_TRIALS] = {10000.0 / SECOND, 1000},
    [BUDGET_FAILED_REPAIRS] = {5000.0 / SECOND, 500},
    [BUDGET_QUESTIONS] = {200.0 / SECOND, 100},
    [BUDGET_ANSWERS] = {400.0 / SECOND, 200},
    [BUDGET_PROBES] = {200.0 / SECOND, 64},
};

bool hnc_budget_allows(struct budget *budget, enum budget_kind kind, struct context *context)
{
    bool may =
        bucket_fill(&budget->left[kind], context->now, limits[kind].per_us, limits[kind].most);
    context->stats.rationed += !may;
    return may;
}

bool hnc_budget_take(struct budget *budget, enum budget_kind kind, uint64_t now)
{
    return bucket_take(&budget->left[kind], now, limits[kind].per_us, limits[kind].most);
}

void hnc_budget_pay_attempt(struct budget *budget, enum budget_kind kind, double work, bool decoded)
{
    budget->wasted[kind] = decoded ? 0 : budget->wasted[kind] + work;
    if (budget->wasted[kind] > MOST_WASTED)
        work = fmax(work, fmin(WASTE_PRICE * work, MOST_WORK / 4));
    budget_spend(budget, kind, work);
}
