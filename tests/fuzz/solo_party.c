#include "tests/fuzz/solo_party.h"

#include "tests/fuzz/fuzz.h"

#include <string.h>

#define ENTRY_BIT (UINT64_C(1) << 55) /* in the id of a stream that is not of replies */

struct party parties[PARTIES];

static uint32_t generations[FLOWS];

void party_restart(unsigned party, uint16_t features, uint8_t path)
{
    link_start(&parties[party].link, party, features, path);
    keys_start(&parties[party].keys, party);
    for (unsigned flow = 0; flow < FLOWS; flow++)
        if (cast.flows[flow].far_end == party)
            generations[flow] = 0;
}

void parties_open(void)
{
    memset(parties, 0, sizeof parties);
    memset(generations, 0, sizeof generations);
    for (unsigned party = 0; party < PARTIES; party++) {
        link_start(&parties[party].link, party, ALL_FEATURES, 0);
        keys_start(&parties[party].keys, party);
    }
}

void parties_close(void)
{
    for (unsigned party = 0; party < PARTIES; party++)
        link_stop(&parties[party].link);
}

void party_send_via(const struct via_item *item)
{
    uint8_t value[2 * VIA_MAX_BYTES];
    size_t length = hnc_via_write(value, item);
    unsigned sender = cast_find_party(item->source_route.nodes[item->position - 1]);
    if (sender < PARTIES && length <= VIA_MAX_BYTES)
        link_send_item(&parties[sender].link,
                       &(struct control_item){.type = CONTROL_VIA, .via = {value, length}});
}

void party_send_message(unsigned party, const struct source_route *route,
                        const struct message *message)
{
    uint8_t packet[EXCHANGE_OFFSET + EXCHANGE_MAX_BYTES];
    if (!message->length)
        return;
    if (route->count) {
        party_send_via(&(struct via_item){.source_route = *route,
                                          .position = route->count - 1,
                                          .message = message->bytes,
                                          .message_length = message->length});
        return;
    }
    hnc_exchange_write_packet(packet, cast.parties[party].peer_id, message->bytes, message->length);
    solo_receive(party, packet, EXCHANGE_OFFSET + message->length);
}

static struct cipher *stream_cipher(unsigned flow, unsigned way, const struct generation_key *key)
{
    const struct cast_flow *role = &cast.flows[flow];
    const struct cast_party *far_end = &cast.parties[role->far_end];
    const uint8_t *base = role->has_key             ? role->base
                          : far_end->has_public_key ? parties[role->far_end].keys.current.flow[way]
                                                    : far_end->direction_keys[way];
    struct cipher *cipher = hnc_cipher_for_stream(base, key->bytes);
    FUZZ_CHECK(cipher);
    return cipher;
}

void party_seal(unsigned flow, uint64_t direction_id, const struct record *record,
                struct sealed_row *row)
{
    uint64_t stream_id = parties[cast.flows[flow].far_end].keys.starts;
    struct records records = {.bytes = row->bytes + ROW_HEADER_BYTES};
    hnc_records_add(&records, record);
    struct row_header header = {
        .key =
            hnc_key_make(direction_id, stream_id | (direction_id & 1 ? 0 : ENTRY_BIT), 0, 0, 100),
        .width = 1,
        .flags = ROW_CLOSED,
        .length = (uint16_t)(records.length + SEAL_BYTES),
    };
    key_set_generation(&header.key, generations[flow]);
    hnc_rows_write_header(row->bytes, &header);
    struct cipher *cipher = stream_cipher(flow, SEND, &header.key);
    FUZZ_CHECK(hnc_payload_seal(cipher, generations[flow]++, 0, 1, records.bytes, records.length,
                                records.bytes));
    hnc_cipher_free(cipher);
    row->length = ROW_HEADER_BYTES + header.length;
}

size_t party_open(unsigned flow, const struct row_header *header, const uint8_t *body,
                  uint8_t *records)
{
    size_t parity = SYMBOL_BYTES * key_symbol_parity(&header->key);
    size_t length = hnc_payload_trim(body + parity, header->length - parity);
    struct cipher *cipher = stream_cipher(flow, RECEIVE, &header->key);
    bool genuine = hnc_payload_open(cipher, key_generation(&header->key), header->width - 1U,
                                    body + parity, length, records);
    hnc_cipher_free(cipher);
    return genuine ? length - SEAL_BYTES : 0;
}
