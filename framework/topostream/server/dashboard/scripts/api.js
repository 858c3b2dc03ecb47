// Calls to the server, and the token that it may ask for.

import { find } from "dashboard/dom.js";

const TOKEN = "topostream-token";
const PATIENCE_MS = { list: 10_000, stream: 120_000 }; // The first layout of a large network takes a while.

/** The server answered, and its message says what is wrong. */
export class Refusal extends Error {}

let signingIn = null;

function signIn() {
  const dialog = find("#sign-in");
  find("#refused").hidden = sessionStorage.getItem(TOKEN) === null;
  find("#token").value = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      if (find("#token").value && find("#token").validity.valid) sessionStorage.setItem(TOKEN, find("#token").value);
      signingIn = null;
      resolve();
    };
  });
}

async function get(path, patience) {
  for (;;) {
    const token = sessionStorage.getItem(TOKEN);
    const headers = token ? { authorization: `Bearer ${token}` } : {};
    const response = await fetch(path, { headers, cache: "no-store", signal: AbortSignal.timeout(patience) });
    if (response.ok) return response.json();
    if (response.status !== 401) throw new Refusal((await response.json()).error);
    await (signingIn ??= signIn());
  }
}

export const listStreams = async () => (await get("api/streams", PATIENCE_MS.list)).streams;

export const ofStream = (name, what, query = {}) =>
  get(`api/streams/${encodeURIComponent(name)}/${what}?${new URLSearchParams(query)}`, PATIENCE_MS.stream);
