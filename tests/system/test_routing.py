"""Marks, multicast, routes into a tunnel, and losses that only the daemon can see."""

import re
import socket
import struct

import pytest
from harness import SOURCE, Address, wait_for
from harness.hosts import PORT, A, B, Pair, write_sysctl

pytestmark = pytest.mark.namespaces

FAR = {4: "203.0.113.1", 6: "2001:db8:f::1"}
HALVES = {4: ["0.0.0.0/1", "128.0.0.0/1"], 6: ["::/1", "8000::/1"]}
BEYOND = {4: "198.51.100.9", 6: "2001:db8:b::9"}
IP_RECVTTL = 12


def tunnel(lab, version):
    """a reaches b by its default route, and BEYOND is to be reached through the tunnel."""
    net = Pair(lab, FAR[version], flow={"tun": "hnc0"})
    net.wire(f"{A}/24 2001:db8::1/64", f"{B}/24 2001:db8::2/64")
    net.left.ip(f"route add default via {B}", "-6 route add default via 2001:db8::2")
    net.right.configure("lo", *FAR.values(), *BEYOND.values())
    for number, name in enumerate("ab", 1):
        net[name].config["flows"][0]["tun_address"] = [f"10.74.0.{number}/24",
                                                       f"fd74::{number}/64"]
    return net


def through_tunnel(net, version):
    """Whether a datagram to BEYOND arrives from a's address in the tunnel, and is answered."""
    with net.lab.udp(Address(BEYOND[version], 0), net.right, timeout=0.5) as server, \
            net.lab.udp(Address("::" if version == 6 else "0.0.0.0", 0), net.left, 0.5) as client:
        try:
            client.sendto(bytes(1200), server.getsockname())
            source = server.recvfrom(2000)[1]
            server.sendto(b"yes", source)
            return client.recv(9) == b"yes" and source[0] in ("10.74.0.1", "fd74::1")
        except TimeoutError:
            return False


@pytest.mark.parametrize("version", [4, 6])
def test_a_routing_loop_is_named_and_its_packets_are_dropped(lab, version):
    net = tunnel(lab, version).start()
    net.left.ip(*(f"route add {half} dev hnc0" for half in HALVES[version]))
    assert not through_tunnel(net, version)
    peer = net.wait_trouble("a", "routing_loop")
    assert "hnc0" in peer["reason"] and "fwmark" in peer["remedy"] and not peer["up"]
    wait_for(lambda: "routing loop" in net["a"].log(), "the log")
    flow = net["a"].flow()
    assert flow["trouble"] == "routing_loop" and flow["socket_drops"] and flow["sent"] < 10

    net.left.ip(f"route add {FAR[version]} via {B if version == 4 else '2001:db8::2'}")
    wait_for(lambda: through_tunnel(net, version) and net["a"].peer()["up"], "the loop to end")
    assert net["a"].flow()["up"] and "set mtu" not in net["a"].log()


def test_another_host_may_call_the_same_peer_through_the_tunnel(lab):
    net = tunnel(lab, 4).start()
    guest = lab.namespace()
    guest.join(net.left, "10.0.0.2/24", "10.0.0.1/24", "lan")
    guest.ip("route add default via 10.0.0.1")
    write_sysctl(net.left, "ipv4/ip_forward", 1)
    net.left.ip("route add default dev hnc0 table 2", "rule add iif lan table 2")
    net.right.ip("route add 10.0.0.0/24 dev hnc0")
    lab.udp(Address("10.0.0.2", PORT), guest).sendto(bytes(100), (FAR[4], PORT))
    wait_for(lambda: net["b"].status()["node"]["strangers"], "the guest's datagram")
    assert net["a"].peer()["up"] and net["a"].flow()["socket_drops"] == 0


def test_a_tunnel_inside_another_is_no_loop_until_each_is_inside_the_other(lab):
    net = tunnel(lab, 4)
    inner = Pair(lab, "10.74.0.2", flow={"tun": "hnc1"})["b"]
    inner.namespace = net.right
    inner.config.update(node="c", listen=Address("::", PORT + 1))
    inner.config["flows"][0]["name"] = "inner"
    net["a"].config["peers"].append(
        {**net.call, "name": "c", "address": Address("10.74.0.2", PORT + 1), "mtu": 1280})
    net["a"].config["flows"].append(
        {"name": "inner", "tun": "hnc1", "to": ["c"], "key_file": lab.key("data")})
    inner.start()
    net.start()
    assert net["a"].flow("data")["socket_drops"] == 0
    net.left.ip(f"route add {FAR[4]} dev hnc1")
    wait_for(lambda: any(peer["trouble"] == "routing_loop" for peer in net["a"].status()["peers"]),
             "the loop")


