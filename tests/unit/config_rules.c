/* Each mistake gets one message, with its line and remedy; and `set` is held to the same rules. */
#include "tests/unit/config_folder.h"

#include <netinet/in.h>
#include <syslog.h>

/* What is under test lands on line 3. Backquotes stand for double quotes. */
#define TOP(text) "node = `a`;\n\n" text "\n"
#define PEER(text) "node = `a`;\npeers = ({ name = `b`; key_file = `k`;\n" text "\n});"
#define PEERS                                                                                      \
    "node = `a`;\npeers = ({ name = `b`; key_file = `k` }, { name = `hill`; key_file = `k` });\n"
#define CALL(text) TOP("peers = { name = `b`; key_file = `k`; " text " };")
#define PATHS(text) CALL("address = `192.0.2.1:1`; paths = (" text ");")
#define FLOWS(text) PEERS "flows = (" text "\n);"
#define FLOW(text) FLOWS("{ name = `v`; " text " }")
#define ENTRY(text) FLOW("listen = `127.0.0.1:1`; to = [ `b` ]; key_file = `f`; " text)
#define EXIT(text) FLOW("deliver = `127.0.0.1:1`; from = [ `b` ]; key_file = `f`; " text)
#define TUN(text) FLOW("tun = `t`; to = [ `b` ]; key_file = `f`; " text)
#define RELAY(text) FLOW("from = [ `b` ]; to = [ `hill` ]; " text)
#define TWO(first, second)                                                                         \
    FLOWS("{ to = `b`; key_file = `f`; " first " }, { to = `b`; key_file = `f`; " second " }")
#define SET(conf, ...) set(conf, (const char *[]){__VA_ARGS__, NULL})

static void syntax(void **state)
{
    (void)state;
    assert_all_refused((const struct mistake[]){
        {TOP("/* memory_mib = 1;\n"), "never ends"},
        {TOP("log_level = `info;\nmemory_mib = 1;"), "closing \" is missing"},
        {TOP("log_level = info;"), "double quotes"},
        {TOP("log_level = 'info';"), "plain double quotes"},
        {TOP("log_level = “info”;"), "plain double quotes"},
        {TOP("log_level `info`;"), "the = is missing"},
        {TOP("log_level = `info\\x00x`;"), "\\x00"},
        {TOP("memory_mib = ;"), "key = value;"},
        {TOP("memory_mib = 1;;"), "key = value;"},
        {TOP("memory_mib = 64M;"), "without a unit"},
        {TOP("memory_mib = 64 MiB;"), "without a unit"},
        {TOP("memory_mib = 1,000;"), "cannot hold a comma"},
        {TOP("memory_mib = .;"), "not a number"},
        {TOP("memory_mib = 1; memory_mib = 2;"), "`memory_mib` is set twice"},
        {TOP("listen = 127.0.0.1:7400;"), "double quotes"},
        {TOP("listen = `127.0.0.1:1`, `127.0.0.1:2`;"), "several values in ( )"},
        {TOP("listen = [ `127.0.0.1:1` `127.0.0.1:2` ];"), "comma is missing"},
        {TOP("listen = [ `127.0.0.1:1` );"), "close it with ]"},
        {TOP("listen = [ , ];"), "syntax error"},
        {TOP("peers = ( {} {} );"), "comma is missing"},
        {TOP("peers = ( {}; );"), "put commas"},
        {TOP("peers = ( name = `b` );"), "put { }"},
        {TOP("admin = {\n\n"), "never closed"},
        {TOP("}"), "closes nothing"},
        {TOP("@import `x`"), "@include"},
        {TOP("\x1b[2J"), "\\x1b cannot stand here"},
        {0},
    });
}

