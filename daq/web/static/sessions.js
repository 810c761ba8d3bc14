// The sessions' page, and the controls of a replay.

import { $, badge, el, request, show, table } from "./dom.js";
import { open, state } from "./state.js";

const PAGE = 25, REFRESH = 2000;
let offset = 0, listed = "[]", askedAt = -Infinity, playing = false, ticked = 0;


async function start(id, replay) {
  await open(id);
  playing = replay;
  if (replay) state.at = state.session.first_s;
  location.hash = ""; // the first page that the session has
}

function row(session) {
  const base = `api/sessions/${session.id}`;
  const link = (words, path) => el("a", { href: `${base}/${path}`, download: "" }, words);
  return [
    String(session.id),
    session.name + (session.parent ? ` (replay of ${session.parent})` : ""),
    new Date(session.started_at).toLocaleString("sv"),
    `${Math.round(session.duration_s)} s`,
    session.results.toLocaleString("en"),
    badge(session.state),
    [el("button", { click: () => start(session.id, false) }, "Open"), " ", el("button", { click: () => start(session.id, true) }, "Replay")],
    [link("CSV", "export?format=csv"), link("JSON Lines", "export?format=jsonl"), link("Report", "report")],
  ];
}

export function render() {
  if (performance.now() - askedAt > REFRESH) {
    askedAt = performance.now();
    request(`sessions?limit=${PAGE}&offset=${offset}`).then((found) => (listed = JSON.stringify(found)), () => {});
  }
  const sessions = JSON.parse(listed);
  show("session-table", [listed], () => table(["Id", "Rig", "Started", "Length", "Results", "State", "", "Download"], sessions.map(row)));
  $("newer").disabled = offset === 0;
  $("older").disabled = sessions.length < PAGE;
}

export function renderReplay() {
  const now = performance.now(), { session } = state;
  $("replay").hidden = state.at === null;
  if (state.at !== null) {
    if (playing) state.at = Math.min(state.at + ((now - ticked) / 1000) * $("speed").value, session.last_s);
    playing &&= state.at < session.last_s;
    Object.assign($("seek"), { min: session.first_s, max: session.last_s, value: state.at });
    $("clock").textContent = `${state.at.toFixed(1)} s of ${session.last_s.toFixed(1)} s`;
    show("play", [playing], () => (playing ? "Pause" : "Play"));
    $("go-live").hidden = state.frame?.state !== "running";
  }
  ticked = now;
}

for (const [id, step] of [["newer", -PAGE], ["older", PAGE]]) {
  $(id).addEventListener("click", () => ([offset, askedAt] = [offset + step, -Infinity]));
}
$("seek").addEventListener("input", () => (state.at = Math.min(Number($("seek").value) + 1e-9, state.session.last_s)));
$("go-live").addEventListener("click", () => (state.at = null));
$("play").addEventListener("click", () => {
  playing = !playing;
  if (playing && state.at >= state.session.last_s) state.at = state.session.first_s;
});
