/* The four faults of the code, alone and together, and relays that forge and lie. */
#include "tests/sim/expect.h"
#include "tests/sim/forger.h"

SIM_TEST(wrong_bytes_are_repaired_with_no_second_sending)
{
    struct sim *sim = begin("damage=0.5 feedback=0 redundancy=0 rate=1000");
    expect_whole(sim_play(sim_source(sim_flow(sim, "f", "a>b")), 1, 2));
    struct hnc_peer_stats stats = peer_of("b", "a");
    double damaged = (double)sim_end(sim, "a", "b")->model.counts.damaged;
    expect_between((double)(stats.symbol_errors + stats.header_repairs) / damaged, 0.95, 1);
    expect_at_least(stats.header_repairs, 10);
}

SIM_TEST(a_link_starts_and_reports_though_every_datagram_is_damaged)
{
    struct sim *sim = begin("damage=1 rate=500");
    expect_whole(sim_play(sim_source(sim_flow(sim, "f", "a>b")), 0.2, 2));
    expect_at_most(peer_of("a", "b").loss_out, 0.01);
    expect_between(peer_of("a", "b").rtt_ms, 19, 22);
}

SIM_TEST(damage_beyond_the_inner_code_is_a_loss)
{
    struct sim *sim = begin("damage=0.1 rate=1000");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b>c"));
    sim_end(sim, "a", "b")->model.settings.damage_bytes = 40;
    expect_whole(sim_play(source, 1, 2));
    expect_between(peer_of("a", "b").loss_out, 0.05, 0.15);
    expect_equal(flow_at("c").dimension_gains, 0);
}

static void drop_a_tail(struct sim_end *end, uint8_t *data, size_t length)
{
    sim_carry(end, data, length > 1000 ? length - 100 : length);
}

SIM_TEST(a_truncated_row_is_used)
{
    struct sim *sim = begin("t=16 feedback=0 redundancy=0 rate=500");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
    sim_end(sim, "a", "b")->tap = drop_a_tail;
    expect_whole(sim_play(source, 1, 1));
    expect_at_least(peer_of("b", "a").symbol_erasures, 500 * 13);
}

SIM_TEST(a_row_with_a_segment_lost_is_used)
{
    for (int blind = 0; blind < 2; blind++) {
        struct sim *sim =
            begin("blind=%d mtu=160 t=48 loss=0.01 feedback=0 redundancy=0 rate=200", blind);
        expect_at_most(sim_play(sim_source(sim_flow(sim, "f", "a>b>c")), 1, 5).lost, 0.3);
        expect_at_least(peer_of("b", "a").symbol_erasures + flow_at("c").symbol_erasures, 1000);
    }
}

SIM_TEST(a_blind_relay_leaves_the_repair_to_the_exit)
{
    struct sim *sim = begin("blind=1 t=16 rate=1000");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b>c"));
    sim_impair(sim_end(sim, "a", "b"), "damage=0.1");
    sim_impair(sim_end(sim, "b", "c"), "loss=0.05");
    expect_at_most(sim_play(source, 1, 2).lost, 0.1);
    expect_equal(peer_of("b", "a").symbol_errors, 0);
    expect_at_least(flow_at("c").symbol_errors, 200);
}

SIM_TEST(a_blind_relay_does_not_spoil_sound_rows_with_hopeless_ones)
{
    struct sim *sim = begin("blind=1 t=8 rate=1000");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b>c"));
    sim_impair(sim_end(sim, "a", "b"), "truncate=0.1");
    sim_impair(sim_end(sim, "b", "c"), "loss=0.1");
    expect_at_most(sim_play(source, 1, 2).lost, 0.1);
}

/* The loss after the honest relay is what makes it mix the forged rows with the rest. */
SIM_TEST(up_to_r_forged_rows_of_any_kind_are_corrected)
{
    for (int kind = 0; kind < 12; kind++) {
        struct sim *sim = begin("forge=2 adds=%d mixed=%d body=%d delay=3 rate=1000 size=300",
                                kind % 2, kind / 2 % 2, kind / 4);
        struct sim_source *source = sim_source(sim_flow(sim, "f", "s>rogue>honest>x"));
        const struct forger *forger = sim_rogue(sim_end(sim, "rogue", "honest"), "");
        sim_impair(sim_end(sim, "honest", "x"), "loss=0.05");
        expect_whole(sim_play(source, 0.5, 1));
        expect_at_least(forger->forged, 60);
    }
}

SIM_TEST(forged_rows_are_counted_and_their_neighbour_is_named)
{
    struct sim *sim = begin("share=0.5 rate=1000 size=300");
    struct sim_flow *flow = sim_flow(sim, "f", "s>rogue>x s>honest>x");
    sim_member(flow, "rogue")->to.share[0] = sim_member(flow, "honest")->to.share[0] = 1;
    const struct forger *forger = sim_rogue(sim_end(sim, "rogue", "x"), "forge=1");
    expect_whole(sim_play(sim_source(flow), 0.5, 2));
    expect_between((double)peer_of("x", "rogue").forged_rows / (double)forger->forged, 0.5, 1);
    expect_equal(peer_of("x", "honest").forged_rows, 0);
    expect_at_least(flow_at("x").dimension_gains, 0.5 * (double)forger->forged);
    expect(heard_at("x", HNC_EVENT_FORGED_ROWS).peer == sim_end(sim, "x", "rogue"));
    expect(heard_at("x", HNC_EVENT_FORGED_ROWS).flow == sim_member(flow, "x"));
}

