"""What hncd is compared with. Each function lays a path and returns the address of its entry."""

from pathlib import Path

from harness import Address, wait_for
from harness.tools import FORWARD

SRT = "srt-live-transmit"
# Encrypted like hncd, and with the default ceilings on size, rate and buffers out of the way.
SRT_OPTIONS = ("passphrase=only-a-benchmark&pbkeylen=32&payloadsize=1456&maxbw=1250000000"
               "&udprcvbuf=8388608&rcvbuf=36000000&sndbuf=36000000")


def bare(proxy, route, target, host=""):
    """The links of `route` end to end."""
    for link in reversed(route):
        target = proxy.link(link.name, target, link.impair, host)
    return target


def forwarders(lab, count, target):
    for _ in range(count):
        port = lab.spawn(FORWARD, "127.0.0.1:0", target, piped=True).hear()["port"]
        target = Address("127.0.0.1", port)
    return target


def is_bound(address):
    return f":{address.port:04X} " in Path("/proc/net/udp").read_text()


def srt(lab, proxy, route, target, latency_ms):
    """An SRT tunnel across each link of `route`.

    SRT keeps any delay in its handshake for good, so each connects alone and before the faults.
    """
    options = f"latency={latency_ms}&{SRT_OPTIONS}"
    impaired = [link for link in route if link.impair is not None]
    for link in reversed(route):
        listener, entry = lab.address(), lab.address()
        lab.spawn(SRT, "-ll:fatal", f"srt://{listener}?mode=listener&{options}", f"udp://{target}")
        wait_for(lambda: is_bound(listener), "SRT to listen")
        if link in impaired:
            listener = proxy.link(link.name, listener, {"delay_ms": link.impair.get("delay_ms", 0)})
        caller = lab.spawn(SRT, "-ll:fatal", f"udp://{entry}?rcvbuf=8388608",
                           f"srt://{listener}?{options}")
        wait_for(lambda: "target connected" in caller.log(), "SRT to connect")
        target = entry
    for link in impaired:
        proxy.set(link.name, link.impair)
    return target
