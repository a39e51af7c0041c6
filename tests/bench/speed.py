"""CPU for each datagram, the highest rate with no loss, and memory, as ratios within one run."""

import functools
import math
import sys
import time
from dataclasses import dataclass

from harness import Address, Lab, Outcome, Overlay, Proxy, Stream, chain, links
from harness.hub import Relayed

from . import rivals
from .catalogue import LOSSY
from .crowd import crowd
from .report import Figure, Table
from .scenarios import counters

TRAFFIC = {"size": 1200, "rate": 50000, "burst": 32}
SECONDS = 1.5
ROUNDS = 3
SRT_LATENCY_MS = 40


@dataclass
class Path:
    """Something that carries datagrams, and those of its processes whose cost counts."""

    entry: Address
    exit: Address
    processes: list
    overlay: Overlay | None = None


@dataclass
class Cost:
    cpu_us: float  # for each datagram sent
    peak_mib: float  # of the largest process
    outcome: Outcome


def of_overlay(net, *names):
    net.start()
    counted = [net[name].process for name in names or ("entry", "exit")]
    return Path(net.entry, net.exit, counted, net)


def hncd(impair=None, **code):
    return lambda lab: of_overlay(Overlay(lab, chain(1, impair), {"code": code or None}))


def with_public_keys(hops, *names):
    return lambda lab: of_overlay(Relayed(lab, chain(hops)), *names)


def relay(**peer):
    layout = links("entry>relay") + links("relay>exit", peer=peer)
    return lambda lab: of_overlay(Overlay(lab, layout), "relay")


def exit_behind_rogue(forged):
    def lay(lab):
        net = Overlay(lab, links("entry>rogue>mixer>exit"))
        net.corrupt("rogue", forged)
        return of_overlay(net, "exit")
    return lay


def many(flows, peers):
    return lambda lab: of_overlay(crowd(lab, flows, peers))


def forwarders(count, counted=slice(None)):
    def lay(lab):
        sink = lab.address()
        return Path(rivals.forwarders(lab, count, sink), sink, lab.processes[counted])
    return lay


def srt(lab):
    sink = lab.address()
    entry = rivals.srt(lab, Proxy(lab), chain(1), sink, SRT_LATENCY_MS)
    return Path(entry, sink, [process for process in lab.processes if process.name == rivals.SRT])


def run_once(lay, seconds, traffic, options):
    plan = {**TRAFFIC, **options.changes["traffic"], **traffic}
    plan = {"count": math.ceil(plan["rate"] * seconds * options.scale),
            "warm_up": int(plan["rate"] / 2), "linger_ms": 250, **plan}
    with Lab() as lab:
        path = lay(lab)
        stream = Stream(lab, path.entry, [path.exit], **plan)
        before = sum(process.cpu_seconds() for process in path.processes)
        stream.wait_sent()
        used = sum(process.cpu_seconds() for process in path.processes) - before
        outcome = stream.finish()
        peak = max(process.memory_mib("VmHWM") for process in path.processes)
        cost = Cost(1e6 * used / plan["count"], peak, outcome)
        if options.verbose:
            print(path.processes[0].name, cost, file=sys.stderr)
            if path.overlay and len(path.overlay.nodes) < 10:
                print(counters(path.overlay), file=sys.stderr)
        return cost


