/* What a diagnosis has found: the hops as JSON, and what limits them in a sentence. */
#ifndef HNCD_ROUTE_H
#define HNCD_ROUTE_H

#include "daemon/base/text.h"
#include "daemon/status/status.h"
#include "node/diagnosis/findings.h"

/* Adds members to an object that is open. */
void route_json(const struct status *status, const struct findings *findings, struct text *json);

void route_summary(const struct status *status, const struct findings *findings, struct text *text);

#endif