static void keys(void **state)
{
    (void)state;
    assert_all_refused((const struct mistake[]){
        {"\n\nnod = `a`;", "did you mean `node`?"},
        {TOP("Memory-MiB = 1;"), "did you mean `memory_mib`?"},
        {TOP("colour = 1;"), "takes node, listen, admin"},
        {TOP("mtu = 1400;"), "move it to a peer"},
        {TOP("metrics = {};"), "has no `listen`"},
        {TOP("admin = `x`;"), "write { socket = "},
        {TOP("peers = ({ name = `b`; });"), "has no `key_file`"},
        {TOP("peers = ({ name = `b`; keyfile = `k`; });"), "did you mean `key_file`?"},
        {PEER("adress = `x:1`;"), "did you mean `address`?"},
        {ENTRY("latency = 5;"), "did you mean `latency_ms`?"},
        {ENTRY("generation = 5;"), "move it to a flow's `code`"},
        {ENTRY("code = { symbol_partiy = 1; };"), "did you mean `symbol_parity`?"},
        {0},
    });
    assert_refused(load(""), "c:1: ", "has no `node`");
}

static void values(void **state)
{
    (void)state;
    assert_all_refused((const struct mistake[]){
        {TOP("memory_mib = 4294967297;"), "cannot be 4294967297;"},
        {TOP("memory_mib = 0x100000001;"), "cannot be 4294967297;"},
        {TOP("memory_mib = 18446744073709551617L;"), "whole number from 1"},
        {TOP("memory_mib = -4294967295;"), "whole number from 1"},
        {TOP("memory_mib = 1e999;"), "whole number from 1"},
        {TOP("memory_mib = 1.5;"), "whole number"},
        {TOP("memory_mib = `64`;"), "without quotes"},
        {TOP("log_level = `loud`;"), "\"debug\""},
        {TOP("listen = [];"), "give 1 to 16"},
        {TOP("listen = 7400;"), "text in double quotes"},
        {TOP("listen = `7400`;"), "host is missing"},
        {TOP("listen = `host.example:7400`;"), "must be a number"},
        {TOP("admin = { socket = `/0123456789012345678901234567890123456789012345678901234567890"
             "1234567890123456789012345678901234567890123456`; };"),
         "longer than 107"},
        {"\n\nnode = ``;", "is empty"},
        {"\n\nnode = `caf\xe9`;", "\"caf\\xe9\", which is not UTF-8"},
        {"\n\nnode = `0123456789012345678901234567890123456789012345678901234567890123`;",
         "63 bytes"},
        {PEER("mtu = 127;"), "from 128 to 9000"},
        {PEER("mtu = 9001;"), "from 128 to 9000"},
        {PEER("mtu = true;"), "cannot be true"},
        {PEER("redundancy = -1;"), "\"auto\", or a number from 0 to 8"},
        {PEER("dscp = 64;"), "from 0 to 63"},
        {TOP("fwmark = 0x100000000;"), "from 0 to 4294967295"},
        {EXIT("multicast_ttl = 256;"), "from 0 to 255"},
        {PEER("feedback = 1;"), "true or false"},
        {PEER("verify = `rows`;"), "\"row\" or \"header\""},
        {PEER("interface = `a-very-long-name`;"), "15 bytes"},
        {PEER("address = `host`;"), "port is missing"},
        {PEER("address = `host:65537`;"), "from 1 to 65535"},
        {PEER("address = `host:0`;"), "from 1 to 65535"},
        {PEER("address = `2001:db8::1:7400`;"), "in brackets"},
        {PEER("address = `[2001:db8::1:7400`;"), "not closed"},
        {PEER("address = `[host]:7400`;"), "no IPv6 address"},
        {PEER("address = `192.0.2.010:7400`;"), "no leading zeros"},
        {PEER("address = `udp://host:7400`;"), "no scheme"},
        {PEER("address = `ho st:7400`;"), "a host name has only"},
        {PEER("address = `0.0.0.0:7400`;"), "cannot be sent to"},
        {TUN("tun_address = `10.0.0.1`;"), "prefix length"},
        {TUN("tun_address = `10.0.0.1/33`;"), "prefix length"},
        {FLOW("from = `b`; to = ({ peer = `hill`; share = 0; });"), "`share` cannot be 0"},
        {FLOW("from = ({ peer = `b`; }); to = `hill`;"), "`from` cannot be a group"},
        {0},
    });
}

