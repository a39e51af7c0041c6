#include "node/peer/path.h"

#include <openssl/crypto.h>
#include <string.h>

/* How long a new key phase is announced before it is used unconfirmed. */
#define ANNOUNCE_TIME (2 * SECOND)
#define BLIND_ANNOUNCE_TIME (600 * MS)
#define LEAST_KEEPALIVE_MS 100U
#define STALE_TIME (1 * SECOND) /* without an ack, after which one timeout is enough to fail */
#define FREE_PROBES 2U
#define MTU_IDLE_TIME (30 * SECOND)

/* Counts the working paths that compete, at least 1. They probably share one bottleneck. */
static unsigned count_competing(const struct paths *paths)
{
    unsigned count = 0;
    for (unsigned i = 0; i < paths->count; i++)
        count += path_works(paths->at[i]) && hnc_cc_is_competing(&paths->at[i]->cc);
    return HNC_MAX(count, 1U);
}

static void on_packet(struct sent *sent, const struct sent_packet *packet, enum packet_event event)
{
    struct path *path = OWNER(sent, struct path, sent);
    uint64_t now = path_now(path);
    if (event == PACKET_ACKED) {
        if (packet->kind == PACKET_PMTU_PROBE)
            hnc_pmtud_on_probe_acked(&path->pmtud, packet->bytes, packet->mark);
        rate_add(&path->delivered, now, packet->bytes);
        return;
    }
    bool lost = !packet->acked;
    path->peer->stats.datagrams_lost_out += lost;
    hnc_pmtud_on_packet(&path->pmtud, packet->bytes, packet->acked, now);
    /*
     * Leave congestion losses out of the loss statistics, since more repair would only add to them.
     */
    hnc_loss_stats_add(&path->out, lost && !hnc_cc_explains_loss(&path->cc), now);
    if (packet->kind >= PACKET_SEGMENT &&
        hnc_cc_on_fate(&path->cc, packet->sent_at, packet->bytes, lost, now,
                       lost ? count_competing(path->peer->paths) : 1)) {
        path->out = (struct loss_stats){0};
        hnc_pmtud_doubt(&path->pmtud);
    }
}

void hnc_path_init(struct path *path, struct peer *peer, uint8_t number)
{
    path->peer = peer;
    path->number = number;
    path->began = peer->context->now;
    hnc_session_init(&path->session, &peer->context->peers->receive_keys);
    hnc_sent_init(&path->sent, peer->context->memory, on_packet);
}

void hnc_path_reset(struct path *path)
{
    hnc_sent_reset(&path->sent, 0);
    hnc_session_reset(&path->session);
    path->psk = (struct psk){0};
    path->acks = (struct acks){0};
    path->carried = false;
    path->liveness = (struct liveness){0};
    path->migration = (struct migration){0};
    path->status =
        (struct path_status){PATH_DOWN, path->has_address ? PATH_NO_ANSWER : PATH_NO_ADDRESS};
}

void hnc_path_apply(struct path *path, const struct peer_settings *peer,
                    const struct path_settings *settings)
{
    const struct peer_settings *old = &path->peer->settings;
    if (peer->feedback != old->feedback)
        hnc_path_reset(path);
    /* Announce new flags or keys by a key phase, whose HELLOs repeat until it is confirmed. */
    if (peer->verify_header != old->verify_header || settings->backup != path->settings.backup ||
        settings->keepalive_ms != path->settings.keepalive_ms ||
        CRYPTO_memcmp(peer->keys.send, old->keys.send, KEY_BYTES) != 0)
        hnc_session_rekey(&path->session);
    path->settings = *settings;
    hnc_pmtud_configure(&path->pmtud, settings->mtu);
    hnc_session_check_keys(&path->session, &peer->keys);
}

void hnc_path_set_backup(struct path *path, bool backup)
{
    path->settings.backup = backup;
}

void hnc_path_close(struct path *path)
{
    path->closed = true;
    peer_wake(path->peer);
}

bool hnc_path_is_at(const struct path *path, const struct hnc_path *address)
{
    return path->has_address && !memcmp(address, &path->address, sizeof *address);
}

/*
 * Whether `address` is between other hosts than the path's. Both orders are compared, since an
 * address from the caller may leave the local host unspecified.
 */
static bool is_other_host(const struct path *path, const struct hnc_path *address)
{
    const struct hnc_node_io *io = &path->peer->context->io;
    return path->has_address && io->same_hosts && !io->same_hosts(&path->address, address) &&
           !io->same_hosts(address, &path->address);
}

