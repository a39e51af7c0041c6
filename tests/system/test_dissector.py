"""tshark with contrib/wireshark/hncd.lua, on what two real daemons said to each other."""

import os
import re
import shutil
import socket
import struct
import subprocess
import tempfile
import threading
from pathlib import Path

import pytest
from harness import SOURCE, Overlay, links, wait_for
from harness.hub import Relayed

pytestmark = pytest.mark.needs("tshark")

DISSECTOR = SOURCE / "contrib/wireshark/hncd.lua"
HELLO, CONTROL, ROW, SEGMENT = "0", "1", "4", "5"
ROW_KIND_BIT = 0x10
LINKTYPE_IPV4 = 228


class Tap(threading.Thread):
    """Sits on the link a>b, keeps a copy of everything, and loses one row in five."""

    def __init__(self, lab, net):
        super().__init__(daemon=True)
        self.a, self.b = None, net["b"].address
        self.sock = lab.udp(lab.address(), timeout=0.05)
        net["a"].config["peers"][0]["address"] = "%s:%d" % self.sock.getsockname()
        self.seen = []
        self.ended = threading.Event()
        self.start()
        lab.callback(self.end)

    def run(self):
        rows = 0
        while not self.ended.is_set():
            try:
                data, source = self.sock.recvfrom(65535)
            except TimeoutError:
                continue
            self.seen.append(data)
            self.a = self.a if source == self.b else source
            is_row = bool(data[2] & ROW_KIND_BIT)
            rows += is_row
            if not (is_row and rows % 5 == 0):
                self.sock.sendto(data, self.b if source == self.a else self.a)

    def end(self):
        self.ended.set()
        self.join()
        return self.seen


def capture(datagrams, port):
    here = socket.inet_aton("127.0.0.1")
    yield struct.pack("<IHHiIII", 0xa1b2c3d4, 2, 4, 0, 0, 65535, LINKTYPE_IPV4)
    for time, data in enumerate(datagrams):
        size = 28 + len(data)
        yield struct.pack("<IIII", time, 0, size, size)
        yield struct.pack("!BBHIBBH", 0x45, 0, size, 0, 64, socket.IPPROTO_UDP, 0) + here + here
        yield struct.pack("!HHHH", port, port, 8 + len(data), 0) + data


def dissect(datagrams, port=7400):
    """One dict a datagram, of every field that the dissector has, less its prefix."""
    fields = re.findall(r'define(?:_flag|_expert)?\((?:"\w+", (?="[a-z]))?"([a-z_.]+)", "[A-Z]',
                        DISSECTOR.read_text())
    names = [f"hncd.{field}" for field in fields] + ["_ws.lua.error", "_ws.col.Info"]
    with tempfile.TemporaryDirectory() as folder:
        shutil.copyfile(DISSECTOR, f"{folder}/hncd.lua")
        Path(folder, "link.pcap").write_bytes(b"".join(capture(datagrams, port)))
        for path in (Path(folder), *Path(folder).iterdir()):
            path.chmod(0o755)
        # Wireshark is not meant to be run as root.
        output = subprocess.check_output(
            ["tshark", "-n", "-X", "lua_script:hncd.lua", "-r", "link.pcap", "-T", "fields",
             *(f"-e{name}" for name in names)],
            cwd=folder, env={"HOME": folder, "PATH": os.environ["PATH"]}, text=True, timeout=120,
            user="nobody" if os.geteuid() == 0 else None)
    packets = [{name.removeprefix("hncd."): value
                for name, value in zip(names, line.split("\t"), strict=True)}
               for line in output.splitlines()]
    assert len(packets) == len(datagrams)
    assert [packet for packet in packets if packet["_ws.lua.error"]] == []
    return packets


def record(lab, size, peer=None, flow=None):
    net = Overlay(lab, links("a>b", peer=peer), flow=flow)
    tap = Tap(lab, net)
    net.start().carry(count=100, rate=200, size=size)
    # Without the flow, b has a notice to send.
    net["b"].config["flows"][0]["name"] = "other"
    assert net["b"].reload()["ok"]
    application = lab.udp()
    wait_for(lambda: application.sendto(bytes(size), net.entry)
             and net["b"].peer()["unknown_flow_rows"] > 1, "the notice")
    return tap.end()


def values(packets, field):
    return {value for packet in packets for value in packet[field].split(",") if value}


