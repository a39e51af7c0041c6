#include "node/peer/handshake.h"

#include "node/peer/exchange_send.h"
#include "node/peer/keepalive.h"
#include "node/peer/queue.h"
#include "node/peer/segments.h"

#define COLD_INITIATIONS 3U /* before the first row, without feedback */

/* `number` is the path's, or HNC_NONE if `to` may belong to another. */
static void send_as(struct path *path, size_t number, const struct hnc_path *to, unsigned flags,
                    struct hello hello)
{
    const struct peer_settings *settings = &path->peer->settings;
    flags |= settings->feedback ? 0 : HELLO_NO_FEEDBACK;
    flags |= settings->verify_header ? HELLO_TAKES_LOOSE : 0;
    flags |= path->carried ? HELLO_CARRIED : 0;
    hello.flags = (uint8_t)flags;
    hello.sequence = path->sent.next;
    /* Without feedback nothing can be negotiated. */
    if (settings->feedback) {
        hello.features = FEATURES;
        hello.path = path->number;
        hello.backup = path->settings.backup;
        hello.keepalive_ms = path->settings.keepalive_ms;
    }
    size_t length = hnc_hello_bytes(&hello);
    hnc_hello_write(hnc_peer_transmit(path->peer, number, to, length), &hello,
                    settings->feedback ? URGENCY_PROMPT : URGENCY_NONE, path->peer->send_id,
                    settings->keys.send);
    hnc_path_on_sent(path, length, (struct sent_packet){.kind = PACKET_HELLO});
}

/*
 * Sends a challenge to the address on trial. The HELLO claims not to know the peer's session, since
 * every release responds to such a HELLO and echoes its challenge.
 */
static void challenge_address(struct path *path)
{
    struct hello hello = hnc_psk_hello(&path->psk, &path->session, path->psk.echo);
    hello.challenge = path->migration.challenge;
    hello.knows = 0;
    send_as(path, path->number, &path->migration.address, HELLO_ANSWER, hello);
}

static void initiate(struct path *path, const struct hnc_path *to)
{
    hnc_exchange_send_initiation(path, to);
    if (!path->peer->settings.keys.awaited)
        send_as(path, path->number, to, 0,
                hnc_psk_hello(&path->psk, &path->session, path->psk.echo));
}

static bool should_initiate(const struct path *path)
{
    /*
     * Send HELLOs before the path counts as failed. On a lossy path failure takes long, and a
     * restarted neighbour needs a HELLO.
     */
    bool unanswered =
        path->sent.pto_count && path_now(path) - path->liveness.confirmed_at > BUSY_KEEPALIVE;
    if (path->peer->settings.feedback && !path_is_up(path))
        return path->status.reason != PATH_NO_ADDRESS;
    if (path->peer->settings.feedback)
        return path->sent.failed || unanswered || path->session.next.cipher ||
               path->peer->agreement->stage != AGREEMENT_IDLE;
    /*
     * Without feedback, a side that only learned its address sends HELLOs only while it has rows of
     * its own to send.
     */
    return path->has_given_address || !list_empty(&path->peer->queues->turns) ||
           path_now(path) - path->first_rows.at < PEER_TIMEOUT;
}

uint64_t hnc_handshake_service(struct path *path)
{
    struct psk *psk = &path->psk;
    uint64_t now = path_now(path);
    if (!hnc_path_review_keys(path) && !path->peer->settings.keys.awaited)
        return now + LAST_HELLO_INTERVAL;
    if (hnc_migration_take_due(&path->migration) && hnc_path_may_send_control(path))
        challenge_address(path);
    if (!path->has_address || !should_initiate(path) || !hnc_paths_should_try(path))
        return HNC_NEVER;

    uint64_t interval = hnc_psk_interval(psk, hnc_keepalive_retry_time(path));
    /* New keys come every few minutes, and on a path that works they are in no hurry. */
    if (agreement_exists(path->peer->agreement) && path_works(path) && !path->sent.pto_count)
        interval =
            HNC_MAX(interval, HNC_MIN((uint64_t)path->sent.rtt.smoothed / 2, LAST_HELLO_INTERVAL));
    if (now < psk->initiated_at + interval)
        return psk->initiated_at + interval;
    /* A path that is down carries nothing that HELLOs could push out. */
    bool rationed = path->peer->settings.feedback && path_is_up(path);
    uint64_t allowed_at = rationed ? hnc_path_allowed_at(path, 0) : now;
    if (now < allowed_at)
        return allowed_at;
    if (!hnc_path_may_send_control(path))
        return now + interval;
    uint64_t bytes_before = path->peer->stats.bytes_sent;
    bool cold = !path->peer->settings.feedback && now - psk->initiated_at > 2 * LAST_HELLO_INTERVAL;
    for (unsigned i = 0; i < (cold ? COLD_INITIATIONS : 1); i++)
        initiate(path, &path->address);
    /* The peer may have come back at the address that it was given. */
    if (path->has_given_address && !path_works(path) && !hnc_path_is_at(path, &path->given_address))
        initiate(path, &path->given_address);
    if (rationed)
        allowance_spend(&path->allowance, (size_t)(path->peer->stats.bytes_sent - bytes_before));
    hnc_psk_on_initiation(psk, now);
    return now + interval;
}

