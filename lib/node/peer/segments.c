#include "node/peer/segments.h"

#include <string.h>

#define MOST_ROWS 64U      /* partly reassembled, for each peer */
#define STRAGGLER (2 * MS) /* wait for the missing segments of a row that is already usable */
#define ABANDONED (1 * SECOND)

struct assembly {
    struct list in_peer;
    uint64_t number; /* of its first segment */
    uint64_t heard_at, stall_age;
    struct row_header header;
    bool loose;
    unsigned lacking; /* symbols */
    bool missing[CONTENT_MAX_BYTES / SYMBOL_BYTES];
    uint8_t content[CONTENT_MAX_BYTES];
};

void hnc_segments_init(struct segments *segments,
                       void (*on_row)(struct peer *, const struct received_row *))
{
    list_init(&segments->rows);
    segments->on_row = on_row;
}

static void discard(struct peer *peer, struct assembly *assembly)
{
    list_remove(&assembly->in_peer);
    peer->segments->count--;
    hnc_memory_give(peer->context, &peer->account, assembly, sizeof *assembly);
}

void hnc_segments_clear(struct peer *peer)
{
    LIST_EACH (at, &peer->segments->rows)
        discard(peer, OWNER(at, struct assembly, in_peer));
}

static bool is_usable(const struct assembly *assembly)
{
    return assembly->lacking <= key_symbol_parity(&assembly->header.key);
}

static void finish(struct peer *peer, struct assembly *assembly)
{
    struct received_row row = {
        assembly->header, assembly->content, assembly->lacking ? assembly->missing : NULL,
        assembly->number, assembly->loose,   assembly->stall_age};
    if (is_usable(assembly))
        peer->segments->on_row(peer, &row);
    discard(peer, assembly);
}

static struct assembly *assembly_for(struct peer *peer, uint64_t number,
                                     const struct row_header *header)
{
    for (struct list *at = peer->segments->rows.previous; at != &peer->segments->rows;
         at = at->previous) {
        struct assembly *assembly = OWNER(at, struct assembly, in_peer);
        if (assembly->number == number && hnc_rows_same_header(&assembly->header, header))
            return assembly;
    }
    if (peer->segments->count == MOST_ROWS)
        finish(peer, OWNER(peer->segments->rows.next, struct assembly, in_peer));
    struct assembly *assembly = hnc_memory_take(peer->context, &peer->account, sizeof *assembly);
    if (!assembly)
        return NULL;
    memset(assembly, 0, offsetof(struct assembly, missing));
    memset(assembly->missing, true, sizeof assembly->missing);
    assembly->number = number;
    assembly->header = *header;
    assembly->lacking = symbols_of(hnc_rows_lead(header) + header->length);
    list_append(&peer->segments->rows, &assembly->in_peer);
    peer->segments->count++;
    return assembly;
}

void hnc_segments_receive(struct peer *peer, const struct frame *frame, const uint8_t *message,
                          size_t length, uint64_t stall_age)
{
    struct row_message read;
    if (!hnc_rows_read_message(frame->kind, message, length, &read) || !read.length ||
        read.offset + read.length > read.content) {
        peer->stats.malformed++;
        return;
    }
    size_t content = read.content;
    size_t start = read.offset;
    size_t end = start + read.length;
    struct assembly *assembly = assembly_for(peer, frame->sequence - read.segment, &read.header);
    if (!assembly)
        return;
    assembly->heard_at = peer->context->now;
    assembly->stall_age = HNC_MAX(assembly->stall_age, stall_age);
    assembly->loose |= (frame->kind & FRAME_LOOSE) != 0;
    memcpy(assembly->content + start, read.bytes, read.length);
    size_t whole = end == content ? symbols_of(end) : end / SYMBOL_BYTES;
    for (size_t i = start / SYMBOL_BYTES; i < whole; i++) {
        assembly->lacking -= assembly->missing[i];
        assembly->missing[i] = false;
    }
    if (!assembly->lacking || (end == content && is_usable(assembly)))
        finish(peer, assembly);
}

uint64_t hnc_segments_service(struct peer *peer)
{
    uint64_t next = HNC_NEVER;
    LIST_EACH (at, &peer->segments->rows) {
        struct assembly *assembly = OWNER(at, struct assembly, in_peer);
        uint64_t due = assembly->heard_at + (is_usable(assembly) ? STRAGGLER : ABANDONED);
        if (due <= peer->context->now)
            finish(peer, assembly);
        else
            next = HNC_MIN(next, due);
    }
    return next;
}
