#include "node/input/exchange.h"

#include "node/diagnosis/peer_flow.h"
#include "node/endpoint/endpoint.h"
#include "node/forward/next_hops.h"
#include "node/peer/exchange_send.h"

#include <openssl/crypto.h>

static void tell_flows(struct peer *peer)
{
    LIST_EACH (at, &peer->via_paths->flows)
        hnc_endpoint_on_keys(OWNER(at, struct flow, in_remote_end));
}

static void reset_paths(struct peer *peer)
{
    for (unsigned i = 0; i < peer->paths->count; i++)
        hnc_path_reset(peer->paths->at[i]);
}

void hnc_exchange_configure(struct peer *peer, const struct static_keys *statics)
{
    struct agreement *agreement = peer->agreement;
    if (statics ? agreement_exists(agreement) &&
                      !CRYPTO_memcmp(statics, &agreement->statics, sizeof *statics)
                : !agreement_exists(agreement))
        return;
    hnc_agreement_reset(agreement, peer->context, statics);
    reset_paths(peer);
    hnc_via_paths_clear(peer);
}

static void apply_keys(struct peer *peer)
{
    struct peer_settings settings = peer->settings;
    settings.keys = hnc_agreement_link_keys(peer->agreement);
    if (settings.keys.awaited && !peer->settings.keys.awaited)
        reset_paths(peer);
    for (unsigned i = 0; i < peer->paths->count; i++)
        hnc_path_apply(peer->paths->at[i], &settings, &peer->paths->at[i]->settings);
    hnc_peer_apply(peer, &settings);
    OPENSSL_cleanse(&settings, sizeof settings);
    tell_flows(peer);
}

static void act_on(struct peer *peer, const struct agreement_news *news)
{
    if (news->keys)
        apply_keys(peer);
    if (!news->hurry)
        return;
    for (unsigned i = 0; i < peer->paths->count; i++)
        hnc_psk_initiate_now(&peer->paths->at[i]->psk);
    VIA_EACH (path, peer)
        hnc_via_path_hurry(path);
}

/* The number of the path that has this address, or HNC_NONE. */
static size_t number_at(const struct peer *peer, const struct hnc_path *address)
{
    for (unsigned i = 0; i < peer->paths->count; i++)
        if (hnc_path_is_at(peer->paths->at[i], address))
            return peer->paths->at[i]->number;
    return HNC_NONE;
}

static void watch_for_duplicate(struct peer *peer, const struct agreement_news *news,
                                const struct hnc_path *from)
{
    if (news->back)
        hnc_peer_on_duplicate(peer, &peer->pinged_from, from, hnc_path_duplicate_time(peer->path));
    if (news->latest)
        peer->pinged_from = *from;
}

bool hnc_exchange_receive(struct peer *peer, const struct hnc_path *from, const uint8_t *packet,
                          size_t length)
{
    struct agreement_news news = {0};
    if (!hnc_agreement_receive(peer->agreement, &(struct source_route){0}, packet + EXCHANGE_OFFSET,
                               length - EXCHANGE_OFFSET, 0, &news))
        return false;
    peer->stats.datagrams_received++;
    peer->stats.bytes_received += length + from->header;
    watch_for_duplicate(peer, &news, from);
    /*
     * An old ping is probably a replay, though one on a quicker path may have overtaken it. While
     * the link works, answer it only at a known address.
     */
    size_t number = number_at(peer, from);
    if (!news.old || !peer_works(peer) || number != HNC_NONE)
        hnc_exchange_send(peer, number, from, news.reply, news.reply_length);
    if (news.reply_length && !peer_is_linked(peer))
        hnc_path_on_heard(peer->path);
    act_on(peer, &news);
    peer_wake(peer);
    return true;
}

static unsigned flags_of(const struct via_path *path)
{
    if (!path || path->settings.listed == HNC_NONE)
        return 0;
    return PING_LISTED | (path->settings.path.backup ? PING_BACKUP : 0);
}

static struct via_item item_of(const struct source_route *route, const uint8_t *message,
                               size_t length)
{
    return (struct via_item){
        .source_route = *route, .position = 1, .message = message, .message_length = length};
}

static void turn_away(struct peer *relay, const struct via_item *item, enum refusal refusal)
{
    if (hnc_identity_may_reply(relay->context, item->source_route.nodes[0]))
        hnc_via_refuse(relay, item, refusal, item->position);
}

