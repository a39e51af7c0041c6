#include "node/input/receive.h"

#include "node/diagnosis/diagnoses.h"
#include "node/endpoint/request.h"
#include "node/flow/backpressure.h"
#include "node/flow/restart.h"
#include "node/flow/status.h"
#include "node/forward/lifecycle.h"
#include "node/input/exchange.h"
#include "node/input/intake.h"
#include "node/input/relay.h"
#include "node/peer/handshake.h"

#include <string.h>

enum verdict {
    TAKEN,
    UNKNOWN,
    REPLAYED,
    BAD_TAG,
};

struct arrival {
    const struct hnc_path *from;
    uint8_t *data;
    size_t length;
    struct frame frame;
    struct peer *peer;    /* that it claims to be from */
    struct budget *payer; /* of its repair */
    bool checked;         /* its tag has failed, and nothing has changed since */
    bool repair;          /* its message may be repaired */
};

static struct path *path_of(const struct receive_key *key)
{
    return OWNER(key->remote->session, struct path, session);
}

/*
 * Whether the budget allows an attempt to repair the packet. The peer pays if the packet came from
 * its address, and otherwise the strangers' budget does: until the tag fits, only the address tells
 * damage from junk.
 */
static bool may_repair(struct arrival *arrival, const struct path *path)
{
    struct context *context = arrival->peer->context;
    arrival->payer =
        hnc_path_is_at(path, arrival->from) ? &arrival->peer->budget : context->strangers;
    return hnc_budget_allows(arrival->payer, BUDGET_FAILED_REPAIRS, context);
}

static bool is_row(const struct frame *frame)
{
    return frame->kind & FRAME_ROW;
}

static bool is_whole_row(const struct frame *frame)
{
    return is_row(frame) && !(frame->kind & FRAME_SEGMENT);
}

static bool read_row(const struct arrival *arrival, struct row_message *row)
{
    return hnc_rows_read_message(arrival->frame.kind, arrival->data + FRAME_BYTES,
                                 arrival->length - FRAME_BYTES, row);
}

/*
 * Whether a loose row is truncated beyond what the inner code can fill. Its tag would still fit,
 * but it must not be acked, so that the sender counts it as lost.
 */
static bool is_cut_too_short(const struct arrival *arrival)
{
    struct row_message row;
    if (!is_whole_row(&arrival->frame) || !(arrival->frame.kind & FRAME_LOOSE) ||
        !read_row(arrival, &row))
        return false;
    return row.length < row.content &&
           symbols_of(row.content) - row.length / SYMBOL_BYTES > key_symbol_parity(&row.header.key);
}

static bool verify(const uint8_t *data, size_t length, const struct frame *frame,
                   const struct receive_key *key)
{
    size_t covered = hnc_rows_covered(frame->kind, data + FRAME_BYTES, length - FRAME_BYTES);
    return hnc_frame_verify(data, covered, frame, key->cipher);
}

/* Marks the symbols that a truncated row lacks. NULL if it has them all. */
static const bool *truncation(bool *missing, size_t has, size_t should_have)
{
    if (has >= should_have)
        return NULL;
    for (size_t i = 0; i < symbols_of(should_have); i++)
        missing[i] = i >= has / SYMBOL_BYTES;
    return missing;
}

static void take_row(struct peer *peer, const struct frame *frame, const uint8_t *message,
                     size_t length, uint64_t stall_age)
{
    struct row_message row;
    bool loose = frame->kind & FRAME_LOOSE;
    if (!hnc_rows_read_message(frame->kind, message, length, &row) || row.length > row.content ||
        (row.length < row.content && !loose)) {
        peer->stats.malformed++;
        return;
    }
    bool missing[CONTENT_MAX_BYTES / SYMBOL_BYTES];
    hnc_intake(peer, &(struct received_row){row.header, row.bytes,
                                            truncation(missing, row.length, row.content),
                                            frame->sequence, loose, stall_age});
}

static void take_request(struct peer *peer, const struct request *request)
{
    if (hnc_request_receive(peer, request))
        hnc_spares_on_request(peer->context->spares, peer->context->now);
}

static void take_via(struct peer *peer, const uint8_t *value, size_t length)
{
    struct via_item item;
    if (!hnc_via_take(peer, value, length, &item))
        return;
    if (item.position + 1 < item.source_route.count)
        hnc_relay_receive(peer, &item);
    else
        hnc_exchange_receive_via(peer, &item);
}

