"""A second implementation gives the frozen bytes, and carries packets to and from real daemons."""

import base64
import socket
import struct
from pathlib import Path

import pytest
from harness import Address, Daemon, wait_for
from harness.hub import listing, public_key
from harness.second_node import (PING, RETRY, VIA_ITEM, Exchange, Flow, SecondNode, derive, item,
                                 public_half, way)

VECTORS = Path(__file__).parent.parent / "frozen/exchange-vectors.txt"


def read_section(name):
    text = VECTORS.read_text().split(f"[{name}]\n")[1].split("\n[")[0].replace("\n    ", "")
    lines = (line for line in text.splitlines() if line and not line.startswith("#"))
    return {field: value.strip() for field, value in (line.split(" =") for line in lines)}


def compute(given):
    a, b, relay, flow = (given[f].encode() for f in ("initiator", "responder", "relay", "flow"))
    a_key, b_key, a_ephemeral, b_ephemeral, cookie, number = (
        bytes.fromhex(given[f].removeprefix("0x"))
        for f in ("initiator_key", "responder_key", "initiator_ephemeral", "responder_ephemeral",
                  "cookie", "ping_number"))
    a_public, b_public = map(public_half, (a_key, b_key))
    one = Exchange(a, b, a_key, b_public, ephemeral=a_ephemeral)
    other = Exchange(b, a, b_key, a_public, ephemeral=b_ephemeral)
    one.initiate()
    initiation = one.speak()
    retry = other.message(RETRY, one.first[:8], cookie)
    one.hear(retry)
    with_cookie = one.speak()
    response = other.hear(with_cookie)
    one.hear(response)
    ping = one.message(PING, number, b"\0")
    relayed = Exchange(a, b, a_key, b_public, [relay])
    relayed.sends = one.sends
    ends = Flow(relayed, flow, True)
    return {
        "initiation": one.packet(initiation).hex(),
        "retry": other.packet(retry).hex(),
        "initiation_with_cookie": one.packet(with_cookie).hex(),
        "response": other.packet(response).hex(),
        "ping": one.packet(ping).hex(),
        "pong": other.packet(other.hear(ping)).hex(),
        "initiator_link_key": derive(one.sends, "hnc2 link").hex(),
        "responder_link_key": derive(other.sends, "hnc2 link").hex(),
        "initiator_flow_base": derive(one.sends, "hnc2 flow").hex(),
        "responder_flow_base": derive(other.sends, "hnc2 flow").hex(),
        "flow_id": hex(ends.id),
        "via_ping": relayed.via(relayed.message(PING, number, b"\3"), ends.token).hex(),
        "via_refusal": item(VIA_ITEM, way(b, relay, a) + b"\2\3\1").hex(),
    }


def test_the_frozen_vectors_follow_from_the_protocol():
    assert compute(read_section("given")) == read_section("results")


def echo_request(source, destination, data):
    def summed(text, at):
        total = sum(struct.unpack(f"!{len(text) // 2}H", text))
        return text[:at] + struct.pack("!H", -total % 0xffff) + text[at + 2:]
    header = struct.pack("!BxH4xBB2x4s4s", 0x45, 28 + len(data), 64, socket.IPPROTO_ICMP,
                         socket.inet_aton(source), socket.inet_aton(destination))
    return summed(header, 10) + summed(b"\x08" + bytes(7) + data, 2)


@pytest.mark.namespaces
@pytest.mark.parametrize("name, initiates, relays", [
    ("a", True, []), ("z", False, []), ("z", True, ["hub"]), ("a", False, ["hub"])])
def test_a_second_implementation_pings_through_the_tunnel(lab, name, initiates, relays):
    host = lab.namespace()
    sock = lab.udp(namespace=host, timeout=0.03)
    direct = listing(lab, name, address=None if initiates else Address(*sock.getsockname()))
    near = far = Daemon(lab, "m", {
        "private_key_file": lab.key("m"), "tunnel": {"device": "hnc0", "address": "10.74.0.1/24"},
        "peers": [{**direct, "allowed_ips": ["10.74.0.2"]}]}, host)
    if relays:
        near = Daemon(lab, "hub", {"private_key_file": lab.key("hub"), "relay": True,
                                   "peers": [direct, listing(lab, "m")]}, host).start()
        far.config["peers"][0].update(address=None, via=None if initiates else relays)
        far.config["peers"].append(listing(lab, "hub", address=near.address))
    far.start()

    def exchange(peer, via):
        made = Exchange(name.encode(), peer.encode(),
                        base64.b64decode(Path(lab.key(name)).read_text()),
                        base64.b64decode(public_key(lab, peer)), [one.encode() for one in via])
        if initiates:
            made.initiate()
        return made
    ends = exchange("m", relays)
    node = SecondNode(sock, near.address, exchange("hub", []) if relays else ends,
                      Flow(ends, b"/tunnel", name < "m"))
    data = bytes(range(200)) * 5
    request = bytes(4) + echo_request("10.74.0.2", "10.74.0.1", data)
    records = wait_for(lambda: node.step(request) or node.received, "an echo reply")[0]
    assert (records[:4], records[20:25], records[32:]) == (bytes(4), b"\x0a\x4a\0\2\0", data)
    assert far.peer(name)["handshakes"] == 1 and near.peer(name)["malformed"] == 0