@pytest.mark.parametrize("version", [4, 6])
def test_the_recipe_for_a_full_tunnel_works(lab, version):
    recipe = (SOURCE / "docs/guide-uplinks.md").read_text().split("## Send all traffic")[1]
    recipe = recipe.split("\n## ")[0]
    net = tunnel(lab, version).start()
    net["a"].config["fwmark"] = int(re.search(r"fwmark = (\d+);", recipe)[1])
    assert net["a"].reload()["ok"]

    def follow(kind):
        for command in re.findall(rf"ip ({kind} add [^`\n]*)", recipe):
            net.left.ip(command, f"-6 {command}")

    follow("rule")
    for _ in "after a reload", "after a start":
        follow("route")
        wait_for(lambda: through_tunnel(net, 4) and through_tunnel(net, 6), "the tunnel")
        assert net["a"].peer()["up"] and net["a"].flow()["socket_drops"] == 0
        net["a"].stop()
        net["a"].start()


def test_fwmark_without_the_privilege_is_refused_with_the_remedy(lab):
    node = Pair(lab)["a"]
    node.wrapper = ["setpriv", "--bounding-set=-net_admin,-net_raw"]
    node.start().config["fwmark"] = 1
    assert re.search(r"conf:\d+: cannot mark packets.*CAP_NET_ADMIN", node.reload()["error"])


@pytest.mark.parametrize("remote", [B, "2001:db8::2"])
def test_dscp_marks_the_packets_of_one_peer_only(lab, remote):
    net = Pair(lab, remote).wire(f"{A}/24 2001:db8::1/64", f"{B}/24 2001:db8::2/64")
    net.call["dscp"] = 46
    net["a"].config["peers"].append(
        {"name": "c", "address": Address(remote, PORT + 1), "key_file": lab.key("c")})
    marked, plain = (lab.udp(Address(remote, port), net.right) for port in (PORT, PORT + 1))
    for sock in marked, plain:
        sock.setsockopt(*((socket.IPPROTO_IPV6, socket.IPV6_RECVTCLASS) if ":" in remote
                          else (socket.IPPROTO_IP, socket.IP_RECVTOS)), 1)
    net["a"].start()
    assert [max(sock.recvmsg(2000, 64)[1][0][2]) for sock in (marked, plain)] == [46 << 2, 0]


def join(lab, host, group, device):
    """A member of a group, which is told each datagram's time to live."""
    with host.entered():
        index = socket.if_nametoindex(device)
    sock = lab.udp(Address(group, 5000), host, timeout=0.2)
    if ":" in group:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP,
                        socket.inet_pton(socket.AF_INET6, group) + struct.pack("I", index))
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT, 1)
    else:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP,
                        socket.inet_aton(group) + bytes(4) + struct.pack("I", index))
        sock.setsockopt(socket.IPPROTO_IP, IP_RECVTTL, 1)
    return sock


@pytest.mark.parametrize("group", ["239.1.1.1", "ff15::1"])
def test_deliver_sends_to_a_group_by_its_device_with_its_ttl(lab, group):
    net = Pair(lab).wire(f"{A}/24 2001:db8::1/64", f"{B}/24 2001:db8::2/64")
    net.right.ip(f"route add default via {A}")
    flow = net["b"].config["flows"][0]
    flow.update(deliver=Address(group, 5000), multicast_interface="tv")
    client = lab.udp(None, net.left)
    net.start()
    wait_for(lambda: client.sendto(b"x", net.entry) and "No such device" in net.warnings("b"))

    def time_to_live():
        client.sendto(b"x", net.entry)
        try:
            return struct.unpack("i", member.recvmsg(9, 64)[1][0][2])[0]
        except TimeoutError:
            return None

    for _ in range(2):
        viewer = lab.namespace()
        net.right.join(viewer, "198.51.100.1/24 2001:db8:1::1/64",
                       "198.51.100.2/24 2001:db8:1::2/64", "tv")
        member = join(lab, viewer, group, "tv")
        assert wait_for(time_to_live, "the group") == flow.get("multicast_ttl", 1)
        flow["multicast_ttl"] = 9
        assert net["b"].reload()["ok"]
        wait_for(lambda: time_to_live() == 9, "the new time to live")
        net.right.ip("link del tv")


