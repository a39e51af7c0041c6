"""The network as it really is: late, renumbered, translated, narrow and misconfigured."""

import contextlib
import re
import time

import pytest
from harness import Address, Daemon, wait_for
from harness.hosts import PORT, A, B, Pair, filter_packets, own_resolver, write_sysctl

pytestmark = pytest.mark.namespaces


def fragments_made(host):
    names, values = host.run("cat", "/proc/net/snmp").splitlines()[:2]
    v6 = dict(line.split() for line in host.run("cat", "/proc/net/snmp6").splitlines())
    return int(dict(zip(names.split(), values.split()))["FragCreates"]) + int(v6["Ip6FragCreates"])


def test_it_starts_before_the_network(lab):
    net = Pair(lab)
    net["b"].config.update(listen=Address(B, PORT), metrics={"listen": Address(B, 9740)})
    net.entry = net["a"].config["flows"][0]["listen"] = Address(A, 5000)
    net.launch()
    assert "unreachable" in net.wait_trouble("a", "cannot_send")["reason"]
    assert net["a"].flow()["trouble"] == "cannot_listen"
    assert sum("does not have" in text for text in net["b"].status()["node"]["warnings"]) == 2
    net.wire().wait_carrying()
    wait_for(lambda: not net["b"].status()["node"]["warnings"], "the warnings to end")


def test_it_starts_before_dns_and_resolves_again_when_the_link_is_down(lab):
    net = Pair(lab, "b.test").wire()
    hosts = own_resolver(lab, net["a"])
    net.launch()
    assert "b.test" in net.wait_trouble("a", "unresolved")["reason"]
    hosts.write_text("192.0.2.7 b.test\n")
    wait_for(lambda: net["a"].peer()["address"] == f"192.0.2.7:{PORT}", "the name to resolve")
    hosts.write_text(f"{B} b.test\n")
    net.wait_carrying()


def test_deliver_may_be_a_name(lab):
    net = Pair(lab).wire()
    hosts = own_resolver(lab, net["b"])
    net["b"].config["flows"][0]["deliver"] = Address("app.test", net.exit.port)
    assert net.start()["b"].flow()["trouble"] == "unresolved"
    hosts.write_text("127.0.0.1 app.test\n")
    wait_for(lambda: net["b"].flow()["up"], "the name to resolve")
    net.wait_carrying()


def test_a_silent_name_server_holds_up_neither_traffic_nor_a_stop(lab):
    net = Pair(lab).wire()
    own_resolver(lab, net["a"])
    name_server = lab.udp(Address("127.0.0.1", 53), net.left)
    net["a"].config["peers"].append({"name": "c", "address": "c.test:1", "key_file": lab.key("c")})
    net.launch()
    assert b"\x01c\x04test" in name_server.recv(512)
    wait_for(lambda: net["a"].peer("b")["up"])
    assert net.carry(count=30).lost == 0
    assert net["a"].stop() == 0


def test_a_peer_is_followed_to_a_new_address(lab):
    net = Pair(lab).wire().start()
    net.wait_carrying()
    net.left.ip("address flush dev eth0", "address add 192.0.2.9/24 dev eth0")
    assert net.carry(count=30).lost == 0
    assert net["b"].peer()["address"] == f"192.0.2.9:{PORT}"
    assert f"has moved to 192.0.2.9:{PORT}" in net["b"].log()


@pytest.mark.needs("nft")
def test_an_idle_link_keeps_its_nat_binding(lab):
    net = Pair(lab, keepalive_s=0.5)
    router = net.through_router()
    router.run("nft", "-f", "-", stdin="""table ip nat { chain out {
        type nat hook postrouting priority srcnat; oifname wan masquerade fully-random; }; }""")
    for timeout in "udp_timeout", "udp_timeout_stream":
        write_sysctl(router, f"netfilter/nf_conntrack_{timeout}", 2)
    net.start()
    client, server = lab.udp(None, net.left), lab.udp(net.exit, net.right)
    client.sendto(b"call me later", net.entry)
    source, binding = server.recvfrom(99)[1], net["b"].peer()["address"]
    assert binding.startswith(A)
    time.sleep(2.5)
    server.sendto(b"here I am", source)
    assert client.recv(99) == b"here I am"
    assert net["b"].peer()["address"] == binding


