"""hncctl route and hncctl speed, on real daemons. tests/sim has the many cases."""

import json
import os
import pty
import re
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import HNCCTL, Lab, Link, Overlay, links, wait_for
from harness.hub import Hub, Relayed, public_key, wait_flows

NODES = "abcd"


def diagnose(node, *words):
    return json.loads(node.ctl(*words, "--json").stdout)


def lose_packets(net, near, far):
    net.start().proxy.set(f"{near.name}>{far.name}", {"loss": 0.2})


def narrow(net, near, far):
    net.start().proxy.set(f"{near.name}>{far.name}", {"rate_mbit": 0.5})
    net.stream(rate=150, count=9000)


def cut(net, near, far):
    net.start().proxy.set(f"{near.name}>{far.name}", {"cut": True})


def start_broken(net):
    for node in reversed(net.nodes.values()):
        node.start()


def spoil_key(net, near, far):
    (peer,) = (peer for peer in far.config["peers"] if peer["name"] == near.name)
    peer.update({"key_file": net.lab.key("other")} if peer["key_file"] else
                {"public_key": public_key(net.lab, "other")})
    start_broken(net)


def refuse_flow(net, near, far):
    if far.config.get("relay"):
        far.config["relay"] = False
    else:
        far.config["flows"][0]["name"] = "other"
    start_broken(net)


# The cause, and how the last sentence begins.
FAULTS = {
    lose_packets: ("loss", 'The link from "{near}" to "{far}" is the worst: it loses'),
    narrow: ("full", 'The link from "{near}" to "{far}" limits the route: it is full at 0.'),
    cut: ("broken", 'The route breaks between "{near}" and "{far}": no answer'),
    spoil_key: ("broken", 'The route breaks between "{near}" and "{far}": '),
    refuse_flow: ("broken", 'The route breaks at "{far}": it does not '),
}


def try_fault(kind, fault, hop):
    near, far = NODES[hop - 1:hop + 1]
    cause, sentence = FAULTS[fault]
    sentence = sentence.format(near=near, far=far)
    seen = []

    def is_named():
        seen.append(net["a"].ctl("route", "data"))
        return seen[-1].stdout.splitlines()[-1].startswith(sentence)

    with Lab() as lab:
        net = kind(lab, links(">".join(NODES), impair={"delay_ms": 5}))
        fault(net, net[near], net[far])
        # A fault takes some seconds to show, and more on a busy machine.
        assert any(is_named() for _ in range(4)), f"{fault.__name__} on hop {hop}: {seen}"
        assert all(node.process.running() for node in net.nodes.values())
    print(fault.__name__, hop, f"at try {len(seen)}:\n{seen[-1].stdout}")
    assert ('"a" has dropped' in seen[-1].stdout) == (fault is narrow) or hop > 1
    assert seen[-1].returncode == (cause == "broken")
    assert re.findall(r"^(\d) +(\w) > (\w) .*<- worst hop$", seen[-1].stdout, re.M) == \
        [(str(hop), near, far)]


@pytest.mark.parametrize("kind", [Overlay, Relayed], ids=["shared keys", "via"])
def test_route_names_each_fault_on_each_hop(kind):
    cases = [(kind, fault, hop) for fault in FAULTS for hop in (1, 2, 3)]
    with ThreadPoolExecutor(len(cases)) as pool:
        for result in [pool.submit(try_fault, *case) for case in cases]:
            result.result()


def test_route_follows_branches_and_shows_strange_names_as_text(lab):
    strange = 'x\r\n"<b>\u009b'
    net = Overlay(lab, links("a>b>c a>e") + [Link("b", "x")])
    net["x"].config["node"] = net["b"].config["peers"][2]["name"] = strange
    net["b"].config["flows"][0]["to"][1] = strange
    net["a"].config["peers"][1]["paths"] = [{}, {"bind": "127.0.0.2", "backup": True}]
    net.start()["c"].stop()
    net["a"].ctl("route", "data")  # its probes have the idle link found dead
    with ThreadPoolExecutor() as pool:
        shown = pool.submit(net["a"].ctl, "route", "data")
        answer = diagnose(net["a"], "route", "data")

    hops = answer["hops"]
    assert [(hop["parent"], hop["to"], hop["up"], hop["ends"]) for hop in hops] == [
        (None, "b", True, False), (0, "c", False, False), (0, "x???<b>??", True, True),
        (None, "e", True, True)]
    assert (answer["worst"], answer["cause"], answer["reached"]) == (1, "broken", 2)
    assert [(path["backup"], path["in_use"]) for path in hops[3]["paths"]] == \
        [(False, True), (True, False)]
    text = shown.result().stdout
    assert shown.result().returncode == 0 and text.replace("\n", "").isprintable()
    assert re.search(r"^ +127\.0\.0\.2\S* +standby ", text, re.M) and " \n" not in text
    assert text.splitlines()[-1] == answer["summary"]
    assert answer["summary"].startswith('One branch breaks between "b" and "c"')


