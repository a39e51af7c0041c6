/*
 * The fair queue of an `ip` flow, on any packets at any times. Each packet leaves, is dropped or is
 * thinned out exactly once, and all memory is given back.
 */
#include "node/endpoint/fq.h"
#include "node/endpoint/tcp_ack.h"
#include "tests/fuzz/fuzz.h"

#include <string.h>

#define STEP_BYTES                                                                                 \
    3U             /* the time, the packets to take, and the length of the packet that follows     \
                    */
#define LONG 0x80U /* in that length: zeros fill the packet up */
#define LONG_BYTES 1400U

static const struct fq_limits limits = {.target = 5 * MS,
                                        .interval = 100 * MS,
                                        .span = 300 * MS,
                                        .age = SECOND,
                                        .call_age = 100 * MS,
                                        .call_burst = 3000,
                                        .ip = true};

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    (void)argc;
    (void)argv;
    /* Two acks with SACK over IPv4, the second of which is newer, and a fragment over IPv6. */
    uint8_t seed[3][STEP_BYTES + 56] = {
        {0, 0, 56, 0x45, [12] = IP_TCP, [35] = 0x90, 0x10, [43] = 1, 1, 5, 10, [50] = 5, [54] = 9},
        {0},
        {9, 1, 56, 0x60, [9] = 44, [43] = 17, [46] = 1}};
    memcpy(seed[1], seed[0], sizeof seed[0]);
    seed[1][0] = 9;
    seed[1][34] = 1;
    fuzz_seed(seed, sizeof seed);
    return 0;
}

static bool add(struct fq *fq, const uint8_t *data, size_t given, size_t length)
{
    uint8_t *exact = calloc(1, HNC_MAX(length, 1U)); /* so that the sanitizer sees a read past it */
    FUZZ_CHECK(exact);
    memcpy(exact, data, given);
    struct ip_packet ip = hnc_ip_parse(exact, length);
    FUZZ_CHECK(!ip.payload || ip.payload + ip.payload_length == exact + length);
    FUZZ_CHECK(!hnc_tcp_ack_supersedes(&ip, &ip));
    bool added = hnc_fq_add(fq, 0, exact, length, &limits);
    free(exact);
    return added;
}

static size_t take(struct fq *fq, size_t most)
{
    size_t count = 0;
    for (; count < most && hnc_fq_peek(fq, &limits); count++)
        fq_pop(fq, &limits);
    FUZZ_CHECK(count == most || !fq->count);
    return count;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct memory memory = {0};
    struct context context = {.now = CLOCK_OFFSET, .memory = &memory};
    struct fq fq = {0};
    size_t added = 0;
    size_t taken = 0;
    hnc_memory_init(&memory);
    hnc_memory_set_cap(&memory, 256U << 10);
    hnc_fq_init(&fq, &context);
    while (size >= STEP_BYTES) {
        size_t given = HNC_MIN(data[2] & ~LONG, size - STEP_BYTES);
        context.now += (uint64_t)data[0] * data[0] * 40;
        taken += take(&fq, data[1] & 3U);
        if (data[1] & 4)
            hnc_fq_expire(&fq, &limits);
        for (unsigned copies = 0; copies <= data[1] >> 4U; copies++)
            added += add(&fq, data + STEP_BYTES, given, data[2] & LONG ? LONG_BYTES : given);
        data += STEP_BYTES + given;
        size -= STEP_BYTES + given;
    }
    taken += take(&fq, SIZE_MAX);
    FUZZ_CHECK(added == taken + fq.drops + fq.thinned_acks && !fq.pure_acks && !fq.bytes);
    hnc_fq_clear(&fq);
    FUZZ_CHECK(!memory.queued.bytes);
    hnc_memory_free(&memory);
    return 0;
}
