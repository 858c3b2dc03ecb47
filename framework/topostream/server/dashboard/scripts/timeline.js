// The confirmed changes: as marks along the stream's samples, and as a list with the newest first.

import { find, html, row, show } from "dashboard/dom.js";
import { moment } from "dashboard/format.js";

const KINDS = {
  edge_removed: { sign: "✕", text: "Edge removed", tone: "removal" },
  edge_added: { sign: "+", text: "Edge added", tone: "addition" },
  hidden_removed: { sign: "◇", text: "Hidden node gone", tone: "removal" },
  hidden_added: { sign: "◆", text: "Hidden node found", tone: "addition" },
};

export const idsOf = ({ source, target }) => (target == null ? [source] : [source, target]);

export function describe(change) {
  const { sign, text, tone } = KINDS[change.kind];
  return html("b", { class: tone }, `${sign} ${text}`);
}

export function showTimeline({ changes, graph }, onChoose) {
  const mark = (change) => {
    const { sign, text, tone } = KINDS[change.kind];
    const title = `${text}: ${idsOf(change).join(" — ")}, ${moment(change)}`;
    const style = `left: ${Math.min((100 * change.samples) / graph.samples, 100)}%`;
    return html("button", { class: tone, title, style, tabindex: -1, onclick: () => onChoose(idsOf(change)) }, sign);
  };
  const line = (change) =>
    row([describe(change), html("span", {}, idsOf(change).join(" — "))], moment(change), () => onChoose(idsOf(change)));
  const ends = [{ time: graph.quality.start, samples: 0 }, graph].map((end) => html("span", {}, moment(end)));
  show(find("#axis"), ends, changes.map(mark));
  const none = html("li", { class: "quiet" }, "No change has been confirmed.");
  show(find("#changes"), changes.length ? changes.map(line).reverse() : none);
}
