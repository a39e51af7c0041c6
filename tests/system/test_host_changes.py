"""Devices, routes, ports and names stop working, and hncd tries them afresh."""

import socket
import time

import pytest
from harness import Address, wait_for
from harness.hosts import PORT, A, B, Pair, filter_packets, own_resolver

pytestmark = pytest.mark.namespaces

FAR = {4: "203.0.113.1", 6: "2001:db8:f::1"}


def on_link(version, link, host):
    return f"10.0.{link}.{host}" if version == 4 else f"2001:db8:{link}::{host}"


def lay_uplink(net, version, link):
    """Device upN joins the two hosts, and has a default route whose metric is N."""
    near, far = on_link(version, link, 1), on_link(version, link, 2)
    prefix = 24 if version == 4 else 64
    net.wire(f"{near}/{prefix}", f"{far}/{prefix}", f"up{link}")
    net.left.ip(f"-{version} route add default via {far} metric {link}")


def with_uplinks(lab, version, *uplinks):
    net = Pair(lab, FAR[version], keepalive_s=0.5)
    net.right.configure("lo", FAR[version])
    for link in uplinks:
        lay_uplink(net, version, link)
    return net


def seen_at(node, name=None):
    """The host and port that a node has for its peer."""
    host, _, port = (node.peer(name)["address"] or ":0").rpartition(":")
    return Address(host.strip("[]"), int(port))


def sent_packets(host, device):
    (line,) = (line for line in host.run("cat", "/proc/net/dev").splitlines()
               if line.strip().startswith(f"{device}:"))
    return int(line.split()[10])


def arrives(send, sock):
    """Waits until something that `send` sends comes out at `sock`, whose timeout is short."""
    def once():
        mark = str(time.monotonic()).encode()
        send(mark)
        try:
            while sock.recv(99) != mark:
                pass
        except TimeoutError:
            return False
        return True
    wait_for(once, "a datagram to arrive")


@pytest.mark.parametrize("host, device, same_index", [
    ("239.1.1.1", None, False), ("239.1.1.1", None, True), ("239.1.1.1", "cam", False),
    ("ff15::1", "cam", True), ("fe80::1%cam", None, False)])
def test_listen_comes_back_with_its_device(lab, host, device, same_index):
    net = Pair(lab).wire()
    net.left.ip(f"route add default via {B}")
    net["a"].config["flows"][0].update(listen=Address(host, 5000), multicast_interface=device)
    sink = lab.udp(net.exit, net.right, timeout=0.2)
    camera = lab.namespace()
    net.start()
    for index in 50, 50 if same_index else 51:
        net.left.ip(f"link add cam index {index} type veth peer name cam netns {camera.path}")
        net.left.configure("cam", "198.51.100.1/24", "fe80::1/64")
        camera.configure("cam", "198.51.100.2/24", "fe80::2/64")
        camera.ip("route add default dev cam")
        if not device:
            net.left.ip("route add 239.0.0.0/8 dev cam")
        with camera.entered():
            scope = socket.if_nametoindex("cam")
        to = (host.split("%")[0], 5000, 0, scope) if ":" in host else (host, 5000)
        source = lab.udp(Address("::" if ":" in host else "0.0.0.0", 0), camera)
        arrives(lambda data: source.sendto(data, to), sink)
        net.left.ip("link del cam")


def test_link_local_addresses_of_the_overlay_and_the_metrics_come_back(lab):
    net = Pair(lab, "fe80::2%eth0").wire("fe80::1/64", "fe80::2/64")
    net["b"].config.update(listen=Address("fe80::2%eth0", PORT),
                           metrics={"listen": Address("fe80::2%eth0", 9740)})
    net.start().left.ip("link del eth0")
    net.wire("fe80::1/64", "fe80::2/64").wait_carrying()

    def serves():
        with net.left.entered(), socket.socket(socket.AF_INET6) as sock:
            return sock.connect_ex(("fe80::2", 9740, 0, socket.if_nametoindex("eth0"))) == 0
    wait_for(serves, "the metrics")


def test_a_tun_device_gets_its_addresses_back(lab):
    net = Pair(lab, flow={"tun": "hnc0", "tun_address": "2001:db8::1/64"}).wire().start()
    net.left.ip("link set hnc0 down", "link set hnc0 up")
    wait_for(lambda: "2001:db8::1/64" in net.left.ip("address show hnc0"), "the address")


def test_an_idle_caller_tells_of_its_new_address_before_its_keepalive(lab):
    net = Pair(lab, keepalive_s=600).wire().start()
    time.sleep(3)  # until the link is idle
    net.left.ip("address flush dev eth0", "address add 192.0.2.77/24 dev eth0")
    wait_for(lambda: seen_at(net["b"]).host == "192.0.2.77", "the new address")


@pytest.mark.parametrize("version", [4, 6])
def test_a_caller_follows_the_routing_table_back(lab, version):
    net = with_uplinks(lab, version, 1, 2)
    main, spare = on_link(version, 1, 1), on_link(version, 2, 1)
    net.left.ip(f"-{version} rule add from {spare} table 2",
                f"-{version} route add default via {on_link(version, 2, 2)} table 2")
    net.start().wait_carrying()
    assert seen_at(net["b"]).host == main
    net.left.ip("link del up1")
    net.wait_carrying()
    assert seen_at(net["b"]).host == spare
    lay_uplink(net, version, 1)
    wait_for(lambda: net.carry(count=5) and seen_at(net["b"]).host == main, "the main uplink")