static void relations(void **state)
{
    (void)state;
    assert_all_refused((const struct mistake[]){
        {TOP("peers = ({ name = `a`; key_file = `k`; });"), "own name"},
        {"node = `a`;\npeers = ({ name = `b`; key_file = `k` },\n{ name = `b`; key_file = `k` });",
         "duplicate peer \"b\", first at c:2"},
        {TOP("peers = { name = `b`; key_file = `k`; bind = `::1`; address = `127.0.0.1:1` };"),
         "both IPv4"},
        {TOP("listen = [ `0.0.0.0:1`, `127.0.0.1:1` ];"), "keep one"},
        {FLOW("from = `b`; to = [ `hil`\n\n];"), "did you mean \"hill\"?"},
        {FLOW("from = `b`; to = `x\\n\\x1by`;"), "\"x\\n\\x1by\"; add it to `peers`"},
        {FLOW("from = [ `b`, `b` ]; to = `hill`;"), "twice"},
        {CALL("port_hop_s = 5;"), "no `address`"},
        {CALL("port_hop_s = 0.01; address = `h:1`;"), "0.1 or more"},
        {CALL("port_hop_s = 5; address = `h:1`; bind = `127.0.0.1:2`;"), "a port in `bind`"},
        {FLOW("listen = `[ff12::1%e]:1`; multicast_interface = `e`; to = `b`; key_file = `f`;"),
         "keep one"},
        {FLOW(""), "neither"},
        {FLOW("to = `b`;"), "no source"},
        {FLOW("from = `b`;"), "leads nowhere"},
        {FLOW("listen = `127.0.0.1:1`;"), "no `to`"},
        {FLOW("deliver = `127.0.0.1:1`; to = `b`;"), "no `from`"},
        {FLOW("tun = `t`; to = `b`;"), "no `key_file`"},
        {FLOW("listen = `127.0.0.1:7400`; to = `b`; key_file = `f`;"), "the overlay has"},
        {ENTRY("tun = `t`;"), "more than one of"},
        {ENTRY("from = `hill`;"), "both `listen` and `from`"},
        {ENTRY("code = { generation = 252; };"), "lower `generation` to 251"},
        {ENTRY("code = { dimension_reserve = 3; };"), "only 2 parity rows"},
        {TUN("tun_address = `fd00::1/64`; tun_mtu = 1279;"), "1280"},
        {TWO("name = `v`; tun = `s`", "name = `v`; tun = `t`"), "duplicate flow \"v\""},
        {TWO("name = `v`; tun = `t`", "name = `w`; tun = `t`"), "same `tun`"},
        {TWO("name = `v`; listen = `localhost:1`", "name = `w`; listen = `127.0.0.1:1`"),
         "same `listen`"},
        {TWO("name = `flow584202`; tun = `s`", "name = `flow794488`; tun = `t`"),
         "same `name` hash"},
        {0},
    });
    conf_free(accepted(load_quoted(ENTRY("code = { generation = 251; dimension_reserve = 2 }"))));
    conf_free(accepted(load_quoted(TOP("listen = [ `0.0.0.0:1`, ` [::]:1 ` ];"))));
}

static void what_has_no_effect_is_said(void **state)
{
    (void)state;
    static const struct mistake mistakes[] = {
        {RELAY("key_file = `f`;"), "`key_file` has no effect on flow \"v\": this node only relays"},
        {RELAY("latency_ms = 20;"), "only relays"},
        {RELAY("code = { generation = 8; };"), "only relays"},
        {RELAY("ordered = true;"), "only relays"},
        {RELAY("max_sockets = 2;"), "only relays"},
        {EXIT("one_way = true; code = { generation = 8; };"), "sends nothing"},
        {EXIT("accept_key_file = `f`;"), "same key"},
        {ENTRY("spread = true;"), "two peers"},
        {ENTRY("multicast_interface = `e`;"), "not a multicast group"},
        {EXIT("multicast_ttl = 2;"), "not a multicast group"},
        {FLOW("listen = `239.1.1.1:1`; multicast_ttl = 2; to = `b`; key_file = `f`;"),
         "no `deliver`"},
        {ENTRY("tun_mtu = 1400;"), "no `tun`"},
        {TUN("idle_timeout_s = 5;"), "no application sockets"},
        {FLOW("tun = `t`; to = `b`; key_file = `k`;"), "a key of its own"},
        {FLOW("tun = `t`; to = { peer = `b`; share = 0.5 }; key_file = `f`;"), "add up to 0.5"},
        {"node = `a`; peers = { name = `b`; key_file = `k`; feedback = false };\n\n"
         "flows = { name = `v`; tun = `t`; to = `b`; key_file = `f` };",
         "give that peer an `address`"},
    };
    for (size_t i = 0; i < sizeof mistakes / sizeof *mistakes; i++) {
        struct conf *conf = accepted(load_quoted(mistakes[i].text));
        assert_message(&report.warnings, "c:3: ", mistakes[i].words);
        assert_true((conf->flows[0].role == CONF_RELAY) == !conf->view.flows[0]->key);
        conf_free(conf);
    }
}

