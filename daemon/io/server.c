#include "daemon/io/server.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>

#include "daemon/base/clock.h"
#include "util/bytes.h"

#define PATIENCE (10 * SECOND) /* with half a request, or an answer that is not being read */
#define SWEEP_MS 1000
#define REST_FACTOR 4             /* rest so many times as long as an answer took */
#define LONGEST_REST (SECOND / 2) /* a reload may have waited for a disk */
#define UNREAD_BYTES (64U << 20)  /* of other answers, before their clients are dropped */
#define WRITE_BYTES (256U << 10)  /* in one turn of the loop */

enum state {
    READING,
    QUEUED,
    WRITING,
    DRAINING
};

struct client {
    struct watch watch;
    struct server *server;
    struct list link;
    enum state state;
    bool ended, hang_up;
    uint64_t active;
    struct text answer;
    size_t written;
    size_t length;
    char input[SERVER_REQUEST_BYTES];
};

static void on_client(uv_poll_t *poll, int status, int events);
static void on_turn(uv_timer_t *timer);

static struct client *client_at(struct list *link)
{
    return OWNER(link, struct client, link);
}

static void drop(struct client *client)
{
    list_remove(&client->link);
    client->server->client_count--;
    text_free(&client->answer);
    watch_close(&client->watch);
}

static void touch(struct client *client)
{
    client->active = clock_now();
    list_remove(&client->link);
    list_append(&client->server->clients, &client->link);
}

static void schedule_turn(struct server *server, uint64_t least_ms)
{
    uint64_t now = clock_now();
    uint64_t rest = server->rest_until > now ? (server->rest_until - now) / MILLISECOND : 0;

    uv_update_time(server->loop->uv);
    uv_timer_start(&server->turn, on_turn, HNC_MAX(rest, least_ms), 0);
}

static void enter(struct client *client, enum state state)
{
    client->state = state;
    if (state != QUEUED) {
        uv_poll_start(&client->watch.poll, state == WRITING ? UV_WRITABLE : UV_READABLE, on_client);
        return;
    }
    uv_poll_stop(&client->watch.poll);
    if (!uv_is_active((uv_handle_t *)&client->server->turn))
        schedule_turn(client->server, 0);
}

static void read_more(struct client *client)
{
    if (client->state == DRAINING)
        client->length = 0;
    ssize_t got = recv(client->watch.fd, client->input + client->length,
                       sizeof client->input - client->length, 0);

    if (got < 0 && (errno == EAGAIN || errno == EINTR))
        return;
    if (got < 0 || (got == 0 && (client->state == DRAINING || !client->length))) {
        drop(client);
    } else if (client->state == READING) {
        if (!client->length) /* the timeout counts from a request's first byte */
            touch(client);
        client->length += (size_t)got;
        client->ended = got == 0;
        enter(client, QUEUED);
    }
}

static void write_more(struct client *client)
{
    size_t left = client->answer.length - client->written;
    ssize_t sent = left ? send(client->watch.fd, client->answer.data + client->written,
                               HNC_MIN(left, WRITE_BYTES), MSG_NOSIGNAL)
                        : 0;

    if (sent < 0) {
        if (errno != EAGAIN && errno != EINTR)
            drop(client);
        return;
    }
    touch(client);
    client->written += (size_t)sent;
    if (client->written < client->answer.length)
        return;
    text_free(&client->answer);
    client->written = 0;
    if (client->hang_up) {
        /* Closing with input unread would reset the connection, and could lose the answer. */
        shutdown(client->watch.fd, SHUT_WR);
        enter(client, DRAINING);
    } else {
        enter(client, client->length ? QUEUED : READING);
    }
}

static void on_client(uv_poll_t *poll, int status, int events)
{
    struct client *client = (struct client *)poll;

    (void)events;
    if (status < 0)
        drop(client);
    else if (client->state == WRITING)
        write_more(client);
    else
        read_more(client);
}

