// Everything that is shown of one stream at one update.

import { ofStream } from "dashboard/api.js";

const MARKED_CHANGES = 12; // The latest ones are marked in the network.
const SOUND = new Set(["ok", "repaired", "reference"]);

/** Names a node, or the edge between two nodes in either order. */
export const keyOf = (...ids) => JSON.stringify(ids.filter((id) => id != null).sort());

export const isFaulty = (health) => health !== undefined && (!SOUND.has(health.status) || health.used === false);

export async function loadView(name) {
  // The topology comes first, so that the other answers are at least as new.
  const { graph, nodes, edges } = await ofStream(name, "topology");
  const [{ changes }, layout] = await Promise.all([ofStream(name, "changes"), ofStream(name, "positions")]);
  const latest = changes.filter((change) => change.samples <= graph.samples).slice(-MARKED_CHANGES);
  return {
    name,
    graph,
    changes,
    nodes: new Map(nodes.map((node) => [node.id, node])),
    edges: new Map(edges.map((edge) => [keyOf(edge.source, edge.target), edge])),
    marked: new Map(latest.map((change) => [keyOf(change.source, change.target), change])),
    health: new Map(Object.entries(graph.quality.channels ?? {})),
    positions: new Map(Object.entries(layout.positions)),
    warnings: [...graph.warnings, ...layout.warnings],
  };
}
