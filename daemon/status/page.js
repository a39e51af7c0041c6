// Names and messages enter the page only as text nodes, so none of them can become markup.
"use strict";

const POLL_MS = 1000, PATIENCE_MS = 5000, SPAN_S = 300;

const short = number => String(Number(number.toPrecision(number < 0.1 ? 1 : 3)));
const mbit = rate => rate.toFixed(rate < 10 ? 2 : rate < 100 ? 1 : 0);
const percent = share => share > 0 && share < 0.0005 ? "<0.1%" : `${(100 * share).toFixed(1)}%`;
const ms = time => `${time.toFixed(time < 10 ? 1 : 0)} ms`;
const count = new Intl.NumberFormat("en", {notation: "compact", maximumSignificantDigits: 3}).format;

// `least` is the lowest top of the axis, so that the noise of an idle link stays flat.
const PLOTS = [
  {title: "Rate, Mbit/s", least: 0.1, value: mbit, tick: short,
   series: {mbit_out: "out", mbit_in: "in"}},
  {title: "Loss before and after repair", least: 0.01, value: percent,
   tick: share => `${short(100 * share)}%`,
   series: {loss_out: "out", loss_in: "in", loss_after: "in, after repair"}},
  {title: "Delay, ms", least: 10, value: ms, tick: short,
   series: {rtt_ms: "round trip", queue_ms: "wait for the link"}},
];

const $ = selector => document.querySelector(selector);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes))
    element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Leaves alone what has not changed, so that a click or a selection on it survives.
function update(parent, children) {
  children.forEach((child, i) => {
    const old = parent.childNodes[i];
    if (!old)
      parent.append(child);
    else if (child.nodeName === "TR" && old.cloneNode().isEqualNode(child.cloneNode()))
      update(old, [...child.childNodes]);
    else if (!old.isEqualNode(child))
      old.replaceWith(child);
  });
  while (parent.childNodes.length > children.length)
    parent.lastChild.remove();
}

function axisTop(highest) {
  const decade = 10 ** Math.floor(Math.log10(highest));
  return decade * [1, 2, 4, 6, 8, 10].find(step => step * decade >= highest * 0.999);
}

function drawPlot(figure, plot, data) {
  const names = Object.keys(plot.series);
  const top = axisTop(Math.max(plot.least, ...names.flatMap(name => data[name])));
  const span = Math.min(SPAN_S, 60 * Math.ceil(data.age_s[0] / 60 || 1));
  const left = 36, right = figure.clientWidth, bottom = 120;
  const x = age => (right - (right - left) * age / span).toFixed(1);
  const y = value => (bottom - (bottom - 6) * value / top).toFixed(1);

  // A sample without a value leaves a gap. One between two gaps is drawn as a dot.
  const line = values => values.map((value, i) => {
    if (value === null || data.age_s[i] > span)
      return "";
    const point = `${x(data.age_s[i])} ${y(value)}`;
    return i && values[i - 1] !== null && data.age_s[i - 1] <= span ? `L${point}` : `M${point}h0`;
  }).join("");

  const legend = names.map((name, i) => {
    const last = data[name].at(-1) ?? null;
    return html("span", {class: `line${i}`},
                `${plot.series[name]} ${last === null ? "–" : plot.value(last)}`);
  });
  update(figure, [
    html("figcaption", {}, html("b", {}, plot.title), ...legend),
    svg("svg", {role: "img", "aria-label": plot.title},
        ...[0, top / 2, top].flatMap(value => [
          svg("line", {x1: left, x2: right, y1: y(value), y2: y(value)}),
          svg("text", {x: left - 5, y: y(value), dy: 4, "text-anchor": "end"}, plot.tick(value))]),
        svg("text", {x: left, y: bottom + 16}, `${span / 60} min ago`),
        svg("text", {x: right, y: bottom + 16, "text-anchor": "end"}, "now"),
        ...names.map((name, i) => svg("path", {id: name, class: `line${i}`, d: line(data[name])}))),
  ]);
}

function rows(kind, name, state, cells, note) {
  const row = html("tr", {class: kind}, html("td", {}, name), html("td", {class: state}, state),
                   ...cells.map(cell => html("td", {}, cell)));
  return note ? [row, html("tr", {class: "note"}, html("td", {colspan: 7}, note))] : [row];
}