static struct conf *set(const struct conf *conf, const char *const *words)
{
    size_t count = 0;
    while (words[count])
        count++;
    return conf_set(conf, words, count, &report);
}

static void set_changes_one_value_of_a_copy(void **state)
{
    (void)state;
    struct conf *steps[7] = {accepted(load_quoted(ENTRY("latency_ms = 40;")))};
    steps[1] = accepted(SET(steps[0], "peer", "hill", "redundancy", "0.5"));
    steps[2] = accepted(SET(steps[1], "flow", "v", "code.generation", "64.0"));
    steps[3] = accepted(SET(steps[2], "flow", "v", "ordered", "true"));
    steps[4] = accepted(SET(steps[3], "memory_mib", "8"));
    steps[5] = accepted(SET(steps[4], "log_level", "debug"));
    steps[6] = accepted(SET(steps[5], "peer", "hill", "redundancy", "auto"));
    assert_true(steps[0]->view.peers[1]->redundancy < 0);
    assert_true(steps[5]->view.peers[1]->redundancy == 0.5);
    assert_true(steps[5]->view.peers[0]->redundancy < 0);
    for (size_t i = 0; i < 6; i++)
        conf_free(steps[i]);

    const struct hnc_node_config *view = &steps[6]->view;
    assert_true(view->peers[1]->redundancy < 0 && view->memory_bytes == 8 << 20);
    assert_true(view->flows[0]->generation == 64 && view->flows[0]->ordered);
    assert_true(view->flows[0]->latency_ms == 40 && steps[6]->log_level == LOG_DEBUG);
    assert_key(view->flows[0]->key, 224);
    conf_free(steps[6]);
}

static void set_refuses_what_a_file_could_not_say(void **state)
{
    (void)state;
    struct conf *conf = accepted(load_quoted(ENTRY("")));
    assert_refused(SET(conf, "peer", "b", "mtu", "4294968796"), "`mtu`", "128 to 9000");
    assert_refused(SET(conf, "peer", "b", "mtu", "1400x"), "`mtu`", "128 to 9000");
    assert_refused(SET(conf, "peer", "b", "rate_mbit", "nan"), "`rate_mbit`", "a number");
    assert_refused(SET(conf, "peer", "b", "rate_mbit", ""), "`rate_mbit`", "a number");
    assert_refused(SET(conf, "peer", "b", "rate", "1"), "unknown", "`rate_mbit`?");
    assert_refused(SET(conf, "peer", "b", "key_file", "f"), "`key_file`", "reload");
    assert_refused(SET(conf, "peer", "x", "mtu", "1400"), "no peer", "\"x\"");
    assert_refused(SET(conf, "flow", "v", "generation", "255"), "`generation`", "251");
    assert_refused(SET(conf, "flow", "v", "spread", "true"), "`spread`", "no effect");
    assert_refused(SET(conf, "flow", "v", "colour", "1"), "unknown", "dimension_reserve");
    assert_refused(SET(conf, "flow", "v"), "set takes", "KEY VALUE");
    assert_refused(conf_set(conf, NULL, 0, &report), "set takes", "KEY VALUE");
    conf_free(conf);
}

