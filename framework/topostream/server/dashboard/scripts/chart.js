// An edge's evidence across frequency.

import { html, svg } from "dashboard/dom.js";
import { key } from "dashboard/legend.js";

const [WIDTH, HEIGHT] = [320, 180];
const [LEFT, RIGHT, TOP, BOTTOM] = [30, WIDTH - 8, 8, HEIGHT - 34];

/** Up to six round numbers from `low` to `high`. */
function ticks(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= 5.5);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => +((first + k) * step).toPrecision(6));
}

export function evidenceChart({ frequencies, unit, magnitude, in_phase: inPhase, floor, through }, nameOf) {
  // The top is always 1, so that edges can be compared by eye.
  const [lowest, fastest] = [inPhase ? Math.min(-floor, ...inPhase) : 0, frequencies.at(-1) + frequencies[0]];
  const x = (frequency) => LEFT + ((RIGHT - LEFT) * frequency) / fastest;
  const y = (value) => BOTTOM - ((BOTTOM - TOP) * (value - lowest)) / (1 - lowest);
  const curve = (kind, values) =>
    svg("polyline", { class: kind, points: values.map((value, k) => `${x(frequencies[k])},${y(value)}`).join(" ") });
  const text = (x, y, anchor, content) => svg("text", { x, y, "text-anchor": anchor }, `${content}`);
  const chance = { x: LEFT, width: RIGHT - LEFT, y: y(floor), height: y(inPhase ? -floor : 0) - y(floor) };
  const standIns = through.length
    ? ` A hidden node is not measured, so its neighbours stand in: ${through.map(nameOf).join(", ")}.`
    : "";
  return [
    svg(
      "svg",
      {
        class: "chart",
        viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
        role: "img",
        "aria-label": "Partial coherency by frequency",
      },
      svg("rect", { class: "chance", ...chance }),
      ticks(lowest, 1).flatMap((value) => [
        svg("line", { class: "grid", x1: LEFT, x2: RIGHT, y1: y(value), y2: y(value) }),
        text(LEFT - 6, y(value) + 3.5, "end", value),
      ]),
      ticks(0, fastest).map((frequency) => text(x(frequency), BOTTOM + 14, "middle", frequency)),
      text((LEFT + RIGHT) / 2, HEIGHT - 5, "middle", `frequency (${unit})`),
      curve("magnitude", magnitude),
      inPhase && curve("in-phase", inPhase),
    ),
    html(
      "ul",
      { class: "legend" },
      key("magnitude", "magnitude"),
      inPhase && key("in-phase", "in phase"),
      key("chance", "chance"),
    ),
    html(
      "small",
      {},
      "Partial coherency: what the two share once every other channel is accounted for. " +
        `The band is what chance gives at a single frequency.${standIns}`,
    ),
  ];
}
