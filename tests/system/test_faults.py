"""Each of the paper's four faults is corrected between real daemons, and counted by kind."""

import contextlib
import fcntl
import os
import random
import select
import struct
import threading

import pytest
from harness import Overlay, Stream, chain, links

FAULTS = ("dimension_losses", "dimension_gains", "symbol_errors", "symbol_erasures")
TRAFFIC = {"count": 600, "rate": 1000, "linger_ms": 3000}
PATIENT = {"latency_ms": 2000}


def carry_all(net, **traffic):
    outcome = net.start().carry(**{**TRAFFIC, **traffic})
    assert (outcome.lost, outcome.wrong, outcome.twice) == (0, 0, 0)


def faults_counted(net):
    flow = net["exit"].flow()
    return {fault for fault in FAULTS if flow[fault]}


def test_dimension_losses(lab):
    net = Overlay(lab, chain(1, {"loss": 0.1}), PATIENT)
    carry_all(net)
    assert faults_counted(net) == {"dimension_losses"}
    assert net["exit"].flow()["repaired"] >= 20


def test_symbol_errors(lab):
    net = Overlay(lab, chain(1, {"damage": 0.5}), PATIENT)
    carry_all(net)
    peer = net["exit"].peer()
    assert peer["symbol_errors"] >= 200
    assert peer["header_repairs"] > 0
    assert "symbol_errors" in faults_counted(net) <= {"symbol_errors", "dimension_losses"}


def test_symbol_erasures(lab):
    net = Overlay(lab, chain(1, {"mtu": 160, "loss": 0.03}, {"mtu": 160}),
                  {**PATIENT, "code": {"symbol_parity": 32}})
    carry_all(net, count=200, rate=200)
    assert net["exit"].peer()["symbol_erasures"] >= 100
    assert "symbol_erasures" in faults_counted(net) <= {"symbol_erasures", "dimension_losses"}
    assert net.proxy.total("too_large") == 0


def test_dimension_gains_are_corrected_and_their_neighbour_is_named(lab):
    net = Overlay(lab, links("entry>rogue>mixer>exit"), PATIENT)
    net.corrupt("rogue", forge=2)
    carry_all(net)
    assert "dimension_gains" in faults_counted(net) <= {"dimension_gains", "dimension_losses"}
    assert net["exit"].flow()["forged_via"] == ["mixer"]
    assert any("forged" in line and "mixer" in line for line in net["exit"].log().splitlines())


def test_relays_that_do_not_check_leave_the_repair_to_the_exit(lab):
    layout = (links("entry>relay", {"damage": 0.1}, {"verify": "header"})
              + links("relay>exit", {}, {"verify": "header"}))
    net = Overlay(lab, layout, {**PATIENT, "code": {"symbol_parity": 16}})
    carry_all(net)
    assert net["relay"].peer("entry")["symbol_errors"] == 0
    assert net["exit"].flow()["symbol_errors"] >= 20


def test_all_four_at_once(lab):
    # On a link that checks rows, a damaged segment is only an erasure.
    layout = (links("entry>rogue>mixer", {"loss": 0.03})
              + links("mixer>exit", {"loss": 0.02, "damage": 0.02},
                      {"mtu": 160, "verify": "header"}))
    net = Overlay(lab, layout, {**PATIENT, "code": {"symbol_parity": 32}})
    net.corrupt("rogue", forge=1)
    carry_all(net, count=300, rate=300)
    assert faults_counted(net) == set(FAULTS)


class NoisyWire:
    """Joins two namespaces by TUN devices, and spoils a byte in some of the UDP payloads.

    Unlike a veth pair, a TUN device has the kernel compute and verify checksums.
    """

    TUNSETIFF, IFF_TUN_NO_PI = 0x400454CA, 0x1001

    def __init__(self, lab, hosts, addresses):
        self.damaged = 0
        self._random = random.Random(1)
        self._ends = []
        for host, address in zip(hosts, addresses):
            with host.entered():
                end = os.open("/dev/net/tun", os.O_RDWR)
            lab.callback(os.close, end)
            fcntl.ioctl(end, self.TUNSETIFF, struct.pack("16sH22x", b"radio", self.IFF_TUN_NO_PI))
            host.ip("link set radio txqueuelen 10000")
            host.configure("radio", address)
            self._ends.append(end)
        self._stopping = threading.Event()
        thread = threading.Thread(target=self._run)
        thread.start()
        lab.callback(thread.join)
        lab.callback(self._stopping.set)

    def _spoil(self, packet):
        protocol, payload = (packet[9], 28) if packet[0] >> 4 == 4 else (packet[6], 48)
        if protocol == 17 and self._random.random() < 0.3:
            packet[self._random.randrange(payload, len(packet))] ^= self._random.randrange(1, 256)
            self.damaged += 1

    def _run(self):
        while not self._stopping.is_set():
            for end in select.select(self._ends, [], [], 0.05)[0]:
                packet = bytearray(os.read(end, 2000))
                self._spoil(packet)
                with contextlib.suppress(OSError):
                    os.write(self._ends[end == self._ends[0]], packet)


def checksum_errors(host):
    counts = host.run("nstat", "--ignore", "--noupdate", "--zeros", "Udp*InCsumErrors")
    return sum(int(line.split()[1]) for line in counts.splitlines() if line.startswith("Udp"))


@pytest.mark.namespaces
@pytest.mark.parametrize("checksum", [False, True])
@pytest.mark.parametrize("addresses, remote", [
    (("192.0.2.1/24", "192.0.2.2/24"), "192.0.2.2:7400"),
    (("2001:db8::1/64", "2001:db8::2/64"), "[2001:db8::2]:7400"),
], ids=["ipv4", "ipv6"])
def test_damage_under_a_stale_udp_checksum(lab, addresses, remote, checksum):
    """With `checksum = false` the bytes are repaired. Otherwise the kernel drops the datagram."""
    left, right = lab.namespace(), lab.namespace()
    wire = NoisyWire(lab, (left, right), addresses)
    net = Overlay(lab, chain(1, peer={"checksum": checksum}), PATIENT)
    for node, host in zip(net.nodes.values(), (left, right)):
        node.namespace = host
        node.config["listen"] = "[::]:7400"
    net["entry"].config["peers"][0]["address"] = remote
    net.start()
    outcome = Stream(lab, net.entry, [net.exit], source=left, sink=right,
                     **{**TRAFFIC, "count": 300}).finish()
    assert (outcome.lost, outcome.wrong, outcome.twice) == (0, 0, 0)
    assert wire.damaged >= 50
    repaired = net["exit"].peer()["symbol_errors"]
    if checksum:
        assert repaired == 0 and checksum_errors(right) >= 50
    else:
        assert repaired >= 50 and checksum_errors(right) == 0