static void mistakes_in_paths(void **state)
{
    (void)state;
    assert_all_refused((const struct mistake[]){
        {PATHS(""), "`paths` has 0 items; list 1 to 8"},
        {PATHS("{}, {}, {}, {}, {}, {}, {}, {}, {}"), "`paths` has 9 items"},
        {PATHS("`wwan0`"), "an item of `paths` must be a group"},
        {PATHS("{ interfaces = `a`; }"), "did you mean `interface`?"},
        {PATHS("{ redundancy = 1; }"), "move it to a peer"},
        {PATHS("{ keepalive_s = 0; }"), "from 0.5 to 3600"},
        {PATHS("{ backup = true; }"), "every path of peer \"b\" is a backup"},
        {PATHS("{ interface = `a`; }, { interface = `a`; dscp = 1; }"), "paths 1 and 2"},
        {PATHS("{}, { interface = `a`; }, { address = `192.0.2.1:1`; }"), "paths 1 and 3"},
        {PATHS("{ bind = `::1`; }"), "both IPv4 or both IPv6"},
        {PATHS("{ bind = `192.0.2.2:5`; port_hop_s = 1; }"), "a port in `bind`"},
        {CALL("paths = ({ interface = `a`; });"), "has no `address`"},
        {CALL("address = `x:1`; feedback = false; paths = ({});"), "`feedback = false`"},
        {CALL("backup = true;"), "move it to an item of `paths`"},
        {0},
    });
}

static void paths_take_the_rest_from_their_peer(void **state)
{
    (void)state;
    struct conf *conf = accepted(load_quoted(
        CALL("paths = ({ interface = `a`; }, { interface = `c`; mtu = 1300; keepalive_s = 2.5; },"
             "{ interface = `c`; address = `y:2`; backup = true; }, { bind = `192.0.2.2`; });"
             "address = `x:1`; mtu = 1400; dscp = 46;")));
    struct conf *changed = accepted(SET(conf, "peer", "b", "mtu", "1200"));
    struct conf *moved =
        accepted(load_quoted(PATHS("{ interface = `new`; }, { interface = `a`; mtu = 1000; }")));
    const struct conf_path *paths = conf->peers[0].paths;
    const struct hnc_path_config *const *links = conf->view.peers[0]->paths;
    const char *const names[] = {"a", "c x:1", "c y:2", "192.0.2.2"};

    assert_int_equal(conf->view.peers[0]->path_count, 4);
    for (size_t i = 0; i < 4; i++) {
        assert_string_equal(paths[i].name, names[i]);
        assert_string_equal(paths[i].address.text, i == 2 ? "y:2" : "x:1");
        assert_int_equal(paths[i].dscp, 46);
        assert_int_equal(links[i]->mtu, i == 1 ? 1300 : 1400);
        assert_int_equal(links[i]->keepalive_ms, i == 1 ? 2500 : 10000);
        assert_int_equal(links[i]->backup, i == 2);
    }
    assert_int_equal(moved->peers[0].paths[1].link.id, links[0]->id);
    assert_int_not_equal(moved->peers[0].paths[0].link.id, links[0]->id);
    conf_free(conf);
    assert_int_equal(changed->view.peers[0]->paths[0]->mtu, 1200);
    assert_int_equal(changed->view.peers[0]->paths[1]->mtu, 1300);
    conf_free(changed);
    conf_free(moved);
}

static void a_generation_is_automatic_unless_it_is_a_number(void **state)
{
    (void)state;
    struct conf *conf = accepted(load_quoted(ENTRY("code = { generation = 32; };")));
    struct conf *changed = accepted(SET(conf, "flow", "v", "generation", "auto"));

    assert_int_equal(conf->flows[0].route.generation, 32);
    assert_int_equal(changed->flows[0].route.generation, 0);
    assert_refused(SET(conf, "flow", "v", "generation", "0"), "`generation`", "from 1 to 255");
    conf_free(conf);
    conf_free(changed);
}

static void numeric_addresses_become_socket_addresses(void **state)
{
    (void)state;
    union {
        struct sockaddr_storage any;
        struct sockaddr_in four;
        struct sockaddr_in6 six;
    } got;
    struct conf_address address = {"", "192.0.2.1", 7400, AF_INET};
    assert_int_equal(conf_sockaddr(&address, &got.any), sizeof got.four);
    assert_true(ntohl(got.four.sin_addr.s_addr) == 0xc0000201 && ntohs(got.four.sin_port) == 7400);

    address = (struct conf_address){"", "fe80::2%7", 1, AF_INET6};
    assert_int_equal(conf_sockaddr(&address, &got.any), sizeof got.six);
    assert_true(got.six.sin6_scope_id == 7 && got.six.sin6_addr.s6_addr[15] == 2);
    address.host = "fe80::2%no-such-device";
    assert_int_equal(conf_sockaddr(&address, &got.any), 0);
    address = (struct conf_address){"", "host", 1, AF_UNSPEC};
    assert_int_equal(conf_sockaddr(&address, &got.any), 0);
}

