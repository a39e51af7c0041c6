/* Finds the hops of a direction, by asking each node in turn, and goes on asking about them. */
#ifndef HNC_NODE_DIAGNOSIS_SURVEY_H
#define HNC_NODE_DIAGNOSIS_SURVEY_H

#include "node/diagnosis/findings.h"
#include "node/flow/flow.h"

struct survey;

/* NULL without memory. It is freed by free(). */
struct survey *hnc_survey_new(struct direction *direction);

/* Asks what is due. It has to be called every few milliseconds. */
void hnc_survey_run(struct survey *survey);

void hnc_survey_on_answer(struct survey *survey, const struct trail *trail,
                          const struct answer *answer);

/*
 * From now on, a path's rate in each direction is its mean while that direction is loaded, and its
 * limit is the one under outgoing load.
 */
void hnc_survey_average(struct survey *survey, enum speed_stage stage);

/* Whether every node that can answer has done so lately. */
bool hnc_survey_is_whole(const struct survey *survey);

void hnc_survey_report(const struct survey *survey, struct route *route);

#endif