def costs(options, *lays, rounds=ROUNDS, **traffic):
    """The median run of each. They take turns, so that a drifting machine treats all alike."""
    runs = [[run_once(lay, SECONDS, traffic, options) for lay in lays]
            for _ in range(rounds)]
    return [sorted(costs, key=lambda cost: cost.cpu_us)[rounds // 2] for costs in zip(*runs)]


def add_ratio(table, what, ours, name, theirs, most=None):
    if ours.outcome.wrong or ours.outcome.twice:
        raise RuntimeError(f"{what}: hncd delivered something wrong or twice: {ours.outcome}")
    losing = f", losing {theirs.outcome.loss:.2%}" if theirs.outcome.lost else ""
    # Dropping datagrams is cheap, so a ratio is only met by carrying them.
    table.add(what, f"{ours.cpu_us:.2f} µs", f"{name}: {theirs.cpu_us:.2f} µs{losing}",
              Figure(ours.cpu_us / theirs.cpu_us, most=most),
              Figure(100 * ours.outcome.loss, "{:.3f}", 0.1 if most else None))


class Speed:
    """Each public method is a group of rows, which --only can name."""

    GROUPS = ("cpu", "keys", "sizes", "rate", "loss", "relay", "forged", "flows", "code", "idle")

    def __init__(self, options):
        self.options = options
        self.table = Table("speed", "what", "hncd", "against", "ratio", "hncd lost, %")

    def _costs(self, *lays, **settings):
        return costs(self.options, *lays, **settings)

    def _ratio(self, *row):
        add_ratio(self.table, *row)

    def _memory(self, what, cost, most):
        self.table.add(what, Figure(cost.peak_mib, "{:.1f} MiB", most))

    def cpu(self):
        ours, floor, rival = self._costs(hncd(), forwarders(2), srt)
        self._ratio("entry and exit", ours, "two forwarders", floor, 1.6)
        self._ratio("entry and exit", ours, "SRT", rival, 0.5)
        self._memory("peak memory, one busy flow", ours, 16)

    def keys(self):
        ours, shared, floor, relayed, listed = self._costs(
            with_public_keys(1), hncd(), forwarders(2), with_public_keys(2, "relay1"), relay())
        self._ratio("entry and exit, public keys", ours, "two forwarders", floor, 1.7)
        self._ratio("entry and exit, public keys", ours, "shared keys", shared)
        self._ratio("a relay without flows", relayed, "one with a flow", listed)

    def sizes(self):
        for size in 64, 1452:
            ours, floor, rival = self._costs(hncd(), forwarders(2), srt, rounds=1, size=size)
            self._ratio(f"{size:,}-byte datagrams", ours, "two forwarders", floor)
            self._ratio(f"{size:,}-byte datagrams", ours, "SRT", rival)

    def _highest_rate(self, lay):
        """Doubles the rate until datagrams are lost, then bisects to within a tenth."""
        good, bad, rate = 0, math.inf, 50000
        while bad > 1.1 * good and rate >= 1000:
            # One stall of the machine should not decide the search.
            for _ in range(2):
                outcome = run_once(lay, SECONDS, {"rate": rate}, self.options).outcome
                if not outcome.lost:
                    break
            if outcome.lost:
                bad = rate
            elif outcome.rate < 0.95 * rate:
                return max(good, outcome.rate), ", the source's limit"
            else:
                good = rate
            rate = 2 * rate if bad == math.inf else (good + bad) / 2
        return good, ""

    def rate(self):
        ours, note = self._highest_rate(hncd())
        for name, lay, least in ("SRT", srt, None), ("two forwarders", forwarders(2), 0.9):
            theirs, their_note = self._highest_rate(lay)
            self.table.add("highest rate with no loss", f"{round(ours, -3):,.0f}/s{note}",
                           f"{name}: {round(theirs, -3):,.0f}/s{their_note}",
                           Figure(ours / theirs if theirs else math.nan, least=least))

    def loss(self):
        lossy, clean = self._costs(hncd(LOSSY), hncd({**LOSSY, "loss": 0}))
        self._ratio("10% link loss", lossy, "a clean link", clean, 1.5)

    def relay(self):
        plain, mixing, alone, middle = self._costs(relay(), relay(redundancy=0.2), forwarders(1),
                                                   forwarders(3, slice(1, 2)))
        self._ratio("a relay", plain, "one forwarder", alone, 1.6)
        self._ratio("a relay, `redundancy = 0.2`", mixing, "one forwarder", alone, 1.6)
        self._ratio("a relay", plain, "a forwarder between two others", middle)

    def forged(self):
        forged, clean = self._costs(exit_behind_rogue(2), exit_behind_rogue(0), rate=10000)
        self._ratio("the exit, 2 forged rows a generation, 10,000/s", forged, "none forged", clean,
                    20)

    def flows(self):
        singly = {"burst": 1, "rate": 10000}
        for how, traffic, most in ("", {}, 1.5), (", singly, 10,000/s", singly, None):
            traffic["rounds"] = ROUNDS if most else 1
            # The warm-up reaches every flow.
            traffic["warm_up"] = 1000 * traffic.get("burst", TRAFFIC["burst"])
            (one,) = self._costs(many(1, 1), **traffic)
            (all_,) = self._costs(many(1000, 100), addresses=1000, **traffic)
            self._ratio(f"1,000 flows over 100 peers{how}", all_, "one flow", one, most)
            self._memory(f"peak memory, 1,000 flows{how}", all_, 64)

    def code(self):
        changes = [("generation", 8), ("generation", 128), ("dimension_parity", 0),
                   ("dimension_parity", 8), ("symbol_parity", 0), ("symbol_parity", 16)]
        lossy = functools.partial(hncd, LOSSY)
        default, *costs = self._costs(lossy(), *(lossy(**{key: value}) for key, value in changes),
                                      rounds=1)
        for (key, value), cost in zip(changes, costs):
            self._ratio(f"10% link loss, `{key} = {value}`", cost, "the default code", default)

    def idle(self):
        with Lab() as lab:
            path = hncd()(lab)
            Stream(lab, path.entry, [path.exit], count=100).finish()
            time.sleep(1)
            start, before = time.monotonic(), [process.cpu_seconds() for process in path.processes]
            time.sleep(8 * self.options.scale)
            used = max(process.cpu_seconds() - was for process, was in zip(path.processes, before))
            share = 100 * used / (time.monotonic() - start)
            self.table.add("an idle daemon, link up", Figure(share, "{:.3f}% of a core", 0.1))


def speed(options):
    groups = Speed(options)
    for name in filter(options.wants, Speed.GROUPS):
        getattr(groups, name)()
    return [groups.table]
