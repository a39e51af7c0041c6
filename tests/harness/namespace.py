"""Network namespaces with no name: each lasts only while something holds it, so none leaks."""

import contextlib
import ctypes
import functools
import os
import shutil
import socket
import subprocess
from collections.abc import Iterator

CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)


def _check(result: int) -> None:
    if result != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _open_current() -> int:
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


@contextlib.contextmanager
def _returning() -> Iterator[None]:
    home = _open_current()
    try:
        yield
    finally:
        result = _libc.setns(home, CLONE_NEWNET)
        os.close(home)
        _check(result)


class Namespace:
    """A host of its own, with loopback up and no route to anywhere else."""

    def __init__(self) -> None:
        with _returning():
            _check(_libc.unshare(CLONE_NEWNET))
            self._fd = _open_current()
        self.path = f"/proc/{os.getpid()}/fd/{self._fd}"  # for `ip link set DEVICE netns PATH`
        self.ip("link set lo up")

    def close(self) -> None:
        os.close(self._fd)

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """Sockets and processes that this thread makes meanwhile stay in the namespace."""
        with _returning():
            _check(_libc.setns(self._fd, CLONE_NEWNET))
            yield

    def run(self, *argv: object, stdin: str = "", timeout: float = 60) -> str:
        """Returns the output of a command, which must succeed."""
        with self.entered():
            done = subprocess.run([str(word) for word in argv], input=stdin, text=True,
                                  capture_output=True, timeout=timeout, check=False)
        if done.returncode:
            raise RuntimeError(f"{done.args} failed: {done.stdout}{done.stderr}")
        return done.stdout

    def ip(self, *commands: str) -> str:
        return "".join(self.run("ip", *command.split()) for command in commands)

    def configure(self, device: str, *addresses: str) -> None:
        """Brings a device up with addresses such as 192.0.2.1/24, usable at once."""
        for address in addresses:
            self.ip(f"address add {address} dev {device}" + (" nodad" if ":" in address else ""))
        self.ip(f"link set {device} up")

    def join(self, other: "Namespace", here: str, there: str, device: str = "eth0") -> None:
        """Lays a veth pair, named `device` at both ends. Spaces separate several addresses."""
        self.ip(f"link add {device} type veth peer name {device} netns {other.path}")
        self.configure(device, *here.split())
        other.configure(device, *there.split())

    def udp(self, family: int = socket.AF_INET) -> socket.socket:
        with self.entered():
            return socket.socket(family, socket.SOCK_DGRAM)


def inside(namespace: Namespace | None) -> contextlib.AbstractContextManager[None]:
    return namespace.entered() if namespace else contextlib.nullcontext()


@functools.cache
def namespaces_missing() -> str | None:
    """Why namespaces with TUN devices cannot be had here, or None if they can."""
    if not shutil.which("ip"):
        return "needs ip, from iproute2"
    try:
        Namespace().close()
        os.close(os.open("/dev/net/tun", os.O_RDWR))
    except OSError as error:
        return f"needs root, network namespaces and /dev/net/tun ({error.strerror})"
    return None
