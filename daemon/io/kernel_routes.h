/* The routes that lead into a tunnel's device, in the kernel's routing tables. */
#ifndef HNCD_KERNEL_ROUTES_H
#define HNCD_KERNEL_ROUTES_H

#include "daemon/base/failure.h"

/* `problem` gets the first refusal, or is emptied. */
void kernel_routes_add(const struct conf_tunnel *tunnel, struct failure *problem);

/* Leaves the routes that `next` has too. That may be NULL. */
void kernel_routes_remove(const struct conf_tunnel *tunnel, const struct conf_tunnel *next);

/* Checks one route, the next by `turn`, and adds them all again if it was missing. */
void kernel_routes_restore(const struct conf_tunnel *tunnel, size_t *turn, struct failure *problem);

#endif
