// The sources' page: their health, and the latest events.

import { badge, show, table } from "./dom.js";
import { isLive, state, streamsOf } from "./state.js";

export function render() {
  const { sources, now_s: now } = state.frame, live = isLive();
  const rows = Object.entries(sources).map(([name, health]) => {
    const { link, protocol } = state.session.sources[name], quiet = now - health.last_s;
    const rate = live && health.state === "live" && quiet < 3 ? health.rate_hz.toFixed(health.rate_hz < 10 ? 1 : 0) : "–";
    const last = live && health.last_s !== null ? `${Math.max(quiet, 0).toFixed(0)} s ago` : "–";
    const counts = [health.readings, health.gaps, health.bad_frames].map((count) => count.toLocaleString("en"));
    return [name, live ? health.state : "recorded", `${protocol} on ${link}`, rate, last, ...counts];
  });
  const headings = ["Source", "State", "Link", "Readings a second", "Last bytes", "Readings", "Gaps", "Bad frames"];
  show("source-table", [JSON.stringify(rows)], () => table(headings, rows.map(([name, word, ...rest]) => [name, badge(word), ...rest])));

  const streams = streamsOf("event");
  show("events", streams, () => {
    const events = streams.flatMap((each) => each.results).sort((a, b) => b.t_s - a.t_s).slice(0, 40);
    return table(["Time (s)", "Source", "What happened"], events.map((event) => [event.t_s.toFixed(1), event.source, event.reason]), "None.");
  });
}
