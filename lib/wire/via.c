#include "wire/via.h"

#include "util/bytes.h"

#include <string.h>

#define TOKEN_BYTES 8U
#define AFTER_ROUTE 3U /* the position, the refusal, and one byte of either kind */

static const uint8_t no_key[KEY_BYTES];

static bool derive_word(const uint8_t key[KEY_BYTES], const char *label, const char *name,
                        uint64_t *word)
{
    uint8_t out[KEY_BYTES];
    if (!hnc_keys_derive(key, label, name, strlen(name), "", 0, out))
        return false;
    *word = get_be(out, 8);
    return true;
}

bool hnc_via_node_id(const char *name, uint64_t *id)
{
    return derive_word(no_key, "hnc node id", name, id);
}

bool hnc_via_token(const uint8_t key[KEY_BYTES], const char *flow, uint64_t *token)
{
    if (!derive_word(key, "hnc2 token", flow, token))
        return false;
    *token &= ~UINT64_C(1);
    return true;
}

bool hnc_via_flow_digest(uint64_t entry, uint64_t exit, uint64_t token, uint8_t digest[KEY_BYTES])
{
    uint8_t ends[2 * NODE_ID_BYTES];
    uint8_t bytes[TOKEN_BYTES];
    put_be(ends, entry, NODE_ID_BYTES);
    put_be(ends + NODE_ID_BYTES, exit, NODE_ID_BYTES);
    put_be(bytes, token & ~UINT64_C(1), TOKEN_BYTES);
    return hnc_keys_derive(no_key, "hnc2 flow id", ends, sizeof ends, bytes, sizeof bytes, digest);
}

uint64_t hnc_via_flow_id(const uint8_t digest[KEY_BYTES])
{
    return get_be(digest, 5) >> 1;
}

struct source_route hnc_via_reverse(const struct source_route *route)
{
    struct source_route back = {.count = route->count};
    for (unsigned i = 0; i < route->count; i++)
        back.nodes[i] = route->nodes[route->count - 1 - i];
    return back;
}

bool hnc_via_same_route(const struct source_route *a, const struct source_route *b)
{
    return a->count == b->count && !memcmp(a->nodes, b->nodes, a->count * sizeof a->nodes[0]);
}

static bool has_loop(const struct source_route *route)
{
    for (unsigned i = 0; i < route->count; i++)
        for (unsigned j = 0; j < i; j++)
            if (route->nodes[i] == route->nodes[j])
                return true;
    return false;
}

size_t hnc_via_write_route(uint8_t *to, const struct source_route *route)
{
    size_t used = 0;
    to[used++] = (uint8_t)route->count;
    for (unsigned i = 0; i < route->count; i++, used += NODE_ID_BYTES)
        put_be(to + used, route->nodes[i], NODE_ID_BYTES);
    return used;
}

size_t hnc_via_write(uint8_t *to, const struct via_item *item)
{
    size_t used = hnc_via_write_route(to, &item->source_route);
    to[used++] = (uint8_t)item->position;
    to[used++] = (uint8_t)item->refusal;
    to[used++] = (uint8_t)(item->refusal ? item->refused_at : item->token_count);
    if (item->refusal)
        return used;
    for (unsigned i = 0; i < item->token_count; i++, used += TOKEN_BYTES)
        put_be(to + used, item->tokens[i], TOKEN_BYTES);
    memcpy(to + used, item->message, item->message_length);
    return used + item->message_length;
}

bool hnc_via_read(const uint8_t *from, size_t length, struct via_item *item)
{
    if (!length || length > VIA_MAX_BYTES || from[0] < 3 || from[0] > SOURCE_ROUTE_MAX_NODES ||
        length < 1 + from[0] * NODE_ID_BYTES + AFTER_ROUTE)
        return false;
    size_t used = 1;
    *item = (struct via_item){.source_route.count = from[0]};
    for (unsigned i = 0; i < item->source_route.count; i++, used += NODE_ID_BYTES)
        item->source_route.nodes[i] = get_be(from + used, NODE_ID_BYTES);
    item->position = from[used++];
    item->refusal = from[used++];
    if (!item->position || item->position >= item->source_route.count ||
        has_loop(&item->source_route))
        return false;
    if (item->refusal) {
        item->refused_at = from[used];
        return item->refused_at < item->position;
    }
    item->token_count = from[used++];
    if (item->token_count > VIA_MAX_TOKENS ||
        length - used < (size_t)item->token_count * TOKEN_BYTES)
        return false;
    for (unsigned i = 0; i < item->token_count; i++, used += TOKEN_BYTES)
        item->tokens[i] = get_be(from + used, TOKEN_BYTES);
    item->message = from + used;
    item->message_length = length - used;
    return true;
}
