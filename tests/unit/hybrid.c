/* Each decoder at its full radius and just beyond, for every m. */
#include "field/gf.h"
#include "tests/unit/channel.h"
#include "tests/unit/plain_rows.h"

#define NO_LIMIT UINT64_MAX
#define BUDGET UINT64_C(200000000)
#define MOST_T 32U

static struct channel *channel;
static struct inner *inners[MOST_T + 1];

static int start(void **state)
{
    (void)state;
    channel = channel_make(0);
    for (unsigned t = 0; t <= MOST_T; t++)
        inners[t] = hnc_inner_make(t);
    return 0;
}

static int stop(void **state)
{
    (void)state;
    free(channel);
    for (unsigned t = 0; t <= MOST_T; t++)
        hnc_inner_destroy(inners[t]);
    return 0;
}

static unsigned between(size_t least, size_t most)
{
    return channel_pick(channel, least, most);
}

/* Full and shortened generations of every m in turn. The largest are slow, and so are fewer. */
static struct faults any_generation(unsigned round, unsigned least_r)
{
    static const unsigned sizes[] = {2, 3, 4, 5, 6, 9, 15, 16, 17, 18, 34, 51};
    static const unsigned large[] = {52, 85, 86, 255};
    unsigned size = sizes[round % HNC_COUNT(sizes)];
    if (round % 29 == 0)
        size = large[round / 29 % HNC_COUNT(large)];
    struct faults faults = {.r = between(least_r, HNC_MIN(size - 1, round % 7 ? 5 : 16))};
    faults.k = size - faults.r;
    faults.longest = between(96, round % 5 ? 200 : 1200);
    faults.unmixed = between(0, 3) == 0;
    faults.repeats = between(0, 1) ? between(1, 3) : 0;
    return faults;
}

static void split_radius(struct faults *faults, unsigned radius)
{
    faults->gains = between(0, radius);
    faults->losses = radius - faults->gains;
}

static void assert_report(unsigned losses, unsigned gains, unsigned errors, unsigned erasures)
{
    assert_int_equal(channel->report.dimension_losses, losses);
    assert_int_equal(channel->report.dimension_gains, gains);
    assert_int_equal(channel->report.symbol_errors, errors);
    assert_int_equal(channel->report.symbol_erasures, erasures);
}

static void assert_outcome(enum hybrid_method method, uint64_t budget, enum outcome outcome)
{
    assert_int_equal(channel_decode(channel, method, budget, false), outcome);
}

/* With t = 0 nothing but the outer code can tell a forged row. */
static void outer_code_corrects_r_dimensions(void **state)
{
    (void)state;
    channel->seed = 1;
    for (unsigned round = 0; round < 2400; round++) {
        struct faults faults = any_generation(round, 0);
        split_radius(&faults, round % 4 ? faults.r : between(0, faults.r));
        faults.forgery = (enum forgery)between(0, FORGERIES - 1);
        if (faults.forgery == FORGE_RIVAL)
            faults.unmixed = false;
        channel_send(channel, inners[0], &faults);
        assert_outcome((enum hybrid_method)between(0, HYBRID_JOINT), NO_LIMIT, RECOVERED);
        if (faults.forgery == FORGE_RIVAL) /* its rows share one dimension in 256 */
            assert_in_range(channel->report.dimension_gains, 0, faults.gains);
        else
            assert_report(faults.losses, faults.gains, 0, 0);
    }
}

/* One column has no others to help it, and few enough bytes for faults to coincide. */
static void outer_code_corrects_a_single_column(void **state)
{
    (void)state;
    channel->seed = 2;
    for (unsigned round = 0; round < 1200; round++) {
        struct faults faults = any_generation(round, 1);
        faults.longest = 1;
        faults.forgery = (enum forgery)between(0, FORGE_RIVAL);
        split_radius(&faults, faults.r);
        channel_send(channel, inners[0], &faults);
        assert_outcome(HYBRID_JOINT, NO_LIMIT, RECOVERED);
    }
}

static void outer_code_corrects_many_dimensions(void **state)
{
    static const struct faults cases[] = {
        {.k = 1, .r = 50, .losses = 25, .gains = 25, .longest = 100},
        {.k = 5, .r = 80, .losses = 10, .gains = 70, .longest = 100, .forgery = FORGE_ALIGNED},
        {.k = 215, .r = 40, .losses = 22, .gains = 18, .longest = 255},
    };
    (void)state;
    channel->seed = 3;
    for (size_t i = 0; i < HNC_COUNT(cases); i++) {
        channel_send(channel, inners[0], &cases[i]);
        assert_outcome(HYBRID_JOINT, NO_LIMIT, RECOVERED);
        assert_report(cases[i].losses, cases[i].gains, 0, 0);
    }
}

