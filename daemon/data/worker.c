#include "daemon/data/worker.h"

#include <openssl/crypto.h>
#include <stdlib.h>
#include <unistd.h>

#include "daemon/base/clock.h"
#include "node/api/reload.h"
#include "util/bytes.h"

/* A tick uses any wake-up within this window, since waking costs more than the tick itself. */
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
    return peer_transmit(worker->peers.at[peer], number, address, length, worker->now);
}

static void on_deliver(void *context, size_t flow, uint32_t channel, const uint8_t *data,
                       size_t length)
{
    struct worker *worker = context;
    struct daemon_flow *to = worker->flows.at[flow];

    if (to->tunnel)
        tunnel_deliver(to, data, length, worker->now);
    else
        flow_deliver(to, channel, data, length, worker->now);
}

static void on_event(void *context, enum hnc_event event, size_t peer, size_t flow, unsigned value)
{
    struct worker *worker = context;
    struct daemon_peer *of_peer = handles_find(&worker->peers, peer);
    struct daemon_flow *of_flow = handles_find(&worker->flows, flow);

    if (event == HNC_EVENT_FORGED_ROWS && of_peer && of_flow)
        flow_note_forgery(of_flow, of_peer->conf->link.name);
    if (event == HNC_EVENT_PATH_ADDED)
        peer_add_path(of_peer, value);
    else if (event == HNC_EVENT_PATH_REMOVED)
        peer_remove_path(of_peer, value);
    else
        worker->hooks.event(worker->hooks.context, event, of_peer, of_flow);
}

/* Runs the node and flushes its output. Returns the time. Not for the node's callbacks. */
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
    worker->tunnels.guard = (struct loop_guard){
        .overlay = &worker->overlay, .peers = &worker->peers, .flows = &worker->flows};
    io_init(&worker->io, uv, on_batch, worker);
    overlay_init(&worker->overlay, &worker->io, receive_at_shared_port, receive, worker);
    if (getentropy(seed, sizeof seed) < 0)
        return fail(failure, NULL, "the kernel gives no random numbers");
    worker->node = hnc_node_new(&callbacks, seed);
    OPENSSL_cleanse(seed, sizeof seed);
    return worker->node || fail_memory(failure);
}

struct daemon_peer *worker_find_peer(const struct worker *worker, const char *name)
{
    const struct setup *running = &worker->running;
    size_t place = running->conf ? conf_find_peer(running->conf, name) : HNC_NONE;

    return place == HNC_NONE ? NULL : running->peers[place];
}

struct daemon_flow *worker_find_flow(const struct worker *worker, const char *name)
{
    const struct setup *running = &worker->running;
    size_t place = running->conf ? conf_find_flow(running->conf, name) : HNC_NONE;

    return place == HNC_NONE ? NULL : running->flows[place];
}

/* Adds vacant places up to `count`. The node chooses the handles, so they are filled directly. */
static bool widen(struct handles *handles, size_t count)
{
    if (count > handles->count && !hnc_handles_reserve(handles, count - handles->count))
        return false;
    while (handles->count < count)
        hnc_handles_add(handles, NULL);
    return true;
}

/* The node gives a new peer or flow its handle while the old ones still hold theirs. */
static bool prepare_lists(struct worker *worker, const struct conf *conf)
{
    worker->next = (struct setup){.conf = conf,
                                  .peers = calloc(conf->peer_count + 1, sizeof(void *)),
                                  .flows = calloc(conf->flow_count + 1, sizeof(void *))};
    worker->next_handles = calloc(conf->peer_count + conf->flow_count + 1, sizeof(size_t));
    return worker->next.peers && worker->next.flows && worker->next_handles &&
           widen(&worker->peers, worker->running.peer_count + conf->peer_count) &&
           widen(&worker->flows, worker->running.flow_count + conf->flow_count);
}

static bool prepare_peers(struct worker *worker, struct failure *failure)
{
    struct setup *next = &worker->next;

    for (size_t i = 0; i < next->conf->peer_count; i++) {
        const struct conf_peer *conf = &next->conf->peers[i];
        struct daemon_peer *peer = worker_find_peer(worker, conf->link.name);
        if (!peer && !(peer = peer_new(worker->node, &worker->overlay, &worker->peers)))
            return fail_memory(failure);
        next->peers[next->peer_count++] = peer;
        if (!peer_prepare(peer, conf))
            return fail_memory(failure);
    }
    return true;
}