void hnc_exchange_receive_via(struct peer *relay, const struct via_item *item)
{
    struct peer *peer = hnc_via_find_peer(relay->context, item->source_route.nodes[0]);
    if (!peer) {
        turn_away(relay, item, REFUSAL_UNKNOWN_PEER);
        return;
    }
    struct source_route back = hnc_via_reverse(&item->source_route);
    struct via_path *path = hnc_via_paths_find(peer, &back);
    struct agreement_news news = {0};
    peer_wake(peer);
    if (item->refusal) {
        if (path)
            hnc_via_path_on_refusal(path, item->refusal, back.count - 1 - item->refused_at);
        return;
    }
    if (!hnc_agreement_receive(peer->agreement, &item->source_route, item->message,
                               item->message_length, flags_of(path), &news)) {
        hnc_peer_on_error(peer, HNC_WRONG_KEY);
        turn_away(relay, item, REFUSAL_WRONG_KEY);
        return;
    }
    watch_for_duplicate(peer, &news, &(struct hnc_path){0});
    if (news.ping && news.flags & PING_LISTED)
        path = hnc_via_paths_learn(peer, relay, &back, news.number, news.flags & PING_BACKUP);
    if (news.ping && path)
        hnc_peer_flow_on_ping(peer, item);
    if (news.pong && path)
        hnc_via_path_on_pong(path, news.number);
    hnc_next_hops_review(peer);
    /*
     * Answer a ping only on a known path, since a pong promises that rows from that path are
     * accepted.
     */
    struct via_item reply = item_of(&back, news.reply, news.reply_length);
    if (news.reply_length && (path || !news.ping))
        hnc_via_offer(relay, &reply, peer);
    act_on(peer, &news);
}

/*
 * Sends a ping with the tokens of all flows to the peer, and returns its number, or 0 if none was
 * sent. Relays open their flows as the ping passes, so the pong shows that the flows exist.
 */
static uint64_t ping(struct via_path *path)
{
    const struct list *flows = &path->peer->via_paths->flows;
    struct agreement *agreement = path->peer->agreement;
    uint8_t message[EXCHANGE_MAX_BYTES];
    struct via_item item = item_of(&path->settings.source_route, message, 0);
    item.message_length =
        hnc_agreement_write_ping(agreement, &item.source_route, flags_of(path), message);
    if (!item.message_length)
        return 0;
    LIST_EACH (at, flows) {
        const struct flow *flow = OWNER(at, struct flow, in_remote_end);
        if (item.token_count == VIA_MAX_TOKENS) {
            hnc_via_send(path->first, &item, path->peer);
            item.token_count = 0;
        }
        item.tokens[item.token_count++] = flow->settings.token | !flow->settings.is_exit;
    }
    hnc_via_send(path->first, &item, path->peer);
    return agreement->next_ping - 1;
}

static uint64_t serve_via(struct via_path *path)
{
    struct agreement *agreement = path->peer->agreement;
    bool urgent = agreement->stage != AGREEMENT_IDLE;
    uint64_t due = hnc_via_path_due(path, urgent);
    uint8_t message[EXCHANGE_MAX_BYTES];
    if (path->peer->context->now < due)
        return due;
    due = hnc_via_allowed_at(path->first, path->peer);
    if (path->peer->context->now < due)
        return due;
    const struct source_route *route = &path->settings.source_route;
    struct via_item initiation =
        item_of(route, message, hnc_agreement_write_initiation(agreement, route, message));
    if (initiation.message_length)
        hnc_via_send(path->first, &initiation, path->peer);
    hnc_via_path_on_sent(path, ping(path));
    return hnc_via_path_due(path, urgent);
}

static bool is_reachable(const struct peer *peer)
{
    for (unsigned i = 0; i < peer->paths->count; i++)
        if (path_is_up(peer->paths->at[i]) || peer->paths->at[i]->status.reason != PATH_NO_ADDRESS)
            return true;
    return hnc_via_paths_best(peer) != NULL;
}

uint64_t hnc_exchange_review(struct peer *peer)
{
    uint64_t next = peer->agreement->review_at;
    if (peer->context->now >= next) {
        struct agreement_news news = {0};
        next = hnc_agreement_review(peer->agreement, is_reachable(peer), &news);
        act_on(peer, &news);
    }
    hnc_next_hops_review(peer);
    VIA_EACH (path, peer)
        next = earlier(next, serve_via(path));
    return next;
}
