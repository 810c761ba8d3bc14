// Building the page. Text always goes in as text, never as markup.

export const $ = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(key, value);
    else if (value !== false && value != null) node.setAttribute(key, value);
  }
  node.append(...children.flat().filter((child) => child != null));
  return node;
}

export const el = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const drawn = new Map();

/** Rebuild a part only when what it shows has changed, so that clicks and focus survive the frames. */
export function show(id, inputs, build) {
  const before = drawn.get(id);
  if (before?.length === inputs.length && before.every((input, i) => input === inputs[i])) return;
  drawn.set(id, inputs);
  $(id).replaceChildren(...[build()].flat().filter((child) => child != null));
}

export const note = (words) => el("p", { class: "note" }, words);

/** A row is a list of cells, or {cells, chosen, choose}. */
export function table(headings, rows, otherwise = "None yet.") {
  if (!rows.length) return note(otherwise);
  const line = (row) => {
    const keydown = (event) => event.key === "Enter" && row.choose();
    const attributes = row.choose ? { tabindex: 0, class: row.chosen ? "chosen" : null, click: row.choose, keydown } : {};
    return el("tr", attributes, (row.cells ?? row).map((cell) => el("td", {}, cell)));
  };
  return el("table", {}, el("thead", {}, el("tr", {}, headings.map((h) => el("th", {}, h)))), el("tbody", {}, rows.map(line)));
}

const MARKS = { good: "✓", warn: "▲", bad: "✕", idle: "○" };
const TONES = {
  ok: "good", live: "good", reading: "good", running: "good", suspect: "warn", ambiguous: "warn", silent: "warn",
  stale: "warn", interrupted: "warn", no_fix: "bad", lost: "bad", failed: "bad",
};

/** A status has a sign and a word as well as a colour. */
export const badge = (word, tone = TONES[word] ?? "idle") =>
  el("span", { class: `badge ${tone}` }, `${MARKS[tone]} ${word.replace("no_fix", "no fix")}`);

export function choices(id, names, chosen) {
  show(id, [names], () => names.map((name) => el("option", { value: name }, name)));
  if ($(id).value !== chosen) $(id).value = chosen ?? "";
  $(id).hidden = names.length < 2;
}

/** The value, to the last place of a two-digit uncertainty (GUM 7.2.6). */
export function rounded(value, uncertainty = Math.abs(value)) {
  if (!(uncertainty > 1e-12)) return String(Number(value.toPrecision(7)));
  const decimals = 1 - Math.floor(Math.log10(Number(uncertainty.toPrecision(2))));
  return (Math.round(value * 10 ** decimals) / 10 ** decimals + 0).toFixed(Math.max(decimals, 0));
}

export const plusMinus = (value, uncertainty) => `${rounded(value, uncertainty)} ± ${rounded(uncertainty)}`;

export async function request(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`api/${path}`, body && post);
  if (!response.ok) throw new Error((await response.json()).detail);
  return response.json();
}