/* Whatever is returned must be within r of the rows, so it cannot be what was sent. */
static void outer_code_stops_at_r(void **state)
{
    (void)state;
    channel->seed = 4;
    for (unsigned round = 0; round < 1200; round++) {
        struct faults faults = any_generation(round, 0);
        split_radius(&faults, faults.r + 1);
        faults.forgery = between(0, 1) ? FORGE_CODEWORD : FORGE_QUIET;
        channel_send(channel, inners[0], &faults);
        enum outcome outcome = channel_decode(channel, HYBRID_JOINT, NO_LIMIT, false);
        if (outcome == WRONG)
            assert_in_range(channel->report.dimension_losses + channel->report.dimension_gains, 0,
                            faults.r);
        else
            assert_int_equal(outcome, REFUSED);
        if (faults.forgery == FORGE_CODEWORD && faults.gains != 1)
            assert_int_equal(outcome, REFUSED);
        assert_int_equal(channel_decode(channel, HYBRID_JOINT, NO_LIMIT, true), REFUSED);
    }
}

static void intersection_corrects_dimensions_and_erasures(void **state)
{
    (void)state;
    channel->seed = 5;
    for (unsigned round = 0; round < 900; round++) {
        struct faults faults = any_generation(round, 0);
        unsigned t = between(1, round % 8 ? 8 : MOST_T);
        split_radius(&faults, faults.r);
        faults.forgery = (enum forgery)between(0, FORGE_NEAR);
        faults.unmixed = false;
        faults.erasures = t;
        channel_send(channel, inners[t], &faults);
        assert_outcome(HYBRID_INTERSECT, NO_LIMIT, RECOVERED);
        assert_report(faults.losses, faults.gains, 0, t);
        assert_outcome(HYBRID_JOINT, NO_LIMIT, RECOVERED);
        assert_report(faults.losses, faults.gains, 0, t);

        struct faults beyond = faults;
        beyond.forgery = FORGE_CODEWORD;
        split_radius(&beyond, faults.r + 1);
        channel_send(channel, inners[t], &beyond);
        assert_int_not_equal(channel_decode(channel, HYBRID_INTERSECT, NO_LIMIT, false), RECOVERED);

        faults.erasures++;
        channel_send(channel, inners[t], &faults);
        assert_outcome((enum hybrid_method)between(0, HYBRID_JOINT), NO_LIMIT, REFUSED);
    }
}

static void rowwise_corrects_losses_errors_and_erasures(void **state)
{
    (void)state;
    channel->seed = 6;
    for (unsigned round = 0; round < 900; round++) {
        struct faults faults = any_generation(round, 0);
        unsigned t = between(1, round % 8 ? 8 : MOST_T);
        faults.losses = faults.r;
        faults.errors = between(0, t / 2);
        faults.erasures = t - 2 * faults.errors;
        faults.damage = (enum damage)between(0, DAMAGE_SYMBOL);
        faults.unmixed = false;
        channel_send(channel, inners[t], &faults);
        assert_outcome(HYBRID_ROWWISE, NO_LIMIT, RECOVERED);
        assert_report(faults.r, 0, faults.errors, faults.erasures);
        assert_outcome(HYBRID_JOINT, NO_LIMIT, RECOVERED);
        assert_report(faults.r, 0, faults.errors, faults.erasures);

        struct faults beyond = faults;
        beyond.losses++;
        channel_send(channel, inners[t], &beyond);
        assert_outcome(HYBRID_ROWWISE, NO_LIMIT, REFUSED);
        beyond = faults;
        beyond.errors++;
        beyond.damage = DAMAGE_SYMBOL;
        channel_send(channel, inners[t], &beyond);
        assert_int_not_equal(channel_decode(channel, HYBRID_ROWWISE, NO_LIMIT, false), RECOVERED);
    }
}

