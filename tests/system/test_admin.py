"""The admin socket and the metrics endpoint, with good clients and bad ones."""

import contextlib
import grp
import http.client
import json
import re
import socket
import stat
import subprocess

import pytest
from harness import HNCD, SOURCE, Daemon, Overlay, links, wait_for


@pytest.fixture
def net(lab):
    made = Overlay(lab, links("a>b"))
    made["a"].config["metrics"] = {"listen": lab.address()}
    return made.start()


def connect(node):
    sock = node.lab.enter_context(socket.socket(socket.AF_UNIX))
    sock.settimeout(20)
    sock.connect(str(node.socket))
    return sock


def converse(node, data):
    sock = connect(node)
    sock.sendall(data)
    sock.shutdown(socket.SHUT_WR)
    with sock.makefile("rb") as answers:
        return [json.loads(line) for line in answers]


def fetch(node, method="GET", path="/metrics", **headers):
    address = node.config["metrics"]["listen"]
    with contextlib.closing(http.client.HTTPConnection(*address, timeout=20)) as client:
        client.request(method, path, headers=headers)
        answer = client.getresponse()
        return answer.status, answer.read().decode()


def documented(heading):
    """The first two columns of a table in the manual, as sets of names."""
    section = (SOURCE / "docs/admin.md").read_text().split(f"### `{heading}`")[1].split("\n#")[0]
    rows = [line.split("|")[1:3] for line in section.splitlines() if line.startswith("| `")]
    fields = {name for row in rows for name in re.findall(r"`(\w+)`", row[0])}
    metrics = {name for row in rows for name in re.findall(r"`(\w+)`", row[1].split("label")[0])}
    return fields, metrics


def test_fields_and_metrics_are_exactly_those_of_the_manual(net):
    net.carry(count=100)
    status = net["a"].status()
    names = set()
    for heading, prefix, item in (("node", "hncd_", status["node"]),
                                  ("peers[]", "hncd_peer_", status["peers"][0]),
                                  ("peers[].paths[]", "hncd_path_", status["peers"][0]["paths"][0]),
                                  ("flows[]", "hncd_flow_", status["flows"][0])):
        fields, metrics = documented(heading)
        assert set(item) == fields
        names |= {prefix + metric for metric in metrics}
    text = fetch(net["a"])[1]
    assert set(re.findall(r"^# TYPE (\w+)", text, re.M)) == names
    assert 'hncd_flow_sent_total{flow="data"} 100\n' in text
    assert 'hncd_flow_latency_budget_seconds{flow="data"} 0.1\n' in text
    assert (status["flows"][0]["sent"], net["b"].flow()["delivered"]) == (100, 100)
    generations = wait_for(lambda: net["b"].ask("trace", "data")["generations"])
    assert set(generations[0]) == documented("generations[]")[0]


def test_requests_are_answered_in_order_in_either_form(net):
    answers = converse(net["a"], b'peers\r\n {"command":"flows"}\n\tlog-level  debug \nlog-level')
    assert [sorted(answer) for answer in answers[:2]] == [["ok", "peers"], ["flows", "ok"]]
    assert answers[2:] == [{"ok": True, "log_level": "debug"}] * 2


def test_a_bad_request_is_told_why_and_spoils_nothing(net):
    bad = {b"": "empty", b"stat": "unknown command", b"status now": "usage: status",
           b"trace": "usage: trace FLOW", b"trace vnp": 'no flow is named "vnp"',
           b"trace \xff": "\ufffd", b"a\0b": "zero byte", b"{": "not JSON", b"{}": "command",
           b'{"command":"status","arg":[]}': "arg", b'{"command":"set","args":1}': "array",
           b'{"command":"trace","args":[null]}': "string", b"a " * 9: "too many",
           b"log-level loud": "debug", b"set peer b mtu 5": "128"}
    answers = converse(net["a"], b"\n".join([*bad, b"status"]))
    for cause, answer in zip(bad.values(), answers[:-1], strict=True):
        assert not answer["ok"] and cause in answer["error"]
    assert answers[-1]["peers"][0]["mtu"] == 1500
    (answer,) = converse(net["a"], b"x" * 100000 + b"\nstatus\n")
    assert "longer than 8192" in answer["error"]


