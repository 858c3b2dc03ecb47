// Turns a view into Cytoscape's nodes and edges. Their classes are given a look in network-style.js.

import { shortened } from "dashboard/labels.js";
import { healthOf, isDoubtful, isFaulty, keyOf } from "dashboard/view.js";

export const EDGE_LENGTH = 100;

function nodesOf(view) {
  const element = (id, classes, suffix = "") => {
    const [x, y] = view.positions.get(id) ?? [0, 0];
    return {
      data: { id: keyOf(id), ids: [id], label: shortened(view.nameOf(id)) + suffix, title: view.nameOf(id) },
      classes: classes.filter(Boolean),
      position: { x: EDGE_LENGTH * x, y: -EDGE_LENGTH * y },
    };
  };
  const children = new Set([...view.elbows.values()].map(({ child }) => child));
  const parents = new Set([...view.elbows.values()].map(({ parent }) => parent));
  const phaseOf = ({ phase }) => (phase ? `phase-${view.phases.indexOf(phase) % 3}` : "no-phase");
  const learned = (node) => {
    const classes = [
      node.hidden ? "hidden" : view.phases.length > 0 && phaseOf(node),
      isDoubtful(node) && node.hidden && "doubtful",
      isFaulty(healthOf(view, node)) && "faulty",
      view.elbows.size > 0 && "in-tree",
      node.hidden && children.has(node.id) && "junction",
      parents.has(node.id) && !children.has(node.id) && "root",
    ];
    const transformer = classes.includes("root") && node.transformer ? ` (${shortened(node.transformer)})` : "";
    return element(node.id, classes, transformer + (classes.includes("doubtful") ? " ?" : ""));
  };
  const covered = new Set([...(view.model?.standIns ?? [])].flatMap(([id, bus]) => (view.nodes.has(id) ? [bus] : [])));
  const buses = [...(view.model?.buses.values() ?? [])].filter(({ id }) => !view.nodes.has(id));
  return [
    ...buses.map(({ id, metered }) => element(id, [!metered && "unmetered", covered.has(id) && "covered"])),
    ...[...view.nodes.values()].map(learned),
  ];
}

/** Later kinds of edge take the place of earlier ones between the same two nodes. */
function edgesOf(view, learned) {
  const edges = new Map();
  const put = ({ source, target, strength = 0 }, ...classes) => {
    if (!view.names.has(source) || !view.names.has(target)) return;
    const [id, title] = [keyOf(source, target), `${view.nameOf(source)} — ${view.nameOf(target)}`];
    const data = { id, ids: [source, target], source: keyOf(source), target: keyOf(target), strength, title };
    edges.set(id, { data, classes: classes.filter(Boolean) });
  };
  for (const line of view.model?.lines.values() ?? []) put(line, line.in_service ? "modelled" : "open");
  for (const [key, edge] of learned ? view.edges : []) {
    put(edge, edge.direction, isDoubtful(edge) && "doubtful", ...elbowOf(view, key, edge));
  }
  for (const [key, change] of view.marked) {
    const isThere = view.edges.has(key) || view.model?.lines.get(key)?.in_service > 0;
    if (change.kind === "edge_added") edges.get(key)?.classes.push("added");
    else if (change.kind === "edge_removed" && change.circuits_left) edges.get(key)?.classes.push("fewer");
    else if (change.kind === "edge_removed" && !isThere) put(change, "removed");
    for (const pair of change.candidates ?? []) {
      if (!view.marked.has(keyOf(...pair))) edges.get(keyOf(...pair))?.classes.push("candidate");
    }
  }
  return [...edges.values()];
}

/** An edge of a tree turns a corner, unless its ends are in one row or column. */
function elbowOf(view, key, { source, target }) {
  const elbow = view.elbows.get(key);
  const [from, to] = [source, target].map((id) => view.positions.get(id));
  if (!elbow) return [];
  if (from[0] === to[0] || from[1] === to[1]) return ["in-tree"];
  return ["in-tree", (elbow.first === "down") === (elbow.parent === source) ? "down-first" : "across-first"];
}

export const elementsOf = (view, learned) => [...nodesOf(view), ...edgesOf(view, learned)];
