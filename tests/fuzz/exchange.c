/*
 * The key exchange between two sides. The input drops, repeats and delays their messages, restarts
 * them, and changes messages with or without the mac key. Left alone they must then agree.
 */
#include "node/session/agreement.h"
#include "tests/fuzz/fuzz.h"
#include "tests/sim/support.h"

#include <string.h>

#define KEPT 16U
#define MOST_STEPS 60U

static struct side {
    struct context context;
    struct identity identity;
    struct static_keys statics;
    struct agreement agreement;
    uint64_t random;
} sides[2];

static struct packet {
    unsigned to;
    size_t length;
    uint8_t bytes[EXCHANGE_MAX_BYTES + 8];
} packets[KEPT];
static unsigned packet_count;
static const struct source_route direct;

static void draw(void *context, uint8_t *to, size_t length)
{
    sim_fill(&((struct side *)context)->random, to, length);
}

int LLVMFuzzerInitialize(int *argc __attribute__((unused)), char ***argv __attribute__((unused)))
{
    static const char *const names[] = {"a", "b"};
    uint64_t random = 1;
    for (uint8_t i = 0; i < 2; i++)
        FUZZ_CHECK(hnc_noise_keypair(&sides[i].identity.keys, (uint8_t[KEY_BYTES]){0, 1, i}));
    for (size_t i = 0; i < 2; i++)
        FUZZ_CHECK(hnc_exchange_static_keys(&sides[i].statics, &sides[i].identity.keys,
                                            sides[!i].identity.keys.public_key, names[i],
                                            names[!i]));
    for (size_t i = 0; i < 32; i++) {
        uint8_t bytes[140];
        sim_fill(&random, bytes, sizeof bytes);
        fuzz_seed(bytes, 12 + 4 * i);
    }
    return 0;
}

static struct packet *keep(unsigned to, const uint8_t *bytes, size_t length)
{
    if (!length)
        return NULL;
    struct packet *packet = &packets[packet_count++ % KEPT];
    *packet = (struct packet){.to = to, .length = length};
    memcpy(packet->bytes, bytes, length);
    return packet;
}

/* It has exactly its room, so that ASan sees a byte too many. Returns the reply, or NULL. */
static struct packet *deliver(const struct packet *packet, bool *genuine)
{
    struct agreement_news news = {0};
    uint8_t *copy = memcpy(sim_alloc(HNC_MAX(packet->length, 1U)), packet->bytes, packet->length);
    *genuine = hnc_agreement_receive(&sides[packet->to].agreement, &direct, copy, packet->length, 0,
                                     &news);
    free(copy);
    FUZZ_CHECK(news.reply_length <= (*genuine ? packet->length : 0));
    return keep(!packet->to, news.reply, news.reply_length);
}

static struct packet *speak(unsigned side)
{
    struct agreement *agreement = &sides[side].agreement;
    uint8_t bytes[EXCHANGE_MAX_BYTES];
    hnc_agreement_on_use(agreement);
    hnc_agreement_review(agreement, true, &(struct agreement_news){0});
    size_t length = hnc_agreement_write_initiation(agreement, &direct, bytes);
    return keep(!side, bytes,
                length ? length : hnc_agreement_write_ping(agreement, &direct, 0, bytes));
}

static void pass_time(uint64_t time)
{
    sides[0].context.now += time;
    sides[1].context.now += time;
}

static void meddle(struct fuzz_input *input, const struct packet *original, bool has_key)
{
    struct packet packet = *original;
    struct exchange_message message;
    bool genuine = false;
    unsigned how = fuzz_number(input, 1);
    for (unsigned i = 0; i < how % 4; i++)
        packet.bytes[fuzz_number(input, 1) % sizeof packet.bytes] ^= (uint8_t)fuzz_number(input, 1);
    if (how & 4)
        packet.length = fuzz_number(input, 1) % sizeof packet.bytes;
    struct packet changed = packet;
    bool has_mac =
        has_key && hnc_exchange_read(changed.bytes, changed.length, &message) &&
        hnc_exchange_write(packet.bytes, &message, &direct, sides[!packet.to].statics.mac[0]);
    bool same = packet.length && packet.length == original->length &&
                !memcmp(packet.bytes, original->bytes, packet.length);
    deliver(&packet, &genuine);
    FUZZ_CHECK(genuine == (has_mac || same));
}

static bool agree(void)
{
    for (size_t i = 0; i < 2; i++) {
        const uint8_t *send = hnc_agreement_send_key(&sides[i].agreement);
        const uint8_t *receive = hnc_agreement_receive_key(&sides[!i].agreement, 0);
        if (!send || !receive || memcmp(send, receive, KEY_BYTES) != 0)
            return false;
    }
    return true;
}

static void read_as_via_item(const uint8_t *data, size_t size)
{
    struct via_item item;
    uint8_t again[VIA_MAX_BYTES];
    if (!hnc_via_read(data, size, &item))
        return;
    size_t length = hnc_via_write(again, &item);
    FUZZ_CHECK((item.refusal ? length <= size : length == size) && !memcmp(again, data, length));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const uint64_t pauses[] = {0,           MS,          100 * MS,     SECOND,
                                      11 * SECOND, 40 * SECOND, 140 * SECOND, 700 * SECOND};
    struct fuzz_input input = {data, size};
    bool genuine = false;
    read_as_via_item(data, size);
    memset(packets, 0, sizeof packets);
    packet_count = 0;
    for (uint8_t i = 0; i < 2; i++) {
        struct side *side = &sides[i];
        struct hnc_node_io io = {.size = sizeof io, .context = side, .random = draw};
        side->context = (struct context){.identity = &side->identity};
        side->identity = (struct identity){.keys = side->identity.keys, .rekey_time = REKEY_TIME};
        side->random = random_mix(i + 1U);
        FUZZ_CHECK(hnc_context_init(&side->context, &io, (uint8_t[KEY_BYTES]){i}));
        hnc_agreement_reset(&side->agreement, &side->context, &side->statics);
    }
    for (unsigned steps = 0; input.left && steps < MOST_STEPS; steps++) {
        unsigned step = fuzz_number(&input, 1);
        unsigned back = step & 8 ? step >> 4 : 0;
        const struct packet packet = packets[(packet_count - 1 - back) % KEPT];
        struct side *side = &sides[step >> 7];
        if (step % 8 < 2)
            speak(step >> 7);
        else if (step % 8 < 5)
            deliver(&packet, &genuine);
        else if (step % 8 == 5)
            meddle(&input, &packet, step & 16);
        else if (step % 32 == 6)
            hnc_agreement_reset(&side->agreement, &side->context, &side->statics);
        else
            pass_time(pauses[step >> 5]);
    }
    unsigned rounds = 0;
    do {
        FUZZ_CHECK(rounds++ < 12);
        pass_time(200 * MS);
        for (unsigned i = 0; i < 2; i++)
            for (const struct packet *packet = speak(i); packet;)
                packet = deliver(packet, &genuine);
    } while (!agree());
    return 0;
}
