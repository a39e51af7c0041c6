"""A second implementation of the key exchange, from docs/protocol.md, gives the frozen bytes."""

import hmac
from pathlib import Path

from dissononce.cipher.aesgcm import AESGCMCipher
from dissononce.dh.x25519.private import PrivateKey
from dissononce.dh.x25519.x25519 import X25519DH
from dissononce.extras.dh.dangerous.dh_nogen import NoGenDH
from dissononce.hash.sha256 import SHA256Hash
from dissononce.processing.handshakepatterns.interactive.IK import IKHandshakePattern
from dissononce.processing.impl.cipherstate import CipherState
from dissononce.processing.impl.handshakestate import HandshakeState
from dissononce.processing.impl.symmetricstate import SymmetricState

VECTORS = Path(__file__).parent.parent / "frozen/exchange-vectors.txt"
ZEROS = bytes(32)
VIA_ITEM = 8


def read_section(name):
    text = VECTORS.read_text().split(f"[{name}]\n")[1].split("\n[")[0].replace("\n    ", "")
    lines = (line for line in text.splitlines() if line and not line.startswith("#"))
    return {field: value.strip() for field, value in (line.split(" =") for line in lines)}


def derive(key, label, a=b"", b=b""):
    return hmac.digest(key, b"".join(bytes([len(s)]) + s for s in (label.encode(), a, b)), "sha256")


def node_id(name):
    return derive(ZEROS, "hnc node id", name)[:8]


def way(*names):
    return bytes([len(names)]) + b"".join(map(node_id, names))


def guard(data):
    plain = weighted = 0
    for byte in reversed(data):
        plain ^= byte
        weighted = weighted << 1 ^ (0x11d if weighted & 0x80 else 0) ^ byte
    return bytes([plain, weighted])


def noise(initiates, prologue, static, remote, ephemeral):
    state = HandshakeState(SymmetricState(CipherState(AESGCMCipher()), SHA256Hash()),
                           NoGenDH(X25519DH(), PrivateKey(ephemeral)))
    state.initialize(IKHandshakePattern(), initiates, prologue, s=static, rs=remote)
    return state


def compute(given):
    a, b, relay, flow = (given[f].encode() for f in ("initiator", "responder", "relay", "flow"))
    a_key, b_key, a_ephemeral, b_ephemeral, cookie, number = (
        bytes.fromhex(given[f].removeprefix("0x"))
        for f in ("initiator_key", "responder_key", "initiator_ephemeral", "responder_ephemeral",
                  "cookie", "ping_number"))
    dh = X25519DH()
    a_pair, b_pair = dh.generate_keypair(PrivateKey(a_key)), dh.generate_keypair(PrivateKey(b_key))
    secret = dh.dh(a_pair, b_pair.public)
    prologue = b"hnc2" + node_id(a) + node_id(b)
    a_noise = noise(True, prologue, a_pair, b_pair.public, a_ephemeral)
    b_noise = noise(False, prologue, b_pair, None, b_ephemeral)
    first, second = bytearray(), bytearray()
    a_noise.write_message(b"", first)
    b_noise.read_message(bytes(first), bytearray())
    results = dict(zip((a, b), (state._key for state in b_noise.write_message(b"", second))))

    def message(sender, receiver, kind, word, body, along=way()):
        text = bytes([kind]) + word + body
        if kind in (3, 4):
            text += hmac.digest(derive(results[sender], "hnc2 proof"), along + text, "sha256")[:12]
        mac_key = derive(secret, "hnc2 mac", sender, receiver)
        return text + hmac.digest(mac_key, along + text, "sha256")[:12]

    def packet(sender, receiver, *fields):
        hint = derive(ZEROS, "hnc hint", sender, receiver)[:6]
        text = b"\x40" + hint + message(sender, receiver, *fields)
        return guard(text[:41]) + text

    def item(value):
        return bytes([VIA_ITEM, len(value)]) + value

    token = int.from_bytes(derive(derive(secret, "hnc2 tokens"), "hnc2 token", flow)[:8], "big")
    digest = derive(ZEROS, "hnc2 flow id", node_id(a) + node_id(b), (token & ~1).to_bytes(8, "big"))
    there = way(a, relay, b)
    return {
        "initiation": packet(a, b, 1, bytes(8), first).hex(),
        "retry": packet(b, a, 5, first[:8], cookie).hex(),
        "initiation_with_cookie": packet(a, b, 1, cookie, first).hex(),
        "response": packet(b, a, 2, first[:8], second).hex(),
        "ping": packet(a, b, 3, number, b"\0").hex(),
        "pong": packet(b, a, 4, number, b"\0").hex(),
        "initiator_link_key": derive(results[a], "hnc2 link").hex(),
        "responder_link_key": derive(results[b], "hnc2 link").hex(),
        "initiator_flow_base": derive(results[a], "hnc2 flow").hex(),
        "responder_flow_base": derive(results[b], "hnc2 flow").hex(),
        "flow_id": hex(int.from_bytes(digest[:5], "big") >> 1),
        "via_ping": item(there + b"\1\0\1" + (token | 1).to_bytes(8, "big") +
                         message(a, b, 3, number, b"\3", there)).hex(),
        "via_refusal": item(way(b, relay, a) + b"\2\3\1").hex(),
    }


def test_the_frozen_vectors_follow_from_the_protocol():
    assert compute(read_section("given")) == read_section("results")
