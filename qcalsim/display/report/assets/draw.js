// Elements, numbers and axes. Users' text reaches the page only as text nodes.

const PALETTE = ["#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"];
const byId = (id) => document.getElementById(id);
const rem = () => parseFloat(getComputedStyle(document.documentElement).fontSize);
const clamp = (x, low, high) => Math.min(Math.max(x, low), high);
const short = (x, digits = 3) => Number(x.toPrecision(digits));
const tenth = (x) => Math.round(x * 10) / 10;
const clipped = (text, most) => ([...text].length > most ? [...text].slice(0, most - 1).join("") + "…" : text);

function attach(parent, element, attributes = {}, text = null) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== null) element.textContent = text;
  return parent.appendChild(element);
}

const html = (parent, tag, ...rest) => attach(parent, document.createElement(tag), ...rest);
const svg = (parent, tag, ...rest) =>
  attach(parent, document.createElementNS(parent.namespaceURI, tag), ...rest);

function fillMenu(menu, labels, chosen = 0) {
  menu.replaceChildren();
  labels.forEach((label, i) => html(menu, "option", { value: i }, label));
  menu.value = chosen;
  menu.parentElement.hidden = labels.length < 2;
}

function extent(values) {
  let low = Infinity, high = -Infinity;
  for (const value of values) {
    if (value !== null && value < low) low = value;
    if (value !== null && value > high) high = value;
  }
  return [low, high];
}

/** The last index at which a sorted list is at most x, or -1. */
function lastAtMost(sorted, x) {
  let low = 0, high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] <= x) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

function number(x) {
  const size = Math.abs(x);
  if (size && (size < 1e-4 || size >= 1e9)) return short(x).toExponential();
  return x.toLocaleString("en", { maximumSignificantDigits: 7 });
}

function timeUnit(seconds) {
  const units = [[3600, "h", 3], [60, "min", 10], [1, "s", 1], [1e-3, "ms", 1], [1e-6, "µs", 1]];
  return units.find(([size, , least]) => seconds >= 0.9995 * size * least) ?? [1e-9, "ns"];
}

function duration(seconds, digits = 3) {
  const [size, unit] = seconds ? timeUnit(seconds) : [1, "s"];
  return `${number(short(seconds / size, digits))} ${unit}`;
}

function ticks([low, high], count, log) {
  const found = [];
  if (log) {
    const first = Math.ceil(Math.log10(low) - 1e-3), last = Math.floor(Math.log10(high) + 1e-3);
    const stride = Math.ceil((last - first + 1) / count) || 1;
    for (let power = last; power >= first; power -= stride) found.push(Number(`1e${power}`));
    return found.length > 1 ? found : ticks([low, high], Math.min(count, 3));
  }
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  for (let i = Math.ceil(low / step - 1e-9); i <= high / step + 1e-9; i++) found.push(short(i * step, 12));
  return found;
}

function scale([low, high], from, to, log) {
  const warp = log ? Math.log : (x) => x;
  return (x) => tenth(from + ((to - from) * (warp(x) - warp(low))) / (warp(high) - warp(low)));
}

function padded([low, high], share, log) {
  if (log) return padded([Math.log(low), Math.log(high)], share).map(Math.exp);
  const margin = high - low > 1e-9 * Math.abs(high) ? (high - low) * share : Math.abs(high) * 0.02 || 1;
  return [low - margin, high + margin];
}

/** Empties a picture, and sizes it in real pixels so that its text never shrinks. */
function clear(picture, height) {
  picture.replaceChildren();
  picture.setAttribute("height", height);
  return Math.max(picture.getBoundingClientRect().width, 17 * rem()); // a hidden page has no width
}

/**
 * Draws axes and gives their scales. An axis has a `range` and a `title`, and may have `log`,
 * `ticks` and `format`. `below` is room to leave between the plot and its x axis, and `beside` on
 * its right.
 */
function axes(picture, height, across, up, { left = 3.6 * rem(), below = 0, beside = 1.2 * rem() } = {}) {
  const unit = rem(), right = clear(picture, height) - beside;
  const top = 1.6 * unit, base = height - 2.6 * unit, bottom = base - below;
  const x = scale(across.range, left, right, across.log), y = scale(up.range, bottom, top, up.log);
  for (const value of up.ticks ?? ticks(up.range, Math.max((bottom - top) / (1.8 * unit), 4), up.log)) {
    svg(picture, "line", { class: "grid", x1: left, x2: right, y1: y(value), y2: y(value) });
    const place = { x: left - 6, y: y(value), dy: "0.35em", "text-anchor": "end" };
    svg(picture, "text", place, (up.format ?? number)(value));
  }
  for (const value of across.ticks ?? ticks(across.range, Math.max((right - left) / (4 * unit), 3), across.log)) {
    svg(picture, "line", { class: "axis", x1: x(value), x2: x(value), y1: base, y2: base + 4 });
    const place = { x: x(value), y: base + 1.15 * unit, "text-anchor": "middle" };
    svg(picture, "text", place, (across.format ?? number)(value));
  }
  svg(picture, "line", { class: "axis", x1: left, x2: right, y1: base, y2: base });
  svg(picture, "text", { x: (left + right) / 2, y: height - 5, "text-anchor": "middle" }, across.title);
  svg(picture, "text", { x: 0, y: 0.85 * unit }, up.title);
  return { x, y, left, right, top, bottom, base };
}
