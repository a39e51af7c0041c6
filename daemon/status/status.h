/* What every description of the daemon starts from. */
#ifndef HNCD_STATUS_H
#define HNCD_STATUS_H

#include "daemon/data/worker.h"

#include <stdio.h>

#define PATH_NAME_BYTES 400 /* a device, an address and a host name; or all relays of a path */

struct status {
    struct worker *worker; /* only read, but for collecting the kernel's counters */
    uint64_t reloads;
    bool reload_failed;
    bool metrics_waiting; /* for an address that the host does not have yet */
};

static inline void status_note_reload(struct status *status, bool succeeded)
{
    status->reloads += succeeded;
    status->reload_failed = !succeeded;
}

static inline void status_note_metrics(struct status *status, bool waiting)
{
    status->metrics_waiting = waiting;
}

static inline const struct conf *status_conf(const struct status *status)
{
    return status->worker->running.conf;
}

static inline const struct setup *status_setup(const struct status *status)
{
    return &status->worker->running;
}

/*
 * The name of the relay at `index` on a path, or of the peer itself past the last relay. On a path
 * that the peer lists only the first relay is known, and the others are NULL.
 */
static inline const char *status_name_relay(const struct daemon_path *path,
                                            const struct hnc_path_stats *stats, size_t index)
{
    if (index >= stats->via_count)
        return path->peer->conf->link.name;
    if (path->role == PATH_LISTED)
        return path->conf->link.via[index];
    return index ? NULL : peer_first_relay(path->peer, stats)->conf->link.name;
}

static inline void status_name_number(unsigned number, char name[PATH_NAME_BYTES])
{
    if (number)
        (void)snprintf(name, PATH_NAME_BYTES, "#%u", number);
    else
        (void)snprintf(name, PATH_NAME_BYTES, "default");
}

/* A path that the peer lists goes by its number, since its address changes and may be another's. */
static inline void status_name_path(const struct daemon_path *path,
                                    const struct hnc_path_stats *stats, char name[PATH_NAME_BYTES])
{
    if (path->role == PATH_LISTED)
        (void)snprintf(name, PATH_NAME_BYTES, "%s", path->conf->name);
    else if (stats->via_count)
        (void)snprintf(name, PATH_NAME_BYTES, "via %s%s", status_name_relay(path, stats, 0),
                       stats->via_count > 1 ? ",..." : "");
    else
        status_name_number(stats->number, name);
}

#endif
