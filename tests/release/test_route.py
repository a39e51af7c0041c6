"""hncctl route and speed, where a node on the way runs a release, which may know neither."""

import json

import pytest
from harness import Overlay, chain
from release.builds import CURRENT


def start(lab, released, old):
    net = Overlay(lab, chain(3, peer={"rate_mbit": 2}))
    for name, node in reversed(net.nodes.items()):
        (released if name == old else CURRENT).start(node)
    for node in net.nodes.values():
        node.wait_up()
    return net


def assert_undisturbed(net):
    for node in net.nodes.values():
        assert all(peer["bad_tags"] == peer["malformed"] == peer["unknown_flow_rows"] == 0
                   for peer in node.status()["peers"])
    assert net.carry(count=20, rate=100).lost == 0


def test_route_goes_as_far_as_a_released_relay_lets_it_and_speed_crosses_it(lab, released):
    net = start(lab, released, "relay2")
    answer = json.loads(net["entry"].ctl("speed", "data", "1", "--json").stdout)
    hops = [(hop["to"], bool(hop["doubt"])) for hop in answer["hops"]]
    if "route" in released.commands():
        assert hops == [("relay1", False), ("relay2", False), ("exit", False)]
    else:
        assert hops == [("relay1", False), ("relay2", True)]
        assert '"relay2" runs an older release, which cannot answer' in answer["summary"]
    assert all(0.5 < answer[way]["goodput_mbit"] < 2.3 for way in ("out", "in"))
    assert_undisturbed(net)


def test_a_released_exit_gives_its_application_nothing_of_a_speed_test(lab, released):
    net = start(lab, released, "exit")
    knows = "speed" in released.commands()
    with lab.udp(net.exit, timeout=0) as application:
        if not knows:
            assert net["relay2"].ask("speed", "exit")["ok"]
        done = net["entry"].ctl("speed", "data", "1")
        with pytest.raises(BlockingIOError):
            application.recv(2000)
    assert net["exit"].flow()["rows_received"] > 0
    assert done.returncode == (0 if knows else 1)
    assert knows or '"exit" runs an older release' in done.stderr
    assert_undisturbed(net)
