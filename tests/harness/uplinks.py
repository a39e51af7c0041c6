"""A client and a server in network namespaces, joined by emulated links that carry IP packets."""

import ctypes
import json
import os
import re
import signal
import socket
import time
from pathlib import Path
from typing import Any

from .hosts import write_sysctl
from .lab import PATIENCE, Lab, Process, Settings, wait_for
from .namespace import Namespace
from .tcp import Hosts
from .tools import Proxy

PIDFD_GETFD = 438  # the same on every architecture that Debian releases


class Uplinks(Hosts):
    """`left` has a device and a default route for each link, and prefers the first.

    `right` answers at SERVER over all of them. A link's `forward` direction is from left to right.
    """

    SERVER = "203.0.113.1"

    def __init__(self, lab: Lab, links: list[Settings]) -> None:
        self.lab = lab
        self.left, self.right = lab.namespace(), lab.namespace()
        self.proxy = Proxy(lab)
        self.devices = [f"up{number}" for number in range(len(links))]
        self.right.ip(f"address add {self.SERVER}/32 dev lo")
        for host in self.left, self.right:
            for scope in "all", "default":
                write_sysctl(host, f"ipv4/conf/{scope}/rp_filter", 0)
        for number, (device, settings) in enumerate(zip(self.devices, links)):
            self.proxy.wire(device, self.left, self.right, settings)
            for end, host in enumerate((self.left, self.right)):
                # So that the only queue to overflow is the emulated one.
                host.ip(f"link set {device} txqueuelen 10000")
                host.configure(device, f"{self._address(number, end)}/30")
            self.left.ip(f"route add default dev {device} metric {number + 1}")

    @staticmethod
    def _address(link: int, end: int) -> str:
        return f"192.0.2.{4 * link + end + 1}"

    def allow_mptcp(self) -> None:
        """An MPTCP connection from `left` opens a subflow on each further link."""
        for host in self.left, self.right:
            host.ip(f"mptcp limits set subflows {len(self.devices)}")
        for number, device in enumerate(self.devices[1:], 1):
            self.left.ip(f"mptcp endpoint add {self._address(number, 0)} dev {device} subflow")

    def rewind(self, offset_s: float = 0) -> None:
        for device in self.devices:
            self.proxy.set(device, {"offset_s": offset_s})

    def block(self, device: str) -> None:
        """The device keeps what `left` sends, which therefore fills the socket's buffer."""
        self.left.run("tc", "qdisc", "add", "dev", device, "root", "tbf", "rate", "800bit",
                      "burst", 2000, "limit", 1 << 28)


def limit_send_buffers(process: Process, size: int) -> None:
    """Shrinks those of a child's UDP sockets, as if net.core.wmem_max had allowed no more."""
    libc = ctypes.CDLL(None, use_errno=True)
    handle = os.pidfd_open(process.pid)
    try:
        for entry in Path(f"/proc/{process.pid}/fd").iterdir():
            if not entry.is_socket():
                continue
            if (copy := libc.syscall(PIDFD_GETFD, handle, int(entry.name), 0)) < 0:
                raise OSError(ctypes.get_errno(), f"cannot reach the sockets of {process.name}")
            with socket.socket(fileno=copy) as sock:
                if sock.proto == socket.IPPROTO_UDP:
                    # The kernel doubles what it is given.
                    sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, size // 2)
    finally:
        os.close(handle)


class Transfer:
    """iperf3 in the background, called from `left`. The constructor only starts the server."""

    INTERVAL = 0.5
    began: float  # when data started, by time.monotonic()
    _client: Process

    def __init__(self, hosts: Hosts, address: str, seconds: int, control: str = "cubic",
                 streams: int = 1, download: bool = False, mptcp: bool = False) -> None:
        lab = hosts.lab
        self._hosts, self._seconds, self._download = hosts, seconds, download
        port = lab.address().port
        # Without stdbuf, iperf3 tells of its start only with its first interval.
        common = [*(["mptcpize", "run"] if mptcp else []), "stdbuf", "-oL", "iperf3",
                  "--port", port, "--interval", self.INTERVAL]
        self._server = lab.spawn(*common, "--server", "--one-off", "--bind", address,
                                 *([] if download else ["--json"]), namespace=hosts.right)
        wait_for(lambda: hosts.right.run("ss", "-Hltn", f"sport = {port}"), "iperf3")
        if mptcp:
            # Subflows take the namespace's choice, whatever iperf3 asks for.
            for host in hosts.left, hosts.right:
                for route in host.ip("-4 route show").splitlines():
                    host.ip(f"route change {route} congctl {control}")
        self._call = [*common, "--client", address, "--time", seconds, "--parallel", streams,
                      "--congestion", control, *(["--reverse", "--json"] if download else [])]

    @staticmethod
    def begin(*transfers: "Transfer") -> None:
        """Starts them together, so that none finds the link full. Returns as their data flows."""
        for each in transfers:
            each._client = each._hosts.lab.spawn(*each._call, namespace=each._hosts.left)
        waiting = list(transfers)

        def have_begun() -> bool:
            waiting[:] = [each for each in waiting if not each._has_begun()]
            return not waiting

        wait_for(have_begun, "iperf3 to call", 2 * PATIENCE)

    def _has_begun(self) -> bool:
        if self._client.popen.poll():
            raise RuntimeError(f"iperf3: {self._client.log()}")
        self.began = time.monotonic()
        return "connected to" in (self._server if self._download else self._client).log()

    def finish(self) -> list[tuple[float, float]]:
        """The Mbit/s that the receiver got in each interval, after the time of its end."""
        receiver = self._client if self._download else self._server
        try:
            wait_for(lambda: not receiver.running(), timeout=self._seconds + PATIENCE)
        except TimeoutError:
            receiver.stop(signal.SIGINT)  # the link has stalled; it still reports
        log = receiver.log()
        report: Any = json.JSONDecoder().raw_decode(log[log.index("{"):])[0]
        sums = [interval["sum"] for interval in report["intervals"]]
        if not sums or sums[-1]["end"] < self._seconds - 2 * self.INTERVAL:
            raise RuntimeError(f"iperf3 ended early: {report.get('error')}")
        return [(part["end"], part["bits_per_second"] / 1e6) for part in sums
                if part["seconds"] > self.INTERVAL / 2
                and part["end"] < self._seconds + self.INTERVAL / 2]


class Pings:
    """20 a second, in the background."""

    RATE = 20

    def __init__(self, lab: Lab, host: Namespace, address: str, seconds: float) -> None:
        self._count = round(seconds * self.RATE)
        self._process = lab.spawn("ping", "-n", "-i", 1 / self.RATE, "-c", self._count, "-W", 3,
                                  address, namespace=host, env={"LC_ALL": "C"})

    def finish(self) -> list[list[float]]:
        """For each ping, the round trips of its answers in ms: one, if all is well."""
        self._process.popen.wait(2 * self._count / self.RATE + PATIENCE)
        answers: list[list[float]] = [[] for _ in range(self._count)]
        for number, ms in re.findall(r"icmp_seq=(\d+) .*time=([\d.]+)", self._process.log()):
            answers[int(number) - 1].append(float(ms))
        return answers
