"""Follows a page of the manual as its reader would, on hosts that have hncd installed.

A fenced block is a step if its first line says where it belongs:

    # On laptop and hub: ...        commands; "each host" is each that the page began with
    # /etc/hncd/hncd.conf on hub    a file, in which KEY OF hub is the key that hub last printed

A `text` block is a sample of what the commands before it print.
"""

import json
import re
import subprocess

from .hosts import write_sysctl
from .lab import HNCCTL, HNCD, SOURCE, wait_for

# A host has its own processes, /run, /etc and /usr/share. All of it ends with the input of `cat`.
BOOT = """
for folder in /etc /usr/share; do
    mkdir -p upper$folder work$folder
    mount -t overlay -o lowerdir=$folder,upperdir=$PWD/upper$folder,workdir=$PWD/work$folder \
        none $folder
done
mount -t tmpfs none /run
for folder in /etc/hncd /etc/wireguard /etc/systemd/system /usr/share/hncd /run/hncd; do
    mkdir -p $folder shared$folder
    mount --bind shared$folder $folder
done
cp "$1/systemd/tun.conf" /usr/share/hncd
rm -f /etc/hosts /etc/nsswitch.conf
ln -s "$2" /etc/hosts
echo 'hosts: files' >/etc/nsswitch.conf
echo true
exec cat
"""

# tests/package/guest has the real one. Here too, the daemon has no privilege without the drop-in.
SYSTEMCTL = """#!/bin/sh -e
case $* in
"enable --now hncd")
    allowed=-all
    [ ! -f /etc/systemd/system/hncd.service.d/tun.conf ] || allowed=-all,+net_admin
    hncd -c /etc/hncd/hncd.conf --check
    setpriv --bounding-set=$allowed hncd -c /etc/hncd/hncd.conf >>"$HOME/hncd.log" 2>&1 &
    until hncctl status >/dev/null 2>&1; do kill -0 $!; sleep 0.05; done ;;
"reload hncd") hncctl reload ;;
*) echo "the test has no systemctl $*" && exit 1 ;;
esac
"""

SCP = """#!/bin/bash -e
[[ ${!#} =~ ^root@([a-z]+):(/.*) ]]
cp "${@:1:$#-1}" "$HOME/../${BASH_REMATCH[1]}/shared${BASH_REMATCH[2]}"
"""

KEY = r"^[A-Za-z0-9+/]{43}=$"


def blocks(page):
    """The kind and the text of each fenced block."""
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(), re.M | re.S)


def broken_links(page):
    def prose(path):
        return re.sub(r"^```.*?^```$", "", path.read_text(), flags=re.M | re.S)

    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or anchor and anchor not in (
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
                for heading in re.findall(r"^#+ (.*)", prose(target), re.M)):
            yield f"{page.name}: {link}"


def words(text):
    """Those that do not change from run to run."""
    return set(re.findall(r"(?<!\S)[A-Za-z][a-zA-Z_/]{2,}(?!\S)", text)) - {"link", "application"}


class Host:
    def __init__(self, site, name):
        self.name, self.site, self.key = name, site, None
        self.network = site.lab.namespace()
        self.home = site.lab.folder / name
        (self.home / "home").mkdir(parents=True)
        self.init = site.lab.spawn(
            "env", "-C", self.home, "unshare", "--mount", "--pid", "--fork", "--kill-child",
            "--mount-proc", "sh", "-ec", BOOT, "-", SOURCE, site.names, namespace=self.network,
            name=name, piped=True)
        self.init.hear()

    def attempt(self, script):
        """Returns whether it succeeded, and its output. What it puts in the background goes on."""
        spaces = f"/proc/{self.init.pid}/ns"
        with self.network.entered(), (self.home / "output").open("w+") as output:
            (self.home / "output").unlink()
            status = subprocess.call(
                ["nsenter", f"--mount={spaces}/mnt", f"--pid={spaces}/pid_for_children",
                 "env", "-C", self.home / "home", "bash", "-ec", script],
                env={"HOME": self.home, "PATH": f"{self.site.bin}:/usr/bin:/usr/sbin:/bin:/sbin"},
                stdin=subprocess.DEVNULL, stdout=output, stderr=output, timeout=90)
            output.seek(0)
            text = output.read()
        print(f"--- on {self.name}:\n{script}\n{text}")
        return status == 0, text

    def run(self, script):
        fine, text = self.attempt(script)
        assert fine, text
        return text

    def status(self):
        return json.loads(self.run("hncctl status --json"))

    def close(self):
        self.init.end_input()
        self.init.popen.wait()
        if (log := self.home / "hncd.log").exists():
            print(f"--- the log of {self.name}:\n{log.read_text()}")


