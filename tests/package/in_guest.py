"""The package's life under systemd, as docs/operations.md tells it. tests/package/guest runs this.

The guest is the host "home", with hncd.service. "hill" and "office" are network namespaces, each
with an instance of hncd@.service. Each step builds on those before, so the first failure ends it.
"""

import json
import re
import subprocess
import sys
import time
import traceback
import urllib.request
from pathlib import Path

from echo import Traffic

UNITS = ["hncd", "hncd@hill", "hncd@office"]
CONFIG = Path("/etc/hncd/hncd.conf")
ENTRY = ("127.0.0.1", 51821)
traffic = None


def run(script):
    return subprocess.run(["bash", "-ec", script], text=True, stdin=subprocess.DEVNULL,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=900)


def sh(script):
    done = run(script)
    assert done.returncode == 0, f"{script}\n{done.stdout}"
    return done.stdout.strip()


def show(name, unit="hncd"):
    return sh(f"systemctl show --value -p {name} {unit}")


def pids():
    return [show("MainPID", unit) for unit in UNITS]


def status():
    return json.loads(sh("hncctl status --json"))


def wait_for(condition, timeout=90):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.5)


def wait_logged(pattern):
    wait_for(lambda: re.search(pattern, sh("journalctl -u hncd -o cat")))


def drop_in(unit, name, settings):
    folder = Path(f"/etc/systemd/system/{unit}.service.d")
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(f"[Service]\n{settings}\n")


def install():
    """installing makes the user and the folder, and starts nothing"""
    sh("apt-get install -y ./hncd.deb")
    assert sh("stat -c '%U:%G %a' /etc/hncd") == "root:hncd 750"
    assert (show("ActiveState"), show("UnitFileState")) == ("inactive", "disabled")
    assert sh("systemd-analyze verify --man=no hncd.service hncd@a.service") == ""


def no_config():
    """with no config, start fails, says why, and is not retried"""
    assert run("systemctl start hncd").returncode != 0
    wait_logged("/etc/hncd/hncd.conf")
    time.sleep(2)
    assert (show("ActiveState"), show("NRestarts")) == ("failed", "0")


def start():
    """start: three hosts from hncctl init carry traffic, one with a key by LoadCredential="""
    global traffic
    sh("""
        ip netns add hill; ip -n hill link set lo up
        ip netns add office; ip -n office link set lo up
        ip link add name up0 type veth peer name down0 netns hill
        ip -n hill link add name up0 type veth peer name down0 netns office
        ip address add 192.0.2.1/30 dev up0; ip link set up0 up
        ip -n hill address add 192.0.2.2/30 dev down0; ip -n hill link set down0 up
        ip -n hill address add 192.0.2.5/30 dev up0; ip -n hill link set up0 up
        ip -n office address add 192.0.2.6/30 dev down0; ip -n office link set down0 up
        systemd-run -p NetworkNamespacePath=/run/netns/office python3 "$PWD/echo.py" 51820

        hncctl init -o overlay home hill=192.0.2.2 office=192.0.2.6
        cd overlay
        # An emulated processor can stall for seconds, and what waits beyond the budget is dropped.
        sed -i 's/name = "vpn";/& latency_ms = 9000;/' home/hncd.conf office/hncd.conf
        cp home/* hill/hill-office.key /etc/hncd/
        cp hill/hncd.conf /etc/hncd/hill.conf
        sed 's/vpn.key/private.key/' office/hncd.conf >/etc/hncd/office.conf
        cp office/vpn.key /root/private.key
    """)
    for host in "hill", "office":
        drop_in(f"hncd@{host}", "host.conf", f"NetworkNamespacePath=/run/netns/{host}")
    drop_in("hncd@office", "keys.conf", "LoadCredential=private.key:/root/private.key")
    sh("systemctl enable --now " + " ".join(UNITS))
    traffic = Traffic(ENTRY)
    traffic.wait_flowing()


def show_status():
    """status: systemctl and hncctl tell of a node that has no privileges"""
    wait_for(lambda: re.search(r"1(/| of )1", show("StatusText")))
    print(sh("systemctl status -n 5 hncd; hncctl status; hncctl -s /run/hncd-hill/hncd.sock peers"))
    assert status()["flows"][0]["delivered"] >= 20
    assert status()["node"]["warnings"] == [], "the service gets the buffers that it asks for"
    assert sh(f"stat -c %U /proc/{show('MainPID')}/task") == "hncd"
    process = Path(f"/proc/{show('MainPID')}/status").read_text()
    assert "CapEff:\t0000000000000000" in process and "Seccomp:\t2" in process