static void take_control(struct path *path, const uint8_t *message, size_t length)
{
    struct peer *peer = path->peer;
    struct control_item item;
    length -= HNC_MIN(length, GUARD_BYTES);
    while (peer->settings.feedback && hnc_control_read(&message, &length, &item)) {
        if (item.type == CONTROL_ACK)
            hnc_path_on_ack(path, &item.ack);
        else if (item.type == CONTROL_REQUEST)
            take_request(peer, &item.request);
        else if (item.type == CONTROL_RATE)
            hnc_backpressure_receive(peer, &item.rate);
        else if (item.type == CONTROL_CLOSE)
            hnc_paths_on_close(peer, item.closed_path);
        else if (item.type == CONTROL_VIA)
            take_via(peer, item.via.value, item.via.length);
        else if (item.type == CONTROL_QUESTION || item.type == CONTROL_ANSWER)
            hnc_diagnoses_receive(peer, &item);
        else
            hnc_status_receive(peer, &item);
    }
    peer->stats.malformed += length > 0;
}

static void take(struct arrival *arrival, struct receive_key *key, const uint8_t *data,
                 size_t length)
{
    const struct frame *frame = &arrival->frame;
    hnc_path_on_packet(path_of(key), key->remote, key, frame, arrival->from, arrival->length);
    uint64_t stall_age = hnc_restart_stall_age(path_of(key), frame->sequence);
    if (is_whole_row(frame))
        take_row(arrival->peer, frame, data + FRAME_BYTES, length - FRAME_BYTES, stall_age);
    else if (is_row(frame))
        hnc_segments_receive(arrival->peer, frame, data + FRAME_BYTES, length - FRAME_BYTES,
                             stall_age);
    else if (frame->kind == FRAME_CONTROL)
        take_control(path_of(key), data + FRAME_BYTES, length - FRAME_BYTES);
}

/* Runs the inner code over a copy, and takes that if the tag then fits. */
static bool repair_row(struct arrival *arrival, struct receive_key *key)
{
    struct peer *peer = arrival->peer;
    struct row_message read;
    if (!read_row(arrival, &read))
        return false;
    const struct row_header header = read.header;
    unsigned t = key_symbol_parity(&header.key);
    size_t start = (size_t)(read.bytes - arrival->data);
    budget_spend(arrival->payer, BUDGET_FAILED_REPAIRS, t / 8.0);

    bool missing[CONTENT_MAX_BYTES / SYMBOL_BYTES];
    uint8_t vector[MASK_END];
    uint8_t body[ROW_BYTES];
    struct row row = {.vector = vector, .body = body};
    struct inner_fixes fixes = {0};
    const struct inner *inner = t ? hnc_memory_inner_on_trial(peer->context->memory, t) : NULL;
    if (!inner ||
        !hnc_rows_read_content(read.bytes, truncation(missing, read.length, read.content), &header,
                               arrival->frame.sequence, &row) ||
        !hnc_inner_repair(inner, &row, &fixes))
        return false;

    uint8_t copy[FRAME_BYTES + ROW_MESSAGE_MAX_BYTES];
    memcpy(copy, arrival->data, start);
    hnc_rows_write_lead(copy + start, &header, &row);
    memcpy(copy + start + hnc_rows_lead(&header), body, header.length);
    if (!verify(copy, start + read.content, &arrival->frame, key))
        return false;
    budget_spend(arrival->payer, BUDGET_FAILED_REPAIRS, -(t / 8.0));
    hnc_flow_count_fixes(peer, hnc_flow_direction(peer->context, key_direction_id(&header.key)),
                         &fixes);
    take(arrival, key, copy, start + read.content);
    return true;
}

static bool repair(struct arrival *arrival, struct receive_key *key)
{
    if (is_whole_row(&arrival->frame))
        return repair_row(arrival, key);
    if (arrival->frame.kind != FRAME_CONTROL || arrival->length < FRAME_BYTES + GUARD_BYTES ||
        arrival->length > CONTROL_MAX_BYTES)
        return false;
    hnc_control_mend(arrival->data, arrival->length);
    hnc_control_guard(arrival->data, arrival->length); /* the wrong byte may be one of these */
    if (!verify(arrival->data, arrival->length, &arrival->frame, key))
        return false;
    arrival->peer->stats.header_repairs++;
    take(arrival, key, arrival->data, arrival->length);
    return true;
}

static enum verdict try_session(struct arrival *arrival, struct receive_key *key)
{
    struct frame *frame = &arrival->frame;
    struct peer *peer = arrival->peer = path_of(key)->peer;
    frame->sequence = hnc_frame_widen(frame->sequence, key->remote->window.top);
    if (!hnc_window_is_new(&key->remote->window, frame->sequence))
        return REPLAYED;
    if (is_row(frame) && frame->kind & FRAME_LOOSE && !peer->settings.verify_header)
        return BAD_TAG;
    if (is_cut_too_short(arrival) || (arrival->repair && !may_repair(arrival, path_of(key))))
        return BAD_TAG;
    if (!arrival->checked && verify(arrival->data, arrival->length, frame, key)) {
        take(arrival, key, arrival->data, arrival->length);
        return TAKEN;
    }
    if (arrival->repair && repair(arrival, key))
        return TAKEN;
    if (arrival->repair)
        budget_spend(arrival->payer, BUDGET_FAILED_REPAIRS, 1);
    return BAD_TAG;
}