def test_set_changes_one_tunable_until_the_next_reload(net):
    node = net["a"]
    assert node.ask("set", "peer", "b", "rate_mbit", 12.5) == {"ok": True}
    assert node.ask("set", "flow", "data", "latency_ms", 40) == {"ok": True}
    assert (node.peer()["limit_mbit"], node.peer()["mtu"]) == (12.5, 1500)
    assert node.flow()["latency_ms"] == 40
    assert net.carry(count=50).lost == 0
    assert node.reload()["ok"]
    assert (node.peer()["limit_mbit"], node.flow()["latency_ms"]) == (0, 100)


def test_no_answer_or_log_shows_a_key(lab, net):
    node = net["a"]
    answers = converse(node, b"log-level debug\nstatus\nmetrics\ntrace data\nreload\n")
    for path in lab.folder.glob("*.key"):
        assert path.read_text().strip() not in json.dumps(answers) + node.log()


def test_stalled_and_vanished_clients_hold_up_nothing(lab, net):
    node = net["a"]
    before = node.process.descriptors()
    stream = net.stream(count=600)
    for _ in range(25):
        connect(node).sendall(b'{"command":')
        connect(node).sendall(b"metrics\n" * 500)
        with connect(node) as vanishing:
            vanishing.sendall(b"status\n")
        lab.enter_context(socket.create_connection(node.config["metrics"]["listen"]))
        lab.enter_context(socket.create_connection(node.config["metrics"]["listen"])).send(b"GET")
    assert node.status()["ok"] and fetch(node)[0] == 200
    assert node.process.descriptors() <= before + 2 * 32 + 1
    assert stream.finish().lost == 0


def test_http_serves_only_the_metrics_and_the_page(net):
    node = net["a"]
    assert fetch(node, "HEAD") == (200, "")
    assert fetch(node, path="/metrics?x=1")[0] == 200
    assert fetch(node, path="/metricsx")[0] == 404
    assert fetch(node, path="/")[1] == (SOURCE / "daemon/status/page.html").read_text()
    assert fetch(node, path="/page.c")[0] == fetch(node, path="/../hncd.conf")[0] == 404
    assert fetch(node, "DELETE")[0] == 405
    assert fetch(node, Cookie="x" * 20000)[0] == 431


def test_a_stale_socket_is_replaced_and_a_live_one_or_a_file_is_not(lab):
    peers = [{"name": "b", "key_file": lab.key("b")}]
    first = Daemon(lab, "a", {"peers": peers}).start()
    second = Daemon(lab, "a", {"peers": peers, "admin": {"socket": first.socket}})

    def refusal():
        second.write()
        done = subprocess.run([HNCD, "-c", second.path], capture_output=True, text=True,
                              timeout=20, check=False)
        assert done.returncode == 1
        return done.stderr

    assert "another daemon is running" in refusal()
    assert first.status()["node"]["pid"] == first.process.pid
    first.kill()
    assert first.socket.exists()
    assert first.start().stop() == 0
    first.socket.write_text("precious")
    assert "is not a socket" in refusal()
    assert first.socket.read_text() == "precious"


@pytest.mark.namespaces
def test_only_the_owner_and_the_group_get_in(lab):
    group = grp.getgrnam("daemon")
    node = Daemon(lab, "a", {"peers": [{"name": "b", "key_file": lab.key("b")}]}).start()
    lab.folder.chmod(0o711)

    def gets_in(gid):
        code = f"import socket; socket.socket(socket.AF_UNIX).connect({str(node.socket)!r})"
        done = subprocess.run(["/usr/bin/python3", "-c", code], user=65534, group=gid, cwd="/",
                              extra_groups=[], capture_output=True, text=True, check=False)
        assert done.returncode == 0 or "PermissionError" in done.stderr
        return done.returncode == 0

    assert stat.S_IMODE(node.socket.stat().st_mode) == 0o600
    node.config["admin"]["group"] = group.gr_name
    assert node.reload()["ok"]
    assert gets_in(group.gr_gid) and not gets_in(65534)
    node.config["admin"]["group"] = "no-such-group"
    assert 'no group "no-such-group"' in node.reload()["error"]
    assert gets_in(group.gr_gid)
    del node.config["admin"]["group"]
    assert node.reload()["ok"] and not gets_in(group.gr_gid)