static bool prepare_flows(struct worker *worker, struct failure *failure)
{
    struct setup *next = &worker->next;

    for (size_t i = 0; i < next->conf->flow_count; i++) {
        const struct conf_flow *conf = &next->conf->flows[i];
        struct daemon_flow *flow = worker_find_flow(worker, conf->route.name);
        if (!flow && !(flow = flow_new(worker->node, &worker->io)))
            return fail_memory(failure);
        next->flows[next->flow_count++] = flow;
        if (!flow_prepare(flow, conf, next->peers, failure))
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
    for (size_t i = 0; i < running->peer_count; i++)
        peer_release_twins(running->peers[i]);
    overlay_close_released_twins(&worker->overlay);
}

bool worker_prepare(struct worker *worker, const struct conf *conf, struct failure *failure)
{
    if (!prepare_lists(worker, conf))
        return fail_memory(failure);
    sockets_want_buffers(&worker->io.sockets, conf->socket_buffer_kib);
    if (!overlay_prepare(&worker->overlay, conf, failure) || !prepare_peers(worker, failure) ||
        !prepare_flows(worker, failure) ||
        !tunnels_prepare(&worker->tunnels, &worker->io.tuns, conf, worker->next.flows, failure) ||
        !ports_open(&worker->io.ports, failure))
        return false;
    int status = hnc_node_reload(worker->node, &conf->view, worker->next_handles,
                                 worker->next_handles + conf->peer_count, clock_now());
    return status == HNC_OK ||
           fail(failure, NULL, "%s cannot be applied: %s", conf->path, hnc_strerror(status));
}

/* Frees the lists of `leaving`, and those of its peers and flows that no handle leads to. */
static void release(struct worker *worker, const struct setup *leaving)
{
    for (size_t i = 0; i < leaving->peer_count; i++) {
        struct daemon_peer *peer = leaving->peers[i];
        if (handles_find(&worker->peers, peer->handle) != peer) {
            worker->former_drops += peer_send_drops(peer);
            peer_free(peer);
        }
    }
    for (size_t i = 0; i < leaving->flow_count; i++)
        if (handles_find(&worker->flows, leaving->flows[i]->handle) != leaving->flows[i])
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

/* Points the handles at the peers and flows of the next setup, in place of the running ones. */
static void move_handles(struct worker *worker)
{
    const struct setup *old = &worker->running, *next = &worker->next;

    for (size_t i = 0; i < old->peer_count; i++)
        worker->peers.at[old->peers[i]->handle] = NULL;
    for (size_t i = 0; i < old->flow_count; i++)
        worker->flows.at[old->flows[i]->handle] = NULL;
    for (size_t i = 0; i < next->peer_count; i++)
        worker->peers.at[worker->next_handles[i]] = next->peers[i];
    for (size_t i = 0; i < next->flow_count; i++)
        worker->flows.at[worker->next_handles[next->peer_count + i]] = next->flows[i];
}

static void commit_next(struct worker *worker)
{
    const struct setup old = worker->running;
    const struct conf *conf = worker->next.conf;
    const size_t *peer_handles = worker->next_handles;
    const size_t *flow_handles = peer_handles + conf->peer_count;

    move_handles(worker);
    worker->running = worker->next;
    for (size_t i = 0; i < conf->flow_count; i++)
        flow_commit(worker->running.flows[i], &conf->flows[i], flow_handles[i]);
    if (old.conf && old.conf->socket_buffer_kib != conf->socket_buffer_kib)
        ports_size_buffers(&worker->io.ports);
    finish_descriptors(worker, true);
    for (size_t i = 0; i < conf->peer_count; i++)
        peer_commit(worker->running.peers[i], &conf->peers[i], peer_handles[i]);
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
    free(worker->next_handles);
    worker->next_handles = NULL;
    worker->next = (struct setup){0};
}

/* The work of each second: retries, expiry, and checks of the host's addresses and devices. */
static void tick(struct worker *worker, uint64_t now)
{
    const struct setup *running = &worker->running;

    ports_tick(&worker->io.ports);
    overlay_tick(&worker->overlay, now);
    for (size_t i = 0; i < running->peer_count; i++)
        peer_tick(running->peers[i], now);
    for (size_t i = 0; i < running->flow_count; i++)
        flow_tick(running->flows[i], now);
    tunnels_tick(&worker->tunnels);
    worker->hooks.tick(worker->hooks.context);
}

/* Does nothing: the timer only wakes the loop, and on_before_sleep() runs the node. */
static void on_alarm(uv_timer_t *timer)
{
    (void)timer;
}

/*
 * Runs the node, ticks if that is due, and sets the timer for the next deadline. libuv makes the
 * timer the timeout of epoll_wait(), so it costs no system call. The time is rounded up to whole
 * milliseconds, so the wake-up is never early and under 1 ms late.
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
    hnc_handles_free(&worker->peers);
    hnc_handles_free(&worker->flows);
    release(worker, &old);
    finish_descriptors(worker, true); /* nothing was prepared, so nothing stays */
    overlay_stop(&worker->overlay);
    hnc_node_free(worker->node);
    worker->node = NULL;
}

uint64_t worker_send_drops(const struct worker *worker)
{
    uint64_t drops = worker->former_drops;

    for (size_t i = 0; i < worker->running.peer_count; i++)
        drops += peer_send_drops(worker->running.peers[i]);
    return drops;
}
