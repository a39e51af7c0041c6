"""Daemons joined by links, with one flow across them, from a short description."""

import functools
import itertools
from dataclasses import dataclass, field

from .daemon import Daemon
from .lab import BUILD, Address, Lab, Process, Settings
from .namespace import Namespace
from .tools import Outcome, Proxy, Stream

FLOW = "data"
ROGUE = BUILD / "tests/sim/rogue"


@dataclass
class Link:
    """`source` calls `target`, and sends the flow to it."""

    source: str
    target: str
    impair: Settings | None = None  # for the proxy; None joins the two directly
    peer: Settings = field(default_factory=dict)  # config keys, for both sides
    share: float | None = None

    @property
    def name(self) -> str:
        return f"{self.source}>{self.target}"


def links(paths: str, impair: Settings | None = None, peer: Settings | None = None,
          share: float | None = None) -> list[Link]:
    """Alike links along paths such as "a>b>d a>c>d". Add lists to mix kinds."""
    return [Link(source, target, impair, peer or {}, share)
            for path in paths.split() for source, target in itertools.pairwise(path.split(">"))]


def chain(hops: int, impair: Settings | None = None, peer: Settings | None = None) -> list[Link]:
    """entry>relay1>...>exit"""
    return links(">".join(["entry", *(f"relay{i}" for i in range(1, hops)), "exit"]), impair, peer)


class Overlay:
    """The node that no link leads to is the entry, and those that none leaves are exits.

    `flow` holds config keys for the endpoints, and `top` for every node. Until start(), any
    node's `config` can be changed.
    """

    def __init__(self, lab: Lab, layout: list[Link], flow: Settings | None = None,
                 top: Settings | None = None, namespace: Namespace | None = None,
                 host: str = "127.0.0.1") -> None:
        self.lab = lab
        self.layout = layout
        self.namespace = namespace
        self.entry = lab.address(host)
        self.exits: dict[str, Address] = {}
        names = dict.fromkeys(name for link in layout for name in (link.source, link.target))
        self.nodes = {name: Daemon(lab, name, {"peers": [], **(top or {})}, namespace, host)
                      for name in names}
        for link in layout:
            self._join(link)
        for node in self.nodes.values():
            node.config["flows"] = [self._flow(node.name, flow or {})]

    def __getitem__(self, name: str) -> Daemon:
        return self.nodes[name]

    @functools.cached_property
    def proxy(self) -> Proxy:
        """Its links are named like "entry>relay1"."""
        return Proxy(self.lab, self.namespace)

    @property
    def exit(self) -> Address:
        """Where the only exit delivers."""
        (address,) = self.exits.values()
        return address

    def _join(self, link: Link) -> None:
        address = self[link.target].address
        if link.impair is not None:
            address = self.proxy.link(link.name, address, link.impair)
        both = {"key_file": self.lab.key(f"{link.source}-{link.target}"), **link.peer}
        self[link.source].config["peers"].append({"name": link.target, "address": address, **both})
        self[link.target].config["peers"].append({"name": link.source, **both})

    def _flow(self, node: str, settings: Settings) -> Settings:
        sources = [link.source for link in self.layout if link.target == node]
        targets = [link.target if link.share is None else {"peer": link.target, "share": link.share}
                   for link in self.layout if link.source == node]
        flow: Settings = {"name": FLOW, "from": sources or None, "to": targets or None}
        if sources and targets:
            return flow
        flow.update(settings, key_file=self.lab.key(FLOW))
        if len(targets) < 2:
            flow.pop("spread", None)
        if "tun" in flow:
            return flow
        if targets:
            return {"listen": self.entry, **flow}
        self.exits[node] = self.lab.address(self.entry.host)
        return {"deliver": self.exits[node], **flow}

    def corrupt(self, relay: str, forge: int, **settings: int) -> Process:
        """Before start(): has the rogue program speak for a relay, on its one onward link."""
        (peer,) = (peer for peer in self[relay].config["peers"] if "address" in peer)
        host = self.entry.host
        rogue = self.lab.spawn(ROGUE, Address(host, 0), peer["address"], peer["key_file"], relay,
                               peer["name"], f"forge={forge}",
                               *(f"{key}={value}" for key, value in settings.items()),
                               namespace=self.namespace, piped=True)
        peer["address"] = Address(host, rogue.hear()["port"])
        return rogue

    def start(self) -> "Overlay":
        """Returns once the links are up."""
        for node in reversed(self.nodes.values()):
            node.start()
        for node in self.nodes.values():
            node.wait_up()
        return self

    def stream(self, **settings: float) -> Stream:
        impaired = any(link.impair is not None for link in self.layout)
        return Stream(self.lab, self.entry, self.exits.values(), source=self.namespace,
                      sink=self.namespace, proxy=self.proxy if impaired else None, **settings)

    def carry(self, **settings: float) -> Outcome:
        return self.stream(**settings).finish()