@pytest.mark.needs("nft")
def test_two_callers_meet_where_a_firewall_passes_only_the_address_that_is_called(lab):
    net = Pair(lab).wire(f"{A}/24 192.0.2.3/24")
    net["b"].config["peers"][0]["address"] = Address("192.0.2.3", PORT)
    filter_packets(net.right, "input", f"ip saddr {A} drop")
    net.launch().wait_carrying()
    assert seen_at(net["b"]).host == "192.0.2.3"


@pytest.mark.parametrize("version, bound", [(4, False), (6, False), (6, True)])
def test_interface_wins_against_a_better_route_as_its_device_comes_and_goes(lab, version, bound):
    net = with_uplinks(lab, version, 1)
    net.call.update(interface="up2", bind=on_link(version, 2, 1) if bound else None)
    net.launch()
    for _ in range(2):
        net.wait_trouble("a", "cannot_send")
        lay_uplink(net, version, 2)
        net.wait_carrying()
        assert net["a"].reload()["ok"]
        before = [sent_packets(net.left, device) for device in ("up1", "up2")]
        assert net.carry(count=100, rate=500).lost == 0
        assert sent_packets(net.left, "up1") - before[0] < 10  # the kernel's own
        assert sent_packets(net.left, "up2") - before[1] >= 10
        net.left.ip("link del up2")


@pytest.mark.needs("nft")
def test_a_caller_that_gets_no_answer_tries_a_fresh_port(lab):
    net = Pair(lab).wire()
    filter_packets(net.left, "input", f"udp dport {PORT} drop")
    net.launch().wait_carrying()
    assert seen_at(net["b"]).port != PORT

    filter_packets(net.left, "input", f"iifname eth0 udp dport != {PORT} drop")
    wait_for(lambda: net.carry(count=5) and seen_at(net["b"]).port == PORT, "the usual port")
    net.wait_carrying()


@pytest.mark.parametrize("version, interface", [(4, None), (6, "up1")])
def test_port_hopping_loses_nothing_either_way(lab, version, interface):
    net = with_uplinks(lab, version, 1)
    net.call.update(port_hop_s=0.1, interface=interface)
    net.start().wait_carrying()
    client, server = lab.udp(None, net.left), lab.udp(net.exit, net.right)
    ports = set()
    while len(ports) < 12:
        client.sendto(b"there", net.entry)
        server.sendto(b"back", server.recvfrom(99)[1])
        assert client.recv(99) == b"back"
        ports.add(seen_at(net["b"]).port)
    assert PORT not in ports
    assert net["a"].peer()["datagrams_lost_in"] == net["b"].peer()["datagrams_lost_in"] == 0
    assert net["b"].log().count("has moved") == 1

    if interface:
        return
    held = net["a"].process.descriptors()
    del net.call["port_hop_s"]
    assert net["a"].reload()["ok"]
    wait_for(lambda: client.sendto(b"x", net.entry) and net["a"].process.descriptors() <= held - 10,
             "the old ports to close")
    assert seen_at(net["b"]).port == PORT


def test_a_good_name_does_not_wait_behind_names_that_time_out(lab):
    net = Pair(lab, "b.test").wire()
    own_resolver(lab, net["a"]).write_text(f"{B} b.test\n")
    lab.udp(Address("127.0.0.1", 53), net.left)
    net["a"].config["peers"][:0] = [
        {"name": f"c{i}", "address": f"c{i}.test:1", "key_file": lab.key("c")} for i in range(6)]
    net.launch()
    wait_for(lambda: net["a"].peer("b")["up"], "the good name")


@pytest.mark.needs("tc")
@pytest.mark.parametrize("version, interface", [(4, None), (4, "up1"), (6, None)])
def test_a_device_that_does_not_drain_costs_another_peer_nothing(lab, version, interface):
    net = with_uplinks(lab, version, 1)
    net.call["interface"] = interface
    net.left.join(lab.namespace(), f"{A}/24", f"{B}/24", "slow")
    link = {"key_file": lab.key("c"), "feedback": False}
    net["a"].config["socket_buffer_kib"] = 208
    net["a"].config["peers"].append({"name": "c", "address": Address(B, PORT), **link})
    entry = lab.address()
    net["a"].config["flows"].append(
        {"name": "bulk", "listen": entry, "to": ["c"], "key_file": lab.key("bulk")})
    net.start()
    net.left.run(*"tc qdisc add dev slow root tbf rate 8bit burst 2k limit 100m".split())
    idle = net["a"].process.descriptors()

    stream = net.stream(count=1000, rate=500)
    client = lab.udp(None, net.left)
    wait_for(lambda: [client.sendto(bytes(1200), entry) for _ in range(50)]
             and net["a"].status()["node"]["send_drops"], "the queue to fill")
    assert net["a"].reload()["ok"]
    assert stream.finish().lost == 0
    assert net["b"].peer()["datagrams_lost_in"] == 0 and seen_at(net["b"]).port == PORT

    net.left.run(*"tc qdisc del dev slow root".split())
    wait_for(lambda: net["a"].process.descriptors() <= idle, "the extra sockets to close")
    assert net.carry(count=30).lost == 0
