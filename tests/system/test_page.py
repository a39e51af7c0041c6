"""The status page, in a real browser. Set HNCD_SCREENSHOTS to a folder to see what it showed."""

import base64
import json
import re
import urllib.request
from pathlib import Path

import pytest
from harness import Daemon, links, wait_for
from harness.bond import Bond
from harness.browser import Browser
from harness.hosts import filter_packets
from harness.hub import Relayed, listing, public_key, wait_flows

MARKUP = "<img src=x onerror=alert(1)>&amp;\"'%41#é"
PHONE, DESKTOP = (360, 740, True), (1280, 800)


def show_page(lab, node):
    browser = Browser(lab, node.namespace)
    browser.resize(*DESKTOP)
    browser.open(f"http://{node.config['metrics']['listen']}/")
    wait_for(lambda: browser.each("#node") == [node.config["node"]], "the first answer")
    return browser


def states(browser, table):
    return dict(browser.each(f"#{table} tbody tr:not(.note)",
                             "[it.cells[0].textContent, it.cells[1].textContent]"))


def height(browser, series):
    """That of a line's latest point, as a share of its plot's; None if it has no point."""
    (line, grid), = browser.each(f"#{series}", "[it.getAttribute('d'), [...it.parentNode"
                                 ".querySelectorAll('line')].map(line => line.y1.baseVal.value)]")
    points = re.findall(r"[ML][\d.]+ ([\d.]+)", line)
    return (grid[0] - float(points[-1])) / (grid[0] - grid[-1]) if points else None


def legend(browser):
    """The latest rate out and in, loss out, in and after repair, round trip and wait."""
    return [float(number[0]) if (number := re.search(r"[\d.]+", text)) else -1
            for text in browser.each("figcaption span")]


def check_both_widths(browser, name):
    for kind, size in ("phone", PHONE), ("desktop", DESKTOP):
        browser.resize(*size)
        wait_for(lambda: browser.value("document.documentElement.scrollWidth") <= size[0] and
                 all(browser.each("svg", "it.querySelector('line').x2.baseVal.value"
                                  " == it.parentNode.clientWidth")), f"the page to fit a {kind}")
        browser.screenshot(f"{name}-{kind}")


def page_data(node, query=""):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"http://{node.config['metrics']['listen']}/page.json?{query}", timeout=20) as answer:
        return json.load(answer)


@pytest.mark.namespaces
@pytest.mark.needs("chromium", "nft")
def test_the_page_follows_traffic_and_paths_and_keeps_markup_as_text(lab):
    net = Bond(lab, {}, {}).plug(0, 1)
    node = net["b"]
    net["a"].config["node"] = node.config["peers"][0]["name"] = MARKUP
    node.config["flows"][0]["from"] = [MARKUP]
    node.config["flows"].append({"name": "<b>spare</b>", "listen": lab.address(), "to": [MARKUP],
                                 "key_file": lab.key("spare")})
    node.config["metrics"] = {"listen": lab.address()}
    net.start().wait_using("up0", "up1")
    browser = show_page(lab, node)
    one, two = (net.paths("b")[uplink]["name"] for uplink in ("up0", "up1"))
    wait_for(lambda: states(browser, "peers") == {MARKUP: "up", one: "up", two: "up"}, "paths")
    wait_for(lambda: 0 <= legend(browser)[1] < 0.05, "an idle link in the plot")

    filter_packets(net.right, "input", "udp dport 7400 numgen inc mod 10 == 0 drop")
    net.stream(count=30000, rate=300, size=1000)

    def shows_repair():
        _, rate, _, before, after, round_trip, _ = legend(browser)
        return 2 < rate < 5 and 7 < before < 13 and 0 <= after < 1 and round_trip >= 0 and \
            height(browser, "mbit_in") > 0.3 and height(browser, "loss_in") > 0.3 and \
            height(browser, "loss_after") < 0.1

    wait_for(shows_repair, "the traffic in the plots", 60)
    net.unplug(1)
    wait_for(lambda: states(browser, "peers") == {MARKUP: "up", one: "up", two: "down"}, "a cut")

    wait_for(lambda: states(browser, "flows") == {"data": "up", "<b>spare</b>": "down"}, "flows")
    wait_for(lambda: 'at node "<img src=x onerror=alert(1)>&amp;' in
             browser.each("#flows .note")[0], "the peer's name in a message")
    browser.each("#peers a", "it.click()")
    wait_for(lambda: browser.each("#plotted") == [f"Peer {MARKUP}"], "the plots of that peer")
    assert height(browser, "mbit_in") > 0
    assert browser.each("img, table b") == []
    check_both_widths(browser, "bond")

    assert browser.reported("Runtime.exceptionThrown") == []
    assert [log for log in browser.reported("Log.entryAdded")
            if "favicon" not in str(log)] == []
    assert {request["request"]["url"].split("/")[2]
            for request in browser.reported("Network.requestWillBeSent")} == \
        {str(node.config["metrics"]["listen"])}
    with pytest.raises(AssertionError, match="TrustedHTML"):
        browser.value("document.body.innerHTML = '<b>'")

    node.stop()
    wait_for(lambda: "does not answer" in browser.each("#alert")[0], "the alert")
    node.start()
    wait_for(lambda: browser.each(".stale") == [], "the page to resume")
    browser.close()


