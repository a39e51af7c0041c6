/*
 * A user's program, compiled against a release's headers. Each structure that it hands to libhnc
 * ends where an unreadable page begins, so a library that goes one byte further crashes.
 */
#include <hnc/code.h>
#include <hnc/node.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define CHECK(condition) check(condition, #condition, __LINE__)
#define GUARDED(type, ...)                                                                         \
    ((type *)memcpy(guarded(sizeof(type)), &(type){__VA_ARGS__}, sizeof(type)))

#define STALE 0xa5 /* in a structure that the library is to fill */
#define MTU 1400
#define DATAGRAMS 100
#define DATAGRAM_BYTES 1000
#define CHANNEL 7
#define STEP_US 1000
#define MOST_WAITING 256

static void check(bool holds, const char *condition, int line)
{
    if (!holds) {
        (void)fprintf(stderr, "program.c:%d: %s does not hold\n", line, condition);
        exit(1);
    }
}

static void *guarded(size_t size)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    char *pages = mmap(NULL, 2 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(size <= page && pages != MAP_FAILED && mprotect(pages + page, page, PROT_NONE) == 0);
    return pages + page - size;
}

static void *stale(void *memory, size_t size)
{
    return memset(memory, STALE, size);
}

/* Two source rows, one erased symbol in each row, and a repair row in place of the first. */
static void use_the_code(void)
{
    static const uint8_t payloads[2][16] = {"the first", "the second"};
    struct hnc_erasures *erasures = GUARDED(struct hnc_erasures, .bits = {0});
    struct hnc_erasures *mixed = GUARDED(struct hnc_erasures, .bits = {0});
    struct hnc_report *report = GUARDED(struct hnc_report, 0);
    uint8_t row[HNC_MAX_ROW_BYTES], *rows[] = {row};
    const uint8_t *source;
    hnc_code *code;
    hnc_encoder *encoder;
    hnc_recoder *recoder;
    hnc_decoder *decoder;

    CHECK(hnc_code_new(&code, 2, 1, 2, sizeof payloads[0]) == HNC_OK);
    CHECK(hnc_encoder_new(&encoder, code, 1) == HNC_OK);
    CHECK(hnc_recoder_new(&recoder, code, 2) == HNC_OK);
    CHECK(hnc_decoder_new(&decoder, code, 4) == HNC_OK);
    CHECK(hnc_erase(erasures, HNC_SYMBOL_BYTES, 1) == HNC_OK && erasures->bits[0] == 2);
    for (unsigned i = 0; i < 2; i++)
        CHECK(hnc_encoder_add(encoder, payloads[i], sizeof payloads[i], &source) == HNC_OK);

    memcpy(row, source, hnc_code_row_bytes(code));
    row[HNC_SYMBOL_BYTES] ^= 1;
    CHECK(hnc_code_repair(code, row, erasures, stale(report, sizeof *report)) == HNC_OK);
    CHECK(report->symbol_erasures == 1 && report->symbol_errors == 0);
    CHECK(memcmp(row, source, hnc_code_row_bytes(code)) == 0);
    CHECK(hnc_decoder_add(decoder, row, erasures) == HNC_OK);

    CHECK(hnc_encoder_emit(encoder, rows, 1) == HNC_OK);
    CHECK(hnc_recoder_add(recoder, row, erasures) == 1);
    CHECK(hnc_recoder_emit(recoder, rows, 1, stale(mixed, sizeof *mixed)) == HNC_OK);
    CHECK(memcmp(mixed, erasures, sizeof *mixed) == 0);
    CHECK(hnc_decoder_add(decoder, row, mixed) == HNC_OK);
    CHECK(hnc_decoder_decode(decoder, HNC_JOINT, HNC_UNLIMITED, stale(report, sizeof *report)) ==
          HNC_OK);
    CHECK(report->dimension_losses == 1 && report->dimension_gains == 0);
    for (unsigned i = 0; i < 2; i++)
        CHECK(memcmp(hnc_decoder_payload(decoder, i), payloads[i], sizeof payloads[i]) == 0);

    hnc_decoder_free(decoder);
    hnc_recoder_free(recoder);
    hnc_encoder_free(encoder);
    hnc_code_free(code);
}

