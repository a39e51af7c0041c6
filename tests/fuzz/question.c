/* The readers of questions, answers and speed tests. What they take must survive being written. */
#include "wire/question.h"
#include "tests/fuzz/fuzz.h"
#include "wire/speed.h"

#include <string.h>

static void check_answer(const struct answer *answer)
{
    uint8_t bytes[ANSWER_MAX_BYTES];
    struct answer again;
    FUZZ_CHECK(answer->trouble <= HNC_UNKNOWN_FLOW && answer->limit <= HNC_LIMIT_RATE);
    FUZZ_CHECK(answer->unrepaired <= 1 && answer->loss_out <= 1 && answer->loss_in <= 1);
    for (const char *at = answer->node; *at; at++)
        FUZZ_CHECK(*at >= ' ' && *at <= '~');
    FUZZ_CHECK(hnc_answer_read(bytes, hnc_answer_write(bytes, answer), &again));
    FUZZ_CHECK(!strcmp(again.node, answer->node) && again.unrepaired == answer->unrepaired);
    FUZZ_CHECK(again.loss_out == answer->loss_out && again.loss_in == answer->loss_in);
    FUZZ_CHECK(again.rtt_ms == answer->rtt_ms && again.capacity_mbit == answer->capacity_mbit);
}

static void read_item(const uint8_t *data, size_t size)
{
    uint8_t bytes[ANSWER_MAX_BYTES];
    struct trail trail;
    struct question question;
    struct answer answer;
    size_t at = hnc_trail_read(data, size, &trail);
    if (!at)
        return;
    FUZZ_CHECK(at <= size && hnc_trail_write(bytes, &trail) == at && !memcmp(bytes, data, at));
    if (hnc_question_read(data + at, size - at, &question))
        FUZZ_CHECK(!memcmp(bytes, data + at, hnc_question_write(bytes, &question)));
    if (hnc_answer_read(data + at, size - at, &answer))
        check_answer(&answer);
}

static void read_records(const uint8_t *data, size_t size)
{
    uint8_t bytes[SPEED_MESSAGE_BYTES];
    struct record record;
    struct speed_message message;
    while (hnc_records_read(&data, &size, &record)) {
        FUZZ_CHECK(record.channel <= HNC_MAX_CHANNEL ||
                   (record.channel >= CHANNEL_REQUEST && record.channel <= CHANNEL_LOAD));
        if (!hnc_speed_message_read(record.channel, record.data, record.length, &message))
            continue;
        hnc_speed_message_write(bytes, &message);
        FUZZ_CHECK(!memcmp(bytes, record.data,
                           record.channel == CHANNEL_LOAD ? SPEED_LOAD_BYTES : sizeof bytes));
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    read_item(data, size);
    read_records(data, size);
    return 0;
}
