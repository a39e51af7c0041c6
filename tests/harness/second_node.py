"""A second implementation of a node with public keys, from docs/protocol.md and on dissononce.

It repairs nothing and never changes keys: it repeats itself until it is answered.
"""

import hmac
import os
import time

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from dissononce.cipher.aesgcm import AESGCMCipher
from dissononce.dh.x25519.private import PrivateKey
from dissononce.dh.x25519.public import PublicKey
from dissononce.dh.x25519.x25519 import X25519DH
from dissononce.extras.dh.dangerous.dh_nogen import NoGenDH
from dissononce.hash.sha256 import SHA256Hash
from dissononce.processing.handshakepatterns.interactive.IK import IKHandshakePattern
from dissononce.processing.impl.cipherstate import CipherState
from dissononce.processing.impl.handshakestate import HandshakeState
from dissononce.processing.impl.symmetricstate import SymmetricState

ZEROS = bytes(32)
INITIATION, RESPONSE, PING, PONG, RETRY = range(1, 6)
HELLO, CONTROL, ROW = 0, 1, 4
ACK_ITEM, VIA_ITEM = 1, 8
VIA_FEATURE = b"\1\2\0\x10"
LISTED = 1
MIXED = 1


def derive(key, label, a=b"", b=b""):
    return hmac.digest(key, b"".join(bytes([len(s)]) + s for s in (label.encode(), a, b)), "sha256")


def mac(key, text):
    return hmac.digest(key, text, "sha256")[:12]


def number(data):
    return int.from_bytes(data, "big")


def public_half(private_key):
    return X25519DH().generate_keypair(PrivateKey(private_key)).public.data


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


def guarded(text):
    return guard(text[:41]) + text


def item(kind, value):
    return bytes([kind, len(value)]) + value


class Exchange:
    """One side of a handshake, along a path with these relays."""

    def __init__(self, name, peer, private_key, public_key, relays=(), ephemeral=None):
        self.name, self.peer, self.relays = name, peer, relays
        self.peer_id = derive(ZEROS, "hnc hint", name, peer)[:6]
        self.out = way(name, *relays, peer) if relays else way()
        self.back = way(peer, *reversed(relays), name) if relays else way()
        self.static = X25519DH().generate_keypair(PrivateKey(private_key))
        self.remote = PublicKey(public_key)
        self.secret = X25519DH().dh(self.static, self.remote)
        self.ephemeral = PrivateKey(ephemeral or os.urandom(32))
        self.first, self.second = bytearray(), bytearray()
        self.cookie = bytes(8)
        self.pings = number(os.urandom(7))
        self.flags = 0
        self.sends = self.receives = None
        self.confirmed = False

    def _noise(self, initiates):
        names = (self.name, self.peer) if initiates else (self.peer, self.name)
        state = HandshakeState(SymmetricState(CipherState(AESGCMCipher()), SHA256Hash()),
                               NoGenDH(X25519DH(), self.ephemeral))
        state.initialize(IKHandshakePattern(), initiates, b"hnc2" + b"".join(map(node_id, names)),
                         s=self.static, rs=self.remote if initiates else None)
        return state

    def initiate(self):
        self.noise = self._noise(True)
        self.noise.write_message(b"", self.first)
        self.flags = LISTED if self.relays else 0

    def message(self, kind, word, body):
        text = bytes([kind]) + word + body
        if kind in (PING, PONG):
            text += mac(derive(self.sends, "hnc2 proof"), self.out + text)
        return text + mac(derive(self.secret, "hnc2 mac", self.name, self.peer), self.out + text)

    def packet(self, message):
        return guarded(b"\x40" + self.peer_id + message)

    def via(self, message, *tokens):
        return item(VIA_ITEM, self.out + bytes([1, 0, len(tokens)]) + b"".join(tokens) + message)

    def speak(self):
        """The message to repeat, if any."""
        if self.confirmed or self.sends and self.first:
            self.pings += 1
            return self.message(PING, self.pings.to_bytes(8, "big"), bytes([self.flags]))
        return self.first and self.message(INITIATION, self.cookie, self.first)

    def hear(self, message):
        """Returns the reply, if any."""
        kind, word, body = message[0], message[1:9], message[9:-12]
        assert message[-12:] == mac(derive(self.secret, "hnc2 mac", self.peer, self.name),
                                    self.back + message[:-12])
        if kind == INITIATION and not self.first:
            if not self.second:
                noise = self._noise(False)
                noise.read_message(body, bytearray())
                assert noise.rs.data == self.remote.data
                self.receives, self.sends = (c._key for c in noise.write_message(b"", self.second))
            return self.message(RESPONSE, body[:8], self.second)
        if kind == RESPONSE and not self.sends:
            assert word == self.first[:8]
            self.sends, self.receives = (c._key for c in self.noise.read_message(body, bytearray()))
        elif kind == RETRY:
            self.cookie = body
        elif kind in (PING, PONG):
            assert body[1:] == mac(derive(self.receives, "hnc2 proof"), self.back + message[:10])
            self.confirmed = True
        return kind == PING and self.message(PONG, word, bytes([self.flags]))


