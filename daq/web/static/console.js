// Starts the console, and draws the open page at each frame.

import { $, badge, request, show } from "./dom.js";
import * as probe from "./probe.js";
import * as sessions from "./sessions.js";
import * as signals from "./signals.js";
import * as sources from "./sources.js";
import { isLive, open, state } from "./state.js";
import * as stations from "./stations.js";

const PAGES = { probe, stations, signals, sources, sessions };
const SILENT = 3000; // ms without a frame

function offered() {
  const { session } = state;
  const has = { probe: session?.targets.length, stations: Object.keys(session?.stations ?? {}).length, signals: session?.signals.length };
  return Object.keys(PAGES).filter((page) => has[page] || page === "sessions" || (page === "sources" && session));
}

function mode(offline) {
  if (offline) return ["no connection: these values are old", "bad"];
  const down = Object.entries(state.frame.sources).filter(([, health]) => ["lost", "silent"].includes(health.state));
  if (isLive()) return down.length ? [`live, but ${down[0][0]} is ${down[0][1].state}`, "warn"] : ["live", "good"];
  return [state.at === null ? `recording ${state.frame.state}` : "replay", "idle"];
}

function render() {
  const pages = offered(), page = pages.includes(location.hash.slice(1)) ? location.hash.slice(1) : pages[0];
  for (const link of document.querySelectorAll("nav a")) {
    const name = link.hash.slice(1);
    link.hidden = !pages.includes(name);
    link.ariaCurrent = name === page ? "page" : null;
    $(name).hidden = name !== page;
  }
  if (state.frame) {
    const offline = !state.connected || performance.now() - state.heardAt > SILENT, [words, tone] = mode(offline);
    document.body.classList.toggle("offline", offline);
    $("session-name").textContent = `Session ${state.session.id} · ${state.session.name}`;
    show("mode", [words], () => badge(words, tone));
    sessions.renderReplay();
  }
  if (state.frame || page === "sessions") PAGES[page].render();
}

for (const event of ["frame", "hashchange", "resize"]) addEventListener(event, render);
setInterval(render, 300);

const found = await request("sessions");
const first = found.find((session) => session.here) ?? found.find((session) => session.state === "running") ?? found[0];
if (first) await open(first.id);
