"""The Noise handshake against dissononce, an independent implementation, in both roles."""

import random
import subprocess
from contextlib import contextmanager

import pytest
from dissononce.cipher.aesgcm import AESGCMCipher
from dissononce.dh.keypair import KeyPair
from dissononce.dh.x25519.private import PrivateKey
from dissononce.dh.x25519.public import PublicKey
from dissononce.dh.x25519.x25519 import X25519DH
from dissononce.hash.sha256 import SHA256Hash
from dissononce.processing.handshakepatterns.interactive.IK import IKHandshakePattern
from dissononce.processing.impl.cipherstate import CipherState
from dissononce.processing.impl.handshakestate import HandshakeState
from dissononce.processing.impl.symmetricstate import SymmetricState

from harness import BUILD

OURS = X25519DH().generate_keypair(PrivateKey(bytes(range(32))))
THEIRS = X25519DH().generate_keypair(PrivateKey(bytes(range(32, 64))))
ROLES = ["initiator", "responder"]
# Of the prologue, the initiation's payload and the response's. The last fill a message.
SIZES = [(0, 0, 0), (5, 0, 1), (0, 1, 0), (200, 33, 1000), (32, 65535 - 96, 65535 - 48)]


class ZeroEphemeral(X25519DH):
    """Sends the point zero, and goes on as if the all-zero DH results were good."""

    def generate_keypair(self, privatekey=None):
        return KeyPair(PublicKey(bytes(32)), None)

    def dh(self, keypair, publickey):
        return super().dh(keypair, publickey) if keypair.private else bytes(32)


def other_side(role, prologue, dh):
    state = HandshakeState(SymmetricState(CipherState(AESGCMCipher()), SHA256Hash()), dh)
    initiates = role == "responder"
    state.initialize(IKHandshakePattern(), initiates, prologue, s=THEIRS,
                     rs=OURS.public if initiates else None)
    assert state.protocol_name == "Noise_IK_25519_AESGCM_SHA256"
    return state


@contextmanager
def driver(role, prologue, payload):
    with subprocess.Popen([BUILD / "tests/system/noise_driver", role], text=True,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE) as process:
        for value in OURS.private.data, THEIRS.public.data, prologue, payload:
            tell(process, value)
        yield process


def tell(process, value):
    print(value.hex(), file=process.stdin, flush=True)


def hear(process):
    line = process.stdout.readline()
    assert line, process.stderr.read()
    return bytes.fromhex(line)


@pytest.mark.parametrize("sizes", SIZES, ids=str)
@pytest.mark.parametrize("role", ROLES)
def test_both_sides_get_the_payloads_and_the_same_keys(role, sizes):
    prologue, first, second = map(random.Random(1).randbytes, sizes)
    ours, theirs = (first, second) if role == "initiator" else (second, first)
    other = other_side(role, prologue, X25519DH())
    message, payload = bytearray(), bytearray()
    with driver(role, prologue, ours) as process:
        if role == "initiator":
            other.read_message(hear(process), payload)
            sends, receives = other.write_message(theirs, message)
            tell(process, message)
        else:
            other.write_message(theirs, message)
            tell(process, message)
            receives, sends = other.read_message(hear(process), payload)
        assert payload == ours
        assert other.rs.data == OURS.public.data
        assert hear(process) == theirs
        for cipher in sends, receives:
            sealed = cipher.encrypt_with_ad(b"", b"data")
            assert AESGCMCipher().encrypt(hear(process), 0, b"", b"data") == sealed
        assert hear(process) == other.symmetricstate.get_handshake_hash()
    assert process.returncode == 0


@pytest.mark.parametrize("role, step", zip(ROLES, ["read_response", "identify"]))
def test_an_otherwise_genuine_message_with_an_all_zero_dh_is_refused(role, step):
    other = other_side(role, b"", ZeroEphemeral())
    message = bytearray()
    with driver(role, b"", b"") as process:
        if role == "initiator":
            other.read_message(hear(process), bytearray())
        other.write_message(b"", message)
        tell(process, message)
        assert process.stderr.read() == f"{step} failed\n"
    assert process.returncode == 1
