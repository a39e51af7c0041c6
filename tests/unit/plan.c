/* The loss that `hncctl plan` predicts, against real rows on a chain of simulated links. */
#include "daemon/ctl/plan_link.h"
#include "tests/unit/plain_rows.h"
#include "wire/rows.h"

#include <hnc/code.h>
#include <math.h>

#define MAX_ROWS 32U

struct packet {
    bool source; /* still as the entry made it */
    uint8_t row[HNC_MAX_ROW_BYTES];
};

static struct chain {
    uint64_t seed;
    struct link_question question;
    struct link_plan plan;
    hnc_code *code;
    hnc_encoder *encoder;
    hnc_recoder *recoder;
    size_t vector;
    unsigned count;
    struct packet packets[MAX_ROWS];
} chain;

static bool happens(double chance)
{
    return random_unit(&chain.seed) < chance;
}

/* A source row's vector does not travel. */
static size_t first_byte(const struct packet *packet)
{
    return packet->source ? chain.vector : 0;
}

static size_t content_of(const struct packet *packet)
{
    size_t body = SYMBOL_BYTES * chain.plan.symbol_parity + link_payload(chain.question.size);
    return chain.vector - first_byte(packet) + body;
}

/* Returns whether the headers can be mended. */
static bool damage_whole(struct packet *packet)
{
    size_t bytes = FRAME_GUARDED + content_of(packet);
    double log_sound = log1p(-chain.question.damage) / (double)bytes;
    unsigned in_headers = 0;
    for (size_t at = 0; chain.question.damage > 0; at++) {
        at += (size_t)(log1p(-random_unit(&chain.seed)) / log_sound);
        if (at >= bytes)
            break;
        if (at < FRAME_GUARDED)
            in_headers++;
        else
            packet->row[first_byte(packet) + at - FRAME_GUARDED] ^= pick(&chain.seed, 1, 255) & 255;
    }
    return in_headers <= 1;
}

static void lose_segments(struct packet *packet, struct hnc_erasures *erasures)
{
    size_t each = (chain.question.mtu - 28 - FRAME_BYTES - SEGMENT_HEADER_BYTES) / 8 * 8;
    for (size_t at = 0; at < content_of(packet); at += each) {
        if (!happens(chain.question.loss))
            continue;
        size_t length = HNC_MIN(each, content_of(packet) - at);
        fill(&chain.seed, packet->row + first_byte(packet) + at, length);
        hnc_erase(erasures, first_byte(packet) + at, length);
    }
}

/* Comparing with what was sent stands in for the link's tag. */
static bool crosses(const struct packet *sent)
{
    struct packet packet = *sent;
    struct hnc_erasures erasures = {{0}};
    if (chain.plan.segments > 1)
        lose_segments(&packet, &erasures);
    else if (happens(chain.question.loss) || !damage_whole(&packet))
        return false;
    return hnc_code_repair(chain.code, packet.row, &erasures, NULL) == HNC_OK &&
           memcmp(packet.row, sent->row, hnc_code_row_bytes(chain.code)) == 0;
}

/* Adds rows from the encoder, or else from the recoder. */
static void add_rows(unsigned count, bool entry)
{
    uint8_t *rows[MAX_ROWS];
    assert_true(chain.count + count <= MAX_ROWS);
    for (unsigned i = 0; i < count; i++) {
        chain.packets[chain.count].source = false;
        rows[i] = chain.packets[chain.count++].row;
    }
    assert_int_equal(entry ? hnc_encoder_emit(chain.encoder, rows, count)
                           : hnc_recoder_emit(chain.recoder, rows, count, NULL),
                     HNC_OK);
}

/* The next node passes on each row that tells it something new. */
static void cross_link(void)
{
    unsigned kept = 0;
    hnc_recoder_reset(chain.recoder);
    for (unsigned i = 0; i < chain.count; i++)
        if (crosses(&chain.packets[i]) &&
            hnc_recoder_add(chain.recoder, chain.packets[i].row, NULL) == 1)
            chain.packets[kept++] = chain.packets[i];
    chain.count = kept;
}

/* Returns how many datagrams were lost. */
static unsigned send_generation(void)
{
    unsigned k = chain.question.generation;
    hnc_encoder_reset(chain.encoder);
    for (chain.count = 0; chain.count < k; chain.count++) {
        const uint8_t *row = NULL;
        uint64_t payload = random_next(&chain.seed);
        hnc_encoder_add(chain.encoder, (uint8_t *)&payload, sizeof(payload), &row);
        chain.packets[chain.count].source = true;
        memcpy(chain.packets[chain.count].row, row, hnc_code_row_bytes(chain.code));
    }
    add_rows(chain.question.forged, true);
    for (unsigned hop = 0; hop < chain.question.hops && chain.count; hop++) {
        add_rows(chain.plan.repair_rows, hop == 0);
        /* A forged row is as good as lost, and the exit needs one more genuine row for it. */
        for (unsigned i = 0; hop == 0 && i < chain.question.forged; i++) {
            unsigned victim = pick(&chain.seed, 0, --chain.count);
            chain.packets[victim] = chain.packets[chain.count];
        }
        cross_link();
    }
    unsigned sources = 0;
    for (unsigned i = 0; i < chain.count; i++)
        sources += chain.packets[i].source;
    return chain.count >= k + chain.question.forged ? 0 : k - sources;
}

