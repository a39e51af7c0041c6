"""The README and each guide, word for word. With `pytest -s`, it shows what the reader sees."""

import contextlib

import pytest
from harness import wait_for
from harness.hosts import write_sysctl
from harness.manual import Site

pytestmark = [pytest.mark.namespaces, pytest.mark.needs("ping", "nft", "sysctl")]


@pytest.fixture
def site(lab):
    with contextlib.closing(Site(lab)) as made:
        yield made


def paths(host, peer):
    """Whether each is in use."""
    (found,) = (item for item in host.status()["peers"] if item["name"] == peer)
    return {path["name"]: path["in_use"] for path in found["paths"]}


def lose_every(site, nth):
    site.filter(f"udp dport 7400 numgen inc mod {nth} == {nth - 1} drop")


def test_the_readme(site):
    for name in "hub", "laptop", "office":
        site.add(name, public=name == "hub")
    site.follow("README.md")
    for host in site.hosts.values():
        host.run("for i in 1 2 3; do ping -c 1 -w 20 10.74.0.$i; done")


def test_a_hub_with_clients(site, lab):
    for name in "hub", "laptop", "office", "phone":
        site.add(name, public=name == "hub")
    printer = lab.namespace()
    printer.join(site["office"].network, "192.168.7.20/24", "192.168.7.1/24", "lan")
    printer.ip("route add default via 192.168.7.1")
    write_sysctl(site["office"].network, "ipv4/ip_forward", 0)
    site.follow("docs/guide-hub.md", later=["phone"])
    assert not site["phone"].attempt("ping -c 1 -w 1 10.74.0.3")[0]
    site["laptop"].run("ping -c 1 -w 20 192.168.7.20")
    assert site["laptop"].run("find . -name '*.key'") == ""


@pytest.mark.needs("tc")
def test_bond_uplinks(site):
    site.add("www", public=True)
    site.add("studio", public=True, network="198.51.100")
    for number, device in enumerate(("wwan0", "wwan1", "sat0"), 8):
        site.wire("van", f"192.168.{number}.2", f"192.168.{number}.1", device)
        site.narrow("van", device, 8 if device == "wwan0" else 5)
    site.filter("ip saddr 192.168.0.0/16 ip daddr != 198.51.100.1 drop")
    write_sysctl(site["van"].network, "ipv4/conf/all/rp_filter", 1)
    write_sysctl(site["studio"].network, "ipv4/ip_forward", 0)
    site.follow("docs/guide-uplinks.md", later=["www"])
    wait_for(lambda: paths(site["van"], "studio") == {"wwan0": False, "wwan1": True, "sat0": False},
             "the second modem alone")
    site["van"].run("ip link set wwan1 down; ping -c 1 -w 20 www.example.net")


@pytest.mark.needs("ffmpeg", "ffprobe")
def test_live_video(site):
    site.add("camera")
    site.add("studio", public=True)
    lose_every(site, 20)
    site.follow("docs/guide-video.md")
    frames = site["studio"].run("ffprobe -v fatal -count_frames -show_entries "
                                "stream=nb_read_frames -of csv=p=0 test.ts")
    assert int(frames.split()[0].strip(",")) >= 50
    assert site["studio"].status()["flows"][0]["repaired"] > 0
    assert "cuts many" not in site["camera"].run("hncctl status")


def test_a_relay(site):
    site.add("hill", public=True)
    site.add("home")
    site.add("office", public=True)
    site.follow("docs/guide-relay.md")
    assert site["hill"].status()["node"]["relayed_rows"] > 0
    wait_for(lambda: list(paths(site["home"], "office").values()) == [True, False], "the reload")
    site.filter("ip saddr 198.18.1.1 ip daddr 198.18.2.1 drop")
    site["home"].run("ping -c 1 -w 30 10.74.0.2")


@pytest.mark.needs("wg-quick", "wireguard-go")
def test_under_wireguard(site):
    site.add("laptop")
    site.add("server", public=True)
    lose_every(site, 10)
    site.follow("docs/guide-wireguard.md")
    site["laptop"].run("ping -c 30 -i 0.02 -w 30 -M do -s 1252 10.8.0.1")
    (flow,) = site["server"].status()["flows"]
    assert flow["repaired"] > 0 and flow["row_datagram"] >= 1280 + 32


@pytest.mark.needs("socat")
def test_a_radio_link(site):
    site.add("buoy", public=True)
    site.add("shore", public=True, network="192.0.2")
    site.filter("ip saddr 192.0.2.1 drop; ip length > 160 drop")
    lose_every(site, 33)
    site.filter("udp length > 100 numgen inc mod 20 == 7 @th,720,8 set 0x55")
    site.follow("docs/guide-radio.md")
    wait_for(lambda: site["shore"].status()["flows"][0]["delivered"] >= 4, "more readings")
    assert site["shore"].status()["peers"][0]["symbol_erasures"] > 0
    for line in site["shore"].run("cat readings.txt").splitlines():
        assert line == f"reading {int(line.split()[1])}".ljust(599)
