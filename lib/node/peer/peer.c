#include "node/peer/peer.h"

#include <string.h>

#define STREAM_GAP (400 * MS)

void hnc_peer_table_init(struct peer_table *peers)
{
    list_init(&peers->waking);
}

void hnc_peer_table_free(struct peer_table *peers)
{
    hnc_handles_free(&peers->handles);
    hnc_table_free(&peers->by_id);
    hnc_table_free(&peers->by_node_id);
    hnc_table_free(&peers->receive_keys);
}

struct peer *hnc_peer_find(const struct peer_table *peers, uint64_t id)
{
    struct table_entry *entry = hnc_table_find(&peers->by_id, id, NULL);
    return entry ? OWNER(entry, struct peer, by_id) : NULL;
}

static void on_timer(struct timer *timer)
{
    peer_wake(OWNER(timer, struct peer, timer));
}

void hnc_peer_init(struct peer *peer, struct context *context, uint64_t receive_id,
                   uint64_t send_id)
{
    peer->context = context;
    peer->handle = HNC_NONE;
    peer->send_id = send_id;
    peer->changed_at = context->now;
    peer->timer.fire = on_timer;
    list_init(&peer->hops);
    hnc_account_init(&peer->account, receive_id);
    hnc_table_add(&context->peers->by_id, &peer->by_id, receive_id);
}

void hnc_peer_end(struct peer *peer)
{
    if (peer->handle != HNC_NONE)
        hnc_handles_remove(&peer->context->peers->handles, peer->handle);
    hnc_table_remove(&peer->context->peers->by_id, &peer->by_id);
    hnc_timer_cancel(&peer->context->timers, &peer->timer);
    list_remove(&peer->in_waking);
}

void hnc_peer_apply(struct peer *peer, const struct peer_settings *settings)
{
    peer->settings = *settings;
    peer_wake(peer);
}

void hnc_peer_wake_at(struct peer *peer, uint64_t when)
{
    struct context *context = peer->context;
    if (peer->timer.when < when)
        hnc_timer_cancel(&context->timers, &peer->timer);
    hnc_timer_by(&context->timers, &peer->timer, HNC_MAX(when, context->now + 1));
}

void hnc_peer_on_session(struct peer *peer)
{
    peer->news = true;
    if (!peer->met_at)
        peer->met_at = peer->context->now;
}

uint8_t *hnc_peer_transmit(struct peer *peer, size_t number, const struct hnc_path *to,
                           size_t length)
{
    const struct hnc_node_io *io = &peer->context->io;
    uint8_t *room = io->transmit_on ? io->transmit_on(io->context, peer->handle, number, to, length)
                                    : io->transmit(io->context, peer->handle, to, length);
    return room ? room : peer->context->discard;
}

void hnc_peer_on_row(struct peer *peer)
{
    uint64_t now = peer->context->now;
    if (now - peer->row_at < STREAM_GAP)
        peer->streamed_at = now;
    peer->row_at = now;
}

void hnc_peer_on_duplicate(struct peer *peer, const struct hnc_path *one,
                           const struct hnc_path *other, uint64_t time)
{
    bool ordered = memcmp(one, other, sizeof *one) < 0;
    peer->duplicates[!ordered] = *one;
    peer->duplicates[ordered] = *other;
    peer->duplicate_until = peer->context->now + time;
}

void hnc_peer_on_error(struct peer *peer, enum hnc_trouble error)
{
    peer->last_error = error;
    peer->last_error_at = peer->context->now;
    if (!peer->up && error != peer->told)
        peer_wake(peer);
}

/*
 * While the peer is down, an error is kept for several seconds, since a neighbour that gets no
 * answer retries only that often.
 */
uint64_t hnc_peer_error_ends(const struct peer *peer)
{
    uint64_t retries = HNC_MAX(peer->settings.path.keepalive_ms, USUAL_KEEPALIVE_MS) * MS * 3 / 5;
    return peer->last_error_at + (peer->up ? PEER_TIMEOUT : retries);
}

enum hnc_trouble hnc_peer_last_error(const struct peer *peer)
{
    return peer->context->now < hnc_peer_error_ends(peer) ? peer->last_error : HNC_FINE;
}

void hnc_peer_set_up(struct peer *peer, bool up)
{
    if (up == peer->up)
        return;
    peer->up = up;
    peer->news = true;
    peer->changed_at = peer->context->now;
    peer->told = HNC_FINE;
    if (up)
        peer_tell(peer, HNC_EVENT_LINK_UP, 0);
}

void hnc_peer_tell_down(struct peer *peer, enum hnc_trouble why, bool unheard)
{
    if (why != peer->told || unheard != peer->told_unheard)
        peer_tell(peer, HNC_EVENT_LINK_DOWN, why);
    peer->told = why;
    peer->told_unheard = unheard;
}
