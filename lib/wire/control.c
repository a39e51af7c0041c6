#include "wire/control.h"

#include "util/bytes.h"

#include <string.h>

#define ITEM_HEAD 2U
#define DELAY_UNIT 16U /* microseconds */

static size_t write_reach(uint8_t *to, const struct reachability *reach)
{
    size_t name = strnlen(reach->node, HNC_MAX_NAME);
    to[CHECK_BYTES] = reach->code;
    to[CHECK_BYTES + 1] = reach->distance;
    put_be(to + CHECK_BYTES + 2, reach->keys[0], 4);
    put_be(to + CHECK_BYTES + 6, reach->keys[1], 4);
    memcpy(to + REACH_BYTES, reach->node, name);
    return REACH_BYTES + name;
}

/* The name is sanitised, since any relay can choose it, and it ends up in logs and on terminals. */
static struct reachability read_reach(const uint8_t *from, size_t length)
{
    struct reachability reach = {
        .code = HNC_MIN(from[CHECK_BYTES], (uint8_t)REACH_UNANSWERED),
        .distance = from[CHECK_BYTES + 1],
        .keys = {(uint32_t)get_be(from + CHECK_BYTES + 2, 4),
                 (uint32_t)get_be(from + CHECK_BYTES + 6, 4)},
    };
    hnc_control_copy_name(reach.node, (const char *)from + REACH_BYTES, length - REACH_BYTES);
    return reach;
}

void hnc_control_copy_name(char to[HNC_MAX_NAME + 1], const char *from, size_t length)
{
    memset(to, 0, HNC_MAX_NAME + 1);
    for (size_t i = 0; i < HNC_MIN(length, HNC_MAX_NAME) && from[i]; i++)
        to[i] =
            (char)(from[i] >= ' ' && from[i] <= '~' && !strchr("\"\\", from[i]) ? from[i] : '?');
}

size_t hnc_control_write(uint8_t *to, const struct control_item *item)
{
    uint8_t *value = to + ITEM_HEAD;
    size_t length = 0;
    switch (item->type) {
    case CONTROL_ACK:
        put_be(value, item->ack.top, 4);
        put_be(value + 4, item->ack.clock, 4);
        put_be(value + 8, HNC_MIN(item->ack.delay / DELAY_UNIT, UINT16_MAX), 2);
        value[10] = item->ack.key_phase;
        memcpy(to + ACK_ITEM_BYTES, item->ack.runs, item->ack.run_count);
        length = ACK_ITEM_BYTES + item->ack.run_count;
        break;
    case CONTROL_REQUEST:
        memcpy(value, item->request.key.bytes, GENERATION_KEY_BYTES);
        value[18] = item->request.rank;
        value[19] = item->request.missing;
        value[20] = item->request.tainted;
        length = REQUEST_BYTES;
        break;
    case CONTROL_NOTICE:
        put_be(value, item->notice.direction_id, 5);
        value[5] = item->notice.code;
        length = NOTICE_BYTES;
        break;
    case CONTROL_RATE:
        put_be(value, item->rate.direction_id, 5);
        put_be(value + 5, item->rate.bytes_per_ms, 4);
        length = RATE_BYTES;
        break;
    case CONTROL_CLOSE:
        value[0] = item->closed_path;
        length = CLOSE_BYTES;
        break;
    case CONTROL_CHECK:
    case CONTROL_REACH:
        put_be(value, item->check.direction_id, 5);
        value[5] = item->check.serial;
        length = item->type == CONTROL_CHECK ? CHECK_BYTES : write_reach(to, &item->check.reach);
        break;
    case CONTROL_VIA:
    case CONTROL_QUESTION:
    case CONTROL_ANSWER:
        memcpy(value, item->via.value, item->via.length);
        length = ITEM_HEAD + item->via.length;
        break;
    }
    to[0] = (uint8_t)item->type;
    to[1] = (uint8_t)(length - ITEM_HEAD);
    return length;
}

static bool read_item(const uint8_t *from, size_t length, struct control_item *item)
{
    const uint8_t *value = from + ITEM_HEAD;
    if (from[0] == CONTROL_ACK && length >= ACK_ITEM_BYTES) {
        item->ack = (struct ack){
            .top = (uint32_t)get_be(value, 4),
            .clock = (uint32_t)get_be(value + 4, 4),
            .delay = (uint32_t)get_be(value + 8, 2) * DELAY_UNIT,
            .key_phase = value[10],
            .runs = from + ACK_ITEM_BYTES,
            .run_count = length - ACK_ITEM_BYTES,
        };
    } else if (from[0] == CONTROL_REQUEST && length >= REQUEST_BYTES) {
        memcpy(item->request.key.bytes, value, GENERATION_KEY_BYTES);
        item->request.rank = value[18];
        item->request.missing = value[19];
        item->request.tainted = value[20] & 1;
    } else if (from[0] == CONTROL_NOTICE && length >= NOTICE_BYTES) {
        item->notice = (struct notice){.direction_id = get_be(value, 5), .code = value[5]};
    } else if (from[0] == CONTROL_RATE && length >= RATE_BYTES) {
        item->rate = (struct rate_limit){get_be(value, 5), (uint32_t)get_be(value + 5, 4)};
    } else if (from[0] == CONTROL_CLOSE && length >= CLOSE_BYTES) {
        item->closed_path = value[0];
    } else if (from[0] == CONTROL_CHECK && length >= CHECK_BYTES) {
        item->check = (struct check){.direction_id = get_be(value, 5), .serial = value[5]};
    } else if (from[0] == CONTROL_REACH && length >= REACH_BYTES) {
        item->check = (struct check){get_be(value, 5), value[5], read_reach(from, length)};
    } else if (from[0] >= CONTROL_VIA && from[0] <= CONTROL_ANSWER) {
        item->via.value = value;
        item->via.length = length - ITEM_HEAD;
    } else {
        return false;
    }
    item->type = (enum control_type)from[0];
    return true;
}

bool hnc_control_read(const uint8_t **from, size_t *length, struct control_item *item)
{
    while (*length >= ITEM_HEAD && *length - ITEM_HEAD >= (*from)[1]) {
        const uint8_t *start = *from;
        size_t size = ITEM_HEAD + start[1];
        *from += size;
        *length -= size;
        if (read_item(start, size, item))
            return true;
    }
    return false;
}

void hnc_control_guard(uint8_t *datagram, size_t length)
{
    hnc_guard_make(datagram + FRAME_BYTES, length - FRAME_BYTES - GUARD_BYTES,
                   datagram + length - GUARD_BYTES);
}

bool hnc_control_mend(uint8_t *datagram, size_t length)
{
    return length >= FRAME_BYTES + GUARD_BYTES && length <= CONTROL_MAX_BYTES &&
           hnc_guard_mend(datagram + FRAME_BYTES, length - FRAME_BYTES - GUARD_BYTES,
                          datagram + length - GUARD_BYTES);
}