SIM_TEST(beyond_r_an_honest_neighbour_suffices)
{
    for (int mixed = 0; mixed < 2; mixed++) {
        struct sim *sim = begin("forge=255 mixed=%d rate=1000 size=300", mixed);
        struct sim_source *source = sim_source(sim_flow(sim, "f", "s>rogue>x s>honest>x"));
        sim_rogue(sim_end(sim, "rogue", "x"), "");
        sim_impair(sim_end(sim, "honest", "x"), "delay=15 loss=0.05");
        expect_whole(sim_play(source, 0.5, 2));
        expect_at_least(peer_of("x", "rogue").forged_rows, 1);
        expect_equal(peer_of("x", "honest").forged_rows, 0);
    }
}

SIM_TEST(a_flow_recovers_from_forgeries_that_it_cannot_correct)
{
    struct sim *sim = begin("forge=255 mixed=1 rate=1000 size=300");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "s>rogue>honest>x"));
    struct forger *forger = sim_rogue(sim_end(sim, "rogue", "honest"), "");
    sim_run(sim, 2);
    expect_equal(flow_at("x").delivered, 0);
    forger->knobs.forge = 0;
    expect_whole(sim_play(source, 1, 1));
}

SIM_TEST(a_reserve_corrects_forgeries_with_no_way_back)
{
    for (int reserve = 0; reserve <= 2; reserve += 2) {
        struct sim *sim =
            begin("reserve=%d feedback=0 redundancy=0 forge=2 adds=1 mixed=1 rate=1000 "
                  "size=300",
                  reserve);
        struct sim_source *source = sim_source(sim_flow(sim, "f", "s>rogue>honest>x"));
        sim_rogue(sim_end(sim, "rogue", "honest"), "");
        struct outcome outcome = sim_play(source, 0.5, 2);
        expect_at_least(peer_of("s", "rogue").rows_sent + peer_of("s", "rogue").repair_rows_sent,
                        2400 + 75 * reserve);
        if (reserve)
            expect_whole(outcome);
    }
}

SIM_TEST(all_four_faults_at_once_are_corrected_and_counted)
{
    struct sim *sim = begin("blind=1 t=32 r=3 delay=3 rate=1000 size=600 latency=200");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "s>rogue>honest>x"));
    sim_rogue(sim_end(sim, "rogue", "honest"), "forge=1 mixed=1");
    sim_impair(sim_end(sim, "s", "rogue"), "damage=0.05");
    sim_impair(sim_end(sim, "honest", "x"), "loss=0.03");
    sim_end(sim, "honest", "x")->config.mtu = sim_end(sim, "x", "honest")->config.mtu = 200;
    expect_at_most(sim_play(source, 0.5, 2).lost, 0.5);
    struct hnc_flow_stats stats = flow_at("x");
    expect(stats.dimension_losses && stats.dimension_gains);
    expect(stats.symbol_errors && stats.symbol_erasures);
}

SIM_TEST(lies_in_headers_cost_nothing_beside_the_truth)
{
    for (int lie = LIE_WIDTH; lie <= LIE_ANY; lie++) {
        struct sim *sim = begin("lie=%d forge=2 adds=1 delay=3 rate=1000 size=300", lie);
        struct sim_source *source = sim_source(sim_flow(sim, "f", "s>rogue>honest>x"));
        const struct forger *forger = sim_rogue(sim_end(sim, "rogue", "honest"), "");
        expect_whole(sim_play(source, 0.5, 1));
        expect_at_least(forger->lies, 60);
    }
}

SIM_TEST(a_neighbour_that_always_lies_does_not_harm_an_honest_one)
{
    for (int lie = LIE_WIDTH; lie <= LIE_ANY; lie++) {
        struct sim *sim =
            begin("lie=%d forge=255 delay=3 rate=1000 size=300 ordered=%d", lie, lie % 2);
        struct sim_source *source = sim_source(sim_flow(sim, "f", "s>rogue>x s>honest>x"));
        sim_rogue(sim_end(sim, "rogue", "x"), "");
        sim_impair(sim_end(sim, "honest", "x"), "delay=6 loss=0.05");
        expect_whole(sim_play(source, 0.5, 1));
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(wrong_bytes_are_repaired_with_no_second_sending),
        cmocka_unit_test(a_link_starts_and_reports_though_every_datagram_is_damaged),
        cmocka_unit_test(damage_beyond_the_inner_code_is_a_loss),
        cmocka_unit_test(a_truncated_row_is_used),
        cmocka_unit_test(a_row_with_a_segment_lost_is_used),
        cmocka_unit_test(a_blind_relay_leaves_the_repair_to_the_exit),
        cmocka_unit_test(a_blind_relay_does_not_spoil_sound_rows_with_hopeless_ones),
        cmocka_unit_test(up_to_r_forged_rows_of_any_kind_are_corrected),
        cmocka_unit_test(forged_rows_are_counted_and_their_neighbour_is_named),
        cmocka_unit_test(beyond_r_an_honest_neighbour_suffices),
        cmocka_unit_test(a_flow_recovers_from_forgeries_that_it_cannot_correct),
        cmocka_unit_test(a_reserve_corrects_forgeries_with_no_way_back),
        cmocka_unit_test(all_four_faults_at_once_are_corrected_and_counted),
        cmocka_unit_test(lies_in_headers_cost_nothing_beside_the_truth),
        cmocka_unit_test(a_neighbour_that_always_lies_does_not_harm_an_honest_one),
    };
    return RUN_TESTS(tests, argc, argv);
}