class Flow:
    """An end of a flow that has no flow key."""

    def __init__(self, exchange, name, is_entry):
        self.exchange = exchange
        ends = (exchange.name, exchange.peer)[::1 if is_entry else -1]
        token = number(derive(derive(exchange.secret, "hnc2 tokens"), "hnc2 token", name)[:8]) & ~1
        self.token = (token | is_entry).to_bytes(8, "big")
        self.id = number(derive(ZEROS, "hnc2 flow id", b"".join(map(node_id, ends)),
                                token.to_bytes(8, "big"))[:5]) >> 1
        self.route = self.id << 1 | (not is_entry)
        self.stream = self.route.to_bytes(5, "big") + b"\0" + os.urandom(6) + bytes([0, 0, 31])
        self.generation = -1

    @staticmethod
    def _key(result, stream):
        return derive(derive(result, "hnc2 flow"), "hnc1 stream key", stream)

    def seal(self, records):
        """A generation of one row, with no parity."""
        self.generation += 1
        generation = self.generation.to_bytes(3, "big")
        payload = AESGCM(self._key(self.exchange.sends, self.stream)).encrypt(
            bytes(7) + generation + b"\0\1", records, None)[:-4] + b"\1"
        return self.stream + generation + b"\1\0" + len(payload).to_bytes(2, "big") + payload

    def open(self, row):
        """The records of a source row."""
        assert number(row[:5]) == self.route ^ 1
        payload = row[22 + 8 * row[13]:]
        nonce = bytes(7) + row[15:18] + bytes([row[18] - 1]) + payload[-1:]
        opener = Cipher(algorithms.AES(self._key(self.exchange.receives, row[:15])),
                        modes.GCM(nonce, payload[-13:-1], min_tag_length=12)).decryptor()
        return opener.update(payload[:-13]) + opener.finalize()