static bool is_exchange(const struct arrival *arrival)
{
    struct exchange_message message;
    return arrival->frame.version == EXCHANGE_VERSION && arrival->frame.kind == FRAME_HELLO &&
           hnc_exchange_read(arrival->data + EXCHANGE_OFFSET, arrival->length - EXCHANGE_OFFSET,
                             &message);
}

static enum verdict try_exchange(struct arrival *arrival)
{
    if (arrival->checked || (arrival->repair && !may_repair(arrival, arrival->peer->path)))
        return BAD_TAG;
    if (hnc_exchange_receive(arrival->peer, arrival->from, arrival->data, arrival->length))
        return TAKEN;
    if (arrival->repair)
        budget_spend(arrival->payer, BUDGET_FAILED_REPAIRS, 1);
    return BAD_TAG;
}

static enum verdict try_hello(struct context *context, struct arrival *arrival)
{
    struct peer *peer = hnc_peer_find(context->peers, hnc_hello_peer_id(arrival->data));
    if (!peer)
        return UNKNOWN;
    arrival->peer = peer;
    if (is_exchange(arrival))
        return try_exchange(arrival);
    if (arrival->frame.version != WIRE_VERSION ||
        (arrival->repair && !may_repair(arrival, peer->path)))
        return BAD_TAG;
    if (!arrival->checked &&
        hnc_handshake_receive(peer, arrival->from, arrival->data, arrival->length))
        return TAKEN;
    if (arrival->repair && hnc_control_mend(arrival->data, arrival->length) &&
        hnc_handshake_receive(peer, arrival->from, arrival->data, arrival->length)) {
        peer->stats.header_repairs++;
        return TAKEN;
    }
    if (arrival->repair)
        budget_spend(arrival->payer, BUDGET_FAILED_REPAIRS, 1);
    return BAD_TAG;
}

static bool is_hello(const struct frame *frame)
{
    return frame->kind == FRAME_HELLO || frame->version != WIRE_VERSION;
}

static enum verdict try_packet(struct context *context, struct arrival *arrival)
{
    hnc_frame_read(arrival->data, &arrival->frame);
    if (is_hello(&arrival->frame))
        return try_hello(context, arrival);
    /* Try every key with this session id. Ids are short, so two neighbours may share one. */
    enum verdict verdict = UNKNOWN;
    struct table_entry *entry = NULL;
    while (verdict != TAKEN &&
           (entry = hnc_table_find(&context->peers->receive_keys, arrival->frame.session, entry)))
        verdict = try_session(arrival, OWNER(entry, struct receive_key, by_id));
    return verdict;
}

/*
 * Records why a HELLO failed. For a peer with a public key the first bad tags are ignored, since it
 * uses the old keys until it learns that this node has restarted.
 */
static void on_bad_hello(const struct arrival *arrival)
{
    struct agreement *agreement = arrival->peer->agreement;
    if (arrival->frame.version != WIRE_VERSION)
        hnc_peer_on_error(arrival->peer, is_exchange(arrival) ? HNC_WRONG_KEY : HNC_OTHER_VERSION);
    else if (!agreement_exists(agreement) || hnc_agreement_on_bad_hello(agreement))
        hnc_peer_on_error(arrival->peer, HNC_WRONG_KEY);
}

void hnc_receive(struct context *context, const struct hnc_path *path, uint8_t *data, size_t length)
{
    if (length < FRAME_BYTES || length > HNC_MAX_MTU) {
        context->stats.strangers++;
        return;
    }
    hnc_lifecycle_make_room(context);
    struct arrival arrival = {.from = path, .data = data, .length = length};
    enum verdict verdict = try_packet(context, &arrival);
    if (verdict == TAKEN)
        return;

    struct arrival again = {.from = path, .data = data, .length = length, .repair = true};
    again.checked = !hnc_frame_mend(data, length);
    if ((!again.checked || verdict == BAD_TAG) && try_packet(context, &again) == TAKEN) {
        again.peer->stats.header_repairs += !again.checked;
        return;
    }
    if (verdict == REPLAYED) {
        arrival.peer->stats.replays++;
        return;
    }
    context->stats.strangers++;
    if (verdict != BAD_TAG)
        return;
    arrival.peer->stats.bad_tags++;
    if (is_hello(&arrival.frame))
        on_bad_hello(&arrival);
}