const trouble = item => item.reason && `${item.reason}. What to do: ${item.remedy}.`;

// A relayed path measures only its round trip.
function linkCells(link, relayed) {
  const rest = link.up && !relayed ? [percent(link.loss_out), percent(link.loss_in),
                                      mbit(link.delivered_mbit), mbit(link.received_mbit)]
                                   : Array(4).fill("–");
  return [link.up && link.rtt_ms ? ms(link.rtt_ms) : "–", ...rest];
}

function pathState(path) {
  if (path.reason)
    return "down";
  if (path.in_use)
    return path.backup ? "backup" : "up";
  return path.backup || !path.up ? "standby" : "stalled";
}

function peerRows(peer) {
  const link = html("a", {href: `#${encodeURIComponent(peer.name)}`, title: "Plot this peer"},
                    peer.name);
  const state = !peer.up ? "down" : peer.congested ? "congested" : "up";
  const paths = peer.paths.length > 1 || peer.paths[0]?.name !== "default" ? peer.paths : [];
  return [...rows("item", link, state, linkCells(peer, peer.paths.every(path => path.relays)),
                  trouble(peer)),
          ...paths.flatMap(path => rows("path", path.name, pathState(path),
                                        linkCells(path, path.relays),
                                        path.reason !== peer.reason && trouble(path)))];
}

function flowRows(flow) {
  return rows("item", flow.name, !flow.up ? "down" : flow.doubt ? "unknown" : "up",
              [flow.sent, flow.delivered, flow.repaired, flow.lost, flow.late].map(count),
              trouble(flow) || flow.doubt);
}

function drawList(id, list, rowsOf) {
  const hidden = list.found - list.items.length;
  $(`${id} small`).textContent = `${list.count - list.down} of ${list.count} up` +
    (hidden ? `; ${hidden} not listed, so find them by name` : "");
  $(`${id} table`).hidden = !list.items.length;
  update($(`${id} tbody`), list.items.flatMap(rowsOf));
}

function duration(seconds) {
  const [unit, size] = [["d", 86400], ["h", 3600], ["min", 60]]
    .find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${Math.floor(seconds / size)} ${unit}`;
}

function alertOf(text) {
  $("#alert").hidden = !text;
  if ($("#alert").textContent !== text)
    $("#alert").textContent = text;
}

function draw(node) {
  document.title = `${node.name} – hncd`;
  $("#node").textContent = node.name;
  $("#about").textContent = `hncd ${node.version}, running for ${duration(node.uptime_s)}`;
  alertOf([node.reload_failed && "The last reload was refused.",
           node.warnings && "This node has warnings. Run hncctl status there to read them."]
    .filter(Boolean).join(" "));
  $("#plotted").textContent = node.plots.peer === null ? "All peers" : `Peer ${node.plots.peer}`;
  $("#all").hidden = node.plots.peer === null;
  PLOTS.forEach((plot, i) => drawPlot($("#plots").children[i], plot, node.plots));
  $("#find").hidden = node.peers.count + node.flows.count < 10 && !$("#find").value;
  drawList("#peers", node.peers, peerRows);
  drawList("#flows", node.flows, flowRows);
}

let timer, latest = 0;

async function poll() {
  const turn = ++latest;
  let node = null;

  clearTimeout(timer);
  try {
    const query = `peer=${location.hash.slice(1)}&find=${encodeURIComponent($("#find").value)}`;
    node = await (await fetch(`page.json?${query}`, {signal: AbortSignal.timeout(PATIENCE_MS)})).json();
  } catch {
    // The alert below tells of it.
  }
  if (turn !== latest)
    return;
  if (!document.hidden)
    timer = setTimeout(poll, POLL_MS);
  document.body.classList.toggle("stale", !node);
  if (node)
    draw(node);
  else
    alertOf("The daemon does not answer. What you see is from before that.");
}

$("#plots").append(...PLOTS.map(() => html("figure", {})));
$("#find").addEventListener("input", poll);
document.addEventListener("visibilitychange", poll);
addEventListener("hashchange", () => {
  scrollTo(0, 0);
  poll();
});
poll();