@pytest.mark.namespaces
@pytest.mark.needs("chromium")
def test_a_hub_lists_a_few_of_1000_peers_and_finds_the_others(lab):
    host = lab.namespace()
    hub = Daemon(lab, "hub", {"private_key_file": lab.key("hub")}, host)
    hub.config["metrics"] = {"listen": lab.address()}
    hub.config["peers"] = [
        {"name": f"client{i}", "public_key": base64.b64encode(i.to_bytes(32, "little")).decode()}
        for i in range(2, 1001)] + [listing(lab, "last")]
    hub.start()
    Daemon(lab, "last", {"private_key_file": lab.key("last"),
                         "peers": [listing(lab, "hub", address=hub.address)]}, host).start()
    browser = show_page(lab, hub)
    wait_for(lambda: states(browser, "peers").get("last") == "up", "the one that is up")
    assert len(states(browser, "peers")) == 26
    assert browser.each("#peers small")[0].startswith("1 of 1000 up; 974 not listed")
    browser.each("#find", "it.focus()")
    browser.ask("Input.insertText", text="Client77")
    wait_for(lambda: set(states(browser, "peers")) ==
             {"client77", *(f"client77{i}" for i in range(10))}, "the search")
    assert set(browser.each("[hidden]", "it.offsetWidth")) == {0}
    check_both_widths(browser, "hub")
    browser.close()


def test_the_page_shows_no_address_key_or_file(lab):
    net = Relayed(lab, links("a>b>c"))
    node = net["a"]
    node.config["metrics"] = {"listen": lab.address()}
    node.config["flows"].append({"name": "absent", "listen": "192.0.2.99:5000", "to": ["c"]})
    net.start()
    assert "192.0.2.99" in node.flow("absent")["reason"]
    data = page_data(node)
    assert [flow["up"] for flow in data["flows"]["items"]][1:] == [False]
    for secret in ("192.0.2.99", "127.0.0.1", str(lab.folder), Path(lab.key("a")).read_text()[:40],
                   *(public_key(lab, name) for name in "abc")):
        assert secret not in json.dumps(data)


def test_a_relayed_peer_has_plots_and_they_outlast_a_reload(lab):
    net = Relayed(lab, links("a>b>c"))
    node = net["c"]
    node.config["metrics"] = {"listen": lab.address()}
    wait_flows(net.start()["a"])
    net.stream(count=10000, rate=100, size=1250)

    def rates():
        return page_data(node, "peer=a")["plots"]["mbit_in"]

    wait_for(lambda: any(0.8 < rate < 1.2 for rate in rates()), "the rate", 60)
    before = rates()
    node.config["peers"].insert(0, listing(lab, "new"))
    assert node.reload()["ok"]
    assert rates()[:len(before)] == before
    assert page_data(node, "peer=new")["plots"]["mbit_in"] == []
    assert page_data(node, "peer=%zz%")["plots"]["peer"] is None
