"""The scenarios on emulated IP links, and what hncd must score in each."""

from dataclasses import dataclass, field, replace

# What stands in for each recording when no folder is given. The seed is appended.
GENERATED = {"lte-a.up": "cellular:7.3", "lte-a.down": "cellular:5.3",
             "lte-b.up": "cellular:4.8", "lte-b.down": "cellular:16.2",
             "leo.up": "satellite:50", "leo.up-delay": "satellite:25",
             "leo.down-delay": "satellite:25"}


@dataclass
class Case:
    name: str
    links: list  # settings of `impair`, but `trace` names a set of recordings
    # Lower bounds: goodput (a ratio to the last of `others`), each_mbit, each_share.
    # Upper bounds: p50, p95 and gap (ms), p95_ratio, lost, missed, repair and backup (%).
    targets: dict
    work: str = "upload"  # a function in link_work.py
    tunnel: str = "tun"  # or wireguard, relay, spread, udp
    others: tuple = ("bare",)  # bare is the first link alone
    like: str = ""  # the case whose runs of the other tools serve for this one too
    control: str = "cubic"
    bare_control: str = "cubic"
    seconds: int = 20
    rival: str = ""  # an upload beside it: bare, or in a second tunnel
    rival_start: int = 0
    flow: dict = field(default_factory=dict)
    backup: bool = False  # the last path is one
    other_build: bool = False  # at the far end


def fixed(rate_mbit, delay_ms, queue_ms, **more):
    return {"rate_mbit": rate_mbit, "delay_ms": delay_ms, "queue_ms": queue_ms, **more}


def cellular(trace, delay_ms):
    return {"trace": trace, "delay_ms": delay_ms, "queue_kib": 256}


DSL = Case("dsl", [fixed(20, 10, 400)], {"goodput": 0.87, "p95": 50})
RIVAL = Case("rival", [fixed(20, 20, 200)], {"each_mbit": 6}, seconds=40, rival="bare")
TUNNELS = replace(RIVAL, name="tunnels", targets={"each_share": 0.35}, rival="tunnel", like="rival")

LINKS = [
    DSL,
    replace(DSL, name="wireguard", targets={"goodput": 0.8, "p95": 80}, tunnel="wireguard",
            like="dsl"),
    replace(DSL, name="behind-relay", targets={"goodput": 0.85, "p95": 70}, tunnel="relay",
            like="dsl"),
    replace(DSL, name="dsl-release", other_build=True, like="dsl"),
    Case("lte", [cellular("lte-a", 20)], {"goodput": 0.78, "p50": 90, "p95_ratio": 0.45}),
    Case("leo", [{"trace": "leo", "queue_kib": 512}], {"goodput": 0.85, "p50": 70, "lost": 1},
         control="bbr"),
    Case("policer", [{"police_mbit": 20, "bucket_kib": 100, "delay_ms": 20}], {"goodput": 0.88}),
    Case("lossy", [fixed(30, 40, 100, loss=0.03)], {"goodput": 0.87, "p50": 100},
         bare_control="bbr"),
    Case("geo", [fixed(20, 300, 600, loss=0.01)], {"goodput": 1.2}, bare_control="bbr"),
    RIVAL,
    Case("flood", [fixed(20, 20, 60)], {"each_mbit": 6, "lost": 2}, work="flood", rival="bare"),
    TUNNELS,
    replace(TUNNELS, name="tunnels-late", rival_start=10, like=""),
]

BOTH = ("bare", "mptcp")
UNEVEN = Case("uneven", [fixed(20, 10, 100), fixed(5, 40, 200)],
              {"goodput": 0.88, "p95_ratio": 0.75}, others=BOTH)
TWO_LTE = [cellular("lte-a", 20), cellular("lte-b", 30)]
ROOMY = [fixed(20, 10, 100), fixed(20, 20, 100)]

PATHS = [
    UNEVEN,
    Case("two-lte", TWO_LTE, {"goodput": 0.88, "p95_ratio": 0.4}, others=BOTH),
    Case("dsl-lte", [fixed(10, 10, 100), cellular("lte-a", 30)],
         {"goodput": 0.88, "p95_ratio": 0.75}, others=BOTH),
    replace(UNEVEN, name="spread", targets={"goodput": 0.85}, tunnel="spread", like="uneven"),
    Case("video", TWO_LTE, {"missed": 1, "repair": 10}, work="video", tunnel="udp", seconds=30,
         flow={"latency_ms": 450}),
    Case("backup", ROOMY, {"gap": 200, "backup": 1}, work="failover", tunnel="udp", others=(),
         backup=True),
    Case("blocked", ROOMY, {"lost": 1}, work="blocked", tunnel="udp", others=(), seconds=10),
]
