// Draws the meeting page. Model m has the i-th switch on if bit i of m is set. Text is only ever set as text.
"use strict";

const byId = (id) => document.getElementById(id);
const { presented, models, texts, timeStep } = JSON.parse(byId("models").textContent);
const switches = [...document.querySelectorAll(".switch")];
let chosen = presented;

// `timeStep` has a label for each step of a year, and any column of index.csv that counts them.
const perYear = timeStep.labels.length;
const stepsIn = (years) => Math.round(years * perYear);

// Each column of index.csv as numbers, with NaN for a blank.
function readTable(model) {
  const table = {};
  for (const column of model.columns) {
    const [name, ...cells] = texts[column].split(",");
    table[name] = cells.map((cell) => (cell === "" ? NaN : Number(cell)));
  }
  const years = table.calendar_year ?? table.year;
  table.time = years.map((year, row) => year + (timeStep.part ? (table[timeStep.part][row] - 1) / perYear : 0));
  return table;
}

const fitted = models.filter((model) => model.columns);
for (const model of fitted) model.table = readTable(model);
const step = 1 / perYear;
const firstTime = Math.min(...fitted.map((model) => model.table.time[0]));
const lastTime = Math.max(...fitted.map((model) => model.table.time.at(-1)));
const times = Array.from({ length: stepsIn(lastTime - firstTime) + 1 }, (_, i) => (stepsIn(firstTime) + i) / perYear);

// A column on every time step, so that lines break where a model has no value.
function series(model, name) {
  const values = times.map(() => NaN);
  const factor = name.startsWith("scaled") ? model.factor : 1;
  model.table.time.forEach((time, row) => (values[stepsIn(time - firstTime)] = model.table[name][row] * factor));
  return values;
}

const finite = (values) => values.filter(Number.isFinite);
for (const model of fitted) model.scaled = series(model, "scaled");
const across = times.map((_, i) => finite(fitted.map((model) => model.scaled[i])));
const lowest = across.map((values) => (values.length ? Math.min(...values) : NaN));
const highest = across.map((values) => (values.length ? Math.max(...values) : NaN));

const timeLabel = (time) => timeStep.labels[stepsIn(time % 1)].replace("{}", Math.floor(time));
const figures = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });
const signed = (value, decimals) =>
  value.toLocaleString("en", { signDisplay: "exceptZero", minimumFractionDigits: decimals, maximumFractionDigits: decimals });
const percent = (share, decimals = 0) => `${signed(100 * share, decimals)}%`;

// Both indices are divided by their mean over the time steps that both have.
function largestChange(before, after) {
  const shared = [...times.keys()].filter((i) => Number.isFinite(before.scaled[i] + after.scaled[i]));
  const total = (model) => shared.reduce((sum, i) => sum + model.scaled[i], 0);
  const level = total(before) / total(after);
  const changes = shared.map((i) => ({ time: times[i], change: (level * after.scaled[i]) / before.scaled[i] - 1 }));
  const known = changes.filter((one) => Number.isFinite(one.change));
  return known.sort((a, b) => Math.abs(b.change) - Math.abs(a.change))[0];
}

function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

// Round values, about `count` of them.
function ticks(low, high, count, least = 0) {
  const rough = Math.max((high - low) / count, least);
  const power = 10 ** Math.floor(Math.log10(rough));
  const gap = [1, 2, 5, 10].find((multiple) => multiple * power >= rough) * power;
  const first = Math.ceil(low / gap);
  return Array.from({ length: Math.floor(high / gap + 1e-9) - first + 1 }, (_, i) => (first + i) * gap);
}

// The stretches of time steps over which all of these have a value.
function stretches(...columns) {
  const found = [[]];
  times.forEach((_, i) => (columns.every((values) => Number.isFinite(values[i])) ? found.at(-1).push(i) : found.push([])));
  return found.filter((stretch) => stretch.length);
}

