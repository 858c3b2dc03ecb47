// The panel on the chosen node or edge.

import { ofStream } from "dashboard/api.js";
import { evidenceChart } from "dashboard/chart.js";
import { figures, find, html, row, show } from "dashboard/dom.js";
import { ARROWS, confidence, count, ohms, pValue } from "dashboard/format.js";
import { condition, percent } from "dashboard/health.js";
import { describeChange, describeEvent } from "dashboard/timeline.js";
import { healthOf, isDoubtful, keyOf } from "dashboard/view.js";

const FAR_ENDS = new Map(Object.entries({ generator: "a generator", load: "a load", unknown: "cannot be told" }));
const NOT_SPECTRAL = new Set(["currents", "power"]); // The spectrum is not what shows an edge that rests on these.

let requests = 0;

const quiet = (text) => html("p", { class: "quiet" }, text);
const facts = (values) => html("dl", { class: "figures" }, figures(values));
const titleOf = (view, { source, target, direction = "unknown" }) =>
  `${view.nameOf(source)} ${ARROWS[direction]} ${view.nameOf(target)}`;

function verdict(part) {
  if (part.confidence == null) return null;
  const text = confidence(part.confidence);
  return isDoubtful(part) ? html("span", { class: "doubt" }, `${text} doubtful`) : `${text} sure`;
}

function lastChange(view, ids) {
  const isOf = ({ source, target, candidates = [] }) =>
    [[source, target], ...candidates].some((pair) => keyOf(...pair) === keyOf(...ids));
  const change = view.changes.findLast(isOf);
  if (!change) return null;
  if (keyOf(change.source, change.target) === keyOf(...ids)) return describeChange(view, change);
  const text = `The sensors cannot tell this line from ${titleOf(view, change)}, which changed.`;
  return change.withdrawn ? null : html("p", { class: "doubt" }, text);
}

/** The measured currents that `isWanted` accepts, each with where it leads. */
function terminals(view, isWanted) {
  const line = ({ channel, reversed, leads_to: kind, far_node: far, far_channel: facing }) => {
    const end = far == null ? (FAR_ENDS.get(kind) ?? kind) : view.nameOf(far);
    const name = html("span", {}, reversed ? `${channel} (reversed)` : channel);
    return html("li", {}, name, html("span", {}, facing ? `faces ${facing}` : `→ ${end}`));
  };
  const lines = (view.graph.terminals ?? []).filter(isWanted).map(line);
  return lines.length ? [html("h2", {}, "Terminals"), html("ul", { class: "terminals" }, lines)] : [];
}

function nodeFacts(view, node, bus) {
  if (!node && !bus) return quiet("This node is no longer in the graph.");
  const kv = node?.kv ?? bus?.kv;
  const health = node && !node.hidden ? healthOf(view, node) : undefined;
  return facts({
    confidence: node && verdict(node),
    support: node?.support?.toFixed(1),
    "p-value": node?.p_value == null ? null : pValue(node.p_value),
    "in the model": bus?.name,
    voltage: kv ? `${+kv.toPrecision(4)} kV` : null,
    phase: node?.phase,
    transformer: node?.transformer,
    health: health && condition(health),
    unit: health?.unit,
    missing: health && percent(health.missing),
    spikes: health && count(health.spikes),
  });
}

function nodePanel(view, id, onChoose) {
  const [node, bus] = [view.nodes.get(id), view.model?.buses.get(id)];
  const touching = (pairs) => [...pairs].filter(([, { source, target }]) => id === source || id === target);
  const line = (pair, remark) => row(titleOf(view, pair), remark, () => onChoose([pair.source, pair.target]));
  const edges = touching(view.edges).sort(([, a], [, b]) => b.strength - a.strength);
  const modelled = touching(view.model?.lines ?? []).filter(([key]) => !view.edges.has(key));
  const event = view.events.findLast((event) => event.node === id);
  const isMeasured = node ? !node.hidden : bus?.metered;
  return [
    html("h2", {}, isMeasured ? view.noun : bus ? "Bus with no sensor" : "Hidden node"),
    html("h3", {}, view.nameOf(id)),
    lastChange(view, [id]),
    event && describeEvent(event),
    nodeFacts(view, node, bus),
    html(
      "ul",
      { class: "rows" },
      edges.map(([, edge]) => line(edge, verdict(edge) ?? edge.strength.toFixed(2))),
      modelled.map(([, each]) => line(each, each.in_service ? "in the model" : "out of service")),
    ),
    ...terminals(view, (terminal) => terminal.node === id),
  ];
}

const edgeFacts = (edge) => ({
  strength: edge.strength.toFixed(2),
  confidence: verdict(edge),
  resistance: ohms(edge.resistance, edge.resistance_error),
  reactance: ohms(edge.reactance, edge.reactance_error),
  "rests on": edge.evidence,
  "p-value": edge.p_value == null ? null : pValue(edge.p_value),
  direction: edge.direction === "unknown" ? null : edge.direction,
});

async function coherency(view, edge, source, target) {
  const isSeen = (id) => view.inSpectrum.has(id) || (view.inSpectrum.size > 0 && view.nodes.get(id)?.hidden);
  const isSpectral = edge ? !NOT_SPECTRAL.has(edge.evidence) : !view.graph.terminals;
  if (!isSpectral || view.elbows.size > 0 || !isSeen(source) || !isSeen(target)) return [];
  return ofStream(view.name, "evidence", { source, target }).then(
    (found) => evidenceChart(found, view.nameOf),
    (error) => [quiet(error.message)],
  );
}

async function edgePanel(view, [source, target]) {
  const key = keyOf(source, target);
  const busOf = (id) => view.model.standIns.get(id) ?? id;
  const [edge, line] = [view.edges.get(key), view.model?.lines.get(keyOf(busOf(source), busOf(target)))];
  const inService = line ? `${line.in_service} of ${Math.max(line.circuits, line.in_service)}` : null;
  const joins = (terminal) => keyOf(terminal.node, terminal.far_node) === key;
  return [
    html("h2", {}, edge ? "Edge" : line ? "Line of the model" : "No edge now"),
    html("h3", {}, titleOf(view, edge ?? { source, target })),
    lastChange(view, [source, target]),
    facts({ ...(edge && edgeFacts(edge)), "circuits in service": inService }),
    edge && view.model && !line && quiet("The model has no such line. It may be a path through unmetered buses."),
    ...terminals(view, (terminal) => joins(terminal) && !(terminal.far_channel && terminal.node === target)),
    ...(await coherency(view, edge, source, target)),
  ];
}

export async function showDetails(view, ids, onChoose) {
  const request = ++requests;
  let panel = [html("h2", {}, "Evidence"), quiet("Click an edge to see its evidence, or a node for its edges.")];
  if (ids.length === 1) panel = nodePanel(view, ids[0], onChoose);
  if (ids.length === 2) panel = await edgePanel(view, ids);
  if (request === requests) show(find("#details"), panel); // A slow answer must not replace a later one.
}