#define KEY_B "hSDwCYkwp1R0i33ctD73Wg2/Og0mOBr066SpjqqbTmo="
#define KEY_C "3p7bfXt9wbTTW2HC7OQ1Nz+DQ8hbeGdNrfx+FG+IK08="
#define OWN_KEY "j0DFrbaPJWJK5bIU6nZ6bslNgp09e14a0bpvPiE4KF8=" /* the public key of LINK_KEY */
#define HUB(text, rest)                                                                            \
    "node = `c`; private_key_file = `k`; tunnel = { device = `t`; address = `10.0.0.1/24` };\n"    \
    "peers = ({ name = `b`; public_key = `" KEY_B "`; allowed_ips = `10.0.0.2` },\n"               \
    "{ name = `d`; " text " }); " rest "\n"
#define KEYED(key) HUB("public_key = `" key "`;", "")
#define CLIENT(text) HUB("public_key = `" KEY_C "`; " text, "")
#define BEHIND(flow) HUB("public_key = `" KEY_C "`; via = `b`", "flows = { " flow " };")

static void mistakes_with_public_keys(void **state)
{
    (void)state;
    assert_all_refused((const struct mistake[]){
        {KEYED(KEY_B), "\"b\" and \"d\" have the same `public_key`"},
        {KEYED(OWN_KEY), "this node's own public key"},
        {KEYED(LINK_KEY), "what `private_key_file` holds"},
        {KEYED(FLOW_KEY), "looks like a private key"},
        {KEYED("7f///////////////////////////////////////38="), "is not a public key"},
        {KEYED("3p7bfXt9wbTTW2HC7OQ1Nz+DQ8hbeGdNrfx+FG+IK09="), "before its ="},
        {KEYED("4Ot6fDtBuK4WVuP68Z/EatoJjeucMrH9hmIFFl9JuAA="), "no private key has"},
        {KEYED(KEY_C "x"), "44 characters"},
        {KEYED("d.key"), "44 characters"},
        {HUB("public_key = " KEY_C, ""), "`public_key` in double quotes"},
        {CLIENT("key_file = `f`"), "both `key_file` and `public_key`"},
        {CLIENT("accept_key_file = `f`"), "never falls back"},
        {CLIENT("feedback = false"), "needs answers"},
        {CLIENT("mtu = 319"), "320 or more"},
        {CLIENT("paths = { via = `b`; mtu = 319 }"), "320 or more"},
        {TOP("peers = { name = `b`; public_key = `" KEY_B "` };"), "no `private_key_file`"},
        {CLIENT("allowed_ips = `10.0.0.2/32`"), "\"b\" and \"d\" both have 10.0.0.2/32"},
        {CLIENT("allowed_ips = [`fd::/64`, `FD:0::/64`]"), "fd::/64 twice"},
        {CLIENT("allowed_ips = `10.0.0.3/23`"), "write 10.0.0.0/23 for the network, or /32"},
        {CLIENT("allowed_ips = `10.0.0.3/33`"), "a list of prefixes"},
        {CLIENT("allowed_ips = `10.0.0.3, 10.0.0.4`"), "a list of prefixes"},
        {CLIENT("allowed_ips = `10.0.0.1`"), "this node's own address"},
        {HUB("key_file = `f`; allowed_ips = `10.0.0.3`", ""), "but no `public_key`"},
        {CALL("allowed_ips = `10.0.0.3`"), "there is no `tunnel`"},
        {TOP("tunnel = { address = `10.0.0.1/24` };"), "has no `device`"},
        {HUB("key_file = `f`; via = `b`", ""), "has `via` but no `public_key`"},
        {CLIENT("via = `c`"), "which is this node"},
        {CLIENT("via = [`b`, `d`]"), "the peer itself"},
        {CLIENT("via = [`b`, `x`, `b`]"), "twice"},
        {CLIENT("paths = ({ via = `b` }, { via = [`b`, `x`] })"), "twice"},
        {CLIENT("via = `nobody`"), "which is no peer"},
        {CLIENT("via = [`b`, `1`, `2`, `3`, `4`, `5`, `6`]"), "the limit is 6"},
        {CLIENT("via = `b`; address = `192.0.2.1:1`"), "`address` cannot go with `via`"},
        {CLIENT("paths = { via = `b`; rate_mbit = 1 }"), "`rate_mbit` cannot go with `via`"},
        {CLIENT("via = `b` }, { name = `e`; via = `d`; "
                "public_key = `CQAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=`"),
         "itself behind a relay"},
        {BEHIND("name = `v`; tun = `u`; to = `d`; key_file = `f`"), "cannot take the `via`"},
        {BEHIND("name = `v`; from = `b`; to = `d`"), "cannot take the `via`"},
        {BEHIND("name = `v`; tun = `u`; to = [`b`, `d`]"), "name one peer alone"},
        {BEHIND("name = `v`; tun = `t`; to = `d`"), "the same device"},
        {BEHIND("name = `/tunnel`; tun = `u`; to = `d`"), "kept for `tunnel`"},
        {0},
    });
}