static void limit_unread(struct server *server)
{
    size_t unread = 0;

    LIST_EACH (at, &server->clients)
        unread += client_at(at)->answer.length;
    LIST_EACH (at, &server->clients) {
        struct client *client = client_at(at);
        if (unread > UNREAD_BYTES && client->answer.length) {
            unread -= client->answer.length;
            drop(client);
        }
    }
}

static void serve(struct client *client)
{
    struct exchange exchange = {.input = client->input,
                                .length = client->length,
                                .ended = client->ended,
                                .full = client->length == sizeof client->input,
                                .answer = &client->answer};

    limit_unread(client->server);
    size_t used = client->server->protocol(client->server->context, &exchange);
    if (client->answer.failed || (!used && (exchange.ended || exchange.full))) {
        drop(client);
    } else if (!used) {
        enter(client, READING);
    } else {
        client->length -= used;
        memmove(client->input, client->input + used, client->length);
        client->hang_up = exchange.hang_up;
        touch(client);
        enter(client, WRITING);
    }
}

static struct client *first_queued(struct server *server)
{
    LIST_EACH (at, &server->clients)
        if (client_at(at)->state == QUEUED)
            return client_at(at);
    return NULL;
}

/* Answers one request, and then pauses, so that traffic keeps most of the loop's time. */
static void on_turn(uv_timer_t *timer)
{
    struct server *server = timer->data;
    struct client *client = first_queued(server);
    uint64_t began = clock_now();

    if (client)
        serve(client);
    uint64_t now = clock_now();
    server->rest_until = now + HNC_MIN(REST_FACTOR * (now - began), LONGEST_REST);
    if (first_queued(server))
        schedule_turn(server, 1); /* libuv would run a timer of 0 again before it polls */
}

static void on_listener(uv_poll_t *poll, int status, int events);

static void on_sweep(uv_timer_t *timer)
{
    struct server *server = timer->data;
    uint64_t now = clock_now();

    LIST_EACH (at, &server->clients) {
        struct client *client = client_at(at);
        bool between_requests = client->state == READING && !client->length;
        if (!between_requests && client->state != QUEUED && now > client->active + PATIENCE)
            drop(client);
    }
    if (server->listener && !uv_is_active((uv_handle_t *)&server->listener->poll))
        uv_poll_start(&server->listener->poll, UV_READABLE, on_listener);
    if (!server->client_count)
        uv_timer_stop(timer);
}

static void on_listener(uv_poll_t *poll, int status, int events)
{
    struct server *server = poll->data;
    int fd = accept4(server->listener->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

    (void)status;
    (void)events;
    if (!uv_is_active((uv_handle_t *)&server->sweep))
        uv_timer_start(&server->sweep, on_sweep, SWEEP_MS, SWEEP_MS);
    if (fd < 0) {
        /* Stops accepting until the next sweep: without descriptors the loop would spin. */
        if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED)
            uv_poll_stop(poll);
        return;
    }
    struct client *client = watch_new(server->loop, fd, sizeof *client);
    if (!client)
        return;
    if (server->client_count == SERVER_MAX_CLIENTS) /* stalled clients must not lock others out */
        drop(client_at(server->clients.next));
    client->server = server;
    client->active = clock_now();
    list_append(&server->clients, &client->link);
    server->client_count++;
    enter(client, READING);
}

void server_init(struct server *server, struct loop *loop, server_protocol *protocol, void *context)
{
    *server = (struct server){.loop = loop, .protocol = protocol, .context = context};
    list_init(&server->clients);
    uv_timer_init(loop->uv, &server->turn);
    uv_timer_init(loop->uv, &server->sweep);
    server->turn.data = server->sweep.data = server;
}

void server_listen(struct server *server, struct watch *listener)
{
    if (server->listener)
        watch_close(server->listener);
    server->listener = listener;
    if (listener) {
        listener->poll.data = server;
        uv_poll_start(&listener->poll, UV_READABLE, on_listener);
    }
}
