#include "node/endpoint/reorder.h"

#include "util/bytes.h"

#define MARK_INTERVAL (4 * MS)
#define PERIOD (2 * SECOND)
#define SPARSE_RATE 0.04 /* bytes a microsecond: 320 kbit/s, which is more than any call */
#define SPARSE_BYTES 3000U
#define ACK_BYTES 144U /* the longest ack of TCP, over IPv6 and inside WireGuard */

/* How long ago a row after this one first came, to within MARK_INTERVAL. */
static uint64_t lateness_of(const struct reorder *reorder, uint32_t place, uint64_t now)
{
    uint32_t lateness = 0;
    for (unsigned back = 1; back <= HNC_MIN(reorder->mark_count, REORDER_MARKS); back++) {
        unsigned at = (reorder->mark_count - back) % REORDER_MARKS;
        if (reorder->marks[at].place < place)
            break;
        lateness = (uint32_t)now - reorder->marks[at].time;
    }
    return lateness + MARK_INTERVAL;
}

uint64_t hnc_reorder_on_row(struct reorder *reorder, uint32_t place, bool counts, uint64_t now)
{
    uint64_t *lateness = reorder->lateness;
    if (now - reorder->period > PERIOD) {
        lateness[1] = now - reorder->period > 2 * PERIOD ? 0 : lateness[0];
        lateness[0] = 0;
        reorder->period = now;
    }
    uint32_t last = reorder->marks[(reorder->mark_count - 1) % REORDER_MARKS].time;
    if (place >= reorder->top && (!reorder->mark_count || (uint32_t)now - last >= MARK_INTERVAL)) {
        unsigned at = reorder->mark_count++ % REORDER_MARKS;
        reorder->marks[at].place = place;
        reorder->marks[at].time = (uint32_t)now;
    }
    if (place < reorder->top && counts)
        lateness[0] = HNC_MAX(lateness[0], lateness_of(reorder, place, now));
    reorder->top = HNC_MAX(reorder->top, place);
    return HNC_MAX(lateness[0], lateness[1]) * 5 / 2;
}

bool hnc_reorder_is_bulk(struct reorder *reorder, uint64_t hash, size_t length, uint64_t now)
{
    unsigned at = (unsigned)(hash % REORDER_SENDERS);
    uint32_t tag = (uint32_t)(hash >> 32);
    double bytes = fmax(
        reorder->senders[at].bytes - SPARSE_RATE * ((uint32_t)now - reorder->senders[at].time), 0);
    /* If another active sender holds this slot, judge by the datagram's size alone. */
    if (reorder->senders[at].tag != tag && bytes > 0)
        return length > SPARSE_BYTES / 4;
    /*
     * Packets as small as a TCP ack do not count. Acks are cumulative, so their order does not
     * matter, and delaying them would stall the sender.
     */
    bytes = fmin(bytes + (length > ACK_BYTES ? (double)length : 0), 4 * SPARSE_BYTES);
    reorder->senders[at].tag = tag;
    reorder->senders[at].time = (uint32_t)now;
    reorder->senders[at].bytes = (uint32_t)bytes;
    return bytes > SPARSE_BYTES;
}
