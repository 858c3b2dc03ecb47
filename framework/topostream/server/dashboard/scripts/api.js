// Calls to the server, and the token that it may ask for.

import { find } from "dashboard/dom.js";

const TOKEN = "topostream-token";
const PATIENCE_MS = { list: 10_000, stream: 120_000 }; // The first layout of a large network takes a while.

export class NoAnswer extends Error {
  message = "No answer from the server. Trying again.";
}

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
    const options = { headers, cache: "no-store", signal: AbortSignal.timeout(patience) };
    const response = await fetch(path, options).catch(() => null);
    if (response?.status === 401) {
      await (signingIn ??= signIn());
      continue;
    }
    const answer = await response?.json().catch(() => null); // A proxy's error page is no answer either.
    if (!answer) throw new NoAnswer();
    if (!response.ok) throw new Error(answer.error);
    return answer;
  }
}

export const listStreams = async () => (await get("api/streams", PATIENCE_MS.list)).streams;

export const ofStream = (name, what, query = {}) =>
  get(`api/streams/${encodeURIComponent(name)}/${what}?${new URLSearchParams(query)}`, PATIENCE_MS.stream);
