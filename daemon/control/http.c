#include "daemon/control/http.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>

#include "daemon/base/log.h"
#include "daemon/io/port.h"
#include "daemon/status/metrics.h"
#include "daemon/status/page.h"
#include "util/bytes.h"

#define PLAIN_TEXT "text/plain; version=0.0.4" /* as Prometheus wants it */

/* The page may load its own three files, and no script may turn a string into markup. */
#define FIXED_HEADERS                                                                              \
    "Content-Security-Policy: default-src 'none'; script-src 'self'; style-src 'self'; "           \
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "            \
    "require-trusted-types-for 'script'\r\n"                                                       \
    "X-Content-Type-Options: nosniff\r\nCache-Control: no-store\r\n"                               \
    "Allow: GET, HEAD\r\nConnection: close\r\n"

static const struct file {
    const char *path, *type;
    const unsigned char *contents;
} files[] = {
    {"/", "text/html", page_html},
    {"/page.css", "text/css", page_css},
    {"/page.js", "text/javascript", page_js},
};

void http_init(struct http *http, struct status *status)
{
    http->status = status;
    server_init(&http->server, &status->worker->io.loop, http_answer, http);
}

static bool starts_with(const struct exchange *exchange, const char *prefix)
{
    return exchange->length >= strlen(prefix) &&
           memcmp(exchange->input, prefix, strlen(prefix)) == 0;
}

/*
 * Percent-decodes the value after `key`, such as "peer=". A long value is cut to one byte more than
 * a name can have, so that it matches none.
 */
static void read_parameter(const char *query, const char *key, char value[HNC_MAX_NAME + 2])
{
    const char *at = query;
    size_t length = 0;

    while (*at && strncmp(at, key, strlen(key)) != 0)
        at += strcspn(at, "&") + (strchr(at, '&') != NULL);
    for (at += *at ? strlen(key) : 0; *at && *at != '&' && length <= HNC_MAX_NAME; at++) {
        if (*at == '%' && isxdigit((unsigned char)at[1]) && isxdigit((unsigned char)at[2])) {
            value[length++] = (char)strtoul((char[]){at[1], at[2], '\0'}, NULL, 16);
            at += 2;
        } else {
            value[length++] = *at;
        }
    }
    value[length] = '\0';
}

/* Returns the type of what it wrote, or NULL if there is nothing at the request's path. */
static const char *write_body(struct http *http, const struct exchange *exchange, size_t at,
                              struct text *body)
{
    char path[SERVER_REQUEST_BYTES], find[HNC_MAX_NAME + 2], peer[HNC_MAX_NAME + 2];

    memcpy(path, exchange->input + at, exchange->length - at);
    path[exchange->length - at] = '\0';
    path[strcspn(path, " \r\n")] = '\0';
    char *query = path + strcspn(path, "?");
    if (*query)
        *query++ = '\0';

    if (strcmp(path, "/metrics") == 0) {
        metrics_write(http->status, body);
        return PLAIN_TEXT;
    }
    if (strcmp(path, "/page.json") == 0) {
        read_parameter(query, "find=", find);
        read_parameter(query, "peer=", peer);
        page_json(http->status, &http->plots, find, peer, body);
        return "application/json";
    }
    for (size_t i = 0; i < HNC_COUNT(files); i++)
        if (strcmp(path, files[i].path) == 0) {
            text_add(body, (const char *)files[i].contents);
            return files[i].type;
        }
    return NULL;
}

size_t http_answer(void *http, struct exchange *exchange)
{
    bool whole = memmem(exchange->input, exchange->length, "\n\r\n", 3) ||
                 memmem(exchange->input, exchange->length, "\n\n", 2);
    bool head = starts_with(exchange, "HEAD ");
    const char *outcome, *type = NULL;
    struct text body = {0};

    if (!whole && !exchange->full)
        return 0;
    if (!whole) {
        outcome = "431 Request Header Fields Too Large";
    } else if (!head && !starts_with(exchange, "GET ")) {
        outcome = "405 Method Not Allowed";
    } else {
        type = write_body(http, exchange, strlen(head ? "HEAD " : "GET "), &body);
        outcome = type ? "200 OK" : "404 Not Found";
    }
    if (!type)
        text_add(&body, "hncd serves GET / and GET /metrics\n");
    if (body.failed) {
        text_free(&body);
        outcome = "503 Service Unavailable";
    }
    text_printf(exchange->answer,
                "HTTP/1.1 %s\r\nContent-Type: %s; charset=utf-8\r\n"
                "Content-Length: %zu\r\n" FIXED_HEADERS "\r\n",
                outcome, type ? type : PLAIN_TEXT, body.length);
    if (!head)
        text_append(exchange->answer, body.data, body.length);
    text_free(&body);
    exchange->hang_up = true;
    return exchange->length;
}