class Site:
    """Hosts around one router, which stands for the Internet."""

    def __init__(self, lab):
        self.lab, self.hosts, self.wires = lab, {}, 0
        self.router = lab.namespace()
        write_sysctl(self.router, "ipv4/ip_forward", 1)
        self.names = lab.folder / "hosts"
        self.names.write_text("127.0.0.1 localhost\n")
        self.bin = lab.folder / "bin"
        self.bin.mkdir()
        for name, text in (("systemctl", SYSTEMCTL), ("scp", SCP),
                           ("hncd", f'#!/bin/sh\nexec "{HNCD}" "$@"'),
                           ("hncctl", f'#!/bin/sh\nexec "{HNCCTL}" "$@"')):
            (self.bin / name).write_text(text)
            (self.bin / name).chmod(0o755)

    def __getitem__(self, name):
        if name not in self.hosts:
            self.hosts[name] = Host(self, name)
        return self.hosts[name]

    def close(self):
        for host in self.hosts.values():
            host.close()

    def wire(self, name, address, gateway, device="eth0"):
        self.wires += 1
        port, network = f"wire{self.wires}", self[name].network
        self.router.ip(f"link add {port} type veth peer name {device} netns {network.path}")
        self.router.configure(port, f"{gateway}/24")
        network.configure(device, f"{address}/24")

    def narrow(self, name, device, mbit):
        """Limits the latest wire, in both directions."""
        for host, end in (self[name].network, device), (self.router, f"wire{self.wires}"):
            host.run("tc", "qdisc", "add", "dev", end, "root", "tbf", "rate", f"{mbit}mbit",
                     "burst", 4000, "latency", "100ms")

    def add(self, name, public=False, network=None):
        """A public host is NAME.example.net. Any other can only call."""
        network = network or f"198.18.{self.wires}"
        self.wire(name, f"{network}.1", f"{network}.254")
        self[name].network.ip(f"route add default via {network}.254")
        if public:
            self.names.write_text(f"{self.names.read_text()}{network}.1 {name}.example.net\n")
        else:
            self.filter(f"ip daddr {network}.1 ct state new drop")

    def filter(self, rule):
        self.router.run("nft", f"table ip t {{ chain c {{ type filter hook forward priority 0; "
                        f"{rule}; }}; }}")

    def _command(self, host, script, sample):
        """A reader tries a step that only looks again, if it came too early."""
        looks = re.search(r"^(ping|hncctl (status|route|speed))", script, re.M)

        def done():
            fine, text = host.attempt(script)
            assert fine or looks, text
            assert words(sample) <= words(text) or looks, text
            host.key = next(iter(re.findall(KEY, text, re.M)), host.key)
            return fine and words(sample) <= words(text)

        wait_for(done, f"{host.name} to show {sample or 'an answer'}", 60)

    def follow(self, page, later=()):
        """`later` names the hosts that the page does not begin with."""
        found = blocks(SOURCE / page)
        for (kind, text), after in zip(found, [*found[1:], ("", "")]):
            if kind == "sh":
                names = re.split(", | and ", re.match(r"# On (.*?):", text)[1])
                if names == ["each host"]:
                    names = [name for name in self.hosts if name not in later]
                for name in names:
                    self._command(self.hosts[name], text, after[1] if after[0] == "text" else "")
            elif kind != "text":
                path, name = re.match(r"# (/etc/\S+) on (\w+)\n", text).groups()
                text = re.sub(r"KEY OF (\w+)", lambda match: self.hosts[match[1]].key, text)
                self.hosts[name].run(f"cat >{path} <<'END'\n{text}END")
