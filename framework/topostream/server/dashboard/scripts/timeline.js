// The changes, and apart from them the events: as marks along the stream's samples, and as lists, newest first.

import { find, html, row, show } from "dashboard/dom.js";
import { counted, moment } from "dashboard/format.js";
import { keyOf } from "dashboard/view.js";

const EVENTS_SHOWN = 100;
const KINDS = {
  edge_removed: { sign: "✕", text: "Edge removed", tone: "removal" },
  edge_added: { sign: "+", text: "Edge added", tone: "addition" },
  hidden_removed: { sign: "◇", text: "Hidden node gone", tone: "removal" },
  hidden_added: { sign: "◆", text: "Hidden node found", tone: "addition" },
};

export const idsOf = ({ source, target }) => (target == null ? [source] : [source, target]);

function kindOf(change) {
  if (change.withdraws) return { sign: "↶", text: "Change withdrawn", tone: "quiet" };
  const kind = { ...KINDS[change.kind], ...(change.withdrawn && { tone: "withdrawn" }) };
  return change.kind === "edge_removed" && change.circuits_left ? { ...kind, text: "Circuit opened" } : kind;
}

function heading(change) {
  const { sign, text, tone } = kindOf(change);
  return html("b", { class: tone }, `${sign} ${text}`);
}

const others = (change) => (change.candidates ?? []).filter((pair) => keyOf(...pair) !== keyOf(...idsOf(change)));

const eventText = ({ kind }) => kind[0].toUpperCase() + kind.slice(1).replaceAll("_", " ");

/** A change in full, for the panel. */
export function describeChange(view, change) {
  const rivals = others(change).map((pair) => pair.map(view.nameOf).join(" — "));
  return html(
    "div",
    { class: "happening" },
    heading(change),
    html("p", { class: "quiet" }, moment(change)),
    change.evidence && html("p", {}, change.evidence),
    rivals.length > 0 && html("p", { class: "doubt" }, `It could also be ${rivals.join(" or ")}.`),
    change.circuits_left > 0 && html("p", {}, `${counted(change.circuits_left, "circuit")} in service.`),
    change.confirmed && html("p", {}, "✓ The later rows bear it out."),
  );
}

/** An event in full, for the panel. */
export const describeEvent = (event) =>
  html(
    "div",
    { class: "happening" },
    html("b", {}, eventText(event)),
    html("p", { class: "quiet" }, moment(event)),
    event.evidence && html("p", {}, event.evidence),
  );

export function showTimeline(view, onChoose) {
  const { changes, graph } = view;
  const events = view.events.slice(-EVENTS_SHOWN);
  const mark = (happening, ids, tone, text, sign) => {
    const style = `left: ${Math.min((100 * (happening.sample ?? happening.samples)) / graph.samples, 100)}%`;
    const title = `${text}: ${[ids.map(view.nameOf).join(" — "), moment(happening)].filter(Boolean).join(", ")}`;
    return html("button", { class: tone, title, style, tabindex: -1, onclick: () => onChoose(ids) }, sign);
  };
  const today = `${graph.time?.slice(0, 10)} `; // The axis shows the date.
  const briefly = (happening) => moment(happening).replace(today, "");
  const placeOf = (event) => (event.node == null ? [] : [event.node]);
  const changeMark = (change) => {
    const { sign, text, tone } = kindOf(change);
    return mark(change, idsOf(change), tone, text, sign);
  };
  const changeLine = (change) => {
    const rivals = others(change).length ? `, or ${counted(others(change).length, "other")}` : "";
    const where = idsOf(change).map(view.nameOf).join(" — ") + rivals + (change.withdrawn ? " (withdrawn)" : "");
    return row([heading(change), html("span", {}, where)], briefly(change), () => onChoose(idsOf(change)));
  };
  const eventLine = (event) => {
    const what = html("span", { title: event.evidence ?? "" }, eventText(event));
    return row([what, ...placeOf(event).map(view.nameOf)], briefly(event), () => onChoose(placeOf(event)));
  };
  const ends = [{ time: graph.quality.start, samples: 0 }, graph].map((end) => html("span", {}, moment(end)));
  const eventMarks = events.map((event) => mark(event, placeOf(event), "event", eventText(event)));
  show(find("#axis"), ends, eventMarks, changes.map(changeMark));
  const none = html("li", { class: "quiet" }, "No change so far.");
  show(find("#changes"), changes.length ? changes.map(changeLine).reverse() : none);
  find("#disturbances").hidden = events.length === 0;
  show(find("#events"), events.map(eventLine).reverse());
}
