// The panel on the chosen node or edge.

import { ofStream } from "dashboard/api.js";
import { evidenceChart } from "dashboard/chart.js";
import { figures, find, html, row, show } from "dashboard/dom.js";
import { ARROWS, count, moment, pValue } from "dashboard/format.js";
import { condition, percent } from "dashboard/health.js";
import { describe } from "dashboard/timeline.js";
import { keyOf } from "dashboard/view.js";

let requests = 0;

const quiet = (text) => html("p", { class: "quiet" }, text);
const facts = (values) => html("dl", { class: "figures" }, figures(values));
const nameOf = ({ source, target, direction = "unknown" }) => `${source} ${ARROWS[direction]} ${target}`;

function lastChange(view, ids) {
  const change = view.changes.findLast(({ source, target }) => keyOf(source, target) === keyOf(...ids));
  return change && html("p", {}, describe(change), html("span", { class: "quiet" }, ` ${moment(change)}`));
}

function nodeFacts(node, health) {
  if (!node) return quiet("This node is no longer in the graph.");
  if (node.hidden) return facts({ support: node.support?.toFixed(1) ?? "–", "p-value": pValue(node.p_value) });
  if (!health) return null;
  const { unit, missing, spikes } = health;
  return facts({ health: condition(health), unit: unit ?? "–", missing: percent(missing), spikes: count(spikes) });
}

function nodePanel(view, id, onChoose) {
  const node = view.nodes.get(id);
  const edges = [...view.edges.values()].filter(({ source, target }) => id === source || id === target);
  const line = (edge) => row(nameOf(edge), edge.strength.toFixed(2), () => onChoose([edge.source, edge.target]));
  return [
    html("h2", {}, node && !node.hidden ? "Channel" : "Hidden node"),
    html("h3", {}, id),
    lastChange(view, [id]),
    nodeFacts(node, view.health.get(id)),
    html("ul", { class: "rows" }, edges.sort((a, b) => b.strength - a.strength).map(line)),
  ];
}

async function edgePanel(view, [source, target]) {
  const edge = view.edges.get(keyOf(source, target));
  const evidence = await ofStream(view.name, "evidence", { source, target }).then(evidenceChart, (error) => [
    quiet(error.message),
  ]);
  return [
    html("h2", {}, edge ? "Edge" : "No edge now"),
    html("h3", {}, nameOf(edge ?? { source, target })),
    lastChange(view, [source, target]),
    edge && facts({ strength: edge.strength.toFixed(2), "p-value": pValue(edge.p_value), direction: edge.direction }),
    ...evidence,
  ];
}

export async function showDetails(view, ids, onChoose) {
  const request = ++requests;
  let panel = [
    html("h2", {}, "Evidence"),
    quiet("Click an edge to see its evidence across frequency, or a node for its edges."),
  ];
  if (ids.length === 1) panel = nodePanel(view, ids[0], onChoose);
  if (ids.length === 2) panel = await edgePanel(view, ids);
  if (request === requests) show(find("#details"), panel); // A slow answer must not replace a later one.
}
