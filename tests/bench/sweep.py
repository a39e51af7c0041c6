"""Loss and cost against link loss, on the chain, as a table and as a plot."""

import math
from dataclasses import replace

from harness import chain

from .catalogue import CHAIN, LOSSY
from .report import PAGE, Figure, Table
from .scenarios import adjusted, side_by_side

LINK_LOSS = (0, 2, 5, 10, 15, 20, 30, 40)  # per cent
COUNT = 10000
LINES = {"bare": ("bare path", "#777777", "2 4"), "srt": ("SRT, 80 ms", "#d55e00", "7 4"),
         "hncd": ("hncd", "#0072b2", "none")}
WIDTH, HEIGHT, TOP = 310, 230, 40  # of a panel
NONE_LOST = 0.001  # where 0 stands on the logarithmic axis, in per cent


def label(x, y, text, anchor="middle"):
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{text}</text>'


def stroke(tool):
    return f'stroke="{LINES[tool][1]}" stroke-dasharray="{LINES[tool][2]}" stroke-width="2"'


def panel(left, title, ticks, series):
    """`ticks` maps heights, in rising order, to their labels; `series` maps tools to heights."""
    low, high = min(ticks), max(ticks)

    def x(loss):
        return left + WIDTH * loss / LINK_LOSS[-1]

    def y(height):
        return TOP + HEIGHT * (high - height) / (high - low)

    yield label(left + WIDTH / 2, TOP - 16, title)
    yield label(left + WIDTH / 2, TOP + HEIGHT + 38, "loss on each of three links, %")
    for height, text in ticks.items():
        yield f'<path d="M{left} {y(height):.1f}h{WIDTH}" stroke="#dddddd"/>'
        yield label(left - 8, y(height) + 4, text, "end")
    for loss in range(0, LINK_LOSS[-1] + 1, 10):
        yield label(x(loss), TOP + HEIGHT + 19, loss)
    for tool, heights in series.items():
        points = [(x(loss), y(height)) for loss, height in zip(LINK_LOSS, heights)]
        path = " ".join(f"{a:.1f},{b:.1f}" for a, b in points)
        yield f'<polyline points="{path}" fill="none" {stroke(tool)}/>'
        for a, b in points:
            yield f'<circle cx="{a:.1f}" cy="{b:.1f}" r="3" fill="{LINES[tool][1]}"/>'


def plot(runs):
    lost = {tool: [math.log10(max(100 * run[tool].loss, NONE_LOST)) for run in runs]
            for tool in LINES}
    wire = {tool: [run[tool].wire for run in runs] for tool in LINES}
    highest = math.ceil(2 * max(map(max, wire.values())))
    parts = [
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 780 350" font-family="sans-serif" '
        'font-size="13">',
        "<title>Loss and cost against link loss</title>",
        '<rect width="780" height="350" fill="white"/>',
        *panel(60, "datagrams lost end to end, %",
               {-3: "0", **{power: f"{10 ** power:g}" for power in range(-2, 3)}}, lost),
        *panel(445, "wire: bytes on a link for each byte sent",
               {half / 2: f"{half / 2:.1f}" for half in range(highest + 1)}, wire),
    ]
    for left, (tool, (name, _, _)) in zip((210, 340, 480), LINES.items()):
        parts.append(f'<path d="M{left} 332h30" {stroke(tool)}/>')
        parts.append(label(left + 36, 336, name, "start"))
    return "\n".join([*parts, "</svg>\n"])


def sweep(options):
    table = Table("sweep", "link loss, %", "bare lost, %", "SRT lost, %", "hncd lost, %",
                  "SRT wire", "hncd wire", "hncd wrong or twice")
    runs = []
    for loss in LINK_LOSS:
        scenario = replace(CHAIN, layout=chain(3, {**LOSSY, "loss": loss / 100}),
                           traffic={"count": COUNT})
        run = side_by_side(adjusted(scenario, options), list(LINES), options.verbose)
        table.add(loss, *(Figure(100 * run[tool].loss) for tool in LINES),
                  Figure(run["srt"].wire), Figure(run["hncd"].wire),
                  Figure(run["hncd"].wrong + run["hncd"].twice, "{}", 0))
        runs.append(run)
    if options.write:
        PAGE.with_name("loss-and-cost.svg").write_text(plot(runs))
    return [table]
