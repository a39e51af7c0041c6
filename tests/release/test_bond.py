"""A node with `paths` or `via`, and a release that may know nothing of them."""

import pytest
from harness import Overlay, chain, wait_for
from harness.bond import Bond
from harness.hub import listing
from harness.namespace import namespaces_missing
from release.builds import CURRENT, output


def in_use(net):
    return [name for name, path in net.paths().items() if path["in_use"]]


def test_a_released_far_end_is_reached_by_whichever_path_works(lab, released):
    if namespaces_missing():
        pytest.skip(namespaces_missing())
    net = Bond(lab, {}, {}, flow={"latency_ms": 2000}).plug(0, 1)
    net.call["keepalive_s"] = 0.5
    released.start(net["b"])
    net["a"].start()
    net.wait_carrying()
    single = "paths" not in net["b"].peer()
    assert net["a"].peer()["one_path_only"] == single
    assert ("takes one path at a time" in net["a"].ctl("status").stdout) == single
    wait_for(lambda: len(in_use(net)) == (1 if single else 2), "the paths")
    assert [path["trouble"] for path in net.paths().values()] == [None, None]

    first = int(in_use(net)[0][-1])
    for gone, other in (first, 1 - first), (1 - first, first):
        net.unplug(gone)
        net.wait_using(f"up{other}", nodes="a")
        net.wait_carrying()
        assert net["b"].peer()["address"].startswith(net.address(other, 2))
        net.plug(gone)


def test_a_backup_hands_a_released_far_end_back(lab, released):
    if namespaces_missing():
        pytest.skip(namespaces_missing())
    net = Bond(lab, {}, {"backup": True}, flow={"latency_ms": 2000}).plug(1)
    net.call["keepalive_s"] = 0.5
    released.start(net["b"])
    net["a"].start()
    net.wait_carrying()
    net.plug(0).wait_using("up0", nodes="a").wait_carrying()
    before = net.device_bytes(1)
    assert net.carry(count=300, size=1200).lost == 0
    assert net.device_bytes(1)[0] - before[0] < 0.05 * 300 * 1200
    assert net["b"].peer()["address"].startswith(net.address(0, 2))


def test_a_released_relay_carries_a_via_path_or_is_named(lab, released):
    net = Overlay(lab, chain(2))
    entry, relay, far = net.nodes.values()
    can_relay = "pubkey" in output(released.hncctl, "--help")
    relay.config.update(flows=None, relay=can_relay or None)
    for node, other, side in (entry, far, "to"), (far, entry, "from"):
        node.config["private_key_file"] = lab.key(node.name)
        node.config["peers"].append(listing(lab, other.name))
        node.config["flows"][0].update({side: [other.name], "key_file": None, "latency_ms": 5000})
    entry.config["peers"][-1]["via"] = [relay.name]
    for node, build in (far, CURRENT), (relay, released), (entry, CURRENT):
        build.start(node)
    relay.wait_up()

    if can_relay:
        far.wait_up()
        assert net.carry(count=100).lost == 0
    else:
        wait_for(lambda: entry.peer(far.name)["trouble"] == "not_a_relay", "the relay to be named")
        assert f'"{relay.name}" does not' in entry.peer(far.name)["reason"]
    assert all(peer["bad_tags"] == peer["malformed"] == 0 for peer in relay.status()["peers"])