/* A move to another host forgets all that was measured (RFC 9000, section 9.4). */
static void set_address(struct path *path, const struct hnc_path *address)
{
    if (is_other_host(path, address)) {
        path->cc = (struct cc){0};
        path->out = path->in = (struct loss_stats){0};
        path->pmtud = (struct pmtud){0};
        hnc_pmtud_configure(&path->pmtud, path->settings.mtu);
        hnc_sent_on_move(&path->sent);
    }
    path->address = *address;
    path->has_address = true;
}

void hnc_path_give_address(struct path *path, const struct hnc_path *address)
{
    bool same = address && path->has_given_address &&
                !memcmp(address, &path->given_address, sizeof *address);
    bool learned = path->session.remotes[0] && path_is_up(path);
    path->has_given_address = address != NULL;
    if (address)
        path->given_address = *address;
    if (address && !(same && learned)) {
        migration_end(&path->migration);
        set_address(path, address);
        if (!same)
            hnc_psk_hurry(&path->psk);
    } else if (!address && !learned) {
        path->has_address = false;
    }
    hnc_path_review_state(path);
    peer_wake(path->peer);
}

/* Starts a session at a random packet number, so that an earlier session's acks match no packet. */
static bool start_session(struct path *path)
{
    struct context *context = path->peer->context;
    uint8_t bytes[SESSION_NONCE_BYTES + 5];
    if (!hnc_context_draw(context, bytes, sizeof bytes) ||
        !hnc_psk_new_challenge(&path->psk, context))
        return false;
    hnc_sent_reset(&path->sent, get_be(bytes + SESSION_NONCE_BYTES, 5) + (UINT64_C(1) << 32));
    hnc_psk_hurry(&path->psk);
    return hnc_session_start(&path->session, bytes, &path->peer->settings.keys, path->sent.next,
                             context->now);
}

bool hnc_path_review_keys(struct path *path)
{
    const struct peer_settings *settings = &path->peer->settings;
    if (settings->keys.awaited)
        return false;
    if (hnc_session_is_used_up(&path->session, path->sent.next))
        hnc_path_reset(path);
    if (!path->session.current.cipher)
        return start_session(path);
    /*
     * On a path that is down, switch to a new key phase at once. The neighbour may have dropped the
     * old key that confirming it would need.
     */
    uint64_t patience = !settings->feedback ? BLIND_ANNOUNCE_TIME
                        : path_is_up(path)  ? ANNOUNCE_TIME
                                            : 0;
    if (hnc_session_rotate(&path->session, &settings->keys, path->sent.next, path_now(path),
                           patience))
        hnc_psk_hurry(&path->psk);
    return true;
}

/* A side with no given address adopts the keepalive of the initiator, which knows its NAT. */
uint64_t hnc_path_keepalive(const struct path *path)
{
    bool follows = !path->has_given_address && path->psk.keepalive_ms;
    unsigned ms = follows ? path->psk.keepalive_ms : path->settings.keepalive_ms;
    return (ms ? HNC_MAX(ms, LEAST_KEEPALIVE_MS) : USUAL_KEEPALIVE_MS) * MS;
}

uint64_t hnc_path_duplicate_time(const struct path *path)
{
    return 3 * HNC_MAX(hnc_path_keepalive(path), SECOND);
}

/* How long the neighbour counts as heard after a packet: enough for two unanswered retries. */
static uint64_t hearing_memory(const struct path *path)
{
    return HNC_MAX(hnc_path_keepalive(path) * 3 / 5, PEER_TIMEOUT);
}

void hnc_path_on_heard(struct path *path)
{
    hnc_liveness_on_heard(&path->liveness, hearing_memory(path), path_now(path));
}

uint64_t hnc_path_up_until(const struct path *path)
{
    if (path->peer->settings.feedback)
        return hnc_liveness_up_until(&path->liveness, (uint64_t)path->sent.rtt.smoothed);
    /* With nothing coming back, to have an address is all that can be known. */
    return path->has_given_address ? HNC_NEVER : path->liveness.confirmed_at + PEER_TIMEOUT;
}

/*
 * Sets the status of a path that is up. Returns when the status may next change without an event.
 */