def security():
    """systemd-analyze security scores 2.0 or lower"""
    for unit in "hncd", "hncd@hill":
        score = re.search(r"exposure level .*: ([\d.]+)", sh(f"systemd-analyze security {unit}"))[1]
        print(f"{unit}: {score}")
        assert float(score) <= 2.0


def reload():
    """reload applies a new file, with a new key that only root could read, and loses nothing"""
    before, first = pids(), traffic.wait_flowing()
    sh("umask 077; hncctl keygen >/etc/hncd/next.key")
    CONFIG.write_text(CONFIG.read_text().replace(
        'latency_ms = 9000;', 'latency_ms = 10000; accept_key_file = "next.key";'))
    sh("systemctl reload " + " ".join(UNITS))
    assert status()["flows"][0]["latency_ms"] == 10000
    assert not (lost := traffic.lost_since(first)), f"{lost}\n{sh('hncctl status')}"
    assert (pids(), show("ActiveState")) == (before, "active")


def bad_reload():
    """reload of a bad file fails, logs the line, and changes nothing"""
    before, first, good = pids(), traffic.wait_flowing(), CONFIG.read_text()
    CONFIG.write_text(good.replace("latency_ms = 10000", "latncy_ms = 50"))
    assert run("systemctl reload hncd").returncode != 0
    wait_logged(r"hncd.conf:\d+: .*latncy_ms")
    assert "latncy_ms" in sh("journalctl -u hncd -p err")
    assert status()["flows"][0]["latency_ms"] == 10000
    assert not (lost := traffic.lost_since(first)), f"{lost}\n{sh('hncctl status')}"
    assert (pids(), show("ActiveState")) == (before, "active")
    CONFIG.write_text(good)
    sh("systemctl reload hncd; systemctl kill -s HUP hncd")
    wait_for(lambda: status()["node"]["reloads"] == 3 and show("ActiveState") == "active")


def watchdog():
    """the watchdog leaves a sound daemon alone, restarts a hung one, and traffic resumes"""
    time.sleep(12)
    assert [show("NRestarts", unit) for unit in UNITS] == ["0"] * 3
    hung = show("MainPID")
    sh(f"kill -STOP {hung}")
    wait_for(lambda: show("NRestarts") == "1" and show("ActiveState") == "active")
    wait_logged("Watchdog timeout")
    assert show("MainPID") != hung
    traffic.wait_flowing()


def admin_group():
    """admin.group lets its members in, and nobody else"""
    CONFIG.write_text(CONFIG.read_text() + 'admin = { group = "adm"; };\n')
    drop_in("hncd", "admin.conf", "SupplementaryGroups=adm")
    sh("systemctl daemon-reload; systemctl restart hncd")
    as_user = "setpriv --reuid nobody --regid {} --clear-groups "
    sh(as_user.format("adm") + "hncctl status")
    assert run(as_user.format("nogroup") + "hncctl status").returncode != 0
    assert run(as_user.format("adm") + "cat /etc/hncd/vpn.key").returncode != 0


def upgrade():
    """an upgrade restarts every running instance"""
    before = pids()
    sh("dpkg -i hncd.deb")
    assert not set(pids()) & {"0", *before}
    traffic.wait_flowing()


def stop():
    """stop is clean, and nothing was ever delivered wrong or twice"""
    sh("systemctl stop " + " ".join(UNITS))
    traffic.end()
    for unit in UNITS:
        assert (show("Result", unit), show("ExecMainStatus", unit)) == ("success", "0")
    assert not list(Path("/run").glob("hncd*"))
    assert traffic.wrong_or_twice == 0
    print(f"{len(traffic.answered)} of {traffic.sent} datagrams came back, restarts included")


def tun():
    """TUN is refused without the drop-in, and carries ping with it"""
    sh("""
        hncctl init -o routed --tun hnc0 home hill=192.0.2.2
        cp routed/home/* /etc/hncd/
        cp routed/hill/hncd.conf /etc/hncd/hill.conf
    """)
    assert run("systemctl start hncd").returncode != 0
    wait_logged("tun.conf")
    sh("""
        for unit in hncd hncd@hill; do
            install -D -m 644 -t /etc/systemd/system/$unit.service.d /usr/share/hncd/tun.conf
        done
        systemctl daemon-reload
        systemctl restart hncd hncd@hill
        ping -c 3 -w 60 -s 1300 10.74.0.2
    """)