class Link:
    """The sessions of a direct path, under the keys of an exchange."""

    def __init__(self, exchange):
        self.exchange = exchange
        self.nonce, self.challenge = os.urandom(12), os.urandom(8)
        self.sent = 0
        self.accepted = None  # the neighbour's nonce
        self.phase, self.top = bytes(2), 0

    def hello(self, echo=None):
        self.sent += 1
        key, head = derive(self.exchange.sends, "hnc2 link"), b"\x20" + self.exchange.peer_id
        text = b"".join((self.nonce, bytes(2), self.sent.to_bytes(6, "big"), self.challenge,
                         echo or bytes(8), (self.accepted or ZEROS)[:4],
                         bytes([16 | (4 if echo else 0)]), VIA_FEATURE))
        return guarded(head + mac(key, b"\0" + head + text) + text + guard(text))

    def on_hello(self, packet):
        """Returns a response or an ack."""
        text = packet[21:-2]
        assert packet[9:21] == mac(derive(self.exchange.receives, "hnc2 link"),
                                   b"\0" + packet[2:9] + text)
        if text[:12] == self.accepted or text[28:36] == self.challenge:
            self.accepted, self.phase, self.top = text[:12], text[12:14], number(text[14:20])
        if self.accepted and text[36:40] == self.nonce[:4]:
            return self._ack()
        return self.hello(text[20:28])

    @staticmethod
    def _header(result, nonce, phase, kind, count, message):
        key = derive(result, "hnc2 link")
        head = bytes([kind]) + derive(key, "hnc1 session id", nonce, phase)[:3]
        tag = AESGCM(derive(key, "hnc1 session key", nonce, phase)).encrypt(
            head + count.to_bytes(8, "big"), b"", message)
        return head + count.to_bytes(8, "big")[5:] + tag[:12]

    def frame(self, kind, message):
        self.sent += 1
        message += guard(message) if kind == CONTROL else b""
        return guarded(self._header(self.exchange.sends, self.nonce, bytes(2), 0x20 | kind << 2,
                                    self.sent, message) + message)

    def on_frame(self, packet):
        """Returns an ack."""
        self.top += (number(packet[6:9]) - self.top + (1 << 23)) % (1 << 24) - (1 << 23)
        assert packet[2:21] == self._header(self.exchange.receives, self.accepted, self.phase,
                                            packet[2], self.top, packet[21:])
        return self._ack()

    def _ack(self):
        times = self.top % (1 << 32) << 32 | time.monotonic_ns() // 1000 % (1 << 32)
        return self.frame(CONTROL, item(ACK_ITEM, times.to_bytes(8, "big") + bytes(2) +
                                        self.phase[1:] + b"\1"))


class SecondNode:
    """`near` is the exchange with its neighbour. The flow's is that one, or goes through it."""

    def __init__(self, sock, neighbour, near, flow):
        self.sock, self.neighbour, self.near, self.flow = sock, neighbour, near, flow
        self.link = Link(near)
        self.received = []  # the records of each row

    def _send(self, packet):
        if packet:
            self.sock.sendto(packet, self.neighbour)

    def _send_near(self, message):
        self._send(message and self.near.packet(message))

    def _send_far(self, message, *tokens):
        self._send(message and self.link.frame(CONTROL, self.flow.exchange.via(message, *tokens)))

    def _on_control(self, items):
        while items:
            kind, value, items = items[0], items[2:2 + items[1]], items[2 + items[1]:]
            if kind == VIA_ITEM:
                position, refusal, tokens, *rest = value.removeprefix(self.flow.exchange.back)
                assert position == value[0] - 1
                self._send_far(not refusal and self.flow.exchange.hear(bytes(rest[8 * tokens:])))

    def _on_packet(self, packet):
        assert packet == guarded(packet[2:])
        kind = packet[2] >> 2 & 7
        if packet[2] == 0x40:
            self._send_near(self.near.hear(packet[9:]))
        elif kind == HELLO and self.near.confirmed:
            self._send(self.link.on_hello(packet))
        elif self.link.accepted:
            self._send(self.link.on_frame(packet))
            if kind == CONTROL:
                self._on_control(packet[21:-2])
            elif kind == ROW and not packet[41] >> 3 & MIXED:
                self.received.append(self.flow.open(packet[21:]))

    def step(self, records):
        """Says what is due, sends the records if it can, and answers until there is a pause."""
        far = self.flow.exchange
        self._send_near(self.near.speak())
        self._send(self.near.confirmed and not self.link.accepted and self.link.hello())
        if self.link.accepted:
            self._send_far(far.relays and far.speak(), self.flow.token)
            self._send(far.confirmed and self.link.frame(ROW, self.flow.seal(records)))
        try:
            while True:
                self._on_packet(self.sock.recv(2000))
        except TimeoutError:
            pass
