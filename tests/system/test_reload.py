"""Reloads while traffic flows: all of the new file or none, and nothing lost either way."""

import contextlib
import socket

import pytest
from harness import Address, Overlay, links, wait_for


@contextlib.contextmanager
def losing_nothing(net):
    """Sends a burst through the overlay around each step, and checks that all of it arrives."""
    client, server = net.lab.udp(), net.lab.udp(net.exit)
    sent, sources = 0, set()

    def step(action):
        nonlocal sent
        burst = [b"%d" % number * 50 for number in range(sent, sent + 100)]
        sent += len(burst)
        for datagram in burst[:50]:
            client.sendto(datagram, net.entry)
        result = action()
        for datagram in burst[50:]:
            client.sendto(datagram, net.entry)
        arrived = [server.recvfrom(2000) for _ in burst]
        assert sorted(datagram for datagram, _ in arrived) == sorted(burst)
        sources.update(source for _, source in arrived)
        return result

    with server:
        yield step
    assert len(sources) == 1, "the application kept its socket at the exit"


def test_a_stream_loses_nothing_while_flows_and_peers_come_and_go(lab):
    net = Overlay(lab, links("a>b>c", impair={"delay_ms": 5})).start()
    stream = net.stream(count=2000, rate=2000)
    for turn in range(6):
        for node in net.nodes.values():
            peers, flows = node.config["peers"], node.config["flows"]
            if turn % 2:
                del peers[0], flows[0]
            else:  # in front, so that every index changes
                flows.insert(0, {"name": "other", "from": ["new"], "to": [peers[0]["name"]]})
                peers.insert(0, {"name": "new", "key_file": lab.key("new")})
            assert node.reload()["ok"]
    outcome = stream.finish()
    assert outcome.lost == outcome.wrong == outcome.twice == 0
    assert net["a"].flow("data")["sent"] == 2000
    assert net["b"].status()["node"]["reloads"] == 6


def test_a_refused_reload_changes_nothing(lab):
    net = Overlay(lab, links("a>b")).start()
    node, free, taken = net["a"], lab.address(), lab.address()
    lab.udp(taken)
    flow = node.config["flows"][0]
    descriptors = node.process.descriptors()
    with losing_nothing(net) as step:
        node.config["peers"][0]["mtu"] = 1000
        node.config["metrics"] = {"listen": free}
        node.config["admin"] = {"socket": lab.folder / "new.sock"}
        node.config["flows"] = [{**flow, "name": "x", "listen": taken}, {**flow, "listen": free}]
        assert f"cannot listen on {taken}" in step(node.reload)["error"]
        node.config["memory_mib"] = "much"
        assert f"{node.path}:" in step(node.reload)["error"]
        node.path.unlink()
        assert not step(lambda: node.ask("reload"))["ok"]
    status = node.status()
    assert status["node"]["reload_failed"] and status["node"]["reloads"] == 0
    assert status["peers"][0]["mtu"] == 1500 and len(status["flows"]) == 1
    assert not (lab.folder / "new.sock").exists()
    wait_for(lambda: node.process.descriptors() <= descriptors, "the descriptors to close")
    lab.udp(free)


@pytest.mark.parametrize("kind", ["peers", "flows"])
def test_keys_rotate_without_an_outage(lab, kind):
    net = Overlay(lab, links("a>b")).start()
    old, new = net["a"].config[kind][0]["key_file"], lab.key("new")
    with losing_nothing(net) as step:
        for key, accepted in (old, new), (new, old), (new, None):
            for node in net.nodes.values():
                node.config[kind][0].update(key_file=key, accept_key_file=accepted)
                assert step(node.reload)["ok"]
    net["a"].stop()
    net["a"].config[kind][0]["key_file"] = old
    net["a"].start()
    assert net.carry(count=20, linger_ms=200).lost == 20


@pytest.mark.namespaces
def test_listening_addresses_widen_and_narrow_on_the_same_ports(lab):
    net = Overlay(lab, links("a>b"), namespace=lab.namespace())
    metrics = lab.address()
    net["b"].config["metrics"] = {"listen": metrics}
    net.start()
    for host in "0.0.0.0", "::", "127.0.0.1":
        for node in net.nodes.values():
            node.config["listen"] = Address(host, node.address.port)
        net["a"].config["flows"][0]["listen"] = Address(host, net.entry.port)
        net["b"].config["metrics"] = {"listen": Address(host, metrics.port)}
        assert net["a"].reload()["ok"] and net["b"].reload()["ok"]
        assert net.carry(count=20).lost == 0
        with net.namespace.entered():
            socket.create_connection(metrics).close()
        rival = net.namespace.udp()
        rival.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        with rival, pytest.raises(OSError, match="in use"):
            rival.bind(net.entry)


def test_names_ports_and_the_admin_socket_move(lab):
    net = Overlay(lab, links("a>b")).start()
    net.carry(count=10)
    net.exits["b"] = net["b"].config["flows"][0]["deliver"] = lab.address()
    net["a"].config["listen"] = lab.address()
    assert net["b"].reload()["ok"] and net["a"].reload()["ok"]
    assert net.carry(count=20).lost == 0

    for node in net.nodes.values():
        node.config["flows"][0]["name"] = "renamed"
        old, node.config["admin"]["socket"] = node.socket, lab.folder / f"{node.name}.sock"
        assert node.reload()["ok"] and not old.exists()
        node.socket = node.config["admin"]["socket"]
    assert net.carry(count=20).lost == 0
    assert net["b"].flow("renamed")["delivered"] == 20
