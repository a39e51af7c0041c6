"""Traffic across lossy links, ours and that of programs which know nothing of hncd."""

import pytest
from harness import Overlay, chain, links, wait_for
from harness.tcp import WIREGUARD_PROGRAMS, Hosts

LOSSY = {"loss": 0.1, "delay_ms": 10}
FIXED = {"redundancy": 0.4, "feedback": False}
# A busy machine can stall a daemon for longer than the default budget.
PATIENT = {"latency_ms": 2000}


def test_fixed_redundancy_covers_three_lossy_links_with_no_feedback(lab):
    net = Overlay(lab, chain(3, {**LOSSY, "back.cut": True}, FIXED), PATIENT).start()
    outcome = net.carry(size=1200, rate=3000, warm_up=2000, count=8000, linger_ms=1000)
    assert net.proxy.total("lost") > 0.25 * outcome.sent
    assert outcome.loss <= 0.003
    assert (outcome.wrong, outcome.twice) == (0, 0)


def test_every_size_arrives_once_and_in_order_across_every_kind_of_fault(lab):
    faults = {"loss": 0.05, "burst": 3, "delay_ms": 2, "jitter_ms": 3, "duplicate": 0.05,
              "damage": 0.05, "truncate": 0.02, "mtu": 1500}
    net = Overlay(lab, chain(2, faults), {**PATIENT, "ordered": True}).start()
    outcome = net.carry(size=16, max_size=4000, rate=1000, count=1000, linger_ms=3000)
    assert (outcome.lost, outcome.wrong, outcome.twice, outcome.reordered) == (0, 0, 0, 0)
    assert net.proxy.total("too_large") == 0


def test_the_butterfly_serves_both_exits_with_half_of_the_rows_on_each_link(lab):
    layout = links("entry>a>exit1 entry>b>exit2 a>c b>c>d>exit1 d>exit2", {}, share=0.5)
    net = Overlay(lab, layout, {**PATIENT, "one_way": True}).start()
    outcome = net.carry(rate=2000, count=2000, linger_ms=3000)
    assert (outcome.lost, outcome.wrong, outcome.twice) == (0, 0, 0)
    assert net.proxy.counts("c>d")["forward"]["offered_bytes"] < 0.9 * outcome.sent_bytes


@pytest.mark.namespaces
@pytest.mark.needs(*WIREGUARD_PROGRAMS)
def test_iperf3_runs_over_wireguard_at_its_default_mtu(lab):
    hosts = Hosts(lab)
    net = Overlay(lab, chain(3, {**LOSSY, "mtu": 1500}, FIXED), namespace=hosts.left)
    net["exit"].config["flows"][0]["deliver"] = hosts.WIREGUARD
    hosts.wireguard(net.start().entry)
    # Without repair, a megabyte takes over a minute on this path.
    end = hosts.iperf("--bytes", "4M", "--window", "128K", timeout=60)
    assert end["sum_received"]["bytes"] > 3 << 20
    flow = net["exit"].flow()
    assert flow["delivered_bytes"] / flow["delivered"] > flow["row_datagram"]
    assert flow["repaired"] > 0
    assert net.proxy.total("too_large") == 0


@pytest.mark.needs("ffmpeg")
@pytest.mark.parametrize("peer, impair", [({}, LOSSY), (FIXED, {**LOSSY, "loss": 0.01})],
                         ids=["feedback", "fixed"])
def test_mpeg_ts_from_ffmpeg_arrives_byte_for_byte(lab, peer, impair):
    net = Overlay(lab, chain(3, impair, peer), {**PATIENT, "ordered": True}).start()
    for name in "relay1", "relay2", "exit":
        wait_for(lambda: net[name].ask("peers")["peers"][0]["up"], f"the link to {name}")
    player = lab.udp(net.exit)
    copy = lab.folder / "sent.ts"
    source = lab.spawn("ffmpeg", "-nostdin", "-loglevel", "error", "-re", "-f", "lavfi",
                       "-i", "testsrc2=size=320x240:duration=1.5", "-map", "0:v",
                       "-c:v", "mpeg2video", "-q:v", "2", "-f", "tee",
                       f"[f=mpegts]{copy}|[f=mpegts]udp://{net.entry}?pkt_size=1316")
    received = bytearray(player.recv(2000))
    player.settimeout(0.05)

    def all_arrived():
        try:
            while True:
                received.extend(player.recv(2000))
        except TimeoutError:
            return not source.running() and len(received) >= copy.stat().st_size

    wait_for(all_arrived, "the rest of the stream")
    assert source.stop() == 0
    assert len(received) > 200_000
    assert received == copy.read_bytes()
    assert net.proxy.total("lost") > 0
