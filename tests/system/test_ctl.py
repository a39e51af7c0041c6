"""hncctl against a stand-in for the admin socket, so that each answer is known exactly."""

import contextlib
import fcntl
import json
import os
import re
import select
import signal
import socketserver
import struct
import subprocess
import termios
import threading

import pytest
from harness import HNCCTL, SOURCE, wait_for

NASTY = "x\x1b]0;t\x07\n\x9b\u202e"
ESCAPED = r"x\x1b]0;t\x07\n\u009b\u202e"


def status():
    return {
        "ok": True,
        "node": {"name": "home", "version": "1.0.0", "pid": 7, "uptime_s": 93784,
                 "memory_bytes": 3 << 19, "memory_limit_bytes": 256 << 20, "kernel_drops": 5,
                 "warnings": ["buffer clamped"], "reload_failed": True},
        "peers": [
            {"name": "hill", "up": True, "rtt_ms": 20.26, "loss_out": 0.1, "loss_in": 0.0001,
             "cost": 1.146, "delivered_mbit": 19.2, "received_mbit": 0.5, "mtu": 1500,
             "path_mtu": 1280, "address": "192.0.2.1:7400", "bad_tags": 3},
            {"name": "dale", "up": False, "rtt_ms": 0, "address": None, "reason": "no answer",
             "remedy": "open the port"}],
        "flows": [
            {"name": "vpn", "up": True, "role": "entry", "sent": 1234567, "delivered": 999600,
             "repaired": 99999, "lost": 2, "late": 1, "rows_forwarded": 0, "row_datagram": 1396,
             "dimension_losses": 11, "dimension_gains": 12, "symbol_errors": 13,
             "symbol_erasures": 14, "forged_via": ["hill"], "from": [], "to": ["hill", "dale"]}],
    }


class Handler(socketserver.StreamRequestHandler):
    def handle(self):
        self.server.requests.append(json.loads(self.rfile.readline()))
        answer = self.server.answer
        with contextlib.suppress(BrokenPipeError):
            self.wfile.write(answer if isinstance(answer, bytes)
                             else json.dumps(answer).encode() + b"\n")


class StandIn(socketserver.UnixStreamServer):
    def __init__(self, path):
        super().__init__(str(path), Handler)
        self.answer, self.requests = status(), []

    def ctl(self, *words):
        return subprocess.run([HNCCTL, "-s", self.server_address, *words], capture_output=True,
                              encoding="utf-8", timeout=20, check=False)


@pytest.fixture
def admin(lab):
    with StandIn(lab.folder / "admin.sock") as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_status_is_tables_and_notes(admin):
    assert admin.ctl("status").stdout == """\
home: hncd 1.0.0, pid 7, up 1d 2h, 1.5 of 256 MiB buffered
  home dropped 5 by the kernel
! buffer clamped
! the last reload was refused; `hncctl reload` says why

PEER  STATE      RTT  LOSS OUT  LOSS IN  COST  MBIT OUT  MBIT IN  ADDRESS
hill  up     20.3 ms     10.0%    <0.1%  1.15     19.20     0.50  192.0.2.1:7400
dale  DOWN         -         -        -     -         -        -  -
! hill: larger packets vanish on this path; set mtu = 1280
! dale: no answer
    open the port
  hill dropped 3 with a bad tag

FLOW  STATE  ROLE    SENT  DELIVERED  REPAIRED  LOST  LATE  QUEUE  FORWARDED  FITS
vpn   up     entry  1.23M         1M     99999     2     1      -          0  1396
! vpn: forged rows came through hill
"""
    assert """
CORRECTED  LOST ROWS  FORGED ROWS  DAMAGED SYMBOLS  MISSING SYMBOLS
vpn               11           12               13               14
""" in admin.ctl("flows").stdout
    assert re.search(r"^vpn +- +hill,dale ", admin.ctl("flows").stdout, re.M)


def test_a_relayed_peer_shows_no_loss_or_rate_that_was_not_measured(admin):
    admin.answer = status()
    admin.answer["peers"][0]["address"] = None
    assert re.search(r"^hill +up +20.3 ms( +-){6}$", admin.ctl("status").stdout, re.M)