static uint64_t judge_up(struct path *path)
{
    uint64_t hole_until = hnc_black_hole_until(&path->sent.black_hole);
    bool black_hole = path_now(path) < hole_until;
    if (black_hole)
        path->status = (struct path_status){PATH_SUSPECT, PATH_BLACK_HOLE};
    else if (!path->has_address)
        path->status = (struct path_status){PATH_SUSPECT, PATH_NO_ADDRESS};
    else if (path->sent.failed)
        path->status = (struct path_status){PATH_SUSPECT, PATH_NO_ANSWER};
    else
        path->status = status_working(path->status, path->settings.backup);
    return black_hole ? hole_until : HNC_NEVER;
}

/* The same for a path that is down. A learned address is given up after a long silence. */
static uint64_t judge_down(struct path *path)
{
    uint64_t now = path_now(path);
    uint64_t heard_until = hnc_liveness_heard_until(&path->liveness, hearing_memory(path));
    uint64_t called_until = path->has_given_address ? HNC_NEVER
                            : path->has_address     ? hnc_liveness_abandon_at(&path->liveness)
                                                    : 0;
    if (path->peer->settings.feedback && now < heard_until) {
        path->status = (struct path_status){PATH_DOWN, PATH_UNHEARD};
        return heard_until;
    }
    path->status =
        (struct path_status){PATH_DOWN, now < called_until ? PATH_NO_ANSWER : PATH_NO_ADDRESS};
    return now < called_until ? called_until : HNC_NEVER;
}

uint64_t hnc_path_review_state(struct path *path)
{
    uint64_t now = path_now(path);
    struct path_status was = path->status;
    uint64_t next = hnc_path_up_until(path);
    if (now < next) {
        next = earlier(next, judge_up(path));
    } else {
        if (status_is_up(was))
            hnc_liveness_on_down(&path->liveness, now);
        next = judge_down(path);
        hnc_sent_give_up(&path->sent, status_is_up(was) ? now : now - 2 * PEER_TIMEOUT);
        next = earlier(next, path->sent.size ? now + 2 * PEER_TIMEOUT : HNC_NEVER);
    }
    path->peer->news |= (was.reason == PATH_BLACK_HOLE) != (path->status.reason == PATH_BLACK_HOLE);
    return next;
}

void hnc_path_on_new_session(struct path *path)
{
    hnc_acks_start(&path->acks, &path->session.remotes[0]->window, path_now(path));
    path->cc = (struct cc){0}; /* the new session's ack timestamps use another clock */
    hnc_sent_on_new_session(&path->sent);
    migration_end(&path->migration);
    path->settled = false;
}

void hnc_path_confirm(struct path *path)
{
    hnc_liveness_confirm(&path->liveness, path->sent.largest_acked, path_now(path));
}

static void move(struct path *path, const struct hnc_path *address)
{
    set_address(path, address);
    peer_tell(path->peer, HNC_EVENT_PEER_MOVED, 0);
}

/*
 * Handles the source address of the newest packet. A new address is normally challenged first. The
 * path moves at once for a session's first address, which the handshake has just proved, and
 * without feedback, where no address can be validated.
 */
static void follow(struct path *path, const struct hnc_path *from)
{
    struct peer *peer = path->peer;
    if (hnc_path_is_at(path, from))
        migration_end(&path->migration);
    else if (path->settled && path->has_address && peer->settings.feedback)
        hnc_migration_on_packet(&path->migration, from,
                                hnc_sent_timeout(&path->sent, URGENCY_PROMPT), peer->context);
    else
        move(path, from);
    path->settled = true;
}

void hnc_path_on_echo(struct path *path, uint64_t echo)
{
    if (!migration_is_proved(&path->migration, echo))
        return;
    migration_end(&path->migration);
    move(path, &path->migration.address);
}

void hnc_path_on_packet(struct path *path, struct remote_session *remote, struct receive_key *key,
                        const struct frame *frame, const struct hnc_path *from, size_t length)
{
    struct peer *peer = path->peer;
    const struct window *window = &remote->window;
    uint64_t now = path_now(path);
    if (hnc_session_take_over(remote, now))
        hnc_acks_start(&path->acks, window, now);
    if (remote == path->session.remotes[0]) {
        if (from && frame->sequence >= window->top)
            follow(path, from);
        peer->stats.datagrams_lost_in += hnc_acks_count_loss(&path->acks, window, &path->in, now);
        hnc_acks_on_packet(&path->acks, window, frame, peer->settings.feedback, now);
    }
    session_on_packet(remote, key, frame->sequence, now);
    hnc_path_on_heard(path);
    if (!peer->settings.feedback)
        hnc_path_confirm(path);

    size_t bytes = length + path_ip_header(path);
    peer->stats.datagrams_received++;
    peer->stats.bytes_received += bytes;
    path->bytes_received += bytes;
    rate_add(&path->received, now, (double)bytes);
    peer_wake(peer);
}

