"""One TCP connection through a tunnel: across the lossy chain, and across a clean wire."""

from harness import BUILD, Lab, Overlay, Proxy, chain
from harness.hub import Relayed
from harness.tcp import Hosts

from . import rivals
from .catalogue import CHAIN
from .report import Figure, Table


def wireguard_bare(lab, hosts):
    proxy = Proxy(lab, hosts.left)
    hosts.wireguard(rivals.bare(proxy, CHAIN.layout, hosts.WIREGUARD, "127.0.0.1"))


def wireguard_hncd(lab, hosts, **flow):
    net = Overlay(lab, CHAIN.layout, flow, namespace=hosts.left)
    net["exit"].config["flows"][0]["deliver"] = hosts.WIREGUARD
    hosts.wireguard(net.start().entry)


def wireguard_direct(_, hosts):
    hosts.wireguard(hosts.WIREGUARD)


def tun_direct(lab, hosts, build=BUILD):
    net = Overlay(lab, chain(1), {"tun": "hnc0"})
    for node, host, outer, inner in zip(net.nodes.values(), (hosts.left, hosts.right),
                                        hosts.OUTER, hosts.INNER):
        node.use(build)
        node.namespace = host
        node.config["listen"] = f"{outer}:7400"
        node.config["flows"][0]["tun_address"] = f"{inner}/24"
    net["entry"].config["peers"][0]["address"] = f"{hosts.OUTER[1]}:7400"
    net.start()


def tunnel_direct(lab, hosts):
    net = Relayed(lab, chain(1))
    for node, host, outer, inner, other in zip(net.nodes.values(), (hosts.left, hosts.right),
                                               hosts.OUTER, hosts.INNER, reversed(hosts.INNER)):
        node.namespace = host
        node.config.update(listen=f"{outer}:7400", flows=None,
                           tunnel={"device": "hnc0", "address": f"{inner}/24"})
        node.config["peers"][0]["allowed_ips"] = [other]
    net["entry"].config["peers"][0]["address"] = f"{hosts.OUTER[1]}:7400"
    net.start()


# name, links, tunnel, how to lay it, congestion control, seconds
CASES = [
    *((f"{name}-{control}", "chain", tunnel, lay, control, 8)
      for control in ("cubic", "bbr")
      for name, tunnel, lay in (
          ("bare", "wireguard-go", wireguard_bare),
          ("hncd", "wireguard-go over hncd", wireguard_hncd),
          ("ordered", "wireguard-go over hncd, `ordered`",
           lambda lab, hosts: wireguard_hncd(lab, hosts, ordered=True)))),
    ("wireguard", "clean veth", "wireguard-go", wireguard_direct, "cubic", 5),
    ("tun", "clean veth", "hncd's `tun`", tun_direct, "cubic", 5),
]


def tcp(options):
    table = Table("tcp", "links", "tunnel", "congestion control", "Mbit/s", "retransmitted")
    for name, path, tunnel, lay, control, seconds in CASES:
        if not options.wants(name):
            continue
        with Lab() as lab:
            hosts = Hosts(lab)
            lay(lab, hosts)
            try:
                end = hosts.iperf("--congestion", control, "--time",
                                  max(1, round(seconds * options.scale)))
            except RuntimeError as error:
                if "TCP_CONGESTION" not in str(error):
                    raise
                table.add(path, tunnel, f"{control}: not in this kernel")
                continue
        table.add(path, tunnel, control, Figure(end["sum_received"]["bits_per_second"] / 1e6),
                  end["sum_sent"]["retransmits"])
    return [table]
