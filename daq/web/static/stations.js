// The stations' page: shots, their ellipses and budgets, and the consensus.

import { badge, el, note, plusMinus, rounded, show, table } from "./dom.js";
import { ScaleMap } from "./map.js";
import { state, streamsOf } from "./state.js";

let chosenKey = null;
const key = (shot) => `${shot.name} ${shot.t_s}`;
const newestFirst = (streams) => streams.flatMap((each) => each.results).sort((a, b) => b.t_s - a.t_s);

function site(shots, same) {
  const stations = Object.entries(state.session.stations), placed = shots.filter((shot) => shot.position_m);
  const standing = (shot) => ["x", "y"].map((axis) => shot.budget.find((line) => line.quantity === axis).value);
  const places = new Map([...stations, ...placed.toReversed().map((shot) => [shot.name, standing(shot)])]);
  const map = new ScaleMap([...places.values(), ...placed.map((shot) => shot.position_m)], [0, 1], 380);
  const times = map.magnification(placed);
  map.caption(`95 % ellipses${times > 1 ? `, enlarged ${times} times` : ""}`);
  for (const shot of same) map.line([standing(shot), shot.position_m], "sight");
  for (const shot of placed) map.ellipse(shot, same.includes(shot) ? "chosen" : "", times);
  for (const [name, position] of places) {
    map.triangle(position, "beacon");
    map.label(position, name);
  }
  return map.node;
}

function closeUp(same, agreed) {
  if (!same.length) return note("None yet.");
  const reach = same.flatMap(({ position_m: p, expanded_m: u }) => [-1.4, 1.4].map((k) => p.map((x, i) => x + k * u[i])));
  const map = new ScaleMap(reach, [0, 1], 380, 1e-4);
  map.caption(`95 % ellipses, to scale${agreed.length ? "; the box is the consensus at k = 2" : ""}`);
  same.forEach((shot, i) => {
    map.ellipse(shot, "");
    map.label(shot.position_m, shot.name, i % 2 ? -5 : 5, i % 4 < 2 ? -5 : 14);
  });
  const [x, y] = ["x", "y"].map((axis) => agreed.find((each) => each.name === axis));
  if (x && y) {
    const corner = ([i, j]) => [x.reference + 2 * i * x.u_reference, y.reference + 2 * j * y.u_reference];
    map.line([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]].map(corner), "reference");
  }
  return map.node;
}

function consensus(agreed) {
  if (!agreed.length) return note("None for this label.");
  const labs = agreed[0].equivalence.map(({ lab, included }, i) => [
    lab + (included ? "" : " (excluded)"),
    ...agreed.flatMap(({ equivalence }) => [plusMinus(1e3 * equivalence[i].d, 2e3 * equivalence[i].u_d), equivalence[i].en?.toFixed(2) ?? "–"]),
  ]);
  return [
    ...agreed.map((each) =>
      el("p", {}, el("span", { class: "figures" }, `${each.name} ${plusMinus(each.reference, 2 * each.u_reference)} m (k = 2)  `), badge(each.status), " ", each.reason),
    ),
    table(["Member", ...agreed.flatMap(({ name }) => [`d(${name}) ± U, mm`, `En(${name})`])], labs),
  ];
}

function budget(shot) {
  const lines = (shot?.budget ?? []).map((line) => [
    line.quantity,
    `${rounded(line.value, line.u)} ${line.unit}`,
    `${rounded(line.u)} ${line.unit}`,
    line.kurtosis.toFixed(1),
    ...[0, 1].flatMap((i) => [line.sensitivity[i].toFixed(3), (1e3 * line.contribution_m[i]).toFixed(2)]),
  ]);
  const headings = ["Quantity", "Value", "Standard u", "Kurtosis", "Sensitivity of x", "To x (mm)", "Sensitivity of y", "To y (mm)"];
  const sum = (axis, i) => `${axis}: kurtosis ${shot.kurtosis[i].toFixed(2)}, k = ${shot.k[i].toFixed(2)}, U = ${rounded(1e3 * shot.expanded_m[i])} mm. `;
  return [table(headings, lines), shot?.k ? note(["x", "y"].map(sum).join("")) : null, shot?.reason ? note(shot.reason) : null];
}

export function render() {
  const streams = streamsOf("planar"), comparisons = streamsOf("consensus"), shots = newestFirst(streams);
  const chosen = shots.find((shot) => key(shot) === chosenKey) ?? shots[0];
  const same = streams.map((each) => each.results.findLast((shot) => shot.label === chosen?.label && shot.position_m)).filter(Boolean);
  const agreed = comparisons.map((each) => each.results.findLast((result) => result.label === chosen?.label)).filter(Boolean);
  const inputs = [state.session, chosen, ...streams, ...comparisons];
  const row = (shot) => ({
    cells: [shot.label, shot.name, ...[0, 1].map((i) => (shot.position_m ? plusMinus(shot.position_m[i], shot.expanded_m[i]) : "–")), badge(shot.status)],
    chosen: shot === chosen,
    choose: () => (chosenKey = key(shot)),
  });
  show("site", inputs, () => site(shots, same));
  show("target-label", inputs, () => chosen?.label);
  show("close-up", inputs, () => closeUp(same, agreed));
  show("shots", inputs, () => table(["Label", "Station", "x ± U (m)", "y ± U (m)", "Status"], shots.map(row)));
  show("consensus", inputs, () => consensus(agreed));
  show("shot-label", inputs, () => chosen && `${chosen.label} from ${chosen.name}`);
  show("shot-budget", inputs, () => budget(chosen));
}
