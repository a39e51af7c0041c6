/* Warnings: lasting problems that do not by themselves take a link or a flow down. */
#ifndef HNCD_WARNINGS_H
#define HNCD_WARNINGS_H

#include "daemon/status/status.h"

/* Each writes a warning, or returns false if there is none to give. */
bool warning_of_duplicate(const struct daemon_peer *peer, char text[CONF_MESSAGE_BYTES]);
bool warning_of_delivery(const struct daemon_flow *flow, char text[CONF_MESSAGE_BYTES]);
bool warning_of_cuts(const struct daemon_flow *flow, char text[CONF_MESSAGE_BYTES]);

/* Calls `say` with the text of each. */
void warnings_each(const struct status *status, void (*say)(void *context, const char *warning),
                   void *context);

void warnings_log(const struct status *status);
void warnings_log_report(const struct conf_report *report);

#endif