void hnc_path_on_ack(struct path *path, const struct ack *ack)
{
    uint64_t now = path_now(path);
    uint64_t in_flight = path->sent.in_flight;
    uint64_t missed = path->sent.missed_bytes;
    enum ack_news news = hnc_sent_on_ack(&path->sent, ack, now);
    if (news == ACK_IGNORED)
        return;
    hnc_session_confirm(&path->session, ack->key_phase);
    if (news == ACK_ADVANCED) {
        hnc_liveness_on_ack(&path->liveness, path->sent.largest_acked, path->sent.largest_sent_at,
                            ack->delay, now);
        hnc_psk_hurry(&path->psk);
    }
    /* Update the state now: the losses in this ack are handled before the peer's next review. */
    if (path->status.state == PATH_SUSPECT)
        hnc_path_review_state(path);
    if (news == ACK_ADVANCED && ack->delay < SECOND) {
        uint64_t sent_at = path->sent.largest_sent_at;
        struct ack_sample sample = {
            .now = now,
            .sent_at = sent_at,
            .arrived_at = ack->clock,
            .rtt = (double)(now - HNC_MIN(sent_at + ack->delay, now)),
            .bytes = (uint32_t)(in_flight - path->sent.in_flight),
            .missed = (uint32_t)(path->sent.missed_bytes - missed),
            .in_flight = path->sent.in_flight,
            .coupled = count_competing(path->peer->paths),
        };
        if (hnc_cc_on_ack(&path->cc, &sample))
            path->out = (struct loss_stats){0};
    }
    if (rate_of(&path->first_rows, now) == 0)
        hnc_sent_shrink(&path->sent);
}

uint8_t *hnc_path_begin(struct path *path, size_t length)
{
    return hnc_peer_transmit(path->peer, path->number, &path->address, length);
}

bool hnc_path_on_sent(struct path *path, size_t length, struct sent_packet packet)
{
    struct peer *peer = path->peer;
    packet.sent_at = path_now(path);
    packet.bytes = (uint16_t)(length + path_ip_header(path));
    peer->stats.datagrams_sent++;
    peer->stats.bytes_sent += packet.bytes;
    path->bytes_sent += packet.bytes;
    /* Under `rate_mbit` every packet has waited for the pacer. */
    if (packet.kind >= PACKET_SEGMENT || path->settings.rate > 0)
        pacer_on_sent(&path->pacer, packet.bytes);
    else
        hnc_pacer_on_unpaced(&path->pacer, packet.bytes, path_mtu(path));
    rate_add(&path->sent_bytes, packet.sent_at, packet.bytes);
    if (packet.urgency != URGENCY_NONE)
        liveness_on_asked(&path->liveness, path->sent.next, packet.sent_at);
    else if (packet.owner && peer->settings.feedback)
        path->deferred_at = packet.sent_at;
    return hnc_sent_add(&path->sent, &packet, peer->settings.feedback);
}

bool hnc_path_seal(struct path *path, uint8_t *data, size_t length, unsigned kind,
                   struct sent_packet packet)
{
    const struct send_key *key = &path->session.current;
    struct frame frame = {WIRE_VERSION, kind, packet.urgency, key->id, path->sent.next};
    size_t covered = hnc_rows_covered(kind, data + FRAME_BYTES, length - FRAME_BYTES);
    hnc_frame_seal(data, length, covered, &frame, key->cipher);
    return hnc_path_on_sent(path, length, packet);
}

void hnc_path_on_row(struct path *path, size_t bytes, unsigned parts, unsigned spare, bool first)
{
    path->carried = true;
    hnc_cc_on_sent(&path->cc, bytes, path_now(path));
    if (!first) {
        path->peer->stats.repair_rows_sent++;
        return;
    }
    path->row_parts = parts;
    path->row_spare = spare;
    path->peer->stats.rows_sent++;
    rate_add(&path->first_bytes, path_now(path), (double)bytes);
    rate_add(&path->first_rows, path_now(path), 1);
}

