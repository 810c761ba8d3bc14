// The probe's page: the last point, the moving tip, the trigger, and the points so far.

import { $, badge, choices, el, note, plusMinus, request, rounded, show, table } from "./dom.js";
import { ScaleMap } from "./map.js";
import { isLive, isStale, results, state, stream } from "./state.js";

const HEARD_WITHIN = 3, TRACK_STALE = 1.5, TRAIL = 4; // seconds
let session, name, chosenTime, pair, trail, complaint;

function reset(target) {
  [session, name, chosenTime, pair, trail, complaint] = [state.session, target, null, [], [], ""];
  measure();
}

async function trigger(event) {
  event.preventDefault();
  if ($("trigger").hidden) return;
  try {
    await request(`sessions/${session.id}/trigger`, { name, label: $("label").value });
    [$("label").value, chosenTime, complaint] = ["", null, ""];
    document.activeElement.blur();
  } catch (error) {
    complaint = `Not taken: ${error.message}`;
  }
}

$("trigger").addEventListener("submit", trigger);
$("target").addEventListener("change", () => reset($("target").value));
addEventListener("keydown", (event) => {
  const typing = event.target.matches("input, button, select");
  if (event.code === "Space" && !event.repeat && !typing && !$("probe").hidden) trigger(event);
});

async function measure() {
  const asked = pair;
  let words = note("Tick two points for their distance.");
  if (pair.length === 2) {
    const query = new URLSearchParams({ name, first_s: pair[0], second_s: pair[1] });
    words = await request(`sessions/${session.id}/distance?${query}`).then(
      ({ labels, parameters: { distance_m: d } }) =>
        el("span", { class: "figures" }, `${labels.join(" to ")}: ${plusMinus(d.value, d.expanded)} m (k = 2)`),
      (error) => note(error.message),
    );
  }
  if (asked === pair) $("distance").replaceChildren(words);
}

function readout(point) {
  return [..."xyz"].map((axis, i) => {
    const [value, u] = [point?.position_m?.[i], point?.expanded_m?.[i]];
    const below = value == null ? "" : ` ± ${rounded(1e3 * u)} mm (k = ${Number(point.k.toFixed(2))})`;
    return el("div", {}, el("b", {}, value == null ? "–" : rounded(value, u)), " m", el("i", {}, axis + below));
  });
}

function beaconStates(point) {
  const heard = Object.values(state.frame.sources).map((source) => source.heard);
  return session.beacons.map(({ id, key }) => {
    if (point?.excluded.some((each) => each.beacon === id)) return "excluded";
    if (!isLive()) return "";
    return heard.some((times) => state.frame.now_s - times[key] < HEARD_WITHIN) ? "heard" : "unheard";
  });
}

function draw(axes, height, points, chosen, track, states) {
  const placed = points.filter((point) => point.position_m);
  const around = [...session.beacons, ...placed].map((each) => each.position_m);
  // Whole metres, so that the view does not creep with the tip.
  for (const round of track?.position_m ? [Math.floor, Math.ceil] : []) around.push(track.position_m.map(round));
  const map = new ScaleMap(around, axes, height), times = map.magnification(placed);
  map.caption(`95 % ellipses${times > 1 ? `, enlarged ${times} times for points` : ""}`);
  session.beacons.forEach(({ position_m: position }, i) => {
    map.triangle(position, `beacon ${states[i]}`);
    if (axes[1] === 1) map.label(position, `${i + 1}${states[i] === "excluded" ? " excluded" : ""}`);
  });
  for (const point of placed) map.ellipse(point, point === chosen ? "chosen" : "", times);
  for (const point of placed.length > 12 ? placed.filter((each) => each === chosen) : placed) map.label(point.position_m, point.label, 14, 20);
  if (track?.position_m) {
    map.line(trail.map((each) => each.position_m), "trail");
    map.ellipse(track, "live");
    map.cross(track.position_m, "cross");
  }
  return map.node;
}

