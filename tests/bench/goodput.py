"""What hncctl speed reports, beside what iperf3 gets through the same tunnel."""

import json
import statistics
import subprocess
import time

from harness import HNCCTL, Lab
from harness.overlay import FLOW
from harness.uplinks import Transfer

from .link_rig import Rig, hurry
from .link_work import length
from .links import CASES, median
from .report import Figure, Table

ROWS = ("dsl", "uneven")
TOLERANCE = 10  # percent
PAUSE_S = 2  # for the queues to drain


def run_once(case, options, seed):
    hurry(1)
    with Lab() as lab:
        rig = Rig(lab, case, "hncd", options, seed)
        answer = json.loads(subprocess.check_output(
            [HNCCTL, "-s", rig.net["entry"].socket, "speed", FLOW, "--json"], timeout=60))
        figures = {}
        for way in "out", "in":
            time.sleep(PAUSE_S)
            transfer = Transfer(rig.hosts, rig.address, length(rig, case.seconds), case.control,
                                options.streams, download=way == "in")
            Transfer.begin(transfer)
            ours, theirs = answer[way]["goodput_mbit"], statistics.fmean(
                mbit for _, mbit in transfer.finish())
            figures[way] = {"speed": ours, "iperf3": theirs, "more": 100 * (ours / theirs - 1)}
        return figures


def goodput(options):
    table = Table("goodput", "scenario", "way", "`hncctl speed`, Mbit/s", "iperf3, Mbit/s",
                  "difference, %")
    for name in filter(options.wants, ROWS):
        runs = [run_once(CASES[name], options, seed) for seed in range(1, options.runs + 1)]
        for way, title in ("out", "up"), ("in", "down"):
            ways = [run[way] for run in runs]
            table.add(name, title, Figure(median(ways, "speed")), Figure(median(ways, "iperf3")),
                      Figure(abs(median(ways, "more")), "{:.1f}", TOLERANCE))
    return [table]