static void respond(struct path *path, const struct hnc_path *to, const struct hello *hello)
{
    bool known = hnc_path_is_at(path, to);
    if (!hnc_psk_may_respond(&path->psk, known, path_now(path)) || !hnc_path_may_send_control(path))
        return;
    hnc_psk_on_response(&path->psk, known);
    send_as(path, known ? path->number : HNC_NONE, to, HELLO_ANSWER,
            hnc_psk_hello(&path->psk, &path->session, hello->challenge));
}

static void on_session(struct path *path, const struct hnc_path *from, const struct hello *hello,
                       bool back)
{
    struct peer *peer = path->peer;
    if (back && path->has_address && !hnc_path_is_at(path, from))
        hnc_peer_on_duplicate(peer, &path->address, from, hnc_path_duplicate_time(path));
    hnc_path_on_new_session(path);
    hnc_liveness_on_session(&path->liveness, path_now(path));
    hnc_paths_on_session(path, hello);
    hnc_segments_clear(peer);
    /*
     * Only this HELLO confirms the path, since its echo is fresh. A later one shows only that this
     * side was heard at some time.
     */
    if (peer->settings.feedback && hnc_psk_knows(hello, &path->session))
        hnc_path_confirm(path);
}

/*
 * Returns the remote session of a new HELLO, accepting the session if need be. NULL if the HELLO
 * may be a replay.
 */
static struct remote_session *session_of(struct path *path, const struct hnc_path *from,
                                         const struct hello *hello)
{
    struct peer *peer = path->peer;
    struct remote_session *remote = NULL;
    enum psk_verdict verdict = hnc_psk_on_hello(&path->psk, &path->session, peer->context, hello,
                                                peer->settings.feedback, &remote);
    peer->stats.replays += verdict == PSK_REPLAYED || verdict == PSK_REPEATED;
    if (verdict == PSK_CHALLENGE) {
        hnc_path_on_heard(path);
        peer_wake(peer);
    }
    /*
     * Answer a repeated HELLO too, since a copy may have overtaken the real one, but only while the
     * link does not work.
     */
    if (verdict == PSK_CHALLENGE || (verdict == PSK_REPEATED && !peer_works(peer)))
        respond(path, from, hello);
    if (verdict != PSK_NEW && verdict != PSK_BACK)
        return verdict == PSK_KNOWN ? remote : NULL;
    hnc_peer_on_session(peer);
    if (remote == path->session.remotes[0])
        on_session(path, from, hello, verdict == PSK_BACK);
    return remote;
}

bool hnc_handshake_receive(struct peer *peer, const struct hnc_path *from, const uint8_t *data,
                           size_t length)
{
    const struct link_keys *keys = &peer->settings.keys;
    struct hello hello;
    const uint8_t *key = NULL;
    for (unsigned i = 0; !key && i < keys->receive_count; i++)
        if (hnc_hello_read(data, length, keys->receive[i], &hello))
            key = keys->receive[i];
    if (!key)
        return false;
    struct path *path = hnc_paths_for_hello(peer, &hello);
    if (!path || !hnc_path_review_keys(path))
        return true;

    bool feedback = peer->settings.feedback;
    bool knows_us = hnc_psk_knows(&hello, &path->session);
    if (feedback == !!(hello.flags & HELLO_NO_FEEDBACK))
        hnc_peer_on_error(peer, HNC_SETTINGS_DIFFER);
    if (feedback ? hello.knows && !knows_us
                 : hello.flags & HELLO_CARRIED && !path->session.remotes[0])
        hnc_context_note_restart(peer->context);

    struct remote_session *remote = session_of(path, from, &hello);
    if (remote && remote->newest && hello.key_phase > remote->newest->phase)
        peer_on_key_phase(peer);
    if (!remote || !hnc_session_add_phase(remote, hello.key_phase, key))
        return true;
    struct frame frame;
    hnc_frame_read(data, &frame);
    frame.sequence = hello.sequence;
    /*
     * A response must not move the path, since a replay can provoke one and have it sent to any
     * address.
     */
    hnc_path_on_packet(path, remote, NULL, &frame, hello.flags & HELLO_ANSWER ? NULL : from,
                       length);
    if (remote == path->session.remotes[0] && hello.sequence == remote->window.top) {
        hnc_psk_on_latest(&path->psk, &hello);
        if (!hnc_paths_is_listed(path))
            hnc_path_set_backup(path, hello.backup);
    }
    hnc_path_on_echo(path, hello.echo);
    if (!(hello.flags & HELLO_ANSWER))
        path_on_initiation(path);
    if (feedback && !knows_us)
        respond(path, from, &hello);
    return true;
}
