// Polls the server and hands what has changed to the panels.

import { listStreams, NoAnswer } from "dashboard/api.js";
import { showDetails } from "dashboard/details.js";
import { find, html, show } from "dashboard/dom.js";
import { showHealth } from "dashboard/health.js";
import { showLegend } from "dashboard/legend.js";
import { Network } from "dashboard/network.js";
import { showFault, showHeading, showStreams } from "dashboard/streams.js";
import { idsOf, showTimeline } from "dashboard/timeline.js";
import { loadView } from "dashboard/view.js";

const POLL_MS = 1000;

const network = new Network(find("#network"), choose);
let view = null;
let version = null;
let chosen = null; // Until the viewer chooses something, the latest change is shown.
let learned = null; // Whether the viewer wants the learned edges over a model, once they have said.

function choose(ids) {
  chosen = ids;
  if (!view) return;
  const shown = ids ?? view.changes.slice(-1).flatMap(idsOf);
  network.choose(shown);
  showDetails(view, shown, choose);
}

function draw() {
  // Where most buses have no sensor, most learned edges are paths through them, and would hide the model's lines.
  const buses = [...(view.model?.buses.values() ?? [])];
  const isUseful = 2 * buses.filter((bus) => bus.metered).length >= buses.length;
  find("#learned input").checked = view.model === null || (learned ?? isUseful);
  network.show(view, find("#learned input").checked);
}

async function follow(stream) {
  if (view && stream.name !== view.name) {
    [view, version, chosen, learned] = [null, null, null, null];
    network.clear();
  }
  showHeading(stream, view?.noun);
  find("main").classList.toggle("loading", view === null);
  if (stream.updates !== version) {
    view = await loadView(stream.name);
    version = stream.updates;
    find("main").classList.remove("loading");
    find("main").classList.toggle("modelled", view.model !== null);
    find("#learned").hidden = view.model === null;
    showHeading(stream, view.noun);
    showLegend(view);
    showTimeline(view, choose);
    showHealth(view, choose);
    draw(); // After the panels, which decide how much room it has.
    show(
      find("#nodes"),
      [...view.names.values()].map((value) => html("option", { value })),
    );
    choose(chosen);
  }
  showFault(stream.error);
}

function showConnection(trouble) {
  document.body.classList.toggle("offline", trouble !== null);
  find("#connection").textContent = trouble ? `✕ ${trouble}` : "● Connected";
}

async function refresh() {
  try {
    const streams = await listStreams();
    const wanted = new URLSearchParams(location.hash.slice(1)).get("stream") ?? view?.name;
    const stream = streams.find(({ name }) => name === wanted) ?? streams[0];
    showConnection(null);
    showStreams(streams, stream);
    if (stream) await follow(stream);
  } catch (error) {
    version = null; // A restarted server counts its updates afresh.
    if (error instanceof NoAnswer) showConnection(error.message);
    else showFault(error.message);
    console.warn(error);
  }
}

find("#learned input").onchange = ({ target }) => {
  learned = target.checked;
  if (view) draw();
};
find("#fit").onclick = () => network.fit();
find("#zoom-in").onclick = () => network.zoomBy(1.5);
find("#zoom-out").onclick = () => network.zoomBy(1 / 1.5);
find("#search").onchange = ({ target: { value } }) => {
  const [named, contains] = [[...(view?.names ?? [])], (text) => text.toLowerCase().includes(value.toLowerCase())];
  const [id] = named.find((texts) => texts.includes(value)) ?? named.find((texts) => texts.some(contains)) ?? [];
  if (!value || id === undefined) return;
  network.reveal(id);
  choose([id]);
};

for (;;) {
  await refresh();
  await new Promise((wake) => {
    window.onhashchange = wake;
    setTimeout(wake, POLL_MS);
  });
}
