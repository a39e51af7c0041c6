"""Runs real daemons, bad links and checked traffic, for the system tests and the benchmarks.

    with Lab() as lab:
        net = Overlay(lab, links("a>b>c", impair={"loss": 0.1, "delay_ms": 10})).start()
        assert net.carry(count=2000).wrong == 0
        print(net["c"].flow()["repaired"])

The environment variable HNCD_BUILD names the build folder; the default is the source folder.
"""

from .daemon import Daemon, config_text
from .lab import BUILD, HNCCTL, HNCD, SOURCE, Address, Lab, Process, Settings, wait_for
from .namespace import Namespace, namespaces_missing
from .overlay import Link, Overlay, chain, links
from .tools import Outcome, Proxy, Stream

__all__ = [
    "BUILD", "HNCCTL", "HNCD", "SOURCE", "Address", "Daemon", "Lab", "Link", "Namespace",
    "Outcome", "Overlay", "Process", "Proxy", "Settings", "Stream", "chain", "config_text",
    "links", "namespaces_missing", "wait_for",
]
