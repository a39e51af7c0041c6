#include "tests/fuzz/solo_script.h"

#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/solo_party.h"
#include "wire/speed.h"

#include <string.h>

static void refuse(const struct via_item *item, unsigned refusal, unsigned position)
{
    unsigned count = item->source_route.count;
    party_send_via(&(struct via_item){.source_route = hnc_via_reverse(&item->source_route),
                                      .position = count - item->position,
                                      .refusal = refusal,
                                      .refused_at = count - 1 - position});
}

/* Returns whether its mac fits. */
static bool on_message(unsigned index, const struct source_route *route, const uint8_t *bytes,
                       size_t length)
{
    struct party *party = &parties[index];
    struct source_route back = hnc_via_reverse(route);
    struct message reply;
    unsigned handshakes = party->keys.handshakes;
    if (!keys_receive(&party->keys, route, bytes, length, &reply))
        return false;
    party->last_word = get_be(bytes + 1, 8);
    party_send_message(index, &back, &reply);
    if (party->keys.handshakes != handshakes)
        link_set_keys(&party->link, party->keys.current.link);
    return true;
}

/* Takes the item along the rest of its route, to the first party that refuses it or to its end. */
static void on_via(unsigned neighbour, const uint8_t *value, size_t length)
{
    struct via_item item;
    FUZZ_CHECK(hnc_via_read(value, length, &item));
    const struct source_route *route = &item.source_route;
    FUZZ_CHECK(route->nodes[item.position - 1] == cast.id &&
               route->nodes[item.position] == cast.parties[neighbour].id);
    unsigned party = neighbour;
    for (unsigned at = item.position; !item.refusal && at < route->count; at++) {
        party = cast_find_party(route->nodes[at]);
        if (party == PARTIES || (party != neighbour && parties[party].manner.losses == UINT8_MAX))
            return;
        unsigned refusal = parties[party].manner.refusal;
        if (refusal)
            refuse(&item, refusal, at);
        if (refusal && refusal != REFUSAL_FULL)
            return;
    }
    if (!item.refusal && item.position == 1 && cast.parties[party].has_public_key &&
        !on_message(party, route, item.message, item.message_length))
        refuse(&item, REFUSAL_WRONG_KEY, route->count - 1);
}

static void on_check(struct party *party, const struct control_item *item)
{
    unsigned flow = cast_find_flow(item->check.direction_id);
    struct control_item reply = {.type = CONTROL_CHECK, .check = item->check};
    if (item->type == CONTROL_CHECK) {
        reply.type = CONTROL_REACH;
        reply.check.reach.code = party->manner.reach;
        reply.check.reach.keys[0] = flow < FLOWS ? cast.flows[flow].fingerprint : 0;
    }
    /* A question gets a reach, and a reach with a serial number gets its confirmation. */
    if ((item->type == CONTROL_CHECK) == !item->check.serial)
        link_send_item(&party->link, &reply);
}

static struct answer make_answer(const struct manner *manner, const struct trail *trail,
                                 const struct question *question)
{
    bool ends = trail->relays >= manner->beyond;
    struct answer answer = {
        .trouble = ends ? (enum hnc_trouble)manner->trouble : HNC_FINE,
        .flags = manner->flags,
        .count = ends ? 0 : (uint8_t)(manner->forks + 1),
        .unrepaired = manner->load & 1 ? 0.1 : -1,
    };
    if (question->output == ABOUT_NODE) {
        answer.flags ^= ends ? ANSWER_ENDS : 0;
        return answer;
    }
    answer.flags ^= question->path && manner->load & 2 ? 0 : ANSWER_UP | ANSWER_IN_USE;
    answer.number = question->path;
    answer.limit = (enum hnc_limit)(manner->load >> 2 & 3);
    answer.loss_out = manner->load & 16 ? 0.2 : 0;
    answer.rtt_ms = manner->load & 32 ? 30 : 1;
    answer.capacity_mbit = manner->load & 64 ? 1 + 9.0 * trail->relays : 0;
    answer.mbit_out = 1;
    if (trail->relays + 1 == manner->beyond)
        strcpy(answer.node, cast.parties[PARTY_B].name);
    else
        (void)snprintf(answer.node, sizeof answer.node, "%u.%u", trail->relays, question->output);
    return answer;
}

static void on_question(struct party *party, const uint8_t *value, size_t length)
{
    struct question question;
    uint8_t reply[ANSWER_MAX_BYTES];
    size_t at = hnc_trail_read(value, length, &party->asked);
    if (!at || !hnc_question_read(value + at, length - at, &question) ||
        party->manner.mute >> party->asked.relays % 8 & 1)
        return;
    struct answer answer = make_answer(&party->manner, &party->asked, &question);
    at = hnc_trail_write(reply, &party->asked);
    at += hnc_answer_write(reply + at, &answer);
    link_send_item(&party->link,
                   &(struct control_item){.type = CONTROL_ANSWER, .question = {reply, at}});
}