static void a_private_key_that_is_shared_is_said(void **state)
{
    (void)state;
    static const char *const texts[] = {
        HUB("key_file = `k`", ""),
        HUB("key_file = `f`; accept_key_file = `k`", ""),
        HUB("key_file = `f`", "flows = { name = `v`; tun = `u`; to = `b`; key_file = `k` };"),
    };
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++) {
        conf_free(accepted(load_quoted(texts[i])));
        assert_message(&report.warnings, "c:3: ", "what `private_key_file` holds");
    }
    conf_free(accepted(load_quoted(HUB("key_file = `f`", ""))));
    assert_int_equal(report.warnings.count, 0);
}

static void a_tunnel_is_a_flow_to_each_peer(void **state)
{
    (void)state;
    struct conf *conf = accepted(load_quoted(
        CLIENT("allowed_ips = [`10.0.0.0/8`, `10.0.0.3`]; address = `192.0.2.1:1`; rate_mbit = 5; "
               "paths = ({}, { via = [`b`, `x`] })")));
    const struct conf_route *routes = conf->tunnel.routes;
    const struct conf_path *relayed = &conf->peers[1].paths[1];

    assert_int_equal(conf->tunnel.route_count, 3);
    assert_true(routes[0].prefix.length == 8 && routes[0].flow == 1 && routes[0].table);
    assert_true(routes[1].flow == 0 && !routes[1].table && routes[2].flow == 1);
    assert_true(conf->flows[0].role == CONF_EXIT && conf->flows[1].role == CONF_ENTRY);
    assert_string_equal(relayed->name, "via b,x");
    assert_true(!relayed->address.text && relayed->link.rate_mbit <= 0);
    assert_refused(SET(conf, "peer", "d", "mtu", "200"), "", "320 or more");

    struct conf *copy = accepted(SET(conf, "flow", "tunnel/d", "latency_ms", "20"));
    conf_free(conf);
    assert_int_equal(copy->view.flows[1]->latency_ms, 20);
    assert_string_equal(copy->view.flows[1]->name, "/tunnel");
    conf_free(copy);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(syntax),
        cmocka_unit_test(keys),
        cmocka_unit_test(values),
        cmocka_unit_test(relations),
        cmocka_unit_test(what_has_no_effect_is_said),
        cmocka_unit_test(set_changes_one_value_of_a_copy),
        cmocka_unit_test(set_refuses_what_a_file_could_not_say),
        cmocka_unit_test(mistakes_in_paths),
        cmocka_unit_test(mistakes_with_public_keys),
        cmocka_unit_test(a_private_key_that_is_shared_is_said),
        cmocka_unit_test(a_tunnel_is_a_flow_to_each_peer),
        cmocka_unit_test(paths_take_the_rest_from_their_peer),
        cmocka_unit_test(a_generation_is_automatic_unless_it_is_a_number),
        cmocka_unit_test(numeric_addresses_become_socket_addresses),
    };
    return cmocka_run_group_tests(tests, enter_folder, leave_folder);
}