function drawChart() {
  const svg = byId("chart");
  const { width, height } = svg.getBoundingClientRect();
  if (width < 150) return;
  const isScaled = byId("scaled").checked;
  const prefix = isScaled ? "scaled_" : "";
  const model = models[chosen].table ? models[chosen] : null;
  const index = (one) => (isScaled ? one.scaled : series(one, "index"));
  const nominal = series(model ?? models[presented], `${prefix}nominal`);
  // The scaled axis is the same for every model, so that a switch moves the line and not the frame.
  const levels = finite([...(isScaled ? highest : index(model ?? models[presented])), ...nominal]);
  const uppers = finite(series(isScaled || !model ? models[presented] : model, `${prefix}upper`));
  const top = 1.12 * Math.max(...levels, ...uppers.map((upper) => Math.min(upper, 2 * Math.max(...levels))));
  const [left, right, above, below] = [72, width - 12, 10, height - 26];
  const x = (time) => left + ((right - left) * (time - firstTime + step / 2)) / (lastTime - firstTime + step);
  const y = (value) => below - ((below - above) * Math.min(value, 1.1 * top)) / top;
  const points = (stretch, values) => stretch.map((i) => `${x(times[i]).toFixed(1)},${y(values[i]).toFixed(1)}`);
  const line = (values) => stretches(values).map((own) => `M${points(own, values).join("L")}h0`).join("");
  const band = (low, high) =>
    stretches(low, high).map((own) => `M${[...points(own, low), ...points(own, high).reverse()].join("L")}Z`).join("");

  svg.replaceChildren();
  for (const value of ticks(0, top, 6)) {
    add(svg, "line", { class: "grid", x1: left, x2: right, y1: y(value), y2: y(value) });
    add(svg, "text", { x: left - 8, y: y(value) + 5, "text-anchor": "end" }, figures(value));
  }
  for (const year of ticks(firstTime, lastTime, width / 70, 1)) {
    add(svg, "text", { x: x(year), y: height - 6, "text-anchor": "middle" }, year);
  }
  const title = isScaled ? "CPUE relative to its mean" : byId("absolute").dataset.unit;
  add(svg, "text", { transform: `translate(14 ${below / 2}) rotate(-90)`, "text-anchor": "middle" }, title);
  if (isScaled) {
    add(svg, "line", { class: "rule", x1: left, x2: right, y1: y(1), y2: y(1) });
    add(svg, "path", { class: "envelope", d: band(lowest, highest) });
    if (byId("each").checked) add(svg, "path", { class: "each", d: fitted.map((one) => line(one.scaled)).join("") });
  }
  add(svg, "path", { class: "nominal", d: line(nominal) });
  if (model) add(svg, "path", { class: "interval", d: band(series(model, `${prefix}lower`), series(model, `${prefix}upper`)) });
  // As catch rates, two models differ in level by their reference values, which says nothing of the stock.
  if (isScaled) add(svg, "path", { class: "presented", d: line(models[presented].scaled) });
  for (const element of document.querySelectorAll(".when-scaled")) element.hidden = !isScaled;
  svg.onpointermove = svg.onpointerleave = null;
  if (!model) return;

  const values = index(model);
  add(svg, "path", { class: "index", d: line(values) });
  if (times.length <= 45) {
    for (const i of stretches(values).flat()) add(svg, "circle", { cx: x(times[i]), cy: y(values[i]), r: 4 });
  }
  const pointer = add(svg, "line", { class: "rule", y1: above, y2: below, visibility: "hidden" });
  svg.onpointermove = (event) => {
    const at = event.clientX - svg.getBoundingClientRect().left;
    const [i] = stretches(values).flat().sort((a, b) => Math.abs(x(times[a]) - at) - Math.abs(x(times[b]) - at));
    for (const [name, value] of [["x1", x(times[i])], ["x2", x(times[i])], ["visibility", "visible"]]) {
      pointer.setAttribute(name, value);
    }
    byId("readout").textContent = describeStep(model, i, values[i], prefix);
  };
  svg.onpointerleave = () => {
    pointer.setAttribute("visibility", "hidden");
    byId("readout").textContent = describeModel(model);
  };
}

function describeStep(model, i, value, prefix) {
  const [lower, upper, records] = [`${prefix}lower`, `${prefix}upper`, "n"].map((name) => series(model, name)[i]);
  const interval = Number.isFinite(lower + upper) ? ` (95% interval ${figures(lower)} to ${figures(upper)})` : "";
  const all = prefix ? ` All the models lie between ${figures(lowest[i])} and ${figures(highest[i])}.` : "";
  return `In ${timeLabel(times[i])} the index is ${figures(value)}${interval}, from ${records.toLocaleString("en")} records.${all}`;
}

function describeModel(model) {
  const records = model.table.n.reduce((sum, count) => sum + count).toLocaleString("en");
  const trend = model.trend === null ? "" : ` and a trend of ${percent(model.trend)}`;
  if (model === models[presented]) return `This is the presented model. It has ${records} records${trend}.`;
  const largest = largestChange(models[presented], model);
  const index = largest ? `the scaled index changes by up to ${percent(largest.change, 1)} (${timeLabel(largest.time)}), and ` : "";
  const aic = model.aicChange === null ? "AIC cannot be compared" : `AIC by ${signed(model.aicChange, 1)}`;
  return `It has ${records} records${trend}. From the presented model, ${index}${aic}.`;
}

