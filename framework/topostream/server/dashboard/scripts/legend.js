// The key to the drawing. It lists only what the drawing holds.

import { find, html, show } from "dashboard/dom.js";
import { healthOf, isDoubtful, isFaulty } from "dashboard/view.js";

export const key = (kind, meaning) => html("li", {}, html("i", { class: `key ${kind}` }), meaning);

export function showLegend(view) {
  const [nodes, edges] = [[...view.nodes.values()], [...view.edges.values()]];
  const hidden = nodes.filter((node) => node.hidden);
  const lines = [...(view.model?.lines.values() ?? [])];
  show(
    find("#legend"),
    view.phases.length === 0 && key("channel", view.model ? "metered bus" : view.noun),
    view.phases.map((phase, k) => key(`phase-${k % 3}`, `phase ${phase}`)),
    view.phases.length > 0 && nodes.some((node) => !node.hidden && !node.phase) && key("no-phase", "phase not known"),
    view.model && key("unmetered", "bus with no sensor"),
    !hidden.every(isDoubtful) && key("hidden-node", "hidden node"),
    hidden.some(isDoubtful) && key("doubtful-node", "doubtful hidden node"),
    nodes.some((node) => isFaulty(healthOf(view, node))) && key("faulty-node", "bad data"),
    view.elbows.size > 0
      ? key("strong", "sure")
      : html("li", {}, html("i", { class: "key weak" }), html("i", { class: "key strong" }), "weak, strong"),
    edges.some(isDoubtful) && key("doubtful", "doubtful"),
    edges.some((edge) => edge.direction !== "unknown") && html("li", {}, html("b", {}, "→"), "drives"),
    view.model && key("modelled", "line of the model"),
    lines.some((line) => !line.in_service) && key("open", "out of service"),
    [...view.marked.values()].some((change) => change.kind === "edge_removed") && key("removed", "removed"),
  );
}