def test_two_flows_take_one_group_from_two_devices(lab):
    net = Pair(lab).wire()
    ends = {}
    for number, device in enumerate(["cam0", "cam1"]):
        camera = lab.namespace()
        net.left.join(camera, f"10.0.{number}.1/24", f"10.0.{number}.2/24", device)
        camera.ip(f"route add default dev {device}")
        sink = lab.udp(None, net.right)
        ends[device] = lab.udp(Address("0.0.0.0", 0), camera), sink
        both = {"name": device, "key_file": lab.key(device)}
        net["a"].config["flows"].append(
            {**both, "listen": "239.1.1.1:5000", "multicast_interface": device, "to": ["b"]})
        net["b"].config["flows"].append(
            {**both, "deliver": Address(*sink.getsockname()), "from": ["a"]})
    net.start()
    for device, (source, sink) in ends.items():
        source.sendto(device.encode(), ("239.1.1.1", 5000))
        assert sink.recv(9) == device.encode()
    assert [net["a"].flow(device)["sent"] for device in ends] == [1, 1]


def test_a_dead_application_is_a_warning_until_it_listens(lab):
    net = Pair(lab).wire().start()
    client = lab.udp(None, net.left)
    client.sendto(b"anybody?", net.entry)
    wait_for(lambda: f"nothing listens at {net.exit}" in net.warnings("b"), "the warning")
    assert "nothing listens" in net["b"].ctl("status").stdout
    lab.udp(net.exit, net.right)
    wait_for(lambda: client.sendto(b"x", net.entry) and not net.warnings("b"), "it to end")


@pytest.mark.parametrize("host", ["10.1.0.3", "2001:db8:1::3", "10.9.0.1"])
def test_an_application_whose_host_is_out_of_reach_is_a_warning_and_keeps_its_socket(lab, host):
    """The first two are absent from the exit's own network. A router has no way to the third."""
    net, far = Pair(lab).wire(), lab.namespace()
    net.right.join(far, "10.1.0.1/24 2001:db8:1::1/64", "10.1.0.2/24 2001:db8:1::2/64", "lan")
    net.right.ip("route add default via 10.1.0.2")
    write_sysctl(far, "ipv4/ip_forward", 1)
    net["b"].config["flows"][0]["deliver"] = Address(host, 9)
    net.start()
    client = lab.udp(None, net.left)

    def warns():
        return client.sendto(b"x", net.entry) and "No route to host" in net.warnings("b")

    def sockets():
        return {line.split()[3] for line in net.right.run("ss", "-unH", "dport = 9").splitlines()}

    client.sendto(b"x", net.entry)
    first = wait_for(sockets, "a socket")
    wait_for(warns, "the warning")
    far.configure("lan", host)
    lab.udp(Address(host, 9), far)
    wait_for(lambda: not warns(), "it to end")
    assert sockets() == first


def test_many_cut_datagrams_are_a_warning_with_the_size_that_fits(lab):
    net = Pair(lab).wire().start()
    fits = net["a"].flow()["row_datagram"]
    assert net.carry(count=300, rate=200, size=fits).lost == 0
    assert "cuts" not in net.warnings("a")
    assert net.carry(count=100, size=fits + 1).lost == 0
    wait_for(lambda: f"fits one is {fits} bytes" in net.warnings("a"), "the warning")
    client = lab.udp(None, net.left)
    wait_for(lambda: [client.sendto(b"x", net.entry) for _ in range(50)]
             and "cuts" not in net.warnings("a"), "it to end")


@pytest.mark.parametrize("remote", [B, "2001:db8::2"])
def test_the_mtu_of_the_wireguard_example_fits_one_row(lab, remote):
    wireguard_bytes = 32
    (mtu,) = {int(size) for path in (SOURCE / "etc/wireguard").iterdir()
              for size in re.findall(r"MTU = (\d+)", path.read_text())}
    net = Pair(lab, remote).wire(f"{A}/24 2001:db8::1/64", f"{B}/24 2001:db8::2/64").start()
    assert all(mtu + wireguard_bytes <= net[name].flow()["row_datagram"] for name in "ab")
