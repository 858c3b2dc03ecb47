// How nodes and edges look. Like the symbols on a map, they keep their size on the screen as the view zooms.

export const FONT = "system-ui, sans-serif";
export const LABEL_GAP = 3;

/** Sizes in screen pixels, for a view in which a typical edge is `edgePixels` long. */
export function sizesFor(edgePixels) {
  const roominess = Math.min(Math.max((edgePixels - 15) / 85, 0), 1);
  return {
    node: Math.min(7 + 12 * roominess, 2 + edgePixels / 3),
    font: 10 + 3 * roominess,
    line: 0.55 + 0.6 * roominess,
  };
}

/** Where an edge of a tree turns, as a share of the way along it and a distance to its side. */
function corner(edge) {
  const [from, to] = [edge.source().position(), edge.target().position()];
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const [x, y] = edge.hasClass("across-first") ? [dx, 0] : [0, dy];
  const length = Math.hypot(dx, dy) || 1;
  return { along: (x * dx + y * dy) / length ** 2, aside: (y * dx - x * dy) / length };
}

export function stylesheet(sizes, zoom) {
  const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  const px = (pixels) => pixels / zoom;
  const square = (pixels) => ({ width: px(pixels), height: px(pixels) });
  const paint = (name) =>
    Object.fromEntries(
      ["line-color", "source-arrow-color", "target-arrow-color", "color"].map((part) => [part, colour(name)]),
    );
  // A tree's branches share their stretches of line, and the weakest is often the main cable.
  const lineWidth = (edge) => px(sizes.line * (edge.hasClass("in-tree") ? 2.5 : 1 + 6 * edge.data("strength")));
  // Cytoscape draws an arrowhead 0.3 * max((13.37 * width) ** 0.9, 29) long, times this scale.
  const arrowScale = (edge) =>
    (px(5 * sizes.line + 3) + 1.6 * lineWidth(edge)) / (0.3 * Math.max((13.37 * lineWidth(edge)) ** 0.9, 29));
  const rules = {
    "node, edge": {
      "font-family": FONT,
      "font-size": px(sizes.font),
      "text-outline-color": colour("card"),
      "text-outline-width": px(2),
      "underlay-color": colour("blue"),
      "underlay-padding": px(7),
    },
    node: {
      ...square(sizes.node),
      "background-color": colour("blue"),
      color: colour("ink"),
      "underlay-shape": "ellipse",
    },
    "node.named": {
      label: "data(label)",
      "text-halign": (node) => ["left", "center", "right"][node.data("side")[0] + 1],
      "text-valign": (node) => ["top", "center", "bottom"][node.data("side")[1] + 1],
      "text-margin-x": (node) => px(LABEL_GAP * node.data("side")[0]),
      "text-margin-y": (node) => px(LABEL_GAP * node.data("side")[1]),
    },
    "node.in-tree": square(0.8 * sizes.node),
    "node.phase-1": { shape: "rectangle", "background-color": colour("green") },
    "node.phase-2": { ...square(1.15 * sizes.node), shape: "star", "background-color": colour("purple") },
    "node.no-phase": { shape: "vee", "background-color": colour("quiet") },
    "node.unmetered": {
      ...square(0.6 * sizes.node),
      "background-color": colour("card"),
      "border-color": colour("line"),
      "border-width": px(1.5),
      color: colour("quiet"),
    },
    "node.covered": { opacity: 0, events: "no" },
    "node.faulty": { ...square(sizes.node + 6), shape: "triangle", "background-color": colour("amber") },
    "node.hidden": {
      ...square(sizes.node + 7),
      shape: "diamond",
      "background-color": colour("card"),
      "border-color": colour("orange"),
      "border-width": px(3),
      color: colour("orange"),
      "font-style": "italic",
    },
    "node.junction": { ...square(0.8 * sizes.node), "border-width": px(0.14 * sizes.node) },
    "node.doubtful": { "border-style": "dashed", "border-dash-pattern": [px(2), px(2)] },
    edge: { ...paint("line"), width: lineWidth, "curve-style": "straight", "arrow-scale": arrowScale },
    // Symbols overlap when a large tree is seen whole, and Cytoscape then finds no point on their rims to end at.
    "edge.in-tree": { "source-endpoint": "inside-to-node", "target-endpoint": "inside-to-node" },
    "edge.down-first, edge.across-first": {
      "curve-style": "segments",
      "edge-distances": "node-position",
      "segment-weights": (edge) => corner(edge).along,
      "segment-distances": (edge) => corner(edge).aside,
    },
    "edge.doubtful": {
      "line-style": "dashed",
      "line-dash-pattern": (edge) => Array(2).fill(Math.max(lineWidth(edge), px(1.5))),
    },
    "edge.modelled": { ...paint("faint"), width: px(1.3) },
    "edge.open": { ...paint("line"), width: px(1), "line-style": "dashed", "line-dash-pattern": [px(5), px(5)] },
    "edge.forward, edge.both": { "target-arrow-shape": "triangle" },
    "edge.backward, edge.both": { "source-arrow-shape": "triangle" },
    "edge.added": { ...paint("green"), label: "+ added" },
    "edge.removed": {
      ...paint("red"),
      label: "✕ removed",
      width: px(3),
      "line-style": "dashed",
      "line-dash-pattern": [px(7), px(5)],
    },
    "edge.candidate": { ...paint("red"), label: "? or this" },
    "edge.fewer": { ...paint("red"), label: "✕ a circuit opened" },
    "edge.added, edge.removed, edge.candidate, edge.fewer": {
      "font-weight": "bold",
      "text-outline-width": px(3),
      "text-events": "yes",
      "z-index": 1,
    },
    ".chosen": { "underlay-opacity": 0.2, "font-weight": "bold" },
  };
  return Object.entries(rules).map(([selector, style]) => ({ selector, style }));
}