struct host {
    hnc_node *node;
    struct hnc_path *path; /* to the other host */
    unsigned delivered, links_up;
    size_t waiting, lengths[MOST_WAITING];
    uint8_t datagrams[MOST_WAITING][MTU];
};

static uint8_t *on_transmit(void *context, size_t peer, const struct hnc_path *path, size_t length)
{
    struct host *host = context;
    CHECK(peer == 0 && memcmp(path, host->path, sizeof *path) == 0);
    CHECK(length + path->header <= MTU && host->waiting < MOST_WAITING);
    host->lengths[host->waiting] = length;
    return host->datagrams[host->waiting++];
}

static void on_deliver(void *context, size_t flow, uint32_t channel, const uint8_t *data,
                       size_t length)
{
    struct host *host = context;
    CHECK(flow == 0 && channel == CHANNEL && length == DATAGRAM_BYTES);
    CHECK(data[0] == host->delivered && data[length - 1] == host->delivered);
    host->delivered++;
}

static void on_event(void *context, enum hnc_event event, size_t peer, size_t flow, unsigned value)
{
    struct host *host = context;
    (void)flow, (void)value;
    host->links_up += event == HNC_EVENT_LINK_UP && peer == 0;
}

static void start(struct host *host, bool is_entry, uint64_t now)
{
    static const uint8_t link_key[HNC_KEY_BYTES] = {1}, flow_key[HNC_KEY_BYTES] = {2};
    const uint8_t seed[HNC_KEY_BYTES] = {is_entry};
    const struct hnc_hop *hop = GUARDED(struct hnc_hop, .peer = 0, .share = 1);
    struct hnc_peer_config *peer =
        GUARDED(struct hnc_peer_config, .size = sizeof *peer, .name = is_entry ? "exit" : "entry",
                .key = link_key, .mtu = MTU, .rate_mbit = 80, .redundancy = -1, .feedback = true);
#ifdef HNC_MAX_PATHS
    const struct hnc_path_config *path =
        GUARDED(struct hnc_path_config, .size = sizeof *path, .id = 1, .mtu = MTU, .rate_mbit = 80);
    peer->paths = &path;
    peer->path_count = is_entry;
#endif
    const struct hnc_peer_config *peers[] = {peer};
    const struct hnc_flow_config *flow = GUARDED(
        struct hnc_flow_config, .size = sizeof *flow, .name = "data", .key = flow_key, .from = hop,
        .from_count = !is_entry, .to = hop, .to_count = is_entry, .ordered = true,
        .latency_ms = 500, .generation = 8, .dimension_parity = 2, .symbol_parity = 2);
    const struct hnc_node_config *config = GUARDED(
        struct hnc_node_config, .size = sizeof *config, .name = is_entry ? "entry" : "exit",
        .memory_bytes = 16 << 20, .peers = peers, .peer_count = 1, .flows = &flow, .flow_count = 1);
    const struct hnc_node_io *io =
        GUARDED(struct hnc_node_io, .size = sizeof *io, .context = host, .transmit = on_transmit,
                .deliver = on_deliver, .event = on_event);

    host->path = GUARDED(struct hnc_path, .id = {is_entry ? 2 : 1}, .header = 28);
    host->node = hnc_node_new(io, seed);
    CHECK(host->node != NULL);
    CHECK(hnc_node_configure(host->node, config, now) == HNC_OK);
    CHECK(hnc_node_set_path(host->node, 0, is_entry ? host->path : NULL, now) == HNC_OK);
}

