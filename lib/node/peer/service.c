#include "node/peer/service.h"

#include "node/peer/handshake.h"
#include "node/peer/keepalive.h"

#include <openssl/crypto.h>
#include <stdlib.h>

struct whole_peer {
    struct peer peer;
    struct paths paths;
    struct control control;
    struct segments segments;
    struct queues queues;
    struct agreement agreement;
    struct via_link via_link;
    struct via_paths via_paths;
};

struct peer *hnc_service_new_peer(struct context *context, uint64_t receive_id, uint64_t send_id,
                                  uint64_t node_id,
                                  void (*on_row)(struct peer *, const struct received_row *))
{
    struct whole_peer *whole = calloc(1, sizeof *whole);
    if (!whole)
        return NULL;
    whole->peer = (struct peer){
        .paths = &whole->paths,
        .control = &whole->control,
        .segments = &whole->segments,
        .queues = &whole->queues,
        .agreement = &whole->agreement,
        .via_link = &whole->via_link,
        .via_paths = &whole->via_paths,
    };
    hnc_peer_init(&whole->peer, context, receive_id, send_id);
    hnc_paths_init(&whole->paths, send_id > receive_id);
    hnc_segments_init(&whole->segments, on_row);
    hnc_queues_init(&whole->queues);
    hnc_via_link_init(&whole->peer, node_id);
    hnc_via_paths_init(&whole->via_paths);
    return &whole->peer;
}

void hnc_service_free_peer(struct peer *peer)
{
    hnc_segments_clear(peer);
    hnc_via_paths_clear(peer);
    hnc_via_link_end(peer);
    hnc_paths_free(peer);
    hnc_peer_end(peer);
    OPENSSL_cleanse(peer, sizeof(struct whole_peer));
    free(peer);
}

void hnc_service_apply(struct peer *peer, const struct peer_settings *settings,
                       struct path_list *list)
{
    uint8_t closed[HNC_MAX_PATHS];
    unsigned count = hnc_paths_apply(peer, settings, list, closed);
    hnc_peer_apply(peer, settings);
    for (unsigned i = 0; i < count && peer_has_feature(peer, FEATURE_PATHS); i++)
        hnc_control_add(peer,
                        &(struct control_item){.type = CONTROL_CLOSE, .closed_path = closed[i]});
}

static bool verify_differs(const struct path *path)
{
    bool theirs = path->psk.flags & HELLO_TAKES_LOOSE;
    return path->session.remotes[0] && theirs != path->peer->settings.verify_header;
}

bool hnc_service_is_unheard(const struct peer *peer)
{
    for (unsigned i = 0; !peer->up && i < peer->paths->count; i++)
        if (peer->paths->at[i]->status.reason == PATH_UNHEARD)
            return true;
    return false;
}

enum hnc_trouble hnc_service_trouble(const struct peer *peer)
{
    enum hnc_trouble error = hnc_peer_last_error(peer);
    const struct via_path *via = hnc_via_paths_best(peer);
    if (peer->up && (verify_differs(peer->path) || error == HNC_SETTINGS_DIFFER))
        return HNC_SETTINGS_DIFFER;
    if (peer->up)
        return peer->path->status.reason == PATH_BLACK_HOLE && !(via && status_works(via->status))
                   ? HNC_BLACK_HOLE
                   : HNC_FINE;
    if (error != HNC_FINE)
        return error;
    unsigned position = 0;
    if (via)
        return hnc_via_path_trouble(via, &position);
    return peer->path->status.reason == PATH_NO_ADDRESS ? HNC_NO_ADDRESS : HNC_NO_ANSWER;
}

static void settle_backup(struct path_status *status, bool spare)
{
    if (status_works(*status))
        status->state = spare ? PATH_STANDBY : PATH_ACTIVE;
}

/*
 * Puts working backups, direct or `via`, on standby while any primary path works, and activates
 * them otherwise.
 */
static void settle_backups(struct peer *peer, const struct via_path *best_via)
{
    bool spare = (peer_works(peer) && !peer->path->settings.backup) ||
                 (best_via && status_works(best_via->status) && !best_via->settings.path.backup);
    for (unsigned i = 0; i < peer->paths->count; i++)
        settle_backup(&peer->paths->at[i]->status, spare && peer->paths->at[i]->settings.backup);
    VIA_EACH (path, peer)
        settle_backup(&path->status, spare && path->settings.path.backup);
}

static bool was_ever_up(const struct peer *peer)
{
    for (unsigned i = 0; i < peer->paths->count; i++)
        if (peer->paths->at[i]->liveness.confirmed_at)
            return true;
    VIA_EACH (path, peer)
        if (path->answered)
            return true;
    return false;
}

static uint64_t review_state(struct peer *peer)
{
    uint64_t now = peer->context->now;
    uint64_t next = HNC_NEVER;
    for (unsigned i = 0; i < peer->paths->count; i++) {
        hnc_path_time_out(peer->paths->at[i]);
        next = earlier(next, hnc_path_review_state(peer->paths->at[i]));
    }
    next = earlier(next, hnc_paths_review(peer));
    const struct via_path *via = NULL;
    if (peer->via_paths->count) {
        next = earlier(next, hnc_via_paths_review(peer));
        via = hnc_via_paths_best(peer);
    }
    settle_backups(peer, via);
    if (!list_empty(&peer->via_link->paths))
        hnc_via_paths_review_first(peer);
    hnc_peer_set_up(peer, peer_is_linked(peer) || (via && status_is_up(via->status)));
    if (peer->up)
        return next;

    /* A peer that has never been up is reported down only after PEER_TIMEOUT, or on an error. */
    uint64_t patience = was_ever_up(peer) ? 0 : peer->changed_at + PEER_TIMEOUT;
    uint64_t error_ends = hnc_peer_error_ends(peer);
    if (now < patience && now >= error_ends)
        return earlier(next, patience);
    hnc_peer_tell_down(peer, hnc_service_trouble(peer), hnc_service_is_unheard(peer));
    return now < error_ends ? earlier(next, error_ends) : next;
}

uint64_t hnc_service_run(struct peer *peer)
{
    uint64_t next = review_state(peer);
    next = earlier(next, hnc_segments_service(peer));
    for (unsigned i = 0; i < peer->paths->count; i++)
        next = earlier(next, hnc_handshake_service(peer->paths->at[i]));
    hnc_control_flush(peer);
    for (unsigned i = 0; i < peer->paths->count; i++) {
        next = earlier(next, hnc_control_acknowledge(peer->paths->at[i]));
        next = earlier(next, hnc_path_probe_mtu(peer->paths->at[i]));
    }
    return next;
}

uint64_t hnc_service_watch(struct peer *peer)
{
    uint64_t next = HNC_NEVER;
    for (unsigned i = 0; i < peer->paths->count; i++) {
        struct path *path = peer->paths->at[i];
        next = earlier(next, hnc_sent_due(&path->sent));
        if (path_is_up(path) && peer->settings.feedback)
            next = earlier(next, hnc_path_up_until(path));
        if (path->deferred_at == path_now(path))
            next = earlier(next, hnc_keepalive_due(path));
        next = earlier(next, hnc_sent_tell_overdue(&path->sent, path_now(path),
                                                   hnc_send_quota_patience(path)));
    }
    return next;
}