def bond():
    """a tunnel with public keys fills two uplinks, outlives either, and is on the status page"""
    sh("""
        ip link add name up1 type veth peer name down1 netns hill
        ip address add 192.0.2.9/30 dev up1; ip link set up1 up
        ip -n hill address add 192.0.2.10/30 dev down1; ip -n hill link set down1 up
        ip route add default via 192.0.2.10 metric 200
        echo 2 >/proc/sys/net/ipv4/conf/all/rp_filter

        hncctl init -o bonded --hub hill=192.0.2.2 home
        cp bonded/home/* bonded/hill/hill.key /etc/hncd/
        cp bonded/hill/hncd.conf /etc/hncd/hill.conf
    """)
    CONFIG.write_text(CONFIG.read_text().replace(
        'name = "hill";', 'name = "hill"; rate_mbit = 0.3; '
        'paths = ( { interface = "up0"; }, { interface = "up1"; } );'
    ) + 'metrics = { listen = "127.0.0.1:9740"; };\n')
    sh("systemctl restart hncd hncd@hill")

    def paths(field):
        return [path[field] for path in status()["peers"][0]["paths"]]

    wait_for(lambda: paths("in_use") == [True, True])
    assert status()["peers"][0]["handshakes"] >= 1
    sh("ping -q -c 400 -i 0.02 -w 60 -s 1200 10.74.0.1")  # more than one path may carry
    print(sh("hncctl status"))
    assert min(paths("bytes_sent")) > 50000
    for device, states in ("up0", [False, True]), ("up1", [True, False]):
        sh(f"ip link set {device} down")
        wait_for(lambda: paths("up") == states)
        sh(f"ping -c 3 -w 60 10.74.0.1; ip link set {device} up")
    with urllib.request.urlopen("http://127.0.0.1:9740/page.json", timeout=60) as answer:
        assert [peer["name"] for peer in json.load(answer)["peers"]["items"]] == ["hill"]


def purge():
    """purging stops every instance, and keeps the keys"""
    sh("dpkg --purge hncd")
    assert [show("ActiveState", unit) for unit in UNITS] == ["inactive"] * 3
    assert Path("/etc/hncd/vpn.key").exists()


def ansible():
    """the Ansible role installs the package and starts TUN endpoints, and then changes nothing"""
    sh("""
        rm -r /etc/hncd /etc/systemd/system/hncd*.d/tun.conf
        mkdir ansible/keys; cp routed/home/*.key ansible/keys
    """)

    def host(peer, side, address, **variables):
        return {**variables, "hncd_config": {
            "peers": [{**peer, "key_file": "home-hill.key"}],
            "flows": [{"name": "vpn", side: [peer["name"]], "key_file": "vpn.key", "tun": "hnc1",
                       "tun_address": address}]}}

    Path("ansible/hosts.json").write_text(json.dumps({"hncd": {
        "vars": {"ansible_connection": "local", "ansible_become": False, "ansible_pipelining": True,
                 "ansible_python_interpreter": "/usr/bin/python3"},
        "hosts": {"home": host({"name": "hill", "address": "192.0.2.2:7400"}, "to", "10.75.0.1/30",
                               hncd_deb=str(Path("hncd.deb").resolve())),
                  "hill": host({"name": "home"}, "from", "10.75.0.2/30", hncd_instance="hill")}}}))
    play = "ansible-playbook -i ansible/hosts.json ansible/site.yml"
    sh(f"{play}; ping -c 3 -w 60 10.75.0.2")
    before = pids()
    assert re.findall(r"changed=(\d+)", sh(play)) == ["0", "0"]
    assert pids() == before


STEPS = [install, no_config, start, show_status, security, reload, bad_reload, watchdog,
         admin_group, upgrade, stop, tun, bond, purge, ansible]


def main():
    for passed, step in enumerate(STEPS):
        began = time.monotonic()
        try:
            step()
        except Exception:
            traceback.print_exc(file=sys.stdout)
            print(run("journalctl -n 60 -u 'hncd*'").stdout)
            print(f"FAILED: {step.__doc__}")
            print(f"{passed} passed, 1 failed, {len(STEPS) - passed - 1} skipped")
            return
        print(f"ok ({time.monotonic() - began:3.0f} s): {step.__doc__}")
    print(f"{len(STEPS)} passed, 0 failed")


main()
