"""hncctl route and speed, where a node on the way runs a release that knows neither."""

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


def test_route_ends_at_a_released_relay_and_speed_crosses_it(lab, released):
    net = start(lab, released, "relay2")
    answer = json.loads(net["entry"].ctl("speed", "data", "1", "--json").stdout)
    assert [(hop["to"], bool(hop["doubt"])) for hop in answer["hops"]] == \
        [("relay1", False), ("relay2", True)]
    assert '"relay2" runs an older release, which cannot answer' in answer["summary"]
    assert all(0.5 < answer[way]["goodput_mbit"] < 2.3 for way in ("out", "in"))
    assert_undisturbed(net)


def test_a_released_exit_gives_its_application_nothing_of_a_speed_test(lab, released):
    net = start(lab, released, "exit")
    with lab.udp(net.exit, timeout=0) as application:
        of_peer = net["relay2"].ask("speed", "exit")
        done = net["entry"].ctl("speed", "data")
        with pytest.raises(BlockingIOError):
            application.recv(2000)
    assert of_peer["ok"] and net["exit"].flow()["rows_received"] > 0
    assert done.returncode == 1 and '"exit" runs an older release' in done.stderr
    assert_undisturbed(net)