def test_speed_measures_both_ways_and_shows_its_progress(lab):
    net = Overlay(lab, links("a>b") + links("b>c", {"forward.rate_mbit": 2, "back.rate_mbit": 4,
                                                    "delay_ms": 10})).start()
    application = lab.udp(net.exit, timeout=0)
    terminal, its_end = pty.openpty()
    with open(terminal, "rb", buffering=0) as screen:
        with open(its_end, "wb") as errors:
            text = subprocess.check_output([HNCCTL, "-s", net["a"].socket, "speed", "data", "1"],
                                           stderr=errors, text=True, timeout=60)
            progress = b""
            os.set_blocking(terminal, False)
            while more := screen.read():
                progress += more

    assert re.search(rb"\r\S*Sending +\[#+ *\].*\r\S*Receiving \[#+ *\] [\d.]+ Mbit/s", progress)
    out, back = (float(re.search(rf"^{way} c +([\d.]+) .* ms$", text, re.M)[1])
                 for way in ("to", "from"))
    assert 0.5 < out < 2.3 and 1 < back < 4.6
    assert re.search(r"^2 +b > c +up +[\d.]+ +[\d.]+ +<- worst hop$", text, re.M)
    with pytest.raises(BlockingIOError):
        application.recv(2000)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=["ended", "killed"])
def test_speed_stops_when_the_command_does(lab, how):
    net = Overlay(lab, links("a>b", peer={"rate_mbit": 2})).start()
    command = lab.spawn(HNCCTL, "-s", net["a"].socket, "speed", "b", 60)

    def is_quiet():
        before = net["a"].peer()["rows_sent"]
        time.sleep(0.5)
        return net["a"].peer()["rows_sent"] == before

    wait_for(lambda: net["a"].peer()["rows_sent"] > 100, "the load")
    assert "busy" in net["b"].ctl("speed", "a").stderr
    assert command.stop(how) == -how
    if how == signal.SIGTERM:
        assert "stopped" in net["a"].ask("diagnosis", 1)["error"]
    wait_for(is_quiet, "the load to end")


def test_bad_requests_are_refused_with_their_cause(lab):
    net = Overlay(lab, links("a>b")).start()
    for node, words, cause in (("a", "route nobody", 'no flow or peer is named "nobody"'),
                               ("a", "speed data 61", "from 1 to 60"),
                               ("a", "speed data nan", "from 1 to 60"),
                               ("a", "speed data 2s", "from 1 to 60"),
                               ("b", "speed data", "tested from its entry")):
        done = net[node].ctl(*words.split())
        assert (done.returncode, done.stdout) == (1, "") and cause in done.stderr
        assert cause in diagnose(net[node], *words.split())["error"]
    assert net["a"].ctl("route").returncode == 2
    assert "no diagnosis" in net["a"].ask("diagnosis", 7)["error"]
    started = net["a"].ask("route", "data")
    net["a"].config["flows"][0]["name"] = "renamed"
    assert not started["done"] and net["a"].reload()["ok"]
    assert "run it again" in net["a"].ask("diagnosis", started["id"])["error"]


@pytest.mark.namespaces
def test_both_work_on_the_tunnel_between_two_clients_of_a_hub(lab):
    star = Hub(lab)
    left, right = star.client("left"), star.client("right")
    for node, other in (left, right), (right, left):
        node.config["peers"][0]["rate_mbit"] = 4
        node.config["peers"].append({"name": other.name, "via": ["hub"], "allowed_ips": [
            f"{other.inner}/32"], "public_key": public_key(lab, other.name)})
    for node in star.hub, left, right:
        node.start()
    wait_flows(left, right)
    with ThreadPoolExecutor() as pool:
        to_hub = pool.submit(diagnose, left, "route", "hub")
        answer = diagnose(right, "speed", "left", "1")

    assert [(hop["to"], hop["ends"]) for hop in to_hub.result()["hops"]] == [("hub", True)]
    assert (answer["flow"], answer["far_end"], answer["done"]) == ("tunnel/left", "left", True)
    assert [(hop["from"], hop["to"]) for hop in answer["hops"]] == \
        [("right", "hub"), ("hub", "left")]
    for way in "out", "in":
        assert 1 < answer[way]["goodput_mbit"] < 4.6
        assert 0 < answer[way]["rtt_ms"] <= answer[way]["rtt_p95_ms"]
    assert left.flow("tunnel/right")["wrong_sources"] == 0
