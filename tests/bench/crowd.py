"""Overlays with many flows."""

import ipaddress

from harness import Address, Overlay, chain, links

# Each flow listens on a loopback address of its own, all on one port.
FIRST_ADDRESS = ipaddress.IPv4Address("127.1.0.0")


def crowd(lab, flows, relays):
    """An entry and an exit whose flows take turns over the relays, or use one direct link."""
    names = [f"relay{i}" for i in range(relays)]
    net = Overlay(lab, links(" ".join(f"entry>{name}>exit" for name in names)) or chain(1))
    net.entry = Address(str(FIRST_ADDRESS), net.entry.port)
    models = {name: node.config["flows"].pop() for name, node in net.nodes.items()}
    for i in range(flows):
        via = [names[i % relays]] if relays else []
        own = {"entry": {"to": via or ["exit"],
                         "listen": Address(str(FIRST_ADDRESS + i), net.entry.port)},
               "exit": {"from": via or ["entry"]}}
        for name in ("entry", *via, "exit"):
            net[name].config["flows"].append({**models[name], **own.get(name, {}), "name": f"f{i}"})
    return net
