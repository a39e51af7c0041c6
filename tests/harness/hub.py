"""Overlays with public keys: a hub with its clients, and a chain of relays with no flows."""

import subprocess
from pathlib import Path

from .daemon import Daemon
from .hosts import PORT
from .lab import HNCCTL, Address, wait_for
from .overlay import Overlay


def public_key(lab, name):
    """That of the private key in lab.key(name)."""
    return subprocess.check_output([HNCCTL, "pubkey"], text=True,
                                   input=Path(lab.key(name)).read_text()).strip()


def listing(lab, name, **keys):
    """An item of `peers`."""
    return {"name": name, "public_key": public_key(lab, name), **keys}


def wait_flows(*nodes):
    for node in nodes:
        wait_for(lambda: all(flow["up"] for flow in node.ask("flows")["flows"]),
                 f"the flows of {node.name}")


class Relayed(Overlay):
    """A chain with public keys alone. Its entry reaches its exit by `via`, if there are relays."""

    def __init__(self, lab, layout, flow=None):
        super().__init__(lab, layout, flow)
        first, *relays, last = self.nodes.values()
        for node in self.nodes.values():
            node.config["private_key_file"] = lab.key(node.name)
            for peer in node.config["peers"]:
                peer.update(key_file=None, public_key=public_key(lab, peer["name"]))
        for node in relays:
            node.config.update(relay=True, flows=None)
        if relays:
            first.config["peers"].append(listing(lab, last.name, via=[one.name for one in relays]))
            last.config["peers"].append(listing(lab, first.name))
        first.config["flows"][0].update({"to": [last.name], "key_file": None})
        last.config["flows"][0].update({"from": [first.name], "key_file": None})


class Hub:
    """Hosts on one network, 198.18.0.0/16. The hub is the first, and 10.74.0.1 in the tunnel."""

    def __init__(self, lab):
        self.lab = lab
        self.hosts = 1
        self.network = lab.namespace()
        # Without an address of its own, a bridge takes another when a host joins.
        self.network.ip("link add lan address 02:00:00:00:00:01 type bridge")
        self.network.configure("lan", "198.18.0.1/16")
        self.hub = self.node("hub", self.network, 1)
        self.hub.config["relay"] = True
        self.listed = listing(lab, "hub", address=Address("198.18.0.1", PORT))

    @staticmethod
    def inner(number):
        return f"10.74.{number // 256}.{number % 256}"

    def host(self):
        """Its address is the next after 198.18.0.1."""
        self.hosts += 1
        host, wire = self.lab.namespace(), f"wire{self.hosts}"
        self.network.ip(f"link add {wire} master lan up type veth peer name eth0 netns {host.path}")
        host.configure("eth0", f"198.18.0.{self.hosts}/16")
        return host

    def node(self, name, host, number):
        tunnel = {"device": "hnc0", "address": [f"{self.inner(number)}/16", f"fd74::{number}/64"]}
        return Daemon(self.lab, name, {"listen": Address("::", PORT), "tunnel": tunnel, "peers": [],
                                       "private_key_file": self.lab.key(name)}, host)

    def enrol(self, name, key):
        """Has the hub list a client with this public key. Returns its number in the tunnel."""
        number = len(self.hub.config["peers"]) + 2
        self.hub.config["peers"].append({"name": name, "public_key": key, "allowed_ips": [
            f"{self.inner(number)}/32", f"fd74::{number}/128"]})
        return number

    def client(self, name):
        """The hub lists it, and it sends the tunnel's own prefixes to the hub."""
        number = self.enrol(name, public_key(self.lab, name))
        node = self.node(name, self.host(), number)
        node.inner = self.inner(number)
        node.config["peers"].append({**self.listed, "allowed_ips": ["10.74.0.0/16", "fd74::/64"]})
        return node
