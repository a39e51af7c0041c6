/* A packet has its serial number in TCP's timestamp, or else at the start of its payload. */
#include "tests/sim/packets.h"

#define IP_BYTES 20
#define MOST_HEADER 80
#define LEAST_LENGTH 32
#define TUN_CHANNEL 0

struct record {
    uint8_t header[MOST_HEADER]; /* the rest of the packet is zeros */
    struct sim_listener listener;
    uint64_t tag, taken_at, left_at;
    uint16_t length;
    bool from_exit, delivered;
};

struct packets {
    struct sim *sim;
    struct sim_member *ends[2]; /* the entry and the exit */
    struct record *records;
    size_t count;
    struct queue {
        uint32_t *serials;
        size_t count, taken;
    } held[2], arrived; /* wait for a host that is held up; wait for their listeners */
    double wait_ms;
};

/* Returns whether it was empty. */
static bool queue_add(struct queue *queue, uint32_t serial)
{
    queue->serials = sim_grow(queue->serials, queue->count, sizeof serial);
    queue->serials[queue->count++] = serial;
    return queue->count == queue->taken + 1;
}

static size_t serial_at(const uint8_t *packet)
{
    return IP_BYTES + (packet[9] == PROTOCOL_TCP ? 24 : 8);
}

static void write_ip(uint8_t *to, const struct connection *connection, bool from_exit,
                     size_t length, uint32_t serial)
{
    uint64_t sum = 0;
    to[0] = 0x45;
    to[1] = (uint8_t)(connection->dscp << 2);
    put_be(to + 2, length, 2);
    put_be(to + 4, serial & 0xffff, 2);
    to[6] = 0x40; /* don't fragment */
    to[8] = 64;
    to[9] = connection->protocol;
    put_be(to + (from_exit ? 16 : 12), 0x0a010001U + connection->host, 4);
    put_be(to + (from_exit ? 12 : 16), 0x0a020001U + connection->host, 4);
    for (size_t i = 0; i < IP_BYTES; i += 2)
        sum += get_be(to + i, 2);
    sum = (sum & 0xffff) + (sum >> 16);
    put_be(to + 10, ~(sum + (sum >> 16)) & 0xffff, 2);
}

static void write_tcp(uint8_t *to, const struct tcp_header *tcp)
{
    put_be(to + 4, tcp->sequence, 4);
    put_be(to + 8, tcp->ack, 4);
    to[12] = (uint8_t)((32 + tcp_sack_bytes(tcp)) / 4 << 4);
    to[13] = tcp->flags;
    put_be(to + 14, 0xffff, 2);
    put_be(to + 20, 0x0101080a, 4); /* two NOPs and timestamps */
    if (tcp->block_count)
        put_be(to + 32, 0x01010500 + tcp_sack_bytes(tcp) - 2, 4);
    for (unsigned i = 0; i < 2 * tcp->block_count; i++)
        put_be(to + 36 + 4 * i, tcp->blocks[i / 2][i % 2], 4);
}

static void write_transport(uint8_t *to, const struct connection *connection, bool from_exit,
                            bool back, const struct tcp_header *tcp, size_t length)
{
    if (connection->protocol == PROTOCOL_ICMP) {
        to[0] = back ? 0 : 8; /* echo reply or request */
        put_be(to + 4, connection->port, 2);
        return;
    }
    put_be(to + (from_exit ? 2 : 0), connection->port, 2);
    put_be(to + (from_exit ? 0 : 2), connection->service, 2);
    if (connection->protocol == PROTOCOL_TCP)
        write_tcp(to, tcp);
    else
        put_be(to + 4, length, 2);
}

static void hand_over(struct packets *packets, struct record *record)
{
    static uint8_t data[HNC_MAX_DATAGRAM];
    struct sim_member *member = packets->ends[record->from_exit];
    struct sim_node *node = member->node;
    if (!node->hnc)
        return;
    record->taken_at = packets->sim->now;
    memcpy(data, record->header, MOST_HEADER);
    (void)hnc_node_send(node->hnc, member->index, TUN_CHANNEL, data, record->length,
                        sim_clock(node));
    sim_attend(node);
}

