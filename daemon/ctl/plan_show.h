/* The answers of `hncctl plan`, as text or JSON. Each returns false if it runs out of memory. */
#ifndef HNCCTL_PLAN_SHOW_H
#define HNCCTL_PLAN_SHOW_H

#include "code/bounds.h"
#include "daemon/ctl/plan_link.h"

bool plan_show_link(const struct link_question *question, const struct link_plan *plan, bool json);
bool plan_show_bounds(const struct code_shape *shape, bool json);

#endif