static void set_flag(int fd, int level, int name, int value)
{
    setsockopt(fd, level, name, &value, sizeof value);
}

static struct watch *open_listener(struct http *http, const struct conf_address *address,
                                   bool shared)
{
    struct sockaddr_storage name;
    socklen_t size = conf_sockaddr(address, &name);

    if (!size) {
        errno = ENODEV;
        return NULL;
    }
    int fd = socket(name.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return NULL;
    set_flag(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    set_flag(fd, SOL_SOCKET, SO_REUSEPORT, shared);
    if (name.ss_family == AF_INET6)
        set_flag(fd, SOL_IPV6, IPV6_V6ONLY, 0);
    if (bind(fd, (struct sockaddr *)&name, size) < 0 || listen(fd, SOMAXCONN) < 0) {
        close_failed(fd);
        return NULL;
    }
    set_flag(fd, SOL_SOCKET, SO_REUSEPORT, 0);
    return watch_new(&http->status->worker->io.loop, fd, sizeof(struct watch));
}

bool http_prepare(struct http *http, const struct conf *conf, struct failure *failure)
{
    const struct conf_address *address = &conf->metrics_listen;
    struct watch *old = http->server.listener;

    http->next = NULL;
    if (!address->text)
        return true;
    if (old && address_same_conf(address, &status_conf(http->status)->metrics_listen)) {
        http->next = old;
        return true;
    }
    /*
     * Binds with SO_REUSEPORT if the old socket has the same port. That must stay open, since the
     * reload may yet be refused.
     */
    bool shared = old && address->port == status_conf(http->status)->metrics_listen.port;
    if (shared)
        set_flag(old->fd, SOL_SOCKET, SO_REUSEPORT, 1);
    http->next = open_listener(http, address, shared);
    int error = errno;
    if (shared)
        set_flag(old->fd, SOL_SOCKET, SO_REUSEPORT, 0);
    return http->next || port_may_come(error) ||
           fail_listen(failure, &conf->metrics_place, address->text, error);
}

void http_finish(struct http *http, bool commit)
{
    if (http->next != http->server.listener) {
        if (commit)
            server_listen(&http->server, http->next);
        else if (http->next)
            watch_close(http->next);
    }
    http->next = NULL;

    const struct conf *conf = status_conf(http->status);
    bool wanted = conf && conf->metrics_listen.text;
    if (!wanted)
        plots_clear(&http->plots, http->status);
    status_note_metrics(http->status, wanted && !http->server.listener);
}

/* Whether the device of a link-local address was recreated. The socket keeps the old index. */
static bool has_lost_device(const struct watch *listener, const struct conf_address *address)
{
    union socket_address name = {0};
    socklen_t size = sizeof name;
    struct address wanted;

    if (!strchr(address->host, '%') || getsockname(listener->fd, &name.any, &size) < 0 ||
        !name.v6.sin6_scope_id)
        return false;
    return !address_from_conf(address, &wanted) || wanted.scope != name.v6.sin6_scope_id;
}

void http_tick(struct http *http)
{
    const struct conf_address *address = &status_conf(http->status)->metrics_listen;

    plots_tick(&http->plots, http->status);
    if (http->server.listener && has_lost_device(http->server.listener, address)) {
        server_listen(&http->server, NULL);
        status_note_metrics(http->status, true);
    }
    struct watch *listener =
        http->status->metrics_waiting ? open_listener(http, address, false) : NULL;

    if (listener) {
        server_listen(&http->server, listener);
        status_note_metrics(http->status, false);
        log_at(LOG_NOTICE, "now serving metrics on %s", address->text);
    }
}