// A dot for each model, stacked in bins of its trend.
function drawTrends() {
  const svg = byId("trends");
  const { width, height } = svg.getBoundingClientRect();
  const known = fitted.filter((model) => model.trend !== null).sort((a, b) => a.trend - b.trend);
  svg.replaceChildren();
  if (!known.length || width < 50) return;
  const [low, high] = [Math.min(known[0].trend, 0) - 0.03, Math.max(known.at(-1).trend, 0) + 0.03];
  const x = (trend) => 20 + ((width - 40) * (trend - low)) / (high - low);
  const below = height - 24;
  add(svg, "line", { class: "grid", x1: 0, x2: width, y1: below, y2: below });
  add(svg, "line", { class: "rule", x1: x(0), x2: x(0), y1: 0, y2: below });
  for (const trend of ticks(low, high, width / 75, 0.01)) {
    add(svg, "text", { x: x(trend), y: height - 5, "text-anchor": "middle" }, percent(trend));
  }
  const radius = known.length > 64 ? 3 : 4.5;
  const counts = new Map();
  const floors = known.map((model) => {
    const bin = Math.round(x(model.trend) / (2 * radius));
    counts.set(bin, (counts.get(bin) ?? 0) + 1);
    return counts.get(bin) - 1;
  });
  const rise = Math.min(2 * radius, (below - 16) / Math.max(...counts.values()));
  known.forEach((model, position) => {
    const number = models.indexOf(model);
    const dot = add(svg, "circle", { cx: x(model.trend), cy: below - 7 - rise * floors[position], r: radius });
    add(dot, "title", {}, `${percent(model.trend)}: ${termsOf(number).join(" + ") || "no switch is on"}`);
    dot.onclick = () => choose(number);
    if (number === chosen) {
      dot.setAttribute("class", "chosen");
      dot.setAttribute("r", 7);
    }
  });
  svg.append(...svg.querySelectorAll(".chosen"));
}

function termsOf(number) {
  return switches.filter((_, i) => (number >> i) & 1).map((label) => label.querySelector("span").textContent);
}

function drawDetails(model) {
  byId("deviance").replaceChildren();
  model.deviance.forEach((cells, position) => {
    const row = add(byId("deviance"), "tr");
    cells.forEach((cell, i) => add(row, position ? "td" : "th", { class: model.numeric[i] ? "number" : "" }, texts[cell]));
  });
  byId("deviance-note").textContent = texts[model.devianceNote];
  byId("statement").textContent = texts[model.statement];
  const [summary, list] = byId("warnings").children;
  summary.textContent = `This model has ${model.warnings.length} ${model.warnings.length === 1 ? "caution" : "cautions"}`;
  list.replaceChildren();
  for (const warning of model.warnings) add(list, "li", {}, texts[warning]);
}

function choose(number) {
  chosen = number;
  const model = models[chosen];
  const hasIndex = Boolean(model.table);
  switches.forEach((label, i) => {
    const other = models[chosen ^ (1 << i)];
    const largest = hasIndex && other.table && largestChange(model, other);
    label.querySelector("input").checked = Boolean((chosen >> i) & 1);
    label.querySelector("small").textContent = !other.table ? "no index" : largest ? percent(largest.change, 1) : "";
  });
  byId("fault").hidden = hasIndex;
  byId("fault").textContent = hasIndex ? "" : `This model gives no index. ${texts[model.fault]}`;
  byId("readout").textContent = hasIndex ? describeModel(model) : "";
  byId("analysis").style.visibility = hasIndex ? "visible" : "hidden";
  byId("statement").hidden = byId("download").disabled = !hasIndex;
  byId("warnings").hidden = !model.warnings?.length;
  byId("reset").disabled = chosen === presented;
  if (hasIndex) drawDetails(model);
  drawChart();
  drawTrends();
}

function download() {
  const columns = models[chosen].columns.map((column) => texts[column].split(","));
  const lines = columns[0].map((_, row) => `${columns.map((cells) => cells[row]).join(",")}\n`);
  const terms = termsOf(chosen).map((name) => name.replace(/ \(.*/, "").replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 14));
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob(lines, { type: "text/csv" }));
  link.download = `${["index", ...terms].join("_")}.csv`;
  link.click();
}

switches.forEach((label, i) => (label.querySelector("input").onchange = () => choose(chosen ^ (1 << i))));
for (const id of ["scaled", "absolute", "each"]) byId(id).onchange = drawChart;
byId("reset").onclick = () => choose(presented);
byId("download").onclick = download;
// A browser may put back the switches of an earlier visit, so they are set again once the page is shown.
window.onresize = window.onpageshow = () => choose(chosen);
choose(presented);
