"""Junk on the overlay port, ten thousand flows, and the soak."""

import itertools
import math
import sys
import time

from harness import Lab, Overlay, Stream, chain

from .catalogue import LOSSY, TRAFFIC
from .crowd import crowd
from .report import Figure, Table
from .scenarios import counters

JUNK = {"junk": True, "rate": 50000, "burst": 8, "size": 16, "max_size": 1472}
SOAK_LINK = {**LOSSY, "jitter_ms": 1, "duplicate": 0.01, "damage": 0.01}
SOAK_RATE = 1000
SOAK_S = 1200
KILL_EVERY_S = 20
RELOAD_EVERY_S = 2


def spoilt(outcome):
    return Figure(outcome.wrong + outcome.twice, "{}", 0)


def junk(options):
    table = Table("junk", "link", "junk goes to", "junk a second", "counted as strangers",
                  "its CPU, % of a core", "flow lost, %", "wrong or twice")
    seconds = 8 * options.scale
    for name, impair, target in (("clean", None, "exit"), ("10% loss", LOSSY, "exit"),
                                 ("10% loss", LOSSY, "entry")):
        with Lab() as lab:
            net = Overlay(lab, chain(1, impair)).start()
            node = net[target]
            flow = net.stream(**{**TRAFFIC, "count": math.ceil(2000 * seconds), "warm_up": 2000})
            before = node.process.cpu_seconds()
            sent = Stream(lab, node.address, [], count=math.ceil(JUNK["rate"] * seconds),
                          **JUNK).wait_sent()
            used = node.process.cpu_seconds() - before
            outcome = flow.finish()
            if options.verbose:
                print(counters(net), file=sys.stderr)
            table.add(name, target, f"{1e6 * sent['sent'] / sent['duration_us']:,.0f}",
                      f"{node.status()['node']['strangers']:,} of {sent['sent']:,}",
                      Figure(1e8 * used / sent["duration_us"], "{:.0f}"),
                      Figure(100 * outcome.loss, "{:.3f}", 0.1), spoilt(outcome))
    return [table]


def costs_of_flows(flows):
    """What an entry and an exit spend together, by name, and the outcome of the traffic."""
    with Lab() as lab:
        net = crowd(lab, flows, 0).start()
        nodes = net.nodes.values()

        def total():
            return 1000 * sum(node.process.cpu_seconds() for node in nodes)

        def ask_all(command):
            before = total()
            for node in nodes:
                if not (answer := node.ask(command))["ok"]:
                    raise RuntimeError(f"{command} failed: {answer}")
            return total() - before

        started = total()
        outcome = net.carry(count=flows, addresses=flows, rate=4000)
        return {
            "start, CPU ms": started,
            "a datagram on each flow, CPU ms": total() - started,
            "memory after that, MiB": sum(node.process.memory_mib() for node in nodes),
            "reload, CPU ms": ask_all("reload"),
            "`status`, CPU ms": ask_all("status"),
        }, outcome


def scale(_):
    table = Table("scale", "entry and exit together", "1,000 flows", "10,000 flows",
                  "ratio for each flow")
    sizes = [[costs_of_flows(flows) for _ in range(3)] for flows in (1000, 10000)]
    for what in sizes[0][0][0]:
        few, many = (min(costs[what] for costs, _ in runs) for runs in sizes)
        table.add(what, f"{few:.1f}", f"{many:.1f}", Figure(many / few / 10, most=1.5))
    table.add("lost, wrong or twice, in all runs",
              *(Figure(sum(seen.lost + seen.wrong + seen.twice for _, seen in runs), "{}", 0)
                for runs in sizes))
    return [table]


class Soak:
    """A chain in which two nodes are killed in turn, so that the other two can show a leak."""

    def __init__(self, lab, victims, seconds):
        self.net = Overlay(lab, chain(3, SOAK_LINK))
        self.net["exit"].config["flows"][0]["idle_timeout_s"] = KILL_EVERY_S // 2
        self.net.start()
        self.victims = victims
        self.turns = itertools.cycle(victims)
        self.samples = {name: [] for name in self.net.nodes if name not in victims}
        self.kills = self.reloads = 0
        self.stream = self.net.stream(rate=SOAK_RATE, count=round(SOAK_RATE * seconds), size=16,
                                      max_size=2000)
        self.spares = {name: {**node.config["flows"][0], "name": "spare"}
                       for name, node in self.net.nodes.items()}
        self.spares["entry"]["listen"] = lab.address()

    def reload(self):
        """Adds a second flow to every node, or takes it away again."""
        for name, node in self.net.nodes.items():
            flows = node.config["flows"]
            flows[1:] = [] if flows[1:] else [self.spares[name]]
            if not (answer := node.reload())["ok"]:
                raise RuntimeError(f"{name} refused a reload: {answer}")
            self.reloads += 1

    def sample_and_kill(self):
        for name, samples in self.samples.items():
            process = self.net[name].process
            samples.append((process.memory_mib(), process.descriptors()))
        victim = self.net[next(self.turns)]
        victim.kill()
        victim.start()
        self.kills += 1

    def report(self, nodes, traffic):
        outcome = self.stream.finish()
        traffic.add(" and ".join(self.victims), self.kills, self.reloads, f"{outcome.sent:,}",
                    Figure(100 * outcome.loss), Figure(outcome.longest_gap_ms, "{:.0f}", 1000),
                    spoilt(outcome))
        for name, samples in self.samples.items():
            quarter = max(1, len(samples) // 4)
            (memory, descriptors), (last_memory, last_descriptors) = (
                map(max, zip(*part)) for part in (samples[quarter:2 * quarter], samples[-quarter:]))
            nodes.add(name, f"{memory:.1f}", Figure(last_memory, "{:.1f}", 1.05 * memory),
                      descriptors, Figure(last_descriptors, "{}", descriptors))


def soak(options):
    nodes = Table("soak-nodes", "surviving node", "MiB, second quarter", "MiB, last quarter",
                  "descriptors, second quarter", "descriptors, last quarter")
    traffic = Table("soak-traffic", "killed in turn", "kills", "reloads", "datagrams", "lost, %",
                    "longest gap, ms", "wrong or twice")
    kills = max(2, round(SOAK_S * options.scale / KILL_EVERY_S))
    steps = KILL_EVERY_S // RELOAD_EVERY_S
    with Lab() as lab:
        # The traffic outlasts the last kill, so that recovery from it is seen too.
        soaks = [Soak(lab, victims, kills * KILL_EVERY_S + 5)
                 for victims in (("entry", "relay2"), ("relay1", "exit"))]
        start = time.monotonic()
        try:
            for step in range(1, kills * steps + 1):
                time.sleep(max(0, start + step * RELOAD_EVERY_S - time.monotonic()))
                for each in soaks:
                    if step % steps == 0:
                        each.sample_and_kill()
                    each.reload()
        except Exception:
            print(lab.logs(), file=sys.stderr)
            raise
        for each in soaks:
            each.report(nodes, traffic)
            if options.verbose:
                print(each.samples, counters(each.net), sep="\n", file=sys.stderr)
    return [traffic, nodes]
