/* Just enough HTTP for Prometheus and the status page: one GET or HEAD a connection. */
#ifndef HNCD_HTTP_H
#define HNCD_HTTP_H

#include "daemon/io/server.h"
#include "daemon/status/plots.h"

/* Private. */
struct http {
    struct status *status;
    struct server server;
    struct watch *next;
    struct plots plots;
};

void http_init(struct http *http, struct status *status);

/* A server_protocol, whose context is a struct http. */
size_t http_answer(void *http, struct exchange *exchange);

bool http_prepare(struct http *http, const struct conf *conf, struct failure *failure);

/* Follows worker_finish(). Committing with nothing prepared closes the endpoint. */
void http_finish(struct http *http, bool commit);

/* Once a second: adds to the plots, and tries an address that the host did not have. */
void http_tick(struct http *http);

#endif
