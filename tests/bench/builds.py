"""This build beside another: TCP through a TUN device, and CPU for each datagram."""

import functools
import math
import statistics

from harness import BUILD, Lab, Overlay, chain
from harness.tcp import Hosts

from . import speed, tcp
from .report import Figure, Table

TUN_SECONDS = 5


def tun_mbit(lay, options):
    with Lab() as lab:
        hosts = Hosts(lab)
        lay(lab, hosts)
        end = hosts.iperf("--congestion", "cubic", "--time", math.ceil(TUN_SECONDS * options.scale))
    return end["sum_received"]["bits_per_second"] / 1e6


def pair(build):
    def lay(lab):
        net = Overlay(lab, chain(1))
        for node in net.nodes.values():
            node.use(build)
        return speed.of_overlay(net)
    return lay


def builds(options):
    table = Table("builds", "what", "this build", "against", "ratio", "lost, %")
    rounds = max(options.runs, speed.ROUNDS)
    lays = tcp.tun_direct, tcp.tunnel_direct, functools.partial(tcp.tun_direct,
                                                                build=options.against)
    runs = [[tun_mbit(lay, options) for lay in lays] for _ in range(rounds)]
    *own, theirs = map(statistics.median, zip(*runs))
    for what, ours in zip(("`tun`", "`tunnel`, public keys"), own):
        table.add(f"TCP through {what}", f"{ours:,.0f} Mbit/s", f"the other: {theirs:,.0f} Mbit/s",
                  Figure(ours / theirs, least=0.9))
    ours, theirs, floor = speed.costs(options, pair(BUILD), pair(options.against),
                                      speed.forwarders(2), rounds=rounds)
    speed.add_ratio(table, "entry and exit", ours, "the other", theirs)
    speed.add_ratio(table, "entry and exit", ours, "two forwarders", floor, 1.7)
    return [table]