static uint64_t free_at(const struct sim_node *node)
{
    return node->holds ? impair_held_until(node->holds, node->sim->now) : node->sim->now;
}

static void release(void *subject)
{
    struct packets *packets = subject;
    for (size_t i = 0; i < 2; i++) {
        struct queue *held = &packets->held[i];
        while (held->taken < held->count && free_at(packets->ends[i]->node) == packets->sim->now)
            hand_over(packets, &packets->records[held->serials[held->taken++]]);
    }
}

void packets_send(struct packets *packets, const struct connection *connection, bool back,
                  const struct tcp_header *tcp, size_t length, struct sim_listener listener,
                  uint64_t tag)
{
    bool from_exit = connection->from_exit != back;
    uint32_t serial = (uint32_t)packets->count++;
    if (length < LEAST_LENGTH || length > HNC_MAX_DATAGRAM)
        sim_die("a packet cannot have %zu bytes", length);
    packets->records = sim_grow(packets->records, serial, sizeof *packets->records);
    struct record *record = &packets->records[serial];
    *record = (struct record){
        .listener = listener, .tag = tag, .length = (uint16_t)length, .from_exit = from_exit};
    write_ip(record->header, connection, from_exit, length, serial);
    write_transport(record->header + IP_BYTES, connection, from_exit, back, tcp, length - IP_BYTES);
    put_be(record->header + serial_at(record->header), serial, 4);

    struct queue *held = &packets->held[from_exit];
    uint64_t time = free_at(packets->ends[from_exit]->node);
    if (time == packets->sim->now && held->taken == held->count) {
        hand_over(packets, record);
    } else {
        queue_add(held, serial);
        events_add(&packets->sim->events, time, release, packets);
    }
}

/* An event of its own, because a callback must not call into its node. */
static void tell_listeners(void *subject)
{
    struct packets *packets = subject;
    struct queue *arrived = &packets->arrived;
    while (arrived->taken < arrived->count) {
        const struct record *record = &packets->records[arrived->serials[arrived->taken++]];
        packets->wait_ms = ((double)record->left_at - (double)record->taken_at) / MS;
        record->listener.handle(record->listener.context, record->tag);
    }
    arrived->taken = arrived->count = 0;
}

static bool is_intact(const struct record *record, const uint8_t *data, size_t length)
{
    static const uint8_t zeros[HNC_MAX_DATAGRAM];
    size_t head = HNC_MIN(length, MOST_HEADER);
    return record->length == length && memcmp(data, record->header, head) == 0 &&
           memcmp(data + head, zeros, length - head) == 0;
}

static void deliver(struct sim_member *member, uint32_t channel, const uint8_t *data, size_t length)
{
    struct packets *packets = member->deliver_context;
    bool whole = length >= LEAST_LENGTH && length >= serial_at(data) + 4;
    uint32_t serial = whole ? (uint32_t)get_be(data + serial_at(data), 4) : UINT32_MAX;
    struct record *record = serial < packets->count ? &packets->records[serial] : NULL;
    if (!record || channel != TUN_CHANNEL || member == packets->ends[record->from_exit] ||
        record->delivered || !is_intact(record, data, length)) {
        sim_fault(packets->sim, "%s delivered a wrong or repeated packet", member->node->name);
        return;
    }
    record->delivered = true;
    record->left_at = member->node->heard_sent_at;
    if (queue_add(&packets->arrived, serial))
        events_add(&packets->sim->events, packets->sim->now, tell_listeners, packets);
}

struct packets *packets_new(struct sim_member *entry, struct sim_member *exit)
{
    struct packets *packets = sim_alloc(sizeof *packets);
    *packets = (struct packets){.sim = entry->node->sim, .ends = {entry, exit}};
    entry->deliver = exit->deliver = deliver;
    entry->deliver_context = exit->deliver_context = packets;
    return packets;
}

void packets_free(struct packets *packets)
{
    if (!packets)
        return;
    free(packets->records);
    free(packets->held[0].serials);
    free(packets->held[1].serials);
    free(packets->arrived.serials);
    free(packets);
}

struct sim_member *packets_sender(const struct packets *packets, bool from_exit)
{
    return packets->ends[from_exit];
}

double packets_wait_ms(const struct packets *packets)
{
    return packets->wait_ms;
}