/* Losses of a few percent give 8,000 generations a standard error of 3% to 4% of the figure. */
static void check_prediction(struct link_question question, unsigned t, unsigned repair)
{
    const unsigned generations = 8000;
    unsigned k = question.generation;
    unsigned lost = 0;
    chain = (struct chain){.seed = 1, .question = question};
    chain.plan = link_predict(&question, t, repair);
    assert_int_equal(hnc_code_new(&chain.code, k, question.forged, t, link_payload(question.size)),
                     HNC_OK);
    assert_int_equal(hnc_encoder_new(&chain.encoder, chain.code, 2), HNC_OK);
    assert_int_equal(hnc_recoder_new(&chain.recoder, chain.code, 3), HNC_OK);
    chain.vector = (size_t)SYMBOL_BYTES * symbols_of(k + question.forged);
    for (unsigned i = 0; i < generations; i++)
        lost += send_generation();
    double measured = (double)lost / generations / k;
    print_message("predicted %.3f%%, measured %.3f%%\n", 100 * chain.plan.loss, 100 * measured);
    assert_true(fabs(measured / chain.plan.loss - 1) < 0.12);
    hnc_recoder_free(chain.recoder);
    hnc_encoder_free(chain.encoder);
    hnc_code_free(chain.code);
}

static struct link_question link_of(unsigned hops, double loss)
{
    return (struct link_question){.mtu = 1500,
                                  .hops = hops,
                                  .header = 28,
                                  .size = 238,
                                  .generation = 12,
                                  .loss = loss,
                                  .target = 0.001,
                                  .redundancy = -1};
}

static void lost_datagrams_are_predicted(void **state)
{
    (void)state;
    check_prediction(link_of(1, 0.2), 0, 4);
    check_prediction(link_of(3, 0.1), 0, 3);
}

static void a_reserve_is_predicted(void **state)
{
    (void)state;
    struct link_question question = link_of(2, 0.1);
    question.forged = 2;
    check_prediction(question, 0, 4);
}

static void wrong_bytes_are_predicted(void **state)
{
    (void)state;
    struct link_question question = link_of(2, 0.02);
    question.damage = 0.7;
    check_prediction(question, 2, 2);
}

static void lost_segments_are_predicted(void **state)
{
    (void)state;
    struct link_question question = link_of(2, 0.12);
    question.mtu = 128;
    check_prediction(question, 12, 1);
}

static void without_repair_the_path_is_as_it_was(void **state)
{
    (void)state;
    struct link_question question = link_of(3, 0.1);
    question.size = 1200;
    struct link_plan plan = link_predict(&question, 2, 0);
    assert_true(fabs(plan.loss - 0.271) < 1e-9);
    assert_true(fabs(link_bare_loss(&question) - 0.271) < 1e-9);
    assert_true(fabs(plan.wire - (1228.0 + 76) / 1228) < 1e-9);
    question.mtu = 1000;
    assert_true(fabs(link_bare_loss(&question) - (1 - pow(0.9, 6))) < 1e-9);
    plan = link_predict(&question, 2, 0);
    assert_int_equal(plan.pieces, 2);
    assert_true(fabs(plan.loss - (1 - pow(0.9, 6))) < 1e-9);
}

static void the_choice_is_the_cheapest_that_meets_the_target(void **state)
{
    (void)state;
    uint64_t seed = 4;
    for (unsigned n = 0; n < 12; n++) {
        struct link_question question = link_of(pick(&seed, 1, 4), 0.1 * random_unit(&seed));
        question.mtu = n % 2 ? 1500 : 160;
        question.damage = n % 4 == 1 ? 0.5 : 0;
        struct link_plan best = link_choose(&question);
        assert_true(best.loss <= question.target);
        for (unsigned i = 0; i < 40 * 30; i++) {
            struct link_plan other = link_predict(&question, i % 40, i / 40);
            assert_true(other.loss > question.target || other.wire >= best.wire);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lost_datagrams_are_predicted),
        cmocka_unit_test(a_reserve_is_predicted),
        cmocka_unit_test(wrong_bytes_are_predicted),
        cmocka_unit_test(lost_segments_are_predicted),
        cmocka_unit_test(without_repair_the_path_is_as_it_was),
        cmocka_unit_test(the_choice_is_the_cheapest_that_meets_the_target),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
