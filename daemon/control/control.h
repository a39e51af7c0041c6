/* The daemon as a whole: it starts, puts configurations in force, and stops. */
#ifndef HNCD_CONTROL_H
#define HNCD_CONTROL_H

#include "daemon/control/admin_socket.h"
#include "daemon/control/http.h"
#include "daemon/status/notify.h"

struct daemon_control {
    struct worker worker;
    struct conf *conf; /* in force */
    struct status status;
    struct notify notify;
    struct http http;
    struct admin_socket admin_socket;
};

/*
 * `control` starts zeroed, and stays where it is. It needs control_stop() even if this fails.
 * `admin` answers the admin socket, with `control` as its context.
 */
bool control_init(struct daemon_control *control, uv_loop_t *uv, server_protocol *admin,
                  struct failure *failure);

/* Puts all of `conf` in force, or none of it. Owns it either way. */
bool control_apply(struct daemon_control *control, struct conf *conf, struct failure *failure);

/* Reads the file again, and logs the outcome. What goes wrong in applying it joins the errors. */
bool control_reload(struct daemon_control *control, struct conf_report *report);

void control_stop(struct daemon_control *control);

#endif
