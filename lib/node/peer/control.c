#include "node/peer/control.h"

#include "node/peer/keepalive.h"
#include "node/peer/paths.h"

#include <string.h>

#define LEAST_ACKS_PER_RTT 4 /* with fewer, a TCP sender's window leaves in long bursts */

static size_t message_room(const struct path *path)
{
    return HNC_MIN(path_room(path) - FRAME_BYTES - GUARD_BYTES, GUARD_MAX_COVER);
}

static void send_message(struct path *path, const uint8_t *message, size_t size)
{
    size_t length = FRAME_BYTES + size + GUARD_BYTES;
    uint8_t *data = hnc_path_begin(path, length);
    memcpy(data + FRAME_BYTES, message, size);
    hnc_control_guard(data, length);
    bool ask = path->peer->control->wants_ack || hnc_keepalive_should_ask(path);
    struct sent_packet packet = {.kind = PACKET_CONTROL,
                                 .urgency = ask ? URGENCY_LAZY : URGENCY_NONE};
    hnc_path_seal(path, data, length, FRAME_CONTROL, packet);
}

static bool has_feedback(const struct path *path)
{
    return path->peer->settings.feedback && path->has_address && path->session.remotes[0] &&
           path->session.current.cipher;
}

void hnc_control_flush(struct peer *peer)
{
    struct control *control = peer->control;
    struct path *path = peer->path;
    /* Drop the items if they were queued for a path with a larger MTU and no longer fit. */
    bool fits = control->item_bytes && control->item_bytes <= message_room(path);
    unsigned copies = fits && has_feedback(path) ? hnc_loss_stats_request_copies(&path->out) : 0;
    for (unsigned i = 0; i < copies && hnc_path_may_send_control(path); i++)
        send_message(path, control->items, control->item_bytes);
    control->item_bytes = 0;
    control->wants_ack = false;
}

void hnc_control_add(struct peer *peer, const struct control_item *item)
{
    struct control *control = peer->control;
    uint8_t bytes[GUARD_MAX_COVER];
    size_t length = hnc_control_write(bytes, item);
    /*
     * Truncate the item to fit. Only a name can be too long for the least MTU, and a name is an
     * item's last field.
     */
    length = HNC_MIN(length, message_room(peer->path));
    bytes[1] = (uint8_t)(length - 2);
    if (control->item_bytes + length > message_room(peer->path))
        hnc_control_flush(peer);
    memcpy(control->items + control->item_bytes, bytes, length);
    control->item_bytes += length;
    peer_wake(peer);
}

void hnc_control_want_ack(struct peer *peer)
{
    peer->control->wants_ack = true;
}

bool hnc_control_may_refuse(struct peer *peer, uint64_t direction_id, uint64_t interval)
{
    uint64_t *told_at =
        &peer->control->unknown_at[(direction_id ^ direction_id >> 8) % UNKNOWN_DIRECTIONS];
    if (peer->context->now - *told_at < interval)
        return false;
    *told_at = peer->context->now;
    return true;
}

uint64_t hnc_control_acknowledge(struct path *path)
{
    struct acks *acks = &path->acks;
    uint64_t now = path_now(path);
    if (!has_feedback(path))
        return HNC_NEVER;
    uint64_t due = earlier(acks->due ? acks->due : HNC_NEVER, hnc_keepalive_due(path));
    if (now < due)
        return due;
    if (!hnc_path_may_send_control(path))
        return now + ack_interval(URGENCY_PROMPT);

    const struct remote_session *remote = path->session.remotes[0];
    uint8_t message[GUARD_MAX_COVER];
    unsigned phase = remote->newest ? remote->newest->phase : 0;
    hnc_acks_thin(acks, hnc_cc_queue(&path->cc), path->sent.rtt.smoothed,
                  rate_of(&path->sent_bytes, now), now);
    size_t size = hnc_acks_write(acks, &remote->window, phase, now, message, message_room(path));
    /*
     * Send copies of an ack that fills its packet. Full acks reach less far back, so fewer later
     * ones repeat its ranges.
     */
    unsigned copies = size == message_room(path) ? hnc_loss_stats_ack_copies(&path->out) : 1;
    do
        send_message(path, message, size);
    while (--copies && hnc_path_may_send_control(path));
    while ((size = hnc_acks_write_further(acks, &remote->window, phase, now, message,
                                          message_room(path))) &&
           hnc_path_may_send_control(path))
        send_message(path, message, size);
    hnc_acks_repeat(acks, hnc_loss_stats_ack_copies(&path->out), now);
    return acks->due ? acks->due : hnc_keepalive_due(path);
}

uint64_t hnc_control_ack_spacing(const struct peer *peer)
{
    uint64_t least = HNC_NEVER;
    for (unsigned i = 0; i < peer->paths->count; i++) {
        const struct path *path = peer->paths->at[i];
        uint64_t most = (uint64_t)path->sent.rtt.smoothed / LEAST_ACKS_PER_RTT;
        if (paths_uses(peer->paths, i))
            least = HNC_MIN(least, HNC_MIN(path->acks.spacing, most));
    }
    return least == HNC_NEVER ? 0 : least;
}