def bonded_status():
    answer = status()
    path = {"number": 7, "up": True, "in_use": False, "backup": False, "limit": "application"}
    answer["peers"][0].update(one_path_only=True, paths=[
        {**path, "name": "wwan0", "in_use": True, "rtt_ms": 40, "queue_ms": 5.5, "loss_in": 0.02,
         "capacity_mbit": 19.5, "limit": "link", "bytes_sent": 2.5e9, "bytes_received": 1234},
        {**path, "name": "wwan1"},
        {**path, "name": "sat0", "backup": True},
        {**path, "name": "eth0", "up": False, "trouble": "no_answer", "reason": "no answer"}])
    answer["peers"][1]["paths"] = [{"name": "default", "number": 0, "trouble": "no_answer",
                                    "reason": "no answer"}]
    return answer


def test_status_shows_each_path(admin):
    admin.answer = bonded_status()
    shown = admin.ctl("status").stdout
    assert "! hill: its release takes one path at a time" in shown
    assert """
PATH        STATE        RTT   QUEUE  LOSS  CAPACITY  LIMIT  BYTES OUT  BYTES IN
hill/wwan0  up       40.0 ms  5.5 ms  2.0%     19.50  link        2.5G      1234
hill/wwan1  stalled        -       -  0.0%         -  -              -         -
hill/sat0   standby        -       -  0.0%         -  -              -         -
hill/eth0   DOWN           -       -  0.0%         -  -              -         -
dale        DOWN           -       -  0.0%         -  -              -         -
! hill/eth0: no answer

""" in shown


def test_words_reach_the_daemon_as_typed(admin):
    admin.answer = {"ok": True}
    assert admin.ctl("set", "peer", 'a "b"', "rate_mbit", "-1").returncode == 0
    assert admin.ctl("--json", "trace", "--", "--json").returncode == 0
    assert admin.requests == [{"command": "set", "args": ["peer", 'a "b"', "rate_mbit", "-1"]},
                              {"command": "trace", "args": ["--json"]}]


def test_the_daemons_text_cannot_drive_the_terminal(admin):
    answer = admin.answer
    for item in answer["node"], *answer["peers"], *answer["flows"]:
        item.update(dict.fromkeys(["name", "reason", "remedy", "address", "endpoint"], NASTY),
                    **dict.fromkeys(["warnings", "forged_via", "to"], [NASTY]))
    answer.update(flow=NASTY, log_level=NASTY)
    for words in ["status"], ["peers"], ["flows"], ["trace", "f"], ["log-level"]:
        shown = admin.ctl(*words).stdout
        assert ESCAPED in shown and shown.replace("\n", "").isprintable()
    shown = admin.ctl("status", "--json").stdout
    assert shown.isascii() and json.loads(shown) == answer


def test_a_refusal_is_status_1(admin):
    admin.answer = {"ok": False, "error": "c:1: one\nc:2: two\x1b"}
    result = admin.ctl("reload")
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr == "hncctl: c:1: one\nhncctl: c:2: two\\x1b\n"
    result = admin.ctl("reload", "--json")
    assert (result.returncode, json.loads(result.stdout)) == (1, admin.answer)


@pytest.mark.parametrize("answer, cause", [
    (b"", "closed the connection"), (b'{"ok":true,"peers":[', "closed the connection"),
    (b"HTTP/1.1 400\n", "not hncd's"), (b"[]\n", "not hncd's")])
def test_no_answer_is_status_3(admin, answer, cause):
    admin.answer = answer
    result = admin.ctl("status")
    assert result.returncode == 3 and cause in result.stderr


def test_a_missing_socket_is_named(admin):
    os.unlink(admin.server_address)
    result = admin.ctl("status")
    assert result.returncode == 3
    assert f"{admin.server_address}: there is no such socket; start hncd" in result.stderr


@pytest.mark.parametrize("words, cause", [
    ("", "usage: hncctl"), ("stauts", "did you mean status?"), ("trace", "hncctl trace FLOW"),
    ("status now", "usage: hncctl status"), ("set peer a mtu", "KEY VALUE"),
    ("set" + " x" * 40, "KEY VALUE"), ("status --jsno", "unknown option --jsno"),
    ("status -x", "unknown option -x"), ("status -s", "-s needs a value"),
    ("status -n 1", "only top"), ("top -n 0", "from 0.05"), ("top", "needs a terminal"),
    ("keygen --json", "no --json")])
def test_bad_usage_is_status_2(admin, words, cause):
    result = admin.ctl(*words.split())
    assert (result.returncode, result.stdout, admin.requests) == (2, "", [])
    assert cause in result.stderr


