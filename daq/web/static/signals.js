// The signals' page: the restored input, the spectrum, and dynamic_u against its limit.

import { $, badge, choices, el, rounded, show } from "./dom.js";
import { isStale, state, stream } from "./state.js";

const INK = "#1c2733", ACCENT = "#0b6aa8", WARNING = "#9a4508", GREY = "#8d99a5";
const charts = new Map();
const line = (label, stroke, more) => ({ label, stroke, width: 1.5, points: { show: false }, value: (_, v) => v?.toPrecision(4) ?? "", ...more });
const axis = (label, more) => ({ label, grid: { stroke: "#e8ecef", width: 1 }, ticks: { show: false }, ...more });
const powers = { values: (_, ticks) => ticks.map((v) => (v && Math.abs(Math.log10(v) % 1) < 1e-9 ? String(Number(v.toPrecision(1))) : "")), grid: { show: false } };

const LAYOUTS = {
  wave: (unit) => ({
    scales: { x: { time: false } },
    axes: [axis("time in the window (s)"), axis(unit)],
    series: [line("t"), line("reading", GREY), line("restored input", ACCENT), line("+ 2 u", "#0b6aa840", { width: 0.5 }), line("− 2 u", "#0b6aa840", { width: 0.5 })],
    bands: [{ series: [3, 4], fill: "#0b6aa830" }],
  }),
  spectrum: () => ({
    scales: { x: { time: false, distr: 3, range: (_, low, high) => [low, high] }, y: { distr: 3 }, gain: { distr: 3 } },
    axes: [axis("frequency (Hz)", powers), axis("amplitude", { ...powers, size: 70 }), axis("response", { ...powers, scale: "gain", side: 1 })],
    series: [line("f"), line("amplitude", ACCENT), line("|S / S ideal|", INK, { scale: "gain", dash: [6, 4] })],
  }),
  trend: (unit) => ({
    scales: { x: { time: false }, y: { range: (_, __, high) => [0, 1.15 * high || 1] } },
    axes: [axis("time (s)"), axis(unit)],
    series: [line("t"), line("dynamic_u", ACCENT, { points: { show: true, size: 4 } }), line("limit", WARNING, { dash: [6, 4] })],
  }),
};

function plot(id, unit, data) {
  let held = charts.get(id);
  const size = { width: $(id).clientWidth, height: 240 };
  if (held?.unit !== unit) {
    held?.chart.destroy();
    charts.set(id, (held = { unit, chart: new uPlot({ ...size, ...LAYOUTS[id](unit) }, data, $(id)) }));
  }
  held.chart.setSize(size);
  held.chart.setData(data);
}

function plots(history, waves) {
  const unit = history.at(-1)?.unit ?? "", t = waves?.t_s ?? [];
  const edge = (k) => t.map((_, i) => (waves.estimate ? waves.estimate[i] + k * waves.u_estimate[i] : null));
  plot("wave", unit, [t, waves?.reading ?? [], edge(0), edge(2), edge(-2)]);
  plot("spectrum", unit, waves?.spectrum.map((row) => row.map((v) => Math.max(v, 1e-12))) ?? [[], [], []]);
  plot("trend", unit, ["t_s", "dynamic_u", "limit"].map((key) => history.map((result) => result[key])));
}

function readout(result) {
  if (result?.dynamic_u == null) return el("div", {}, el("b", {}, "–"));
  const figure = (value, words) => el("div", {}, el("b", {}, value), el("i", {}, words));
  const band = result.bands[0];
  return [
    figure(`${rounded(result.dynamic_u)} ${result.unit}`, "dynamic uncertainty"),
    figure(`${rounded(result.combined_u)} ${result.unit}`, "combined with the static terms"),
    figure(result.dominant_frequency_hz ? `${Number(result.dominant_frequency_hz.toPrecision(3))} Hz` : "–", "dominant frequency"),
    figure(band ? `${band.from_hz} to ${band.to_hz} Hz` : "–", band ? `gives ${Math.round(100 * band.share)} % of it` : ""),
  ];
}

$("signal").addEventListener("change", () => (state.signal = $("signal").value));
let drawn = [];

export function render() {
  choices("signal", state.session.signals, state.signal);
  const own = stream("dynamic", state.signal), result = own?.results.at(-1);
  const stale = Boolean(result) && isStale(result, 3 * result.samples * result.step_s + 2);
  show("signal-status", [result, stale], () => result && badge(stale ? "stale" : result.status));
  show("signal-reason", [result], () => result?.reason);
  show("limit-status", [result], () => {
    if (result?.limit == null) return null;
    const limit = `${result.limit} ${result.unit}`;
    return result.dynamic_u > result.limit ? badge(`over its limit of ${limit}`, "bad") : badge(`within its limit of ${limit}`, "good");
  });
  show("signal-readout", [result], () => readout(result));
  for (const id of ["signal-readout", "wave", "spectrum"]) $(id).classList.toggle("stale", stale);
  if (drawn[0] !== own || drawn[1] !== innerWidth) plots(own?.results ?? [], own?.waves);
  drawn = [own, innerWidth];
}
