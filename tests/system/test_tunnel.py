"""The keys of `tunnel`, and its device beside a flow's own."""

import json

import pytest
from harness import Address, wait_for
from harness.hub import Hub, wait_flows

pytestmark = pytest.mark.namespaces


@pytest.fixture
def pair(lab):
    net = Hub(lab)
    return net.hub, net.client("leaf")


def start(*nodes):
    for node in nodes:
        node.start()
    wait_flows(*nodes)


def device(node, name="hnc0"):
    (found,) = json.loads(node.namespace.ip(f"-json link show {name}"))
    return found


def source_seen(lab, sender, source, receiver, destination, size=100):
    """Sends one datagram, and returns the address that it arrives from."""
    with lab.udp(Address(destination, 0), receiver.namespace) as server, \
            lab.udp(Address(source, 0), sender.namespace) as client:
        client.sendto(bytes(size), server.getsockname())
        data, origin = server.recvfrom(65536)
    assert data == bytes(size)
    return origin[0]


def test_its_keys_take_effect_and_follow_a_reload(lab, pair):
    hub, leaf = pair
    leaf.config["tunnel"].update(mtu=4000, latency_ms=250, code={"symbol_parity": 6})
    start(hub, leaf)
    index, usual = device(leaf)["ifindex"], hub.flow()["row_datagram"]
    assert (device(leaf)["mtu"], device(hub)["mtu"]) == (4000, usual)
    assert (leaf.flow()["latency_ms"], hub.flow()["latency_ms"]) == (250, 100)
    assert leaf.flow()["row_datagram"] == usual - 4 * 8, "four more symbols of 8 bytes"
    assert source_seen(lab, leaf, leaf.inner, hub, "10.74.0.1", 3900) == leaf.inner

    leaf.config["tunnel"]["mtu"] = 1000
    assert "make it 1280 or more" in leaf.reload()["error"]
    assert device(leaf)["mtu"] == 4000

    leaf.config["tunnel"].update(mtu=None, latency_ms=None, code=None)
    assert leaf.reload()["ok"]
    wait_for(lambda: device(leaf)["mtu"] == usual, "the MTU to follow the rows")
    assert (device(leaf)["ifindex"], leaf.flow()["latency_ms"]) == (index, 100)
    assert source_seen(lab, leaf, leaf.inner, hub, "10.74.0.1") == leaf.inner


def test_only_the_tunnel_checks_sources_and_destinations(lab, pair):
    hub, leaf = pair
    for node, side, other, host in (hub, "to", "leaf", 1), (leaf, "from", "hub", 2):
        node.config["flows"] = [{"name": "own", "tun": "hnc1", side: other,
                                 "tun_address": f"10.75.0.{host}/24"}]
    start(hub, leaf)
    leaf.namespace.ip("address add 10.75.0.9/32 dev lo")
    assert source_seen(lab, leaf, "10.75.0.9", hub, "10.75.0.1") == "10.75.0.9"

    with lab.udp(Address("10.75.0.9", 0), leaf.namespace) as sock:
        sock.sendto(b"from a stranger", ("10.74.0.1", 9))
    with lab.udp(Address("0.0.0.0", 0), hub.namespace) as sock:
        for nobody in "10.75.0.77", "10.74.0.77":
            sock.sendto(b"for nobody", (nobody, 9))
    wait_for(lambda: "from 10.75.0.9" in str(hub.status()["node"]["warnings"]), "the warning")
    wait_for(lambda: hub.status()["node"]["unroutable"] == 1, "the count")
    assert hub.flow("own")["wrong_sources"] == 0


def test_a_device_passes_from_the_tunnel_to_a_flow_and_back(lab, pair):
    hub, leaf = pair
    hub.config["peers"][0]["allowed_ips"].append("192.168.7.0/24")
    start(hub, leaf)
    index = device(hub)["ifindex"]
    routed = {node: (node.config["tunnel"], node.config["peers"][0]["allowed_ips"])
              for node in pair}

    for node, side, other in (hub, "to", "leaf"), (leaf, "from", "hub"):
        node.config.update(tunnel=None, flows=[{"name": "own", "tun": "hnc0", side: other,
                                                "tun_address": routed[node][0]["address"]}])
        node.config["peers"][0]["allowed_ips"] = None
        assert node.reload()["ok"]
    wait_flows(*pair)
    assert "192.168.7.0/24" not in hub.namespace.ip("route")
    assert source_seen(lab, leaf, leaf.inner, hub, "10.74.0.1") == leaf.inner

    for node, (tunnel, prefixes) in routed.items():
        node.config.update(tunnel=tunnel, flows=None)
        node.config["peers"][0]["allowed_ips"] = prefixes
        assert node.reload()["ok"]
    wait_flows(*pair)
    assert "192.168.7.0/24" in hub.namespace.ip("route") and device(hub)["ifindex"] == index
    assert source_seen(lab, leaf, leaf.inner, hub, "10.74.0.1") == leaf.inner
