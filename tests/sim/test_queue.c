/* What a TUN flow's queue does for a call, for hosts and for a thin way up, on a whole link. */
#include "tests/sim/expect.h"
#include "tests/sim/probes.h"
#include "tests/sim/tcp.h"

#define MOST_CONNECTIONS 16
#define WARM_UP 5 /* seconds */
#define COUNTED 10

static struct {
    struct sim *sim;
    struct packets *packets;
    struct tcp *tcps[MOST_CONNECTIONS];
    double mbit[MOST_CONNECTIONS];
    size_t count;
    struct probe *stream;
    uint16_t ports;
} run;

static void lay(double mbit, double back_mbit)
{
    memset(&run, 0, sizeof run);
    run.sim = begin("link_mbit=%g delay=20 queue=150", mbit);
    struct sim_flow *flow = sim_flow(run.sim, "flow", "a>b");
    struct sim_end *back = sim_end(run.sim, "b", "a");
    struct impair_settings settings = back->model.settings;
    settings.rate_mbit = back_mbit;
    sim_change(back, &settings);
    flow->config.ip = true;
    run.packets = packets_new(flow->entry, sim_member(flow, "b"));
    sim_run(run.sim, 2);
}

static struct sim_route route(uint8_t protocol, uint8_t host)
{
    return (struct sim_route){
        .packets = run.packets,
        .connection = {.protocol = protocol, .host = host, .port = ++run.ports, .service = 443}};
}

/* Over UDP, these stand for QUIC. */
static void start_bulk(unsigned count, uint8_t protocol, uint8_t host, bool bbr)
{
    struct tcp_options options = {.bbr = bbr, .rack = true, .detailed = true};
    while (count--)
        run.tcps[run.count++] = tcp_open(route(protocol, host), options);
}

static void start_stream(double rate, size_t length, bool echoed)
{
    run.stream = probe_steady(route(PROTOCOL_UDP, 0), rate, length, echoed);
    run.stream->counts_from = run.sim->now + 2 * SECOND;
}

static void measure(void)
{
    sim_run(run.sim, WARM_UP);
    for (size_t i = 0; i < run.count; i++)
        run.mbit[i] = -8e-6 * (double)tcp_counts(run.tcps[i]).arrived / COUNTED;
    sim_run(run.sim, COUNTED);
    for (size_t i = 0; i < run.count; i++) {
        run.mbit[i] += 8e-6 * (double)tcp_counts(run.tcps[i]).arrived / COUNTED;
        tcp_stop(run.tcps[i]);
    }
    if (run.stream)
        run.stream->stopped = true;
    sim_run(run.sim, 2);
}

static void end_run(void)
{
    for (size_t i = 0; i < run.count; i++)
        tcp_free(run.tcps[i]);
    probe_free(run.stream);
    packets_free(run.packets);
}

SIM_TEST(a_call_passes_eight_uploads)
{
    lay(8, 8);
    start_stream(250, 1028, true);
    start_bulk(8, PROTOCOL_TCP, 0, false);
    measure();
    expect_at_most(probe_missed(run.stream, INFINITY), 0.5);
    expect_at_most(samples_percentile(&run.stream->delays, 95), 100);
    end_run();
}

SIM_TEST(a_stream_of_full_packets_passes_quic)
{
    for (int bbr = 0; bbr < 2; bbr++) {
        lay(8, 8);
        start_stream(275, 1344, false);
        start_bulk(8, PROTOCOL_UDP, 0, bbr);
        measure();
        expect_at_most(probe_missed(run.stream, INFINITY), 0.5);
        expect_at_most(samples_percentile(&run.stream->waits, 50), 10);
        end_run();
    }
}

/* By connection it would get 8 times as much. BBR ignores drops, and so earns some trials. */
SIM_TEST(quic_gets_about_its_hosts_share)
{
    for (int bbr = 0; bbr < 2; bbr++) {
        double quic = 0;
        lay(8, 8);
        for (uint8_t host = 1; host <= 3; host++)
            start_bulk(1, PROTOCOL_TCP, host, bbr);
        start_bulk(8, PROTOCOL_UDP, 0, bbr);
        measure();
        for (size_t i = 3; i < run.count; i++)
            quic += run.mbit[i];
        expect_at_least(quic / run.mbit[0], 0.75);
        expect_at_most(quic / run.mbit[0], bbr ? 2 : 1.25);
        end_run();
    }
}

SIM_TEST(tcps_acks_do_not_fill_a_thin_way_back)
{
    for (int bbr = 0; bbr < 2; bbr++) {
        lay(20, 0.3);
        start_bulk(1, PROTOCOL_TCP, 0, bbr);
        measure();
        struct hnc_flow_stats stats = sim_flow_stats(packets_sender(run.packets, true));
        expect_at_least(run.mbit[0], 16);
        expect_at_least(stats.thinned_acks, 1000);
        expect_equal(stats.queue_drops, 0);
        end_run();
    }
}

/* A flood asks for an ack every 4 ms, which is more than the way back carries. */
SIM_TEST(nor_do_the_nodes_own)
{
    lay(10, 0.1);
    start_stream(1500, 1200, false);
    measure();
    expect_at_most(sim_peer_stats(sim_end(run.sim, "a", "b")).rtt_ms, 100);
    expect_at_least(sim_peer_stats(sim_end(run.sim, "b", "a")).datagrams_received, 13000);
    end_run();
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_call_passes_eight_uploads),
        cmocka_unit_test(a_stream_of_full_packets_passes_quic),
        cmocka_unit_test(quic_gets_about_its_hosts_share),
        cmocka_unit_test(tcps_acks_do_not_fill_a_thin_way_back),
        cmocka_unit_test(nor_do_the_nodes_own),
    };
    return RUN_TESTS(tests, argc, argv);
}
