/*
 * Name look-ups, each in a thread of its own. libuv's pool runs two at a time, so there a few names
 * that time out would hold up all others.
 */
#ifndef HNCD_LOOKUP_H
#define HNCD_LOOKUP_H

#include "daemon/base/watch.h"
#include "util/list.h"

#include <netdb.h>

struct lookup;

/* `list` is lent. If it is NULL, `error` says why, in a string that lasts. */
typedef void lookup_answer(void *owner, const struct addrinfo *list, const char *error);

/* Private. */
struct resolver {
    uv_async_t wake;
    struct list waiting[2]; /* the second has the names that failed last time */
    struct list running;
    size_t running_count, retry_count;
};

void resolver_init(struct resolver *resolver, struct loop *loop);

/*
 * Whether a look-up is running. It cannot be interrupted, so the process should then end without
 * its exit handlers.
 */
bool resolver_is_busy(const struct resolver *resolver);

/* `retry` says that the name failed last time. Answers from the loop. NULL for lack of memory. */
struct lookup *lookup_start(struct resolver *resolver, const char *host, int family, bool retry,
                            lookup_answer *answer, void *owner);

/* Cancels a look-up that has not answered yet. Its callback is never called. */
void lookup_cancel(struct lookup *lookup);

#endif