def test_a_capture_shows_what_was_configured(lab):
    code = {"generation": 10, "dimension_parity": 3, "symbol_parity": 5}
    datagrams = record(lab, 1200, {"redundancy": 0.3}, {"latency_ms": 400, "code": code})
    packets = dissect(datagrams, port=47001)
    rows = [packet for packet in packets if packet["kind"] == ROW]
    sources = [row for row in rows if row["row.mixed"] == "0"]

    assert values(packets, "kind") >= {HELLO, CONTROL, ROW}
    assert all(packet["version"] == "1" for packet in packets)
    assert values(packets, "bad_guard") == values(packets, "short") == set()
    assert values(rows, "latency_ms") == {"400"}
    assert values(rows, "dimension_parity") == {"3"}
    assert values(rows, "symbol_parity") == {"5"}
    assert {len(row["row.parity"]) // 2 for row in rows} == {5 * 8}
    assert 100 <= len(sources) < len(rows)
    assert max(int(row["row.width"]) for row in rows) <= 10 + 3
    assert len({row["sequence"] for row in rows}) == len(rows)

    # Each side's HELLO answers the other's, and reports and notices speak of these rows.
    assert values(packets, "hello.echo") & values(packets, "hello.challenge")
    tops = {str(int(top) % 2**24) for top in values(packets, "report.top")}
    assert tops & values(rows, "sequence")
    assert "1" in values(packets, "report.missing")
    notices = [packet for packet in packets if packet["notice"]]
    assert values(notices, "flow") == values(rows, "flow") != set()


def test_paths_and_a_relay_that_pushes_back(lab):
    net = Overlay(lab, links("a>b") + links("b>c", peer={"rate_mbit": 1}))
    tap = Tap(lab, net)
    call = net["a"].config["peers"][0]
    call["paths"] = [{}, {"address": net["b"].address, "backup": True}]
    net.start().carry(count=500, rate=500)
    wait_for(lambda: all(path["up"] for path in net["a"].peer()["paths"]), "both paths")
    numbers = [str(path["number"]) for path in net["a"].peer()["paths"]]
    del call["paths"][1]
    assert net["a"].reload()["ok"]
    wait_for(lambda: len(net["b"].peer("a")["paths"]) == 1, "the path to close")
    packets = dissect(tap.end())

    assert values(packets, "bad_guard") == values(packets, "short") == set()
    assert values(packets, "feature.paths") == values(packets, "feature.rate") == {"1"}
    assert values(packets, "path") == {numbers[0]} and values(packets, "path.backup") == {"0"}
    assert values(packets, "close") == {numbers[1]}
    assert any(int(rate) > 0 for rate in values(packets, "rate"))


def test_public_keys_and_a_relayed_path(lab):
    net = Relayed(lab, links("a>b>c"))
    net["b"].config["relay"] = False
    tap = Tap(lab, net)
    for node in reversed(net.nodes.values()):
        node.start()
    wait_for(lambda: net["a"].peer("c")["trouble"] == "not_a_relay", "the refusal")
    net["b"].config["relay"] = True
    assert net["b"].reload()["ok"]
    net["a"].wait_up()
    whole = tap.end()
    samples = {(data[2], data[9] if data[2] == 0x40 else data[21], len(data)): data
               for data in whole if data[2] == 0x40 or data[21] == 8}.values()
    spoilt = [data[:at] + rest for data in samples for at in range(21, len(data))
              for rest in (b"", bytes([data[at] ^ 0x55]) + data[at + 1:])]
    packets = dissect(whole + spoilt, port=47001)[:len(whole)]
    direct = [packet for packet in packets if packet["version"] == "2"]
    relayed = [packet for packet in packets if packet["via.node"]]

    assert values(packets, "bad_guard") == values(packets, "short") == set()
    assert values(packets, "feature.via") == {"1"} and direct[0]["_ws.col.Info"] == "Initiation"
    for some in direct, relayed:
        assert values(some, "exchange") >= {"1", "2", "3", "4"}
        assert values(some, "exchange.answers") & {key[:16] for key in
                                                   values(some, "exchange.ephemeral")}
    assert len(values(relayed, "via.node")) == 3 and values(relayed, "via.refusal") >= {"0", "1"}
    assert values(relayed, "via.position") == {"1", "2"}
    assert "1" in values(relayed, "exchange.listed") & values(relayed, "via.from_entry")


def test_questions_and_answers(lab):
    net = Overlay(lab, links("a>b") + links("b>c", {"delay_ms": 20}, {"rate_mbit": 7}))
    tap = Tap(lab, net)
    assert net.start()["a"].ctl("route", "data").returncode == 0
    whole = tap.end()
    samples = {(data[21], len(data)): data for data in whole if data[21:22] in (b"\x09", b"\x0a")}
    spoilt = [data[:at] + rest for data in samples.values() for at in range(21, len(data))
              for rest in (b"", bytes([data[at] ^ 0x55]) + data[at + 1:])]
    packets = dissect(whole + spoilt)[:len(whole)]
    questions = [packet for packet in packets if packet["question.output"]]
    answers = [packet for packet in packets if packet["answer.count"]]

    assert values(packets, "bad_guard") == values(packets, "short") == set()
    assert values(packets, "feature.questions") == {"1"}
    assert values(questions, "question.output") == {"0", "255"}
    assert values(questions, "trail.relays") == values(answers, "answer.ends") == {"0", "1"}
    assert values(questions, "trail.tag") >= values(answers, "trail.tag")
    assert values(answers, "answer.node") == {"c"}
    assert values(answers, "answer.capacity_mbit") == {"0", "7"}
    assert max(map(float, values(answers, "answer.rtt_ms"))) >= 40


def test_segments_and_damaged_datagrams(lab):
    whole = record(lab, 600, peer={"mtu": 256})
    # Of each kind: cut short at every length, and with each byte of its headers wrong.
    samples = {data[2] >> 2: data for data in whole}.values()
    cut = [data[:size] for data in samples for size in range(21, len(data))]
    flipped = [data[:at] + bytes([data[at] ^ 0x55]) + data[at + 1:]
               for data in samples for at in range(min(len(data), 43))]
    packets = dissect(whole + cut + flipped)

    segments = [packet for packet in packets[:len(whole)] if packet["kind"] == SEGMENT]
    assert values(segments, "segment.index") >= {"0", "1", "2"}
    assert all(len(packet["segment.data"]) // 2 == 8 * int(packet["segment.symbols"])
               for packet in segments if packet["segment.index"] == "0")
    assert values(packets[len(whole):len(whole) + len(cut)], "short")
    assert all(packet["bad_guard"] for packet in packets[-len(flipped):])
