#include "daemon/data/worker.h"

#include <openssl/crypto.h>
#include <stdlib.h>
#include <unistd.h>

#include "daemon/base/clock.h"
#include "util/bytes.h"

/* Waking costs more than a tick does, so a tick shares a wake-up that is near enough. */
#define TICK_EARLIEST (900 * MILLISECOND)
#define TICK_LATEST (1100 * MILLISECOND)

static void receive(void *owner, const struct address_pair *pair, unsigned port_owner,
                    uint8_t *data, size_t length, uint64_t now)
{
    struct worker *worker = owner;

    path_id_fill(&worker->arrival, pair, port_owner);
    worker->now = now;
    hnc_node_receive(worker->node, &worker->arrival, data, length, now);
}

static void receive_at_shared_port(void *owner, const struct address_pair *pair, uint8_t *data,
                                   size_t length, uint64_t now)
{
    receive(owner, pair, 0, data, length, now);
}

static uint8_t *on_transmit(void *context, size_t peer, size_t number,
                            const struct hnc_path *address, size_t length)
{
    struct worker *worker = context;
    return peer_transmit(worker->running.peers[peer], number, address, length, worker->now);
}

static void on_deliver(void *context, size_t flow, uint32_t channel, const uint8_t *data,
                       size_t length)
{
    struct worker *worker = context;
    struct daemon_flow *to = worker->running.flows[flow];

    if (to->tunnel)
        tunnel_deliver(to, data, length, worker->now);
    else
        flow_deliver(to, channel, data, length, worker->now);
}

static void on_event(void *context, enum hnc_event event, size_t peer, size_t flow, unsigned value)
{
    struct worker *worker = context;

    if (event == HNC_EVENT_FORGED_ROWS && peer != HNC_NONE)
        flow_note_forgery(worker->running.flows[flow], worker->running.conf->peers[peer].link.name);
    if (event == HNC_EVENT_PATH_ADDED)
        peer_add_path(worker->running.peers[peer], value);
    else if (event == HNC_EVENT_PATH_REMOVED)
        peer_remove_path(worker->running.peers[peer], value);
    else
        worker->hooks.event(worker->hooks.context, event, peer, flow);
}

/* Runs the node and sends what it has to say. Returns the time. Not for the node's callbacks. */
static uint64_t worker_step(struct worker *worker)
{
    worker->now = clock_now();
    worker->deadline = hnc_node_run(worker->node, worker->now);
    io_flush(&worker->io);
    return clock_now();
}

static uint64_t on_batch(void *worker)
{
    return worker_step(worker);
}

bool worker_init(struct worker *worker, uv_loop_t *uv, struct worker_hooks hooks,
                 struct failure *failure)
{
    const struct hnc_node_io callbacks = {.size = sizeof callbacks,
                                          .context = worker,
                                          .transmit_on = on_transmit,
                                          .deliver = on_deliver,
                                          .event = on_event,
                                          .same_hosts = path_id_same_hosts};
    uint8_t seed[HNC_KEY_BYTES];

    worker->hooks = hooks;
    worker->started = clock_now();
    io_init(&worker->io, uv, on_batch, worker);
    overlay_init(&worker->overlay, &worker->io, receive_at_shared_port, receive, worker);
    if (getentropy(seed, sizeof seed) < 0)
        return fail(failure, NULL, "the kernel gives no random numbers");
    worker->node = hnc_node_new(&callbacks, seed);
    OPENSSL_cleanse(seed, sizeof seed);
    return worker->node || fail_memory(failure);
}

static bool prepare_peers(struct worker *worker, struct failure *failure)
{
    const struct setup *running = &worker->running;
    struct setup *next = &worker->next;

    next->peers = calloc(next->conf->peer_count + 1, sizeof(struct daemon_peer *));
    if (!next->peers)
        return fail_memory(failure);
    for (size_t i = 0; i < next->conf->peer_count; i++) {
        const char *name = next->conf->peers[i].link.name;
        size_t old = running->conf ? conf_find_peer(running->conf, name) : HNC_NONE;
        next->peers[i] =
            old == HNC_NONE ? peer_new(worker->node, &worker->overlay) : running->peers[old];
        if (!next->peers[i] || !peer_prepare(next->peers[i], &next->conf->peers[i]))
            return fail_memory(failure);
    }
    return true;
}

static bool prepare_flows(struct worker *worker, struct failure *failure)
{
    const struct setup *running = &worker->running;
    struct setup *next = &worker->next;

    next->flows = calloc(next->conf->flow_count + 1, sizeof(struct daemon_flow *));
    if (!next->flows)
        return fail_memory(failure);
    for (size_t i = 0; i < next->conf->flow_count; i++) {
        const struct conf_flow *conf = &next->conf->flows[i];
        size_t old = running->conf ? conf_find_flow(running->conf, conf->route.name) : HNC_NONE;
        next->flows[i] =
            old == HNC_NONE ? flow_new(worker->node, &worker->io) : running->flows[old];
        if (!next->flows[i])
            return fail_memory(failure);
        if (!flow_prepare(next->flows[i], conf, failure))
            return false;
    }
    return true;
}

void worker_settle(struct worker *worker)
{
    const struct setup *running = &worker->running;

    if (!running->conf)
        return;
    overlay_read_twins(&worker->overlay);
    worker_step(worker); /* so that nothing in the outbox points at what is about to go */
    for (size_t i = 0; i < running->conf->peer_count; i++)
        peer_release_twins(running->peers[i]);
    overlay_close_released_twins(&worker->overlay);
}

