// What the console knows: one session, and its streams of results as of one moment.

import { request } from "./dom.js";

const NONE = [];

export const state = {
  session: null,
  frame: null,
  streams: new Map(),
  at: null, // the time being replayed; null for the present
  signal: null,
  connected: false,
};

export const stream = (kind, name) => state.streams.get(`${kind} ${name}`);
export const results = (kind, name) => stream(kind, name)?.results ?? NONE;
export const streamsOf = (kind) => [...state.streams.values()].filter((each) => each.kind === kind);
export const isLive = () => state.at === null && state.frame?.state === "running";

/** Whether a result is too old to stand for the moment shown. */
export function isStale(result, seconds) {
  const recorded = Object.values(state.frame.sources).every((source) => ["reading", "ended"].includes(source.state));
  return (state.at !== null || !recorded) && state.frame.now_s - result.t_s > seconds;
}

let socket = null;

export async function open(id) {
  const session = await request(`sessions/${id}`);
  const at = session.state === "running" ? null : session.last_s;
  Object.assign(state, { session, at, frame: null, streams: new Map(), signal: session.signals[0] ?? null });
  // The server remembers what it has sent on each connection, so a new start needs a new one.
  if (socket) socket.onmessage = socket.onclose = null;
  socket?.close();
  connect();
}

function connect() {
  const own = (socket = new WebSocket(new URL("api/frames", location.href.replace(/^http/, "ws"))));
  const ask = () => {
    if (own.readyState === WebSocket.OPEN) own.send(JSON.stringify({ session: state.session.id, at: state.at, signal: state.signal }));
  };
  own.onopen = ask;
  own.onmessage = ({ data }) => {
    Object.assign(state, { frame: JSON.parse(data), connected: true, heardAt: performance.now() });
    for (const each of state.frame.streams) state.streams.set(`${each.kind} ${each.name}`, each);
    // Asking from an animation frame means that a hidden or busy page asks for nothing.
    requestAnimationFrame(ask);
    dispatchEvent(new Event("frame"));
  };
  own.onclose = () => {
    state.connected = false;
    setTimeout(() => own === socket && connect(), 1500);
  };
}
