"""The owner of all that one run makes: a folder, ports, keys, processes and namespaces."""

import contextlib
import json
import os
import random
import select
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from .namespace import Namespace, inside

SOURCE = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("HNCD_BUILD", SOURCE)).resolve()
HNCD = BUILD / "daemon/hncd"
HNCCTL = BUILD / "daemon/ctl/hncctl"
PATIENCE = 20.0  # seconds for what should take a moment, on a machine that may be very busy
PORTS = range(10000, 32768)  # below those that the kernel hands out by itself

Settings = dict[str, Any]
T = TypeVar("T")


class Address(NamedTuple):
    """A tuple for the socket module that prints as the config file writes it."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def wait_for(condition: Callable[[], T | None], what: str = "a condition",
             timeout: float = PATIENCE) -> T:
    """Returns the first true value of `condition`."""
    deadline = time.monotonic() + timeout
    pause = 0.005
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.05)
    return value


class Process:
    """A child, which the kernel kills if the thread that started it ends first.

    Its output goes to a log. With `piped`, standard input and output are for tell() and hear().
    """

    def __init__(self, argv: list[str], log: Path, piped: bool, env: Mapping[str, str]) -> None:
        if not shutil.which(argv[0]):
            raise FileNotFoundError(f"{argv[0]} is missing: install it, or set HNCD_BUILD")
        self.name = Path(argv[0]).name
        self.log_path = log
        with log.open("ab") as output:
            self.popen = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", *argv], bufsize=0, env={**os.environ, **env},
                stdin=subprocess.PIPE if piped else subprocess.DEVNULL,
                stdout=subprocess.PIPE if piped else output, stderr=output, cwd=log.parent)
        self.pid = self.popen.pid

    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def running(self) -> bool:
        return self.popen.poll() is None

    def tell(self, line: str) -> None:
        assert self.popen.stdin
        self.popen.stdin.write(line.encode() + b"\n")

    def end_input(self) -> None:
        if self.popen.stdin:
            self.popen.stdin.close()

    def hear(self, timeout: float = PATIENCE) -> Any:
        """Reads a line of JSON."""
        assert self.popen.stdout
        poller = select.poll()
        poller.register(self.popen.stdout, select.POLLIN)
        if not poller.poll(timeout * 1000):
            raise TimeoutError(f"{self.name} said nothing for {timeout:g} s")
        if not (line := self.popen.stdout.readline()):
            raise RuntimeError(f"{self.name} ended: {self.log()}")
        return json.loads(line)

    def stop(self, how: int = signal.SIGTERM) -> int:
        """Returns the exit status, which is minus the signal if one ended it."""
        self.popen.send_signal(how)
        try:
            self.popen.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            self.popen.kill()
        self.end_input()
        if self.popen.stdout:
            self.popen.stdout.close()
        return self.popen.wait()

    def cpu_seconds(self) -> float:
        """User and system time of all its threads, from the clock of clock_getcpuclockid(3)."""
        return time.clock_gettime(~self.pid << 3 | 2)

    def memory_mib(self, field: str = "VmRSS") -> float:
        """Resident memory; VmHWM gives its peak."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.split(f"\n{field}:")[1].split()[0]) / 1024

    def descriptors(self) -> int:
        return len(os.listdir(f"/proc/{self.pid}/fd"))


class Lab(contextlib.ExitStack):
    """Leaving the `with` block ends and removes everything, latest first."""

    def __init__(self) -> None:
        super().__init__()
        # Not pytest's folder: the path of a Unix socket has at most 107 bytes.
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="hncd-")))
        self.processes: list[Process] = []

    def __enter__(self) -> "Lab":
        return self

    def address(self, host: str = "127.0.0.1") -> Address:
        """A port that is free for UDP and TCP, and that no other lab will be given."""
        for port in random.SystemRandom().sample(PORTS, 200):
            claim = socket.socket(socket.AF_UNIX)
            try:
                claim.bind(f"\0hncd-lab-port-{port}")
                for kind in socket.SOCK_DGRAM, socket.SOCK_STREAM:
                    with socket.socket(socket.AF_INET, kind) as probe:
                        probe.bind(("", port))
            except OSError:
                claim.close()
                continue
            self.enter_context(claim)
            return Address(host, port)
        raise RuntimeError("found no free port")

    def key(self, name: str) -> str:
        """The path of a key file, which is made when its name is first used."""
        path = self.folder / f"{name}.key"
        if not path.exists():
            path.touch(0o600)
            path.write_bytes(subprocess.check_output([HNCCTL, "keygen"]))
        return str(path)

    def namespace(self) -> Namespace:
        return self.enter_context(contextlib.closing(Namespace()))

    def udp(self, address: Address | None = None, namespace: Namespace | None = None,
            timeout: float = PATIENCE) -> socket.socket:
        """A bound socket for playing the application."""
        address = address or Address("127.0.0.1", 0)
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        with inside(namespace):
            sock = self.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        sock.settimeout(timeout)
        sock.bind(address)
        return sock

    def spawn(self, *argv: object, namespace: Namespace | None = None, name: str = "",
              piped: bool = False, env: Mapping[str, str] | None = None) -> Process:
        words = [str(word) for word in argv]
        log = self.folder / f"{len(self.processes)}-{name or Path(words[0]).name}.log"
        with inside(namespace):
            process = Process(words, log, piped, env or {})
        self.processes.append(process)
        self.callback(process.stop)
        return process

    def logs(self) -> str:
        """The end of each log, for the report of a failure."""
        return "".join(f"--- {process.log_path.name}\n{process.log()[-4000:]}"
                       for process in self.processes if process.log())