static void joint_corrects_all_four_faults(void **state)
{
    unsigned exact = 0;
    const unsigned rounds = 1500;
    (void)state;
    channel->seed = 7;
    for (unsigned round = 0; round < rounds; round++) {
        struct faults faults = any_generation(round, 1);
        unsigned t = between(2, 8);
        faults.gains = between(1, faults.r);
        faults.losses = faults.r - faults.gains;
        faults.errors = between(1, HNC_MIN(t / 2, faults.r > 5 ? 1 : 2));
        faults.erasures = t - 2 * faults.errors;
        faults.damage = between(0, 1) ? DAMAGE_BYTE : DAMAGE_SYMBOL;
        faults.forgery = (enum forgery)between(0, FORGERIES - 1);
        faults.hits = between(0, 2);
        channel_send(channel, inners[t], &faults);
        assert_int_equal(channel_decode(channel, HYBRID_JOINT, NO_LIMIT, round % 2), RECOVERED);
        const struct hybrid_report *report = &channel->report;
        exact +=
            report->dimension_losses == faults.losses && report->dimension_gains == faults.gains &&
            report->symbol_errors == faults.errors && report->symbol_erasures == faults.erasures;
    }
    /* Errors that strike only a forged row, or make one a codeword, have a second explanation. */
    assert_in_range(exact, rounds * 3 / 4, rounds);
}

static void joint_reports_each_fault(void **state)
{
    (void)state;
    channel->seed = 8;
    for (unsigned round = 0; round < 200; round++) {
        struct faults faults = {.k = 32, .r = 4, .longest = 300, .damage = DAMAGE_SYMBOL};
        split_radius(&faults, faults.r);
        faults.errors = between(2, 4);
        faults.erasures = 8 - 2 * faults.errors;
        faults.forgery = between(0, 1) ? FORGE_RANDOM : FORGE_CODEWORD;
        channel_send(channel, inners[8], &faults);
        assert_outcome(HYBRID_JOINT, BUDGET, RECOVERED);
        assert_report(faults.losses, faults.gains, faults.errors, faults.erasures);
    }
}

static void joint_stops_beyond_both_radii(void **state)
{
    (void)state;
    channel->seed = 9;
    for (unsigned round = 0; round < 240; round++) {
        struct faults faults = any_generation(round + 1, 1);
        unsigned t = between(2, 5);
        bool outer = round % 2;
        faults.forgery = FORGE_CODEWORD;
        faults.damage = DAMAGE_SYMBOL;
        faults.unmixed = false;
        faults.repeats = 0;
        split_radius(&faults, faults.r + outer);
        faults.errors = outer ? t / 2 : t + 1;
        channel_send(channel, inners[t], &faults);
        enum outcome outcome = channel_decode(channel, HYBRID_JOINT, BUDGET / 4, true);
        assert_true(outcome == REFUSED || outcome == OVER_BUDGET);
    }
}

static void add_to(struct held_row *to, const struct held_row *from)
{
    for (unsigned i = 0; i < to->row.width; i++)
        to->vector[i] ^= coefficient_of(&from->row, i);
    hnc_gf_mad(to->body, from->body, 1, from->row.length);
}

/*
 * The paper's failure example: l = 3, r = 2 and t = 2. u3 is lost, and z is u4 plus one symbol of
 * u5, a codeword of weight 3. A symbol error adds a second, so that z is repaired to u4 + u5 while
 * u1 + z and u2 + z are repaired to u1 + u4 and u2 + u4: one gain has become two.
 */
static void the_papers_counter_example(void **state)
{
    const struct faults clean = {.k = 1, .r = 2, .longest = 48};
    (void)state;
    channel->seed = 10;
    for (unsigned round = 0; round < 50; round++) {
        struct held_row u5;
        struct held_row *z = &channel->received[2];
        channel_send(channel, inners[2], &clean);
        channel_blank(&u5, 3, 16 + 48)->body[16] = (uint8_t)between(1, 255);
        hnc_inner_protect(inners[2], &u5.row);
        assert_true(u5.body[0] && u5.body[8]);

        fill(&channel->seed, channel_blank(z, 3, 16 + 48)->body + 16, 48);
        hnc_inner_protect(inners[2], &z->row);
        z->body[0] ^= u5.body[0];
        for (unsigned i = 0; i < 2; i++) {
            channel_blank(&channel->received[i], 3, 16 + 48);
            add_to(&channel->received[i], &channel->sent[i]);
            add_to(&channel->received[i], z);
        }
        z->body[8] ^= u5.body[8];

        assert_int_not_equal(channel_decode(channel, HYBRID_ROWWISE, NO_LIMIT, false), RECOVERED);
        assert_outcome(HYBRID_JOINT, NO_LIMIT, RECOVERED);
        assert_report(1, 1, 1, 0);
    }
}

