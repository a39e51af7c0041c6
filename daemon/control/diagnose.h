/* The admin commands route, speed and diagnosis. */
#ifndef HNCD_DIAGNOSE_H
#define HNCD_DIAGNOSE_H

#include "daemon/status/route.h"

/* Each returns the findings so far, or NULL with the reason in `why`. */
const struct findings *diagnose_route(const struct status *status, const char *name,
                                      struct text *why);

/* `seconds` may be NULL. */
const struct findings *diagnose_speed(const struct status *status, const char *name,
                                      const char *seconds, struct text *why);

/* `action` is "stop", or NULL. */
const struct findings *diagnose_look(const struct status *status, const char *id,
                                     const char *action, struct text *why);

#endif
