"""IP traffic between two TUN devices, with no VPN on top."""

import json
import random
import socket
import struct
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import Address, Overlay, links, wait_for

pytestmark = pytest.mark.namespaces

INNER = {"a": ["198.51.100.1/24", "2001:db8::1/64"], "b": ["198.51.100.2/24", "2001:db8::2/64"]}
FAR = ["198.51.100.2", "2001:db8::2"]


@pytest.fixture
def net(lab):
    made = Overlay(lab, links("a>b"), flow={"tun": "hnc0"}, top={"listen": "0.0.0.0:7400"})
    for name, node in made.nodes.items():
        node.namespace = lab.namespace()
        node.config["flows"][0]["tun_address"] = list(INNER[name])
    made["a"].config["peers"][0]["address"] = "192.0.2.2:7400"
    made["a"].namespace.join(made["b"].namespace, "192.0.2.1/24", "192.0.2.2/24")
    return made.start()


def device(node):
    (found,) = json.loads(node.namespace.ip("-json -stats address show hnc0"))
    return found


def addresses(node):
    return {f"{item['local']}/{item['prefixlen']}" for item in device(node)["addr_info"]
            if item["scope"] == "global"}


def udp_passes(net, far, size=100):
    near = Address("::" if ":" in far else "0.0.0.0", 0)
    with net.lab.udp(Address(far, 0), net["b"].namespace) as server, \
            net.lab.udp(near, net["a"].namespace) as client:
        client.sendto(bytes(size), server.getsockname())
        data, source = server.recvfrom(65536)
        server.sendto(data, source)
        return client.recv(65536) == bytes(size)


@pytest.mark.needs("ping")
def test_the_largest_ping_fits_one_row(net):
    mtu = device(net["a"])["mtu"]
    assert mtu == net["a"].flow()["row_datagram"] == device(net["b"])["mtu"]
    for far, headers in zip(FAR, (28, 48)):
        net["a"].namespace.run("ping", "-c", 1, "-W", 10, "-M", "do", "-s", mtu - headers, far)
        assert udp_passes(net, far, 5000)


@pytest.mark.parametrize("far", FAR)
def test_tcp_arrives_intact_in_large_frames(net, far):
    data = random.Random(1).randbytes(4 << 20)
    family = socket.AF_INET6 if ":" in far else socket.AF_INET
    with net["b"].namespace.entered():
        listener = socket.create_server((far, 5000), family=family)
    with net["a"].namespace.entered():
        client = socket.create_connection((far, 5000), timeout=20)
    with listener, client, listener.accept()[0] as server, ThreadPoolExecutor() as pool:
        server.settimeout(20)
        sending = pool.submit(client.sendall, data)
        with server.makefile("rb") as received:
            assert received.read(len(data)) == data
        sending.result()
    packets = net["a"].flow()["sent"]
    assert device(net["a"])["stats64"]["tx"]["packets"] < packets / 2, "the entry cuts frames"
    assert device(net["b"])["stats64"]["rx"]["packets"] < packets / 2, "the exit joins packets"
    assert net["b"].flow()["socket_drops"] == 0


def test_link_local_multicast_passes_as_routing_daemons_need(lab, net):
    group, sockets = "ff02::1:6", {}
    for name, node in net.nodes.items():
        wait_for(lambda: any(item["scope"] == "link" for item in device(node)["addr_info"]))
        index = device(node)["ifindex"]
        sock = lab.udp(Address("::", 6696), node.namespace)
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP,
                        socket.inet_pton(socket.AF_INET6, group) + struct.pack("I", index))
        sockets[name] = sock, index
    for speaker, hearer in "ab", "ba":
        sock, index = sockets[speaker]
        sock.sendto(b"hello", (group, 6696, 0, index))
        data, source = sockets[hearer][0].recvfrom(99)
        assert data == b"hello" and source[0].startswith("fe80:")
        sockets[hearer][0].sendto(b"I heard you", source)
        assert sock.recv(99) == b"I heard you"


def test_a_reload_keeps_the_device_and_changes_its_settings(net):
    node = net["a"]
    flow, index = node.config["flows"][0], device(node)["ifindex"]
    flow.update(tun_address=["198.51.100.7/24"], tun_mtu=4000)
    assert node.reload() == {"ok": True, "warnings": []}
    assert (device(node)["ifindex"], device(node)["mtu"]) == (index, 4000)
    assert addresses(node) == {"198.51.100.7/24"}
    assert udp_passes(net, FAR[0], 3900)

    flow["tun"] = "eth0"
    assert "cannot open the TUN device eth0" in node.reload()["error"]
    assert udp_passes(net, FAR[0])
    flow["tun"] = "hnc1"
    assert node.reload()["ok"] and "hnc0" not in node.namespace.ip("link")
    assert udp_passes(net, FAR[0])


def test_a_deleted_device_comes_back(net):
    net["a"].namespace.ip("link del hnc0")
    wait_for(lambda: "hnc0 is up" in net["a"].log().partition("was deleted")[2], "a new device")
    assert addresses(net["a"]) == set(INNER["a"]) and udp_passes(net, FAR[0])


def test_a_device_that_is_set_down_stays_so_and_takes_its_flow_down(net):
    node = net["a"]
    node.namespace.ip("link set hnc0 down")
    wait_for(lambda: "is down: the TUN device hnc0 is down" in node.log(), "the log")
    assert not node.flow()["up"] and node.flow()["trouble"] == "cannot_listen"
    node.namespace.ip("link set hnc0 up")
    wait_for(lambda: node.flow()["up"], "the flow")
    assert udp_passes(net, FAR[0])


def test_a_lack_of_privilege_is_named(net):
    node = net["a"]
    node.stop()
    node.wrapper = ["setpriv", "--bounding-set=-net_admin"]
    with pytest.raises(RuntimeError, match="grant CAP_NET_ADMIN"):
        node.start()
