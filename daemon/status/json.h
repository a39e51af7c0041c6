/* The state of the daemon as JSON. Each adds members to an object that is open. */
#ifndef HNCD_JSON_H
#define HNCD_JSON_H

#include "daemon/base/text.h"
#include "daemon/status/status.h"

void status_json_node(const struct status *status, struct text *json);
void status_json_peers(const struct status *status, struct text *json);
void status_json_flows(const struct status *status, struct text *json);
void status_json_trace(const struct daemon_flow *flow, struct text *json);

/* Adds a string to the array that is open in `json`, a struct text. */
void status_json_string(void *json, const char *string);

#endif
