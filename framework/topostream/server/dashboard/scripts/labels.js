// Shows as many names as fit without overlapping, the most telling first. Zooming in makes room for the rest.

import { FONT, LABEL_GAP } from "dashboard/network-style.js";

const LONGEST = 28;
const SQUARE = 40; // Pixels.
const SIDES = [
  [0, 1],
  [1, 0],
  [-1, 0],
  [0, -1],
  [1, 1],
  [-1, 1],
  [1, -1],
  [-1, -1],
];
const ruler = document.createElement("canvas").getContext("2d");

/** A long name loses its middle, since names tend to differ at the ends. */
export function shortened(name) {
  const letters = [...name.replace(/\p{Cc}/gu, " ")];
  if (letters.length > LONGEST) letters.splice(LONGEST / 2, letters.length - LONGEST + 1, "…");
  return letters.join("");
}

const isMarked = (node) => node.hasClass("hidden") || node.hasClass("faulty");

/** A function that ranks a node's name. One that ranks below zero is not written. */
function importanceAmong(nodes) {
  const [chosen, edges] = [nodes.filter(".chosen"), nodes.cy().edges()];
  const first = chosen.union(edges.filter(".chosen").connectedNodes());
  const second = chosen.neighborhood("node");
  const changed = edges.filter(".added, .removed, .candidate, .fewer").connectedNodes();
  return (node) => {
    if (node.hasClass("covered")) return -1;
    if (first.has(node)) return 4;
    if (second.has(node)) return 3;
    if (node.hasClass("junction")) return -1;
    if (isMarked(node) || changed.has(node)) return 2;
    return (node.hasClass("unmetered") ? 1 : 2) - 1 / (1 + node.degree());
  };
}

/** Those that point away from the node's edges come first. */
function sidesOf(node) {
  if (node.hasClass("root")) return [[1, -1]];
  if (node.hasClass("in-tree")) return node.hasClass("junction") ? [[-1, -1]] : [[1, 0]];
  const here = node.position();
  const headings = node
    .neighborhood("node")
    .map((other) => Math.atan2(other.position("y") - here.y, other.position("x") - here.x));
  const crowding = ([x, y]) =>
    Math.max(-1, ...headings.map((to) => Math.cos(to - Math.atan2(y, x)))) + (x && y ? 0.25 : 0);
  return [...SIDES].sort((a, b) => crowding(a) - crowding(b));
}

const overlap = (a, b) =>
  Math.abs(a.x - b.x) < (a.width + b.width) / 2 && Math.abs(a.y - b.y) < (a.height + b.height) / 2;

/** Boxes by the squares of the screen that they touch, so that a search looks only at those nearby. */
class Boxes {
  #squares = new Map();

  *#under({ x, y, width, height }) {
    const [first, last] = [-1, 1].map((sign) => [x + (sign * width) / 2, y + (sign * height) / 2]);
    for (let column = Math.floor(first[0] / SQUARE); column * SQUARE <= last[0]; column++) {
      for (let row = Math.floor(first[1] / SQUARE); row * SQUARE <= last[1]; row++) yield `${column} ${row}`;
    }
  }

  add(box) {
    for (const square of this.#under(box)) {
      if (!this.#squares.has(square)) this.#squares.set(square, []);
      this.#squares.get(square).push(box);
    }
  }

  isFree(box) {
    return ![...this.#under(box)].some((square) => this.#squares.get(square)?.some((other) => overlap(box, other)));
  }
}

export function placeLabels(nodes, sizes) {
  ruler.font = `${sizes.font}px ${FONT}`;
  const taken = new Boxes();
  for (const { x, y } of nodes.map((node) => node.renderedPosition())) {
    taken.add({ x, y, width: sizes.node, height: sizes.node });
  }
  const importance = importanceAmong(nodes);
  const ranked = nodes.map((node) => ({ node, rank: importance(node) })).sort((a, b) => b.rank - a.rank);
  for (const { node, rank } of ranked) {
    if (rank < 0) {
      node.removeClass("named");
      continue;
    }
    const { x, y } = node.renderedPosition();
    const [width, height] = [ruler.measureText(node.data("label")).width + 4, sizes.font + (node.hasClass("in-tree") ? 0 : 2)];
    const reach = sizes.node / 2 + LABEL_GAP + (isMarked(node) ? 4 : 0);
    const boxAt = ([dx, dy]) => ({ x: x + dx * (reach + width / 2), y: y + dy * (reach + height / 2), width, height });
    const sides = sidesOf(node);
    const side = sides.find((side) => taken.isFree(boxAt(side))) ?? (rank >= 2 ? sides[0] : null);
    node.toggleClass("named", side !== null);
    if (side) {
      node.data("side", side);
      taken.add(boxAt(side));
    }
  }
}