/* Asks for an ack, with a UDP payload of `length` bytes. */
static void probe(struct path *path, size_t length, enum packet_kind kind)
{
    uint8_t *data = hnc_path_begin(path, length);
    memset(data + FRAME_BYTES, 0, length - FRAME_BYTES);
    struct sent_packet packet = {.kind = kind, .urgency = URGENCY_PROMPT, .mark = path->pmtud.test};
    hnc_path_seal(path, data, length, FRAME_PROBE, packet);
}

/* The first probes do not wait for the allowance, since a window may be shut until an ack comes. */
static bool may_ask_again(struct path *path)
{
    bool allowed = hnc_path_allowed_at(path, 0) <= path_now(path);
    if (!(allowed || path->sent.pto_count <= FREE_PROBES) || !hnc_path_may_send_control(path))
        return false;
    allowance_spend_rest(&path->allowance, FRAME_BYTES + path_ip_header(path));
    return true;
}

void hnc_path_time_out(struct path *path)
{
    if (path_now(path) < hnc_sent_due(&path->sent))
        return;
    /* A stale path fails at one timeout. It may have died long ago, and another can take over. */
    bool stale = path->peer->paths->count > 1 &&
                 path->liveness.unanswered_since > path->liveness.confirmed_at + STALE_TIME;
    struct timeout_news news =
        hnc_sent_time_out(&path->sent, path_now(path),
                          stale ? 1 : hnc_loss_stats_most_timeouts(&path->in, &path->out));
    if (news.failed)
        hnc_psk_hurry(&path->psk);
    if (news.probe && path_can_send(path) && !path->sent.failed && may_ask_again(path))
        probe(path, FRAME_BYTES, PACKET_CONTROL);
}

/*
 * Whether an MTU probe may leave now. None is sent during a policer trial, which probes would
 * spoil. Behind a known policer they are paced, since it would drop a burst.
 */
static bool may_probe_mtu(struct path *path)
{
    if (hnc_cc_is_on_trial(&path->cc))
        return false;
    return hnc_cc_has_ceiling(&path->cc) ? hnc_pacer_probe(&path->pacer, path_pacing_rate(path),
                                                           path_mtu(path), path_now(path))
                                         : hnc_path_may_send_control(path);
}

uint64_t hnc_path_probe_mtu(struct path *path)
{
    uint64_t now = path_now(path);
    bool searching = path->pmtud.trying;
    if (hnc_pmtud_review(&path->pmtud, now)) {
        path->out = (struct loss_stats){0};
        peer_tell(path->peer, HNC_EVENT_PATH_MTU, path_mtu(path));
    }
    if (searching && pmtud_found_none(&path->pmtud)) {
        hnc_black_hole_on_failed_probes(&path->sent.black_hole);
        return now; /* to settle its state */
    }
    bool wanted = path_can_send(path) && now - path->first_rows.at < MTU_IDLE_TIME;
    uint64_t due = wanted ? hnc_pmtud_due(&path->pmtud) : HNC_NEVER;
    if (now < due)
        return due;
    due = now + hnc_sent_timeout(&path->sent, URGENCY_PROMPT);
    unsigned size = hnc_pmtud_probe(&path->pmtud, due);
    double affordable =
        ALLOWANCE_SHARE * fmax(rate_of(&path->delivered, now), hnc_cc_peak(&path->cc));
    for (unsigned i = 0; i < hnc_pmtud_pairs(&path->pmtud, affordable) && may_probe_mtu(path);
         i++) {
        probe(path, size - path_ip_header(path), PACKET_PMTU_PROBE);
        probe(path, FRAME_BYTES, PACKET_PMTU_PROBE);
    }
    return due;
}

bool hnc_path_may_send_control(struct path *path)
{
    double rate = path->settings.rate;
    return rate == 0 || hnc_pacer_control(&path->pacer, path_pacing_rate(path), path_now(path));
}

uint64_t hnc_path_allowed_at(struct path *path, double demand)
{
    uint64_t now = path_now(path);
    bool full = hnc_cc_is_limiting(&path->cc, now);
    struct link_load load = {
        .rtt = path->sent.rtt.smoothed,
        .delivered = rate_of(&path->delivered, now),
        .capacity = lesser_limit(full ? hnc_cc_capacity(&path->cc) : 0,
                                 now - path->capped_at < SECOND ? path->settings.rate : 0),
        .flows = path->peer->relayed_flows,
    };
    hnc_allowance_refill(&path->allowance, &load, now);
    return hnc_allowance_ready(&path->allowance, demand);
}

void hnc_path_on_capped(struct path *path)
{
    path->capped_at = path_now(path);
}