/* The link loses every seventh datagram. */
static void run(struct host *from, struct host *to, uint64_t now)
{
    static unsigned count;
    hnc_node_run(from->node, now);
    for (size_t i = 0; i < from->waiting; i++)
        if (++count % 7)
            hnc_node_receive(to->node, to->path, from->datagrams[i], from->lengths[i], now);
    from->waiting = 0;
}

static void read_the_stats(const struct host *host, bool is_entry, uint64_t now)
{
    struct hnc_node_stats *node = GUARDED(struct hnc_node_stats, 0);
    hnc_node_stats(host->node, stale(node, sizeof *node), sizeof *node);
    CHECK(node->memory_bytes <= 16 << 20 && node->memory_drops == 0 && node->rationed == 0);

    struct hnc_peer_stats *peer = GUARDED(struct hnc_peer_stats, 0);
    CHECK(hnc_node_peer_stats(host->node, 0, stale(peer, sizeof *peer), sizeof *peer) == HNC_OK);
    CHECK(peer->up && peer->has_path && peer->trouble == HNC_FINE && peer->path_mtu == MTU);
    CHECK(memcmp(&peer->path, host->path, sizeof peer->path) == 0);
    CHECK(peer->limit_mbit > 0 && peer->limit_mbit <= 80 && peer->forged_rows == 0);
    CHECK((is_entry ? peer->bytes_sent : peer->bytes_received) / DATAGRAM_BYTES >= DATAGRAMS);

#ifdef HNC_MAX_PATHS
    struct hnc_path_stats *path = GUARDED(struct hnc_path_stats, 0);
    CHECK(hnc_node_path_stats(host->node, 0, 0, stale(path, sizeof *path), sizeof *path) == HNC_OK);
    CHECK(path->up && path->in_use && !path->backup && !path->unheard && path->mtu == MTU);
    CHECK(path->listed == (is_entry ? 0 : HNC_NONE) && path->bytes_sent > 0);
#endif

    struct hnc_flow_stats *flow = GUARDED(struct hnc_flow_stats, 0);
    CHECK(hnc_node_flow_stats(host->node, 0, stale(flow, sizeof *flow), sizeof *flow) == HNC_OK);
    CHECK(flow->trouble == HNC_FINE && flow->lost == 0 && flow->symbol_erasures == 0);
    CHECK(flow->sent == (is_entry ? DATAGRAMS : 0) && flow->delivered == host->delivered);
    CHECK(flow->delivered_bytes == flow->delivered * DATAGRAM_BYTES);
    CHECK(is_entry || flow->repaired > 0);

    struct hnc_trace *trace = GUARDED(struct hnc_trace, 0);
    CHECK(hnc_node_trace(host->node, 0, 0, stale(trace, sizeof *trace), sizeof *trace) == HNC_OK);
    CHECK(trace->ended <= now && trace->source_rows >= 1 && trace->source_rows <= 8);
    CHECK(!trace->reply && trace->forged == 0);
}

static void use_two_nodes(void)
{
    static struct host entry, sink;
    uint64_t now = 1000000;

    start(&entry, true, now);
    start(&sink, false, now);
    /* A second for the link to come up, the traffic, and time for its generations to end. */
    for (int step = -1000; step < 10000; step++) {
        now += STEP_US;
        if (step >= 0 && step < DATAGRAMS) {
            uint8_t data[DATAGRAM_BYTES];
            memset(data, step, sizeof data);
            CHECK(hnc_node_send(entry.node, 0, CHANNEL, data, sizeof data, now) == HNC_OK);
        }
        run(&entry, &sink, now);
        run(&sink, &entry, now);
    }
    CHECK(sink.delivered == DATAGRAMS && entry.links_up > 0 && sink.links_up > 0);
    read_the_stats(&entry, true, now);
    read_the_stats(&sink, false, now);
    hnc_node_free(entry.node);
    hnc_node_free(sink.node);
}

int main(void)
{
    use_the_code();
    use_two_nodes();
    return puts("ok") < 0;
}