@pytest.mark.parametrize("listen", ["0.0.0.0", "::", "each"])
def test_answers_come_from_the_address_that_was_called(lab, listen):
    others = ["192.0.2.3"] if listen == "0.0.0.0" else ["192.0.2.3", "2001:db8:1::3"]
    for called in others:
        net = Pair(lab, called)
        net.wire(f"{A}/24 2001:db8::1/32", f"{B}/24 192.0.2.3/24 2001:db8:1::3/32 2001:db8::2/32")
        hosts = [B, "2001:db8::2", *others] if listen == "each" else [listen]
        net["b"].config["listen"] = [Address(host, PORT) for host in hosts]
        net.start().wait_carrying()
        assert net["a"].peer()["address"] == str(Address(called, PORT))


def test_a_peer_of_a_family_that_listen_lacks_is_called_all_the_same(lab):
    net = Pair(lab, "fe80::2%eth0").wire("fe80::1/64", "fe80::2/64")
    net["a"].config["listen"] = Address("0.0.0.0", PORT)
    net.start().wait_carrying()
    # The kernel gives the device a link-local address of its own too, and may call from that.
    assert re.fullmatch(r"\[fe80::[0-9a-f:]+%eth0\]:\d+", net["b"].peer()["address"])


@pytest.mark.parametrize("choice, seen", [
    ({"bind": "192.0.2.5"}, f"192.0.2.5:{PORT}"), ({"bind": "192.0.2.5:7500"}, "192.0.2.5:7500"),
    ({"interface": "eth1"}, f"198.51.100.1:{PORT}")])
def test_bind_and_interface_choose_the_uplink_once_it_is_there(lab, choice, seen):
    net = Pair(lab).wire()
    net.call.update(choice)
    net.launch().wait_trouble("a", "cannot_send")
    net.wire("198.51.100.1/24", "198.51.100.2/24", "eth1")
    net.left.ip("address add 192.0.2.5/24 dev eth0", "route add default via 198.51.100.2")
    net.wait_carrying()
    assert net["b"].peer()["address"] == seen


def test_clamped_buffers_are_reported_with_the_remedy(lab):
    net = Pair(lab)
    with open("/proc/sys/net/core/rmem_max", encoding="ascii") as file:
        kib = int(file.read()) // 1024 + 1
    for node in net.nodes.values():
        node.config["socket_buffer_kib"] = kib
    net["a"].wrapper = ["setpriv", "--bounding-set=-net_admin"]
    net.launch()
    (warning,) = net["a"].status()["node"]["warnings"]
    assert f"net.core.rmem_max and net.core.wmem_max to {kib * 1024}" in warning
    assert warning in net["a"].log()
    assert net["b"].status()["node"]["warnings"] == []


def test_a_path_that_drops_large_packets_is_noticed_and_used(lab):
    net = Pair(lab)
    router = net.through_router()
    router.ip("link set wan mtu 1000")
    net.right.ip(f"route add default via {A}")
    net.start().wait_carrying(size=1200)
    mtu = net["a"].peer()["path_mtu"]
    assert 900 <= mtu <= 1000 and f"set mtu = {mtu}" in net["a"].log()
    assert fragments_made(router) == fragments_made(net.left) == 0


@pytest.mark.parametrize("remote", [B, "2001:db8::2"])
def test_a_narrow_device_is_named_and_nothing_is_fragmented(lab, remote):
    net = Pair(lab, remote, feedback=False).wire(f"{A}/24 2001:db8::1/64", f"{B}/24 2001:db8::2/64")
    net.left.ip("link set eth0 mtu 1300")
    net.start().carry(count=30, size=1300)
    wait_for(lambda: "set mtu = 1300" in net["a"].log(), "the advice")
    assert fragments_made(net.left) == 0 and net["a"].status()["node"]["send_drops"] >= 30
    assert net["a"].ask("set", "peer", "b", "mtu", 1300)["ok"]
    net.wait_carrying(size=1300)


def test_a_full_socket_is_a_counted_drop(lab):
    net = Pair(lab, feedback=False).wire()
    net["a"].config["socket_buffer_kib"] = 64
    net.start()
    net.left.run(*"tc qdisc add dev eth0 root tbf rate 100kbit burst 2k limit 10m".split())
    client = lab.udp(None, net.left)
    for _ in range(400):
        client.sendto(bytes(1200), net.entry)
        if net["a"].status()["node"]["send_drops"]:
            break
    assert net["a"].status()["node"]["send_drops"] and net["a"].peer()["trouble"] is None
    net.left.run(*"tc qdisc del dev eth0 root".split())
    net.wait_carrying()


