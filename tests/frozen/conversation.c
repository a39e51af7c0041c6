/* A fresh node must decode what the first release sent over a bad link with no way back. */
#include "tests/frozen/text.h"

#include <hnc/node.h>

#define CONVERSATION "format-1-conversation.txt"

static size_t deliveries;

static uint8_t *transmit(void *context, size_t peer, const struct hnc_path *path, size_t length)
{
    (void)context, (void)peer, (void)path, (void)length;
    return NULL;
}

/* Each datagram has a channel of its own. */
static void deliver(void *seen, size_t flow, uint32_t channel, const uint8_t *data, size_t length)
{
    char field[32];
    (void)snprintf(field, sizeof field, "channel %u", channel);
    struct frozen_bytes sent = frozen_bytes(field);
    assert_int_equal(flow, 0);
    assert_int_equal(length, sent.length);
    assert_memory_equal(data, sent.at, length);
    assert_false(((bool *)seen)[channel]);
    ((bool *)seen)[channel] = true;
    deliveries++;
}

static void configure(hnc_node *node)
{
    struct hnc_peer_config peer = {
        .size = sizeof peer,
        .name = frozen_word("sender"),
        .key = frozen_bytes("link_key").at,
        .mtu = 1500,
    };
    struct hnc_flow_config flow = {
        .size = sizeof flow,
        .name = frozen_word("flow"),
        .key = frozen_bytes("flow_key").at,
        .from = &(struct hnc_hop){0, 1},
        .from_count = 1,
        .one_way = true,
        .latency_ms = 100,
        .generation = 32,
    };
    struct hnc_node_config config = {sizeof config,
                                     frozen_word("receiver"),
                                     1 << 24,
                                     (const struct hnc_peer_config *[]){&peer},
                                     1,
                                     (const struct hnc_flow_config *[]){&flow},
                                     1};
    assert_int_equal(hnc_node_configure(node, &config, 0), HNC_OK);
}

static uint64_t run_until(hnc_node *node, uint64_t next, uint64_t time)
{
    while (next <= time)
        next = hnc_node_run(node, next);
    return next;
}

TEST(a_recorded_conversation_is_decoded)
{
    static const uint8_t seed[HNC_KEY_BYTES];
    bool seen[256] = {0};
    struct hnc_node_io io = {sizeof io, seen, transmit, deliver, NULL};
    struct hnc_path path = {.header = 28};
    hnc_node *node = hnc_node_new(&io, seed);
    uint64_t next = 0;
    uint64_t now = 0;
    size_t sent = 0;
    frozen_open(CONVERSATION, "conversation");
    configure(node);
    for (size_t i = 0; frozen_field(i); i++) {
        const char *field = frozen_field(i);
        sent += strncmp(field, "channel ", 8) == 0;
        if (strncmp(field, "at ", 3) != 0)
            continue;
        struct frozen_bytes datagram = frozen_bytes(field);
        now = strtoull(field + 3, NULL, 10);
        run_until(node, next, now);
        hnc_node_receive(node, &path, (uint8_t *)datagram.at, datagram.length, now);
        next = now;
    }
    run_until(node, next, now + 1000000);
    assert_int_equal(deliveries, sent);

    struct hnc_flow_stats stats;
    assert_int_equal(hnc_node_flow_stats(node, 0, &stats, sizeof stats), HNC_OK);
    assert_true(stats.repaired && stats.symbol_errors && stats.symbol_erasures);
    hnc_node_free(node);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_recorded_conversation_is_decoded),
    };
    return RUN_TESTS(tests, argc, argv);
}
