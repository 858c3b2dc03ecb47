// The list of streams, and the chosen one's heading and progress.

import { figures, find, html, show } from "dashboard/dom.js";
import { count, counted, duration, moment } from "dashboard/format.js";

const IDLE_FROM_SECONDS = 15;

const isIdle = (stream) => stream.idle_seconds >= IDLE_FROM_SECONDS;

function condition(stream) {
  if (stream.error) return html("small", { class: "removal" }, "✕ trouble");
  if (stream.status === "collecting") {
    const share = stream.samples_needed ? Math.min(stream.samples / stream.samples_needed, 1) : 0;
    return html("small", {}, `◔ collecting, ${Math.floor(100 * share)}%`);
  }
  const changes = stream.changes ? `, ${counted(stream.changes, "change")}` : "";
  return html("small", {}, `${isIdle(stream) ? "○ idle" : "● live"}${changes}`);
}

export function showStreams(streams, chosen) {
  const link = (stream) =>
    html(
      "a",
      { href: `#${new URLSearchParams({ stream: stream.name })}`, "aria-current": stream === chosen },
      html("b", {}, stream.name),
      condition(stream),
    );
  show(
    find("#streams"),
    streams.map((stream) => html("li", {}, link(stream))),
  );
  find("#welcome").hidden = streams.length > 0;
  find("main").hidden = streams.length === 0;
}

export function showFault(message) {
  find("#fault").hidden = !message;
  find("#fault").textContent = message ? `✕ ${message}` : "";
}

export function showHeading(stream, noun = "channel") {
  document.title = `${stream.name} · topostream`;
  find("#name").textContent = stream.name;
  const idle = isIdle(stream) ? ` · no rows for ${duration(stream.idle_seconds)}` : "";
  find("#clock").textContent = `${stream.samples ? `As of ${moment(stream)}` : "No rows yet"}${idle}`;
  const { channels, hidden, edges, samples } = stream;
  const totals = Object.entries({ [`${noun}s`]: channels, "hidden nodes": hidden, edges, samples });
  show(find("#totals"), figures(Object.fromEntries(totals.map(([term, total]) => [term, count(total)]))));
  showProgress(stream);
}

function showProgress({ status, samples, samples_needed: needed }) {
  find("#collecting").hidden = status !== "collecting";
  const bar = find("#collecting progress");
  if (needed) bar.value = samples / needed;
  else bar.removeAttribute("value");
  find("#collecting p").textContent =
    needed > samples
      ? `${count(samples)} of the ${count(needed)} samples that a first graph needs`
      : `${counted(samples, "sample")} so far; the first graph comes with the next update`;
}