function pointRow(point, chosen) {
  const click = (event) => {
    event.stopPropagation();
    pair = pair.includes(point.t_s) ? pair.filter((t) => t !== point.t_s) : [...pair.slice(-1), point.t_s];
    measure();
  };
  const box = { type: "checkbox", "aria-label": `Measure to ${point.label}`, checked: pair.includes(point.t_s), disabled: point.status !== "ok", click };
  const values = [0, 1, 2].map((i) => (point.position_m ? rounded(point.position_m[i], point.expanded_m[i]) : "–"));
  const radial = point.position_m ? rounded(1e3 * point.radial_expanded_m) : "–";
  const cells = [el("input", box), point.label, ...values, radial, badge(point.status)];
  return { cells, chosen: point === chosen, choose: () => (chosenTime = point.t_s) };
}

function budget(point) {
  if (!point) return note("None yet.");
  const lines = (point.budget ?? []).map(({ source, u_m: u, share }) => [
    source,
    ...u.map((each) => (1e3 * each).toFixed(2)),
    [el("meter", { value: share }), `${Math.round(100 * share)} %`],
  ]);
  return [
    table(["Source", "u(x) mm", "u(y) mm", "u(z) mm", "Share"], lines, point.reason),
    ...point.excluded.map((each) => note(`Excluded: ${each.listener} to ${each.beacon}, ${each.reason}.`)),
  ];
}

export function render() {
  if (session !== state.session) reset(state.session.targets[0]);
  choices("target", session.targets, name);
  const points = results("point", name), last = points.at(-1), track = results("track", name).at(-1);
  const chosen = points.find((point) => point.t_s === chosenTime) ?? last;
  const stale = Boolean(track) && isStale(track, TRACK_STALE);
  if (track?.position_m && track !== trail.at(-1)) trail = [...trail.filter((t) => t.t_s <= track.t_s && t.t_s > track.t_s - TRAIL), track];

  show("point-label", [last], () => last?.label);
  show("point-status", [last], () => last && badge(last.status));
  show("point-readout", [last], () => readout(last));
  show("repeat", [last], () => last && [el("b", {}, "Repeat this point: "), `${last.reason}.`]);
  $("repeat").hidden = !last || last.status === "ok";
  show("track-status", [track?.status, track?.reason, stale], () => track && (stale ? badge("stale") : [badge(track.status), " ", track.reason]));
  show("track-readout", [track], () =>
    track?.position_m?.map((x, i) => `${"xyz"[i]} ${x.toFixed(3)} ± ${(2 * Math.sqrt(track.covariance_m2[i][i])).toFixed(3)} m     `) ?? "no position",
  );
  $("track-readout").classList.toggle("stale", stale);

  const [start, end] = state.frame.dwells[name] ?? [];
  $("trigger").hidden = !(session.can_trigger && isLive());
  $("dwell").value = end ? (state.frame.now_s - start) / (end - start) : 0;
  $("dwell-note").textContent = complaint || (end ? "Hold still" : "");

  const states = beaconStates(chosen), inputs = [points, chosen, track, stale, states.join()];
  show("plan", inputs, () => draw([0, 1], 440, points, chosen, stale ? null : track, states));
  show("elevation", inputs, () => draw([0, 2], 300, points, chosen, stale ? null : track, states));
  const looks = { heard: ["heard", "good"], unheard: ["not heard", "idle"], excluded: ["excluded", "warn"], "": ["", "idle"] };
  show("beacons", [session, states.join()], () =>
    states.map((each, i) => el("span", { title: session.beacons[i].id }, badge(`${i + 1} ${looks[each][0]}`, looks[each][1]))),
  );
  show("points", [points, chosen, pair], () => [
    table(["", "Label", "x (m)", "y (m)", "z (m)", "U (mm)", "Status"], points.toReversed().map((point) => pointRow(point, chosen))),
    state.at === null && stream("point", name)?.count > points.length ? note("Earlier points are in the download.") : null,
  ]);
  show("budget-label", [chosen], () => chosen?.label);
  show("budget", [chosen], () => budget(chosen));
}