/* Relays that do not check: wrong bytes in many more positions than t / 2, mixed into every row. */
static void blind_relays_cost_little(void **state)
{
    struct faults faults = {.k = 32, .r = 2, .longest = 1200, .losses = 2, .repeats = 6};
    (void)state;
    channel->seed = 11;
    for (unsigned round = 0; round < 40; round++) {
        faults.errors = between(9, 20);
        faults.hits = between(0, 1) ? faults.errors : 0;
        channel_send(channel, inners[16], &faults);
        assert_outcome(HYBRID_JOINT, BUDGET / 8, RECOVERED);
        assert_report(2, 0, faults.errors, 0);
    }
    /* More in one lane than a row corrects by itself. */
    faults = (struct faults){.k = 32, .r = 2, .longest = 1200, .errors = 13};
    faults.damage = DAMAGE_ONE_LANE;
    channel_send(channel, inners[16], &faults);
    assert_outcome(HYBRID_ROWWISE, BUDGET, REFUSED);
    assert_int_equal(channel_decode(channel, HYBRID_JOINT, BUDGET, true), RECOVERED);
    assert_report(0, 0, 13, 0);
}

/* Segments: each row has erasures of its own, far more than t between them, and one is hopeless. */
static void rows_have_their_own_erasures(void **state)
{
    struct faults faults = {.k = 12, .r = 2, .longest = 600, .gains = 1};
    (void)state;
    faults.forgery = FORGE_CODEWORD;
    channel->seed = 12;
    for (unsigned round = 0; round < 20; round++) {
        channel_send(channel, inners[4], &faults);
        for (size_t i = 0; i < channel->count; i++) {
            for (size_t position = 4 * i; position < 4 * i + (i ? 4 : 5); position++) {
                mask_set(&channel->received[i].row.erased, (unsigned)position);
                fill(&channel->seed, channel->received[i].body + 8 * position, 8);
            }
        }
        assert_outcome(HYBRID_JOINT, BUDGET, RECOVERED);
        assert_report(1, 1, 0, 4 * 14);
    }
}

/* A forged row that is no codeword of the inner code costs one spare row and no outer parity. */
static void spare_rows_remove_more_than_r_alien_rows(void **state)
{
    const struct faults faults = {.k = 8, .r = 1, .longest = 200, .losses = 1, .gains = 5};
    (void)state;
    channel->seed = 13;
    for (unsigned round = 0; round < 20; round++) {
        channel_send(channel, inners[2], &faults);
        assert_int_equal(channel_decode(channel, HYBRID_JOINT, BUDGET, round % 2), RECOVERED);
        assert_report(1, 5, 0, 0);
    }
}

static void any_budget_is_kept(void **state)
{
    struct faults faults = {.k = 6, .r = 4, .longest = 100, .losses = 2, .gains = 2, .errors = 2};
    (void)state;
    channel->seed = 14;
    for (unsigned round = 0; round < 12; round++) {
        faults.forgery = (enum forgery)(round % 3);
        faults.damage = round % 2 ? DAMAGE_SYMBOL : DAMAGE_BYTE;
        faults.erasures = round % 4 / 2;
        channel_send(channel, inners[4 + faults.erasures], &faults);
        assert_int_equal(channel_decode(channel, HYBRID_JOINT, NO_LIMIT, true), RECOVERED);
        uint64_t needed = channel->spent;
        assert_int_equal(channel_decode(channel, HYBRID_JOINT, needed, true), RECOVERED);
        for (uint64_t part = 0; part <= 100; part++) {
            uint64_t budget = (needed - 1) * part / 100;
            assert_int_equal(channel_decode(channel, HYBRID_JOINT, budget, true), OVER_BUDGET);
            assert_int_equal(channel->spent, budget);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(outer_code_corrects_r_dimensions),
        cmocka_unit_test(outer_code_corrects_a_single_column),
        cmocka_unit_test(outer_code_corrects_many_dimensions),
        cmocka_unit_test(outer_code_stops_at_r),
        cmocka_unit_test(intersection_corrects_dimensions_and_erasures),
        cmocka_unit_test(rowwise_corrects_losses_errors_and_erasures),
        cmocka_unit_test(joint_corrects_all_four_faults),
        cmocka_unit_test(joint_reports_each_fault),
        cmocka_unit_test(joint_stops_beyond_both_radii),
        cmocka_unit_test(the_papers_counter_example),
        cmocka_unit_test(blind_relays_cost_little),
        cmocka_unit_test(rows_have_their_own_erasures),
        cmocka_unit_test(spare_rows_remove_more_than_r_alien_rows),
        cmocka_unit_test(any_budget_is_kept),
    };
    return cmocka_run_group_tests(tests, start, stop);
}
