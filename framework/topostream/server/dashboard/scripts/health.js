// How far to trust the graph, the warnings, the channels' health and the method.

import { find, html, row, show } from "dashboard/dom.js";
import { count, counted } from "dashboard/format.js";
import { isFaulty } from "dashboard/view.js";

const sentences = (texts) => texts.map((text) => html("li", {}, text));

export const percent = (share) => `${(100 * share).toFixed(1)}%`;

export const condition = (health) => `${health.status}${health.used === false ? ", left out" : ""}`;

export function showHealth({ health, warnings, graph, siteOf }, onChoose) {
  find("#trust").hidden = !graph.trust && !graph.advice;
  find("#trust p").textContent = graph.trust ?? "";
  show(find("#trust ul"), sentences(graph.advice ?? []));
  find("#health").hidden = health.size === 0;
  find("#warnings").hidden = warnings.length === 0;
  show(find("#warnings ul"), sentences(warnings));
  find("#method h2").textContent = `Method: ${graph.resolver}`;
  show(find("#method ul"), sentences(graph.method.reasons ?? []));

  const faulty = [...health].filter(([, channel]) => isFaulty(channel));
  const mended = [...health].filter(([, channel]) => !isFaulty(channel) && channel.status !== "ok");
  const lacks = (channel) => channel.missing >= 0.0005 && channel.status !== "constant";
  const line = ([name, channel]) =>
    row(
      isFaulty(channel) ? html("b", { class: "faulty" }, `▲ ${name}`) : `✓ ${name}`,
      `${condition(channel)}${lacks(channel) ? `, ${percent(channel.missing)} missing` : ""}`,
      () => onChoose([siteOf.get(name) ?? name]),
    );
  const { rate, gaps = 0, repeated_rows: repeated } = graph.quality;
  const facts = [
    rate && (rate >= 1 ? `${+rate.toPrecision(4)} Hz` : `a sample every ${+(1 / rate).toPrecision(5)} s`),
    counted(gaps, "gap"),
    repeated && counted(repeated, "repeated row"),
  ];
  show(
    find("#health div"),
    html("b", {}, `${count(health.size - faulty.length)} of ${counted(health.size, "channel")} sound`),
    html("p", { class: "quiet" }, facts.filter(Boolean).join(" · ")),
    html("ul", { class: "rows" }, [...faulty, ...mended].map(line)),
  );
}