class Terminal:
    """`hncctl top` on a pseudo-terminal of 80 by 24."""

    def __init__(self, lab, admin):
        self.master, self.slave = os.openpty()
        lab.callback(os.close, self.master)
        lab.callback(os.close, self.slave)
        fcntl.ioctl(self.slave, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
        self.modes = termios.tcgetattr(self.slave)
        self.top = lab.enter_context(subprocess.Popen(
            [HNCCTL, "-s", admin.server_address, "top", "-n", "0.05"], stdin=self.slave,
            stdout=self.slave, env={**os.environ, "LC_ALL": "C.UTF-8"}))
        lab.callback(self.top.kill)

    def expect(self, text):
        seen = bytearray()

        def found():
            while text.encode() not in seen and select.select([self.master], [], [], 0)[0]:
                seen.extend(os.read(self.master, 65536))
            return text.encode() in seen
        wait_for(found, repr(text))
        return seen.decode(errors="replace")

    def restored(self):
        return termios.tcgetattr(self.slave) == self.modes


@pytest.mark.parametrize("ending", ["q", signal.SIGINT, signal.SIGTERM])
def test_top_restores_the_terminal(lab, admin, ending):
    terminal = Terminal(lab, admin)
    terminal.expect("q quits")
    assert not terminal.restored()
    terminal.top.send_signal(signal.SIGTSTP)
    terminal.expect("\x1b[?25h\x1b[?1049l")
    os.waitpid(terminal.top.pid, os.WUNTRACED)
    assert terminal.restored()
    terminal.top.send_signal(signal.SIGCONT)
    terminal.expect("\x1b[?1049h")
    if ending == "q":
        os.write(terminal.master, b"q")
    else:
        terminal.top.send_signal(ending)
    terminal.expect("\x1b[?25h\x1b[?1049l")
    assert terminal.top.wait(20) == 0 and terminal.restored()


def test_top_shows_each_path(lab, admin):
    admin.answer = bonded_status()
    seen = Terminal(lab, admin).expect("hill/sat0")
    assert re.search(r"hill/wwan0 +up +40.0 ms +5.5 ms .* 19.50 +link", seen)


def test_top_shows_no_loss_or_rate_that_was_not_measured(lab, admin):
    hill = admin.answer["peers"][0]
    hill.update(address=None, paths=[{
        "name": "hub", "via": ["hub"], "up": True, "in_use": True, "rtt_ms": 20.26, "loss_in": 0,
        "delivered_mbit": 0}])
    seen = Terminal(lab, admin).expect("q quits")
    peer, path = re.findall(r"hill(?:/hub)? +up +20.3 ms(.*)", seen)[:2]
    assert set(peer.split() + path.split()) == {"-"}


def test_top_draws_history_scrolls_and_outlasts_an_outage(lab, admin):
    admin.answer["flows"] = [{"name": f"flow{i}", "up": True} for i in range(30)]
    admin.answer["node"]["warnings"] = ["w" * 200]
    terminal = Terminal(lab, admin)
    seen = terminal.expect("10.0%  " + " " * 9 + "███")
    assert "w" * 78 in seen and "w" * 79 not in seen and "flow29" not in seen
    admin.answer["peers"][0]["loss_out"] = 0.05
    terminal.expect("█▅")
    os.write(terminal.master, b"  ")
    terminal.expect("flow29")
    admin.answer = b""
    terminal.expect("still trying")
    admin.answer = status()
    terminal.expect("vpn")


@pytest.mark.parametrize("typed, offered", [
    ("re", ["reload"]), ("trace ''", [r"\$\(echo\ \"x\"\)"]), ("set peer d", ["dale"]),
    ("set peer dale r", ["rate_mbit", "redundancy"]), ("init --t", ["--tun"])])
def test_completion(admin, typed, offered):
    admin.answer["flows"][0]["name"] = '$(echo "x")'
    del admin.answer["peers" if "trace" in typed else "flows"]
    script = f"""source "$0"; COMP_WORDS=("$1" -s "$2" {typed})
        COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1)); _hncctl; printf '%s\\n' "${{COMPREPLY[@]}}" """
    shown = subprocess.check_output(["bash", "-c", script, SOURCE / "contrib/completion/hncctl",
                                     HNCCTL, admin.server_address], text=True)
    assert shown.splitlines() == offered
