/* The asking end of a speed test. It loads each direction in turn, and times its requests. */
#ifndef HNC_NODE_DIAGNOSIS_SPEED_H
#define HNC_NODE_DIAGNOSIS_SPEED_H

#include "node/diagnosis/findings.h"
#include "node/diagnosis/load.h"

struct speed_test;

/* It keeps `findings->speed`, and reads the route. NULL without memory. */
struct speed_test *hnc_speed_new(struct direction *direction, uint64_t duration,
                                 struct findings *findings);

/* With `tell`, the other end stops at once, and not only when its lease ends. */
void hnc_speed_free(struct speed_test *test, bool tell);

/* It has to be called every few milliseconds, until it returns something else than running. */
enum diagnosis_state hnc_speed_run(struct speed_test *test);

void hnc_speed_on_report(struct speed_test *test, const struct speed_message *report);

struct load *hnc_speed_load(struct speed_test *test);

#endif