def test_a_link_says_why_it_is_down(lab):
    net = Pair(lab).wire()
    net["b"].start()
    assert net["b"].peer()["trouble"] == "no_address"
    net["b"].stop()
    net["a"].start()
    assert net["a"].peer()["trouble"] == "no_answer"
    assert net["a"].flow()["trouble"] == "links_down"

    answer = net["b"].config["peers"][0]
    answer.update(address=Address(A, PORT), key_file=lab.key("another"))
    net["b"].start()
    assert "key" in net.wait_trouble("a", "wrong_key")["remedy"]
    assert 'peer "b" is down: wrong key' in net["a"].log()

    answer.update(key_file=net.call["key_file"], verify="header")
    assert net["b"].reload()["ok"]
    net.wait_trouble("b", "settings_differ")
    del answer["verify"]
    assert net["b"].reload()["ok"]
    net.wait_carrying()
    wait_for(lambda: 'peer "b" is up' in net["a"].log(), "the good news")
    assert net["a"].peer()["trouble"] is None


@pytest.mark.needs("nft")
def test_a_link_that_carries_only_small_packets_is_down_and_tries_without_gso(lab):
    """On a veth pair the firewall sees a whole batch, so at 300 only single segments pass."""
    net = Pair(lab).wire().start()
    client, server = lab.udp(None, net.left), lab.udp(net.exit, net.right, timeout=0.02)

    def passes():
        client.sendto(bytes(1000), net.entry)
        with contextlib.suppress(TimeoutError):
            return server.recv(2000)
        return False

    filter_packets(net.right, "input", f"udp dport {PORT} meta length > 120 drop")
    wait_for(lambda: not passes() and net["a"].peer()["trouble"] == "black_hole", "the trouble")
    assert not net["a"].peer()["up"] and not net["a"].flow()["up"]
    wait_for(lambda: not passes() and "none of the traffic reaches it" in net["a"].log(), "the log")
    filter_packets(net.right, "input", f"udp dport {PORT} meta length > 300 drop")
    wait_for(passes, "a datagram")
    wait_for(lambda: passes() and net["a"].flow()["up"], "the flow")


def test_a_link_says_which_direction_is_dead(lab):
    net = Pair(lab, keepalive_s=0.5).wire()
    net.start().wait_carrying()
    net.right.run("nft", "-f", "-", stdin=f"""table inet deaf {{ chain in {{
        type filter hook input priority 0; udp dport {PORT} drop; }}; }}""")
    wait_for(lambda: "ours do not reach it" in net["a"].log(), "the direction")
    assert net["a"].peer()["unheard"] and net["a"].peer()["trouble"] == "no_answer"
    assert not net["b"].peer()["unheard"]


def test_two_nodes_with_one_name_are_named_with_their_addresses(lab):
    net = Pair(lab, keepalive_s=0.5).wire()
    net.start()
    copy = Daemon(lab, "a", namespace=lab.namespace())
    copy.config.update({key: net["a"].config[key] for key in ("listen", "peers", "flows")})
    copy.namespace.join(net.right, "198.51.100.1/24", "198.51.100.2/24", "eth1")
    copy.namespace.ip("route add default via 198.51.100.2")
    copy.start()
    wait_for(lambda: 'two nodes use the name "a"' in net.warnings("b"), "the warning")
    assert all(f"{host}:{PORT}" in net.warnings("b") for host in (A, "198.51.100.1"))
    copy.stop()
    wait_for(lambda: "two nodes" not in net.warnings("b"), "the warning to end")


@pytest.mark.parametrize("key, word", [("name", "unknown_flow"), ("key_file", "wrong_key")])
def test_a_flow_says_why_it_is_down(lab, key, word):
    net = Pair(lab).wire()
    net["b"].config["flows"][0][key] = "another" if key == "name" else lab.key("another")
    net.start()
    wait_for(lambda: net["a"].flow()["trouble"] == word, word)
    assert net["a"].flow()["node"] == "b"
    assert f'flow "data" is down: {word.replace("_", " ")} at node "b"' in net["a"].log()
    metrics = net["a"].ask("metrics")["metrics"]
    assert f'hncd_flow_trouble{{flow="data",reason="{word}"}} 1' in metrics
