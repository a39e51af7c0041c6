/*
 * A configuration is applied in two steps. The first acquires all that could be refused (memory,
 * ports, devices) without disturbing traffic, and ends by reloading the node. The second commits,
 * and cannot fail.
 */
#include "daemon/control/control.h"

#include "daemon/base/log.h"
#include "daemon/status/events.h"
#include "daemon/status/warnings.h"

static void on_event(void *context, enum hnc_event event, struct daemon_peer *peer,
                     struct daemon_flow *flow)
{
    struct daemon_control *control = context;
    events_log(&control->status, event, peer, flow);
}

static void on_tick(void *context)
{
    struct daemon_control *control = context;

    events_tick(&control->status);
    http_tick(&control->http);
    notify_status(&control->notify, &control->status);
    log_tick();
}

bool control_init(struct daemon_control *control, uv_loop_t *uv, server_protocol *admin,
                  struct failure *failure)
{
    bool made = worker_init(&control->worker, uv, (struct worker_hooks){control, on_event, on_tick},
                            failure);

    control->status = (struct status){.worker = &control->worker};
    http_init(&control->http, &control->status);
    admin_socket_init(&control->admin_socket, &control->worker.io.loop, admin, control);
    return made;
}

static void finish_listeners(struct daemon_control *control, bool commit)
{
    http_finish(&control->http, commit);
    admin_socket_finish(&control->admin_socket, commit);
}

bool control_apply(struct daemon_control *control, struct conf *conf, struct failure *failure)
{
    worker_settle(&control->worker);
    bool ready = admin_socket_prepare(&control->admin_socket, conf, failure) &&
                 http_prepare(&control->http, conf, failure) &&

                 worker_prepare(&control->worker, conf, failure);

    if (ready)
        log_set_level(conf->log_level);
    worker_finish(&control->worker, ready);
    finish_listeners(control, ready);
    conf_free(ready ? control->conf : conf);
    if (ready)
        control->conf = conf;
    return ready;
}

bool control_reload(struct daemon_control *control, struct conf_report *report)
{
    struct failure failure;

    notify_reloading();
    struct conf *conf = conf_load(control->conf->path, report);
    bool applied = conf && control_apply(control, conf, &failure);
    if (conf && !applied) {
        memcpy(report->errors.text[0], failure.message, sizeof failure.message);
        report->errors.count = report->errors.total = 1;
    }
    status_note_reload(&control->status, applied);
    warnings_log_report(report);
    if (applied) {
        warnings_log(&control->status);
        log_at(LOG_NOTICE, "reloaded %s", control->conf->path);
    } else {
        log_at(LOG_ERR, "the reload was refused, and nothing has changed");
    }
    notify_ready(&control->notify, &control->status);
    return applied;
}

void control_stop(struct daemon_control *control)
{
    worker_stop(&control->worker);
    finish_listeners(control, true); /* nothing was prepared, so nothing stays */
    conf_free(control->conf);
    control->conf = NULL;
}
