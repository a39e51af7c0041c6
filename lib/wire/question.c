#include "wire/question.h"

#include "util/bytes.h"
#include "wire/control.h"

#include <math.h>
#include <string.h>

#define QUESTION_BYTES 6U
#define LOSS_UNITS 10000.0  /* in 1 */
#define FIGURE_UNITS 1000.0 /* in a millisecond, and in a Mbit/s */
#define MANTISSA_BITS 12U
#define MOST_MANTISSA 0xfffU
#define MOST_EXPONENT 15
#define NOT_KNOWN UINT16_MAX

size_t hnc_trail_write(uint8_t *to, const struct trail *trail)
{
    put_be(to, trail->direction_id, 5);
    put_be(to + 5, trail->tag, 4);
    to[9] = trail->relays;
    to[10] = trail->position;
    memcpy(to + TRAIL_BYTES, trail->steps, trail->relays);
    return TRAIL_BYTES + trail->relays;
}

size_t hnc_trail_read(const uint8_t *from, size_t length, struct trail *trail)
{
    if (length < TRAIL_BYTES || from[9] > TRAIL_MAX_RELAYS || from[10] > from[9] ||
        length < TRAIL_BYTES + from[9])
        return 0;
    *trail = (struct trail){get_be(from, 5), (uint32_t)get_be(from + 5, 4), from[9], from[10], {0}};
    memcpy(trail->steps, from + TRAIL_BYTES, trail->relays);
    return TRAIL_BYTES + trail->relays;
}

size_t hnc_question_write(uint8_t *to, const struct question *question)
{
    to[0] = question->output;
    to[1] = question->path;
    put_be(to + 2, question->fingerprint, 4);
    return QUESTION_BYTES;
}

bool hnc_question_read(const uint8_t *from, size_t length, struct question *question)
{
    if (length < QUESTION_BYTES)
        return false;
    *question = (struct question){from[0], from[1], (uint32_t)get_be(from + 2, 4)};
    return true;
}

static void put_figure(uint8_t *to, double figure)
{
    double units = fmax(figure * FIGURE_UNITS, 0);
    int exponent = 0;
    while (exponent < MOST_EXPONENT && ldexp(units, -exponent) > MOST_MANTISSA)
        exponent++;
    uint64_t mantissa = (uint64_t)fmin(round(ldexp(units, -exponent)), MOST_MANTISSA);
    put_be(to, (uint64_t)exponent << MANTISSA_BITS | mantissa, 2);
}

static double get_figure(const uint8_t *from)
{
    uint64_t bits = get_be(from, 2);
    return (double)((bits & MOST_MANTISSA) << (bits >> MANTISSA_BITS)) / FIGURE_UNITS;
}

static void put_loss(uint8_t *to, double loss)
{
    put_be(to, loss < 0 ? NOT_KNOWN : (uint64_t)round(fmin(loss, 1) * LOSS_UNITS), 2);
}

static double get_loss(const uint8_t *from)
{
    return fmin((double)get_be(from, 2) / LOSS_UNITS, 1);
}

size_t hnc_answer_write(uint8_t *to, const struct answer *answer)
{
    size_t name = strnlen(answer->node, HNC_MAX_NAME);
    to[0] = (uint8_t)answer->trouble;
    to[1] = answer->flags;
    to[2] = answer->count;
    put_loss(to + 3, answer->unrepaired);
    to[5] = answer->number;
    to[6] = (uint8_t)answer->limit;
    put_loss(to + 7, answer->loss_out);
    put_loss(to + 9, answer->loss_in);
    put_figure(to + 11, answer->rtt_ms);
    put_figure(to + 13, answer->queue_ms);
    put_figure(to + 15, answer->mbit_out);
    put_figure(to + 17, answer->mbit_in);
    put_figure(to + 19, answer->capacity_mbit);
    to[21] = (uint8_t)name;
    memcpy(to + ANSWER_BYTES, answer->node, name);
    return ANSWER_BYTES + name;
}

bool hnc_answer_read(const uint8_t *from, size_t length, struct answer *answer)
{
    if (length < ANSWER_BYTES)
        return false;
    *answer = (struct answer){
        .trouble = from[0] <= HNC_UNKNOWN_FLOW ? (enum hnc_trouble)from[0] : HNC_NO_ANSWER,
        .flags = from[1],
        .count = from[2],
        .unrepaired = get_be(from + 3, 2) == NOT_KNOWN ? -1 : get_loss(from + 3),
        .number = from[5],
        .limit = from[6] <= HNC_LIMIT_RATE ? (enum hnc_limit)from[6] : HNC_LIMIT_LINK,
        .loss_out = get_loss(from + 7),
        .loss_in = get_loss(from + 9),
        .rtt_ms = get_figure(from + 11),
        .queue_ms = get_figure(from + 13),
        .mbit_out = get_figure(from + 15),
        .mbit_in = get_figure(from + 17),
        .capacity_mbit = get_figure(from + 19),
    };
    hnc_control_copy_name(answer->node, (const char *)from + ANSWER_BYTES,
                          HNC_MIN(length - ANSWER_BYTES, from[21]));
    return true;
}