static void on_control(unsigned party, const uint8_t *message, size_t length)
{
    struct control_item item;
    while (hnc_control_read(&message, &length, &item)) {
        if (item.type == CONTROL_VIA)
            on_via(party, item.via.value, item.via.length);
        else if (item.type == CONTROL_CHECK || item.type == CONTROL_REACH)
            on_check(&parties[party], &item);
        else if (item.type == CONTROL_QUESTION)
            on_question(&parties[party], item.question.value, item.question.length);
    }
    FUZZ_CHECK(!length);
}

static void send_record(struct party *neighbour, unsigned flow, uint32_t channel,
                        const struct speed_message *message)
{
    uint8_t bytes[SPEED_MESSAGE_BYTES];
    struct sealed_row row;
    hnc_speed_message_write(bytes, message);
    party_seal(flow, cast_inward(flow),
               &(struct record){.channel = channel, .data = bytes, .length = sizeof bytes}, &row);
    link_send(&neighbour->link, FRAME_ROW, row.bytes, row.length);
}

static void on_record(struct party *neighbour, unsigned flow, const struct record *record)
{
    unsigned far_end = cast.flows[flow].far_end;
    struct party *party = &parties[far_end];
    struct speed_message message;
    if (!hnc_speed_message_read(record->channel, record->data, record->length, &message))
        return;
    if (party->test != message.test)
        party->load_bytes = 0;
    party->test = message.test;
    party->load_bytes += record->channel == CHANNEL_LOAD ? record->length : 0;
    if (record->channel != CHANNEL_REQUEST)
        return;
    struct speed_message report = {party->manner.report, message.test,  cast.parties[far_end].id,
                                   (uint32_t)solo.now,   message.clock, party->load_bytes};
    send_record(neighbour, flow, CHANNEL_REPORT, &report);
    if (message.code == REQUEST_SEND)
        send_record(neighbour, flow, CHANNEL_LOAD, &report);
}

/* Reads source rows only. What is lost stays so, since the parties have no decoder. */
static void on_row(struct party *neighbour, const uint8_t *message, size_t length)
{
    struct row_header header;
    struct record record;
    uint8_t records[MOST_PACKET_BYTES];
    FUZZ_CHECK(length >= ROW_HEADER_BYTES && hnc_rows_read_header(message, &header));
    FUZZ_CHECK(length == ROW_HEADER_BYTES + hnc_rows_lead(&header) + header.length);
    unsigned flow = cast_find_flow(key_direction_id(&header.key));
    if (flow == FLOWS || flow == FLOW_RELAY || flow == FLOW_CARRIED || hnc_rows_lead(&header) ||
        header.flags & ROW_MIXED)
        return;
    const uint8_t *next = records;
    length = party_open(flow, &header, message + ROW_HEADER_BYTES, records);
    while (hnc_records_read(&next, &length, &record))
        on_record(neighbour, flow, &record);
}

static void on_packet(const struct packet *packet)
{
    struct party *party = &parties[packet->party];
    struct frame frame;
    if (party->manner.losses >> party->packets++ % 8 & 1)
        return;
    hnc_frame_read(packet->bytes, &frame);
    if (frame.version == EXCHANGE_VERSION) {
        on_message(packet->party, &(struct source_route){0}, packet->bytes + EXCHANGE_OFFSET,
                   packet->length - EXCHANGE_OFFSET);
        return;
    }
    link_receive(&party->link, packet, &frame);
    if (!party->link.hello.knows)
        return;
    if (frame.kind == FRAME_CONTROL)
        on_control(packet->party, packet->bytes + FRAME_BYTES,
                   packet->length - FRAME_BYTES - GUARD_BYTES);
    else if (frame.kind == FRAME_ROW)
        on_row(party, packet->bytes + FRAME_BYTES, packet->length - FRAME_BYTES);
}

void script_play(unsigned round_trips)
{
    struct packet packet;
    for (unsigned i = 0; i < round_trips; i++) {
        unsigned heard = 0;
        solo_run();
        size_t count = solo_packets_waiting();
        if (!count)
            return;
        solo.now += MS;
        while (count-- && solo_take_packet(&packet)) {
            heard |= BIT(packet.party);
            on_packet(&packet);
        }
        for (; heard; heard &= heard - 1)
            link_acknowledge(&parties[__builtin_ctz(heard)].link);
    }
}
