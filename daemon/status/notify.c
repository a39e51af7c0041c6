#include "daemon/status/notify.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "daemon/base/clock.h"
#include "daemon/status/trouble.h"
#include "util/bytes.h"

#ifdef HAVE_SYSTEMD
#include <systemd/sd-daemon.h>
#else
#define sd_notify(...) ((void)0)
#define sd_notifyf(...) ((void)0)
#define sd_watchdog_enabled(unset, period) (*(period) = 0)
#endif

#define FEEDINGS 3 /* in each period of the watchdog */

static void write_status(const struct status *status, struct text *line)
{
    const struct setup *running = status_setup(status);
    struct trouble first = {0};
    const char *troubled = NULL;
    double in = 0, out = 0;
    size_t up = 0;

    for (size_t i = 0; i < running->peer_count; i++) {
        struct hnc_peer_stats stats = peer_stats(running->peers[i]);
        up += stats.up && stats.trouble == HNC_FINE;
        in += stats.received_mbit;
        out += stats.delivered_mbit;
        if (!troubled) {
            trouble_of_peer(running->peers[i], &stats, &first);
            troubled = first.word ? running->peers[i]->conf->link.name : NULL;
        }
    }
    text_printf(line, "STATUS=%zu of %zu links up", up, running->peer_count);
    if (troubled) {
        text_add(line, " (");
        text_escape(line, troubled, ESCAPE_LOG);
        text_add(line, ": ");
        text_escape(line, first.reason, ESCAPE_LOG);
        text_add(line, ")");
    }
    text_printf(line, ", %zu flow%s, %.1f Mbit/s in, %.1f out%s", running->flow_count,
                running->flow_count == 1 ? "" : "s", in, out,
                status->reload_failed ? "; the last reload was refused" : "");
}

void notify_status(struct notify *notify, const struct status *status)
{
    struct text line = {0};

    if (!getenv("NOTIFY_SOCKET"))
        return;
    write_status(status, &line);
    if (line.failed || (notify->last.data && strcmp(notify->last.data, line.data) == 0)) {
        text_free(&line);
        return;
    }
    sd_notify(0, line.data);
    text_free(&notify->last);
    notify->last = line;
}

void notify_ready(struct notify *notify, const struct status *status)
{
    notify_status(notify, status);
    sd_notify(0, "READY=1");
}

/* Type=notify-reload wants the time too, on CLOCK_MONOTONIC, which is the clock of uv_hrtime(). */
void notify_reloading(void)
{
    sd_notifyf(0, "RELOADING=1\nMONOTONIC_USEC=%" PRIu64, uv_hrtime() / 1000);
}

void notify_stopping(void)
{
    sd_notify(0, "STOPPING=1");
}

static void feed(uv_timer_t *timer)
{
    (void)timer;
    sd_notify(0, "WATCHDOG=1");
}

void notify_start_watchdog(struct notify *notify, uv_loop_t *uv)
{
    uint64_t period;

    if (sd_watchdog_enabled(0, &period) <= 0)
        return;
    uv_timer_init(uv, &notify->watchdog);
    uv_timer_start(&notify->watchdog, feed, 0, HNC_MAX(period / MILLISECOND / FEEDINGS, 1));
}
