// Everything that is shown of one stream at one update.

import { ofStream } from "dashboard/api.js";

const MARKED_CHANGES = 12; // The latest ones are marked in the network.
const SOUND = new Set(["ok", "repaired", "reference"]);
const SURE = 0.9; // As in core/topology.py.

/** Names a node, or the edge between two nodes in either order. */
export const keyOf = (...ids) => JSON.stringify(ids.filter((id) => id != null).sort());

export const isFaulty = (health) => health !== undefined && (!SOUND.has(health.status) || health.used === false);

export const isDoubtful = ({ confidence }) => confidence != null && confidence < SURE;

const keyOfPair = ({ source, target }) => keyOf(source, target);
const byPair = (pairs) => new Map(pairs.map((pair) => [keyOfPair(pair), pair]));
const byId = (nodes) => new Map(nodes.map((node) => [node.id, node]));

/** What people call each node and bus: its label, unless another answers to that too. */
function namesOf(nodes, model) {
  const uses = new Map();
  for (const { id, label = id } of nodes) {
    for (const name of new Set([id, label])) uses.set(name, (uses.get(name) ?? 0) + 1);
  }
  const names = new Map(nodes.map(({ id, label = id }) => [id, uses.get(label) === 1 ? label : id]));
  for (const id of model?.buses.keys() ?? []) if (!names.has(id)) names.set(id, id);
  for (const [id, bus] of model?.standIns ?? []) names.set(id, `${bus} (${id})`);
  return names;
}

/** The changes, each with what became of it. A withdrawal or a confirmation repeats its change's row. */
function withOutcomes(changes, events) {
  const withdrawn = new Set(changes.filter((c) => c.withdraws).map((c) => `${c.sample} ${keyOfPair(c)}`));
  const confirmed = new Set(events.filter((e) => e.kind === "change_confirmed").map((e) => `${e.sample} ${e.node}`));
  return changes.map((change) => ({
    ...change,
    withdrawn: !change.withdraws && withdrawn.has(`${change.sample} ${keyOfPair(change)}`),
    confirmed: !change.withdraws && confirmed.has(`${change.sample} ${change.source}`),
  }));
}

export async function loadView(name) {
  // The topology comes first, so that the other answers are at least as new.
  const { graph, nodes, edges } = await ofStream(name, "topology");
  const [timeline, layout, { model: given }] = await Promise.all(
    ["changes", "positions", "model"].map((what) => ofStream(name, what)),
  );
  const model = given && {
    buses: byId(given.buses),
    lines: byPair(given.lines),
    standIns: new Map(Object.entries(given.stand_ins)),
  };
  const changes = withOutcomes(timeline.changes, timeline.events);
  const latest = changes.filter((change) => change.samples <= graph.samples).slice(-MARKED_CHANGES);
  const names = namesOf(nodes, model);
  const measured = nodes.filter((node) => !node.hidden);
  return {
    name,
    graph,
    model,
    changes,
    names,
    nameOf: (id) => names.get(id) ?? id,
    noun: nodes.some((node) => node.channels?.length > 1) ? "site" : "channel",
    events: timeline.events.filter((event) => event.kind !== "change_confirmed"),
    nodes: byId(nodes),
    edges: byPair(edges),
    marked: new Map([...byPair(latest)].filter(([, change]) => !change.withdraws && !change.withdrawn)),
    phases: [...new Set(measured.map((node) => node.phase).filter(Boolean))].sort(),
    siteOf: new Map(measured.flatMap(({ id, channels = [] }) => channels.map((channel) => [channel, id]))),
    health: new Map(Object.entries(graph.quality.channels ?? {})),
    positions: new Map(Object.entries(layout.positions)),
    elbows: new Map(layout.elbows.map(([parent, child, first]) => [keyOf(parent, child), { parent, child, first }])),
    inSpectrum: new Set(layout.in_spectrum),
    warnings: [...graph.warnings, ...layout.warnings],
  };
}

/** The health of a node's worst channel. */
export function healthOf(view, { id, channels = [] }) {
  const each = [id, ...channels].map((name) => view.health.get(name)).filter(Boolean);
  return each.find(isFaulty) ?? each[0];
}
