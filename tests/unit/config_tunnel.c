/* The keys of `tunnel`, and the list of TUN devices that a config makes. */
#include "tests/unit/config_folder.h"

/* `tunnel` is on line 3. Backquotes stand for double quotes. */
#define CONFIG(keys, prefix, flows)                                                                \
    "node = `c`; private_key_file = `k`; flows = (" flows ");\n"                                   \
    "peers = { name = `b`; public_key = `hSDwCYkwp1R0i33ctD73Wg2/Og0mOBr066SpjqqbTmo=`; "          \
    "allowed_ips = [`10.0.0.2`, `" prefix "`] };\n"                                                \
    "tunnel = { device = `t`; " keys " };\n"
#define TUNNEL(keys) CONFIG(keys, "10.1.0.0/16", "")

static void mistakes(void **state)
{
    (void)state;
    assert_all_refused((const struct mistake[]){
        {TUNNEL("latency_ms = 0"), "1 to 10000"},
        {TUNNEL("latency_ms = 10001"), "1 to 10000"},
        {TUNNEL("latency = 50"), "did you mean `latency_ms`?"},
        {TUNNEL("mtu = 67"), "68 to 65507"},
        {TUNNEL("mtu = 65508"), "68 to 65507"},
        {TUNNEL("tun_mtu = 1400"), "did you mean `mtu`?"},
        {TUNNEL("mtu = 1279; address = `fd00::1/64`"), "IPv6 in its `address`; make it 1280"},
        {CONFIG("mtu = 1279", "fd00::2", ""), "IPv6 in `allowed_ips`; make it 1280"},
        {TUNNEL("code = 5"), "the tunnel's `code` must be a group"},
        {TUNNEL("generation = 5"), "move it to the tunnel's `code`"},
        {TUNNEL("code = { symbol_parity = 129 }"), "0 to 128"},
        {TUNNEL("code = { generation = 252 }"), "lower `generation` to 251"},
        {TUNNEL("code = { dimension_reserve = 3 }"), "only 2 parity rows"},
        {0},
    });
    conf_free(accepted(load_quoted(TUNNEL("mtu = 68; address = `10.0.0.1/24`"))));
    conf_free(accepted(load_quoted(CONFIG("mtu = 1280", "fd00::2", ""))));
}

static void its_keys_reach_its_own_flows_alone(void **state)
{
    (void)state;
    struct conf *conf = accepted(load_quoted(
        CONFIG("mtu = 1400; latency_ms = 250; code = { generation = 8; symbol_parity = 6 }",
               "10.1.0.0/16", "{ name = `v`; tun = `u`; to = `b` }")));
    const struct hnc_flow_config *other = conf->view.flows[0], *own = conf->view.flows[1];

    assert_int_equal(report.warnings.count, 0);
    assert_true(own->latency_ms == 250 && own->generation == 8 && own->symbol_parity == 6);
    assert_int_equal(own->dimension_parity, 2);
    assert_true(other->latency_ms == 100 && other->generation == 0 && other->symbol_parity == 2);
    assert_true(conf->tunnels[0].mtu == 0 && conf->tunnels[1].mtu == 1400);
    conf_free(conf);
}

static void a_flow_with_tun_is_a_tunnel_that_takes_all(void **state)
{
    (void)state;
    struct conf *conf = accepted(load_quoted(
        CONFIG("", "10.1.0.0/16",
               "{ name = `s`; listen = `127.0.0.1:1`; to = `b` },"
               "{ name = `v`; tun = `u`; tun_address = `10.9.0.1/30`; tun_mtu = 900; to = `b` }")));
    const struct conf_tunnel *flow = &conf->tunnels[0], *routed = &conf->tunnels[1];

    assert_int_equal(conf->tunnel_count, 2);
    assert_string_equal(flow->device, "u");
    assert_string_equal(flow->addresses.texts[0], "10.9.0.1/30");
    assert_true(flow->takes_all && flow->mtu == 900 && flow->route_count == 0);
    assert_true(flow->first_flow == 1 && flow->flow_count == 1);
    assert_string_equal(routed->device, "t");
    assert_true(!routed->takes_all && routed->route_count == 2);
    assert_true(routed->first_flow == 2 && routed->flow_count == 1);
    conf_free(conf);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(mistakes),
        cmocka_unit_test(its_keys_reach_its_own_flows_alone),
        cmocka_unit_test(a_flow_with_tun_is_a_tunnel_that_takes_all),
    };
    return cmocka_run_group_tests(tests, enter_folder, leave_folder);
}
