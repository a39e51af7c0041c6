"""Public keys: a hub with many clients, a flood of initiations, and relays with no flows."""

import math
import random
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

from harness import BUILD, Address, Daemon, Lab, Stream, wait_for
from harness.hub import Hub, Relayed, listing, wait_flows

from .catalogue import CHAIN, TRAFFIC
from .endurance import spoilt
from .report import Figure, Table
from .scenarios import add_rows, adjusted, counters

CLIENTS = BUILD / "tests/bench/clients"
BUSY = 20
BUSY_RATE = 200
JOIN_RATE = 200  # as in clients.c
FLOOD_RATE = 50000
MEMORY_MIB = 256


def idle_clients(net, count):
    """One process for them all, which starts them when it is told to. The hub lists them."""
    process = net.lab.spawn(CLIENTS, net.listed["address"], net.listed["public_key"], count,
                            namespace=net.host(), piped=True)
    for i, key in enumerate(process.hear()["public_keys"]):
        net.enrol(f"idle{i}", key)
    return process


def costs_of_clients(count, seconds):
    """What the hub spends, by name, and the outcomes of the traffic."""
    with Lab() as lab:
        net = Hub(lab)
        busy = [net.client(f"busy{i}") for i in range(BUSY)]
        idle = idle_clients(net, count - BUSY)
        net.hub.config["memory_mib"] = MEMORY_MIB
        hub = net.hub.start()

        def spent(action):
            before = hub.process.cpu_seconds()
            result = action()
            return 1000 * (hub.process.cpu_seconds() - before), result

        def join():
            idle.tell("")
            for node in busy:
                node.start()
            time.sleep(count / JOIN_RATE)
            wait_for(lambda: time.sleep(1) or all(flow["up"] for flow in hub.ask("flows")["flows"]),
                     "every client", 60)

        def carry():
            sinks = [Address("10.74.0.1", 5000 + i) for i in range(BUSY)]
            streams = [Stream(lab, sink, [sink], source=node.namespace, sink=hub.namespace,
                              rate=BUSY_RATE, count=math.ceil(BUSY_RATE * seconds))
                       for node, sink in zip(busy, sinks)]
            return [stream.finish() for stream in streams]

        def obey(command):
            if not (answer := hub.ask(command))["ok"]:
                raise RuntimeError(f"{command} failed: {answer}")

        costs = {"start, CPU ms": 1000 * hub.process.cpu_seconds(),
                 "the clients join, CPU ms": spent(join)[0]}
        wait_flows(*busy)
        used, outcomes = spent(carry)
        costs["under traffic, CPU ms a second"] = used / seconds
        for command in "reload", "status":
            costs[f"`{command}`, CPU ms"] = min(spent(lambda: obey(command))[0] for _ in range(5))
        costs["peak memory, MiB"] = hub.process.memory_mib("VmHWM")
        return costs, outcomes


def many_clients(options):
    table = Table("hub", "the hub", "100 clients", "1,000 clients", "ratio")
    (few, first), (many, second) = (costs_of_clients(count, 10 * options.scale)
                                    for count in (100, 1000))
    for name, cost in many.items():
        table.add(name, f"{few[name]:.1f}",
                  Figure(cost, "{:.1f}", MEMORY_MIB if "memory" in name else None),
                  Figure(cost / few[name], "{:.1f}", 15))
    table.add("lost, %", *(Figure(100 * sum(one.loss for one in outcomes) / BUSY, "{:.3f}", 0.1)
                           for outcomes in (first, second)))
    return table


def flood(address, datagrams, seconds):
    """Returns the rate that it reached."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.connect(address)
        sent, began = 0, time.monotonic()
        while (now := time.monotonic() - began) < seconds:
            if sent > now * FLOOD_RATE:
                time.sleep(0.0002)
                continue
            for i in range(sent, sent + 16):
                sock.send(datagrams[i % len(datagrams)])
            sent += 16
        return sent / seconds


def under_flood(table, kind, seconds, verbose):
    """The initiations are those of the client whose flow runs."""
    with Lab() as lab, ThreadPoolExecutor(1) as background:
        tap, entry, sink = lab.udp(), lab.address(), lab.address()
        hub = Daemon(lab, "hub", {"private_key_file": lab.key("hub"),
                                  "peers": [listing(lab, "old"), listing(lab, "new")],
                                  "flows": [{"name": "data", "from": "old", "deliver": sink}]})
        old, new = (Daemon(lab, name, {"private_key_file": lab.key(name), "peers": [
            listing(lab, "hub", address=hub.address)]}) for name in ("old", "new"))
        old.config["flows"] = [{"name": "data", "listen": entry, "to": "hub"}]
        old.config["peers"][0]["address"] = Address(*tap.getsockname())
        datagrams = []
        for _ in range(8):
            old.start()
            datagrams.append(tap.recv(2000))
            old.stop()
        if kind == "junk":
            chance = random.Random(1)
            datagrams = [real[:kept] + chance.randbytes(len(real) - kept)
                         for real in datagrams * 512 for kept in [chance.randrange(len(real) - 1)]]
        old.config["peers"][0]["address"] = hub.address
        hub.start()
        wait_flows(old.start(), hub)
        stream = Stream(lab, entry, [sink],
                        **{**TRAFFIC, "count": math.ceil(2000 * seconds), "warm_up": 2000})
        before = hub.process.cpu_seconds()
        flooding = background.submit(flood, hub.address, datagrams, seconds)
        time.sleep(seconds / 4)
        began = time.monotonic()
        new.start().wait_up()
        joined, rate = time.monotonic() - began, flooding.result()
        used = hub.process.cpu_seconds() - before
        outcome = stream.finish()
        if verbose:
            print(counters(SimpleNamespace(nodes={"hub": hub, "old": old})), file=sys.stderr)
        table.add(kind, Figure(rate, "{:,.0f}", least=0.99 * FLOOD_RATE),
                  Figure(100 * used / seconds, "{:.0f}"), Figure(100 * outcome.loss, "{:.3f}", 0.1),
                  spoilt(outcome), Figure(joined, "{:.2f}", 0.75 * seconds))


def initiations(options):
    table = Table("initiations", "initiations", "a second", "the hub's CPU, % of a core",
                  "flow lost, %", "wrong or twice", "a new client joins, s")
    for kind in "junk", "replayed":
        under_flood(table, kind, 8 * options.scale, options.verbose)
    return table


def relayed_chain(options):
    table = Table("relayed", "scenario", "tool", "lost, %", "wire", "p50, ms", "p99, ms",
                  "wrong or twice", "also")
    scenario = adjusted(CHAIN, options)
    with Lab() as lab:
        net = Relayed(lab, scenario.layout, scenario.flow).start()
        add_rows(table, scenario, {"hncd": net.carry(**scenario.traffic)})
    return table


ROWS = {"clients": many_clients, "initiations": initiations, "relayed": relayed_chain}


def hub(options):
    return [measure(options) for name, measure in ROWS.items() if options.wants(name)]