bool worker_prepare(struct worker *worker, const struct conf *conf, struct failure *failure)
{
    worker->next.conf = conf;
    sockets_want_buffers(&worker->io.sockets, conf->socket_buffer_kib);
    if (!overlay_prepare(&worker->overlay, conf, failure) || !prepare_peers(worker, failure) ||
        !prepare_flows(worker, failure) ||
        !tunnels_prepare(&worker->tunnels, &worker->io.tuns, conf, worker->next.flows, failure) ||
        !ports_open(&worker->io.ports, failure))
        return false;
    int status = hnc_node_configure(worker->node, &conf->view, clock_now());
    return status == HNC_OK ||
           fail(failure, NULL, "%s cannot be applied: %s", conf->path, hnc_strerror(status));
}

/* Frees what `leaving` has and the running setup has not. */
static void release(struct worker *worker, const struct setup *leaving)
{
    const struct conf *gone = leaving->conf, *kept = worker->running.conf;

    for (size_t i = 0; leaving->peers && i < gone->peer_count; i++) {
        struct daemon_peer *peer = leaving->peers[i];
        if (peer && (!kept || conf_find_peer(kept, gone->peers[i].link.name) == HNC_NONE)) {
            worker->former_drops += peer_send_drops(peer);
            peer_free(peer);
        }
    }
    for (size_t i = 0; leaving->flows && i < gone->flow_count; i++)
        if (leaving->flows[i] &&
            (!kept || conf_find_flow(kept, gone->flows[i].route.name) == HNC_NONE))
            flow_free(leaving->flows[i]);
    free(leaving->peers);
    free(leaving->flows);
}

static void finish_descriptors(struct worker *worker, bool commit)
{
    tunnels_finish(&worker->tunnels, commit);
    overlay_finish(&worker->overlay, commit);
    ports_finish(&worker->io.ports, commit);
    tuns_finish(&worker->io.tuns, commit);
}

static void commit_next(struct worker *worker)
{
    const struct setup old = worker->running;
    const struct conf *conf = worker->next.conf;

    worker->running = worker->next;
    loop_guard_set(&worker->tunnels.guard, &worker->overlay, conf, worker->running.peers);
    for (size_t i = 0; i < conf->flow_count; i++)
        flow_commit(worker->running.flows[i], &conf->flows[i], i);
    if (old.conf && old.conf->socket_buffer_kib != conf->socket_buffer_kib)
        ports_size_buffers(&worker->io.ports);
    finish_descriptors(worker, true);
    for (size_t i = 0; i < conf->peer_count; i++)
        peer_commit(worker->running.peers[i], &conf->peers[i], i);
    release(worker, &old);
}

void worker_finish(struct worker *worker, bool commit)
{
    if (commit) {
        commit_next(worker);
    } else {
        finish_descriptors(worker, false);
        release(worker, &worker->next);
        if (worker->running.conf)
            sockets_want_buffers(&worker->io.sockets, worker->running.conf->socket_buffer_kib);
    }
    worker->next = (struct setup){0};
}

/* All that is retried, expired or looked after. */
static void tick(struct worker *worker, uint64_t now)
{
    const struct setup *running = &worker->running;

    ports_tick(&worker->io.ports);
    overlay_tick(&worker->overlay, now);
    for (size_t i = 0; i < running->conf->peer_count; i++)
        peer_tick(running->peers[i], now);
    for (size_t i = 0; i < running->conf->flow_count; i++)
        flow_tick(running->flows[i], now);
    tunnels_tick(&worker->tunnels);
    worker->hooks.tick(worker->hooks.context);
}

/* Waking is enough, since the node runs before the loop sleeps again. */
static void on_alarm(uv_timer_t *timer)
{
    (void)timer;
}

/*
 * The timer becomes the timeout of epoll_wait(), so it costs no system call. libuv counts it from
 * its cached time and sleeps for the whole of it: rounded up, it is under 1 ms late.
 */
static void on_before_sleep(uv_prepare_t *prepare)
{
    struct worker *worker = prepare->data;
    uint64_t now = worker_step(worker);

    if (now >= worker->ticked + TICK_EARLIEST) {
        worker->ticked = now;
        tick(worker, now);
        now = worker_step(worker);
    }
    uint64_t wake = HNC_MIN(worker->deadline, worker->ticked + TICK_LATEST);
    uv_update_time(prepare->loop);
    uv_timer_start(&worker->alarm_clock, on_alarm,
                   wake > now ? (wake - now - 1) / MILLISECOND + 1 : 0, 0);
}

void worker_start(struct worker *worker)
{
    worker->ticked = clock_now();
    uv_timer_init(worker->io.loop.uv, &worker->alarm_clock);
    uv_prepare_init(worker->io.loop.uv, &worker->before_sleep);
    worker->before_sleep.data = worker;
    uv_prepare_start(&worker->before_sleep, on_before_sleep);
}

void worker_stop(struct worker *worker)
{
    const struct setup old = worker->running;

    worker_settle(worker);
    worker->running = (struct setup){0};
    release(worker, &old);
    finish_descriptors(worker, true); /* nothing was prepared, so nothing stays */
    overlay_stop(&worker->overlay);
    hnc_node_free(worker->node);
    worker->node = NULL;
}

uint64_t worker_send_drops(const struct worker *worker)
{
    uint64_t drops = worker->former_drops;

    for (size_t i = 0; i < worker->running.conf->peer_count; i++)
        drops += peer_send_drops(worker->running.peers[i]);
    return drops;
}
