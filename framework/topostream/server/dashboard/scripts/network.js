// The drawing of the network. It is updated in place, so zoom, selection and dragged nodes stay as they are.

import cytoscape from "cytoscape";
import { EDGE_LENGTH, elementsOf } from "dashboard/elements.js";
import { placeLabels } from "dashboard/labels.js";
import { sizesFor, stylesheet } from "dashboard/network-style.js";
import { keyOf } from "dashboard/view.js";

const MARGIN = { x: 75, y: 54 };
const BELOW_TOOLS = 16;
const CLOSEST_FIT = 1.8;
const RESTYLE_AFTER_MS = 60;

/** Only what differs is set, since Cytoscape works out the style of whatever is touched again. */
function update(shown, { data, classes, position }) {
  if (Object.entries(data).some(([key, value]) => `${shown.data(key)}` !== `${value}`)) shown.data(data);
  shown.classes([...classes, ...["named", "chosen"].filter((name) => shown.hasClass(name))]);
  const hasMoved = position && (shown.position("x") !== position.x || shown.position("y") !== position.y);
  if (hasMoved && !shown.grabbed() && !shown.scratch("_dragged")) shown.position(position);
}

export class Network {
  #cy;
  #stream = null;
  #chosen = null;
  #steered = false; // Once the viewer has moved the view, updates no longer fit it.
  #restyling;
  #isStale = false;

  /** `onChoose` is given the ids of the node or edge that was clicked, or none for the background. */
  constructor(container, onChoose) {
    const cy = cytoscape({ container, autounselectify: true, boxSelectionEnabled: false, minZoom: 0.01, maxZoom: 8 });
    this.#cy = cy;
    cy.on("tap", ({ target }) => onChoose(target === cy ? [] : target.data("ids")));
    cy.on("mouseover mouseout", "node, edge", ({ type, target }) => {
      container.style.cursor = type === "mouseover" ? "pointer" : "";
      container.title = type === "mouseover" ? target.data("title") : "";
    });
    cy.on("dragfree", "node", ({ target }) => target.scratch("_dragged", true));
    cy.on("dragpan scrollzoom pinchzoom dragfree", () => (this.#steered = true));
    cy.on("resize", () => this.#steered || this.fit());
    cy.on("zoom dragfree", () => {
      clearTimeout(this.#restyling);
      this.#restyling = setTimeout(() => this.#restyle(), RESTYLE_AFTER_MS);
    });
    matchMedia("(prefers-color-scheme: dark)").onchange = () => this.#restyle();
  }

  /** Without `learned`, a model's lines are drawn and the learned edges are not. */
  show(view, learned) {
    const cy = this.#cy;
    if (view.name !== this.#stream) this.clear();
    this.#stream = view.name;
    const wanted = new Map(elementsOf(view, learned).map((element) => [element.data.id, element]));
    cy.batch(() => {
      // An edge's ends cannot be swapped in place.
      cy.elements()
        .filter((shown) => !wanted.has(shown.id()) || wanted.get(shown.id()).data.source !== shown.data("source"))
        .remove();
      const fresh = [];
      for (const [id, element] of wanted) {
        const shown = cy.getElementById(id);
        if (shown.empty()) fresh.push(element);
        else update(shown, element);
      }
      cy.add(fresh);
    });
    // Cytoscape notices a new size of its container only later. This measures it now, and so fits the view.
    cy.resize();
    this.#restyleSoon();
  }

  clear() {
    this.#cy.elements().remove();
    this.#steered = false;
  }

  choose(ids) {
    this.#chosen = keyOf(...ids);
    this.#restyleSoon();
  }

  /** Bring a node to the middle, close enough to read its neighbours' names. */
  reveal(id) {
    this.#steered = true;
    this.#cy.zoom(Math.max(this.#cy.zoom(), 0.8)).center(this.#cy.getElementById(keyOf(id)));
  }

  zoomBy(factor) {
    const cy = this.#cy;
    this.#steered = true;
    cy.zoom({ level: cy.zoom() * factor, renderedPosition: { x: cy.width() / 2, y: cy.height() / 2 } });
  }

  /** Cytoscape's own fit counts the sizes of symbols and names, which here depend on the zoom. */
  fit() {
    const cy = this.#cy;
    this.#steered = false;
    if (cy.nodes().empty()) return;
    const [across, down] = [
      ["x", cy.width()],
      ["y", cy.height()],
    ].map(([axis, room]) => {
      const places = cy.nodes().map((node) => node.position(axis));
      const [low, high] = [Math.min(...places), Math.max(...places)];
      return { room, middle: (low + high) / 2, zoom: Math.max(room - 2 * MARGIN[axis], 50) / (high - low) };
    });
    const zoom = Math.max(Math.min(across.zoom, down.zoom, CLOSEST_FIT), cy.minZoom());
    const offset = ({ room, middle }) => room / 2 - zoom * middle;
    cy.viewport({ zoom, pan: { x: offset(across), y: offset(down) + BELOW_TOOLS } });
  }

  /** Before the next frame, and once however many steps of an update ask for it. */
  #restyleSoon() {
    if (!this.#isStale) queueMicrotask(() => this.#restyle());
    this.#isStale = true;
  }

  #restyle() {
    const cy = this.#cy;
    clearTimeout(this.#restyling);
    this.#isStale = false;
    const sizes = sizesFor(EDGE_LENGTH * cy.zoom());
    cy.batch(() => {
      cy.elements().forEach((element) => void element.toggleClass("chosen", element.id() === this.#chosen));
      placeLabels(cy.nodes(), sizes);
    });
    cy.style(stylesheet(sizes, cy.zoom()));
  }
}
