/* What format 1 means, defaults included. No later release may need a change here. */
#include "tests/unit/config_folder.h"

#include "daemon/config/file.h"

#include <limits.h>
#include <syslog.h>

static struct conf *conf;

/* A checkout's key files are world-readable, so they are read from a copy. */
static int load_frozen(void **state)
{
    static const char *const names[] = {"format-1.conf",     "format-1-peer.conf", "format-1.key",
                                        "format-1-next.key", "public-keys.conf",   "private.key"};
    if (enter_folder(state) || mkdir("etc", 0700))
        return -1;
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        char path[PATH_MAX];
        struct conf_text text;
        mode_t mode;
        (void)snprintf(path, sizeof path, FROZEN "/%s", names[i]);
        assert_int_equal(conf_file_read(path, CONF_MAX_BYTES, &text, &mode), 0);
        (void)snprintf(path, sizeof path, "etc/%s", names[i]);
        put_bytes(path, text.bytes, text.length);
        conf_text_free(&text);
    }
    conf = accepted(conf_load("etc/format-1.conf", &report));
    return 0;
}

static int free_frozen(void **state)
{
    conf_free(conf);
    return leave_folder(state);
}

static void assert_address(const struct conf_address *address, const char *host, unsigned port,
                           int family)
{
    assert_string_equal(address->host, host);
    assert_int_equal(address->port, port);
    assert_int_equal(address->family, family);
}

static void top_level(void **state)
{
    (void)state;
    assert_int_equal(report.warnings.count, 0);
    assert_string_equal(conf->view.name, "hub");
    assert_int_equal(conf->listen_count, 2);
    assert_address(&conf->listen[0], "192.0.2.1", 7400, AF_INET);
    assert_address(&conf->listen[1], "2001:db8::1", 7401, AF_INET6);
    assert_string_equal(conf->admin_socket, "etc/run/hub.sock");
    assert_string_equal(conf->admin_group, "operators");
    assert_address(&conf->metrics_listen, "127.0.0.1", 9740, AF_INET);
    assert_int_equal(conf->view.memory_bytes, 64 << 20);
    assert_int_equal(conf->socket_buffer_kib, 2048);
    assert_int_equal(conf->log_level, LOG_NOTICE);
    assert_int_equal(conf->view.peer_count, 3);
    assert_int_equal(conf->view.flow_count, 4);
}

static void peers(void **state)
{
    (void)state;
    const struct hnc_peer_config *north = conf->view.peers[0], *south = conf->view.peers[1];

    assert_string_equal(north->name, "north");
    assert_key(north->key, 0);
    assert_key(north->accept_key, 224);
    assert_address(&conf->peers[0].path.address, "north.example.net", 7400, AF_UNSPEC);
    assert_address(&conf->peers[0].path.bind, "192.0.2.1", 0, AF_INET);
    assert_string_equal(conf->peers[0].path.interface, "eth1");
    assert_int_equal(north->mtu, 1280);
    assert_true(north->rate_mbit == 12.5 && north->redundancy == 0.25);
    assert_true(!north->feedback && !conf->peers[0].checksum && north->verify_header);

    assert_string_equal(south->name, "süd \"2\"");
    assert_true(!south->accept_key && !conf->peers[1].path.address.text &&
                !conf->peers[1].path.bind.text);
    assert_int_equal(south->mtu, 1500);
    assert_true(south->rate_mbit == 0 && south->redundancy < 0);
    assert_true(south->feedback && conf->peers[1].checksum && !south->verify_header);

    assert_address(&conf->peers[2].path.address, "fe80::2%eth0", 7400, AF_INET6);
    assert_address(&conf->peers[2].path.bind, "::", 7402, AF_INET6);
    assert_true(conf->view.peers[2]->redundancy < 0 && !conf->view.peers[2]->verify_header);
    assert_string_equal(conf->peers[2].place.file, "etc/format-1-peer.conf");
}

