"""Released and current daemons work together."""

import itertools
import time

import pytest
from harness import Overlay, chain, wait_for
from release.builds import CURRENT


@pytest.mark.parametrize("entry", ["released", "current"])
def test_a_lossy_chain_of_both_carries_a_flow_and_its_replies(lab, released, entry):
    """The builds alternate, so each link joins the two, and so does the flow."""
    net = Overlay(lab, chain(3, impair={"loss": 0.1, "delay_ms": 5}), flow={"latency_ms": 5000})
    builds = [released, CURRENT] if entry == "released" else [CURRENT, released]
    for node, build in zip(net.nodes.values(), itertools.cycle(builds)):
        build.start(node)
    for node in net.nodes.values():
        node.wait_up()

    outcome = net.carry(count=1000, rate=1000)
    assert (outcome.sent, outcome.lost, outcome.wrong, outcome.twice) == (1000, 0, 0, 0)
    assert net["exit"].flow()["repaired"] > 0

    client, server = lab.udp(), lab.udp(net.exit)
    for size in 0, 1, 1200, 5000, 60000:
        request = bytes(i % 251 for i in range(size))
        client.sendto(request, net.entry)
        received, sender = server.recvfrom(65536)
        assert received == request
        server.sendto(request[::-1], sender)
        assert client.recv(65536) == request[::-1]

    if "doubt" not in net["exit"].flow():
        assert "runs a release" in net["entry"].flow()["doubt"]
    elif entry == "current":
        wait_for(lambda: net["entry"].flow()["doubt"] is None, "word from the exit")
    for node in net.nodes.values():
        assert all(peer["bad_tags"] == peer["malformed"] == 0 for peer in node.status()["peers"])


def test_a_released_neighbour_keeps_a_quiet_link_up(lab, released):
    net = Overlay(lab, chain(1))
    for node, build in zip(net.nodes.values(), [CURRENT, released]):
        node.config["peers"][0].update({"keepalive_s": 60} if build is CURRENT else {})
        build.start(node)
    for node in net.nodes.values():
        node.wait_up()
    time.sleep(4)
    for node in net.nodes.values():
        assert node.peer()["up"] and "is down" not in node.log()