static void entry_with_every_key(void **state)
{
    (void)state;
    const struct hnc_flow_config *route = conf->view.flows[0];

    assert_int_equal(conf->flows[0].role, CONF_ENTRY);
    assert_int_equal(conf->flows[0].place.line, 31);
    assert_address(&conf->flows[0].listen, "127.0.0.1", 5000, AF_INET);
    assert_key(route->key, 224);
    assert_key(route->accept_key, 0);
    assert_true(route->from_count == 0 && route->to_count == 2);
    assert_true(route->to[0].peer == 0 && route->to[0].share == 1);
    assert_true(route->to[1].peer == 2 && route->to[1].share == 0.5);
    assert_true(route->spread && route->one_way && route->ordered);
    assert_int_equal(route->latency_ms, 250);
    assert_true(route->generation == 80 && route->dimension_parity == 4);
    assert_true(route->symbol_parity == 0 && route->dimension_reserve == 3);
    assert_true(conf->flows[0].idle_timeout_s == 30 && conf->flows[0].max_sockets == 7);
}

static void other_roles(void **state)
{
    (void)state;
    const struct conf_flow *relay = &conf->flows[1], *end = relay + 1, *tunnel = relay + 2;

    assert_true(relay->role == CONF_RELAY && !relay->route.key);
    assert_true(relay->route.from_count == 2 && relay->route.to_count == 1);
    assert_true(relay->route.from[0].peer == 2 && relay->route.from[1].peer == 1);

    assert_int_equal(end->role, CONF_EXIT);
    assert_address(&end->deliver, "app.example.net", 53, AF_UNSPEC);
    assert_true(!end->route.spread && !end->route.one_way && !end->route.ordered);
    assert_int_equal(end->route.latency_ms, 100);
    assert_true(end->route.generation == 0 && end->route.dimension_parity == 2);
    assert_true(end->route.symbol_parity == 2 && end->route.dimension_reserve == 0);
    assert_true(end->idle_timeout_s == 180 && end->max_sockets == 1024);

    assert_int_equal(tunnel->role, CONF_EXIT_RELAY);
    assert_string_equal(tunnel->tun, "hnc0");
    assert_true(tunnel->tun_mtu == 1400 && tunnel->tun_addresses.count == 2);
    assert_string_equal(tunnel->tun_addresses.texts[0], "10.9.0.1/24");
    assert_string_equal(tunnel->tun_addresses.texts[1], "fd09::1/64");
}

static void public_keys(void **state)
{
    (void)state;
    struct conf *keyed = accepted(conf_load("etc/public-keys.conf", &report));
    const struct hnc_node_config *view = &keyed->view;
    const struct hnc_path_config *const *paths = view->peers[1]->paths;
    const struct conf_route *routes = keyed->tunnel.routes;

    assert_memory_equal(keyed->public_key, "\x85\x20\xf0\x09", 4);
    assert_memory_equal(view->peers[0]->public_key, "\xde\x9e\xdb\x7d", 4);
    assert_true(view->relay && !view->peers[0]->key && !view->flows[0]->key);
    assert_true(paths[0]->via_count == 0 && paths[1]->via_count == 1 && paths[1]->backup);
    assert_true(paths[2]->via_count == 2 && !paths[2]->backup && paths[2]->mtu == 1280);
    assert_true(paths[1]->keepalive_ms == 5000 && paths[2]->keepalive_ms == 2500);
    assert_string_equal(paths[1]->via[0], "hub");
    assert_string_equal(paths[2]->via[1], "hill");
    assert_true(view->peers[2]->key && !view->peers[2]->public_key);
    assert_string_equal(keyed->tunnel.device, "hnc0");
    assert_int_equal(keyed->tunnel.addresses.count, 2);
    assert_int_equal(view->flow_count, 3);
    assert_string_equal(view->flows[1]->name, "/tunnel");
    assert_true(view->flows[1]->ip && view->flows[1]->from_count == 1 && !view->flows[1]->to_count);
    assert_true(view->flows[2]->to_count == 1 && !view->flows[2]->from_count);
    assert_int_equal(keyed->tunnel.route_count, 3);
    assert_true(routes[0].prefix.length == 32 && routes[0].table == 0 && routes[0].flow == 2);
    assert_true(routes[1].table == 254 && routes[2].table == 7400 && routes[2].flow == 1);
    conf_free(keyed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(top_level),
        cmocka_unit_test(peers),
        cmocka_unit_test(entry_with_every_key),
        cmocka_unit_test(other_roles),
        cmocka_unit_test(public_keys),
    };
    return cmocka_run_group_tests(tests, load_frozen, free_frozen);
}
