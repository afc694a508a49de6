// Any measure of a sweep against any swept key, with a series for each setting of the others.

const MOST_NAMED_SERIES = 18;
const MARKS = [
  "m-5,0a5,5 0 1 0 10,0a5,5 0 1 0 -10,0",
  "m-4.5,-4.5h9v9h-9z",
  "m0,-6l6,10.5h-12z",
  "m0,-6.5l6.5,6.5l-6.5,6.5l-6.5,-6.5z",
  "m0,6l6,-10.5h-12z",
];

function sweepSeries(sweep, against, path) {
  const others = against.others.map((i) => sweep.keys[i]);
  const named = path === null && Object.keys(sweep.paths).length > 1;
  const series = new Map();
  sweep.path.forEach((own, row) => {
    if (path !== null && own !== path) return;
    const id = [own, ...others.map((key) => key.rows[row])].join();
    if (!series.has(id)) {
      const parts = others.map((key) => `${key.name} = ${key.values[key.rows[row]]}`);
      series.set(id, { label: [...parts, ...(named ? [sweep.paths[own]] : [])].join(", "), rows: [] });
    }
    series.get(id).rows.push(row);
  });
  return [...series.values()];
}

/** A few whole numbers in a row are their own ticks, so that no tick reads 1.5 links. */
function countingTicks(numbers) {
  const [low, high] = extent(numbers);
  return numbers.length <= 8 && numbers.every(Number.isInteger) && high - low === numbers.length - 1 ? numbers : null;
}

function drawSweep(sweep, measure, against, path) {
  const picture = byId("sweep-chart"), legend = byId("sweep-legend"), unit = rem();
  const series = sweepSeries(sweep, against, path), named = series.length <= MOST_NAMED_SERIES;
  const judged = /^(total_)?measured$/.test(measure.name), numeric = against.numbers !== null;
  const values = sweep.columns[measure.name];
  const predicted = (judged && sweep.columns[measure.name.replace("measured", "predicted")]) || [];
  const [low, high] = ["ci_low", "ci_high"].map(
    (end) => sweep.columns[judged ? measure.name.replace("measured", end) : `${measure.name}_${end}`] || [],
  );
  const shown = series.flatMap((each) => each.rows);
  const range = extent([values, predicted, low, high].flatMap((column) => shown.map((row) => column[row] ?? null)));
  const slots = against.values.length, room = clear(picture, 0) - 6 * unit;
  const stride = Math.ceil((slots * 4 * unit) / room);
  const across = numeric
    ? { range: padded(extent(against.numbers), 0.04, against.log), log: against.log, ticks: countingTicks(against.numbers) }
    : {
        range: [-0.5, slots - 0.5],
        ticks: against.values.map((_, i) => i).filter((i) => i % stride === 0),
        format: (i) => clipped(against.values[i], Math.floor((room * stride) / slots / (0.48 * unit))),
      };
  const up = { range: range[0] <= range[1] ? padded(range, 0.06) : [0, 1], title: measure.label };
  const height = clamp(0.55 * innerHeight, 17 * unit, 26 * unit);
  const { x, y } = axes(picture, height, { ...across, title: against.label }, up, { left: 4.4 * unit });

  legend.replaceChildren();
  series.forEach(({ label, rows }, i) => {
    const colour = PALETTE[named ? i % PALETTE.length : 0], mark = MARKS[named ? i % MARKS.length : 0];
    const shift = 0.5 * ((i + 0.5) / series.length - 0.5);
    const at = (row) => x(numeric ? against.numbers[against.rows[row]] : against.rows[row] + shift);
    const known = (column) => rows.filter((row) => Number.isFinite(column[row]));
    rows.sort((one, other) => at(one) - at(other));
    const group = svg(picture, "g", { class: "series", stroke: colour, fill: "none", opacity: named ? 1 : 0.45 });
    const joined = numeric && rows.length > 1, line = judged ? predicted : values;
    const trace = rows.map((row, k) => {
      if (!Number.isFinite(line[row])) return "";
      if (!joined) return judged ? `M${at(row) - 10},${y(line[row])}a10,10 0 1 0 20,0a10,10 0 1 0 -20,0` : "";
      return `${Number.isFinite(line[rows[k - 1]]) ? "L" : "M"}${at(row)},${y(line[row])}`;
    });
    const intervals = known(low).map((row) => `M${at(row)},${y(low[row])}V${y(high[row] ?? low[row])}`);
    svg(group, "path", { d: trace.join(""), "stroke-width": judged ? 1.3 : 2, "stroke-dasharray": judged && joined ? "6 4" : "none" });
    svg(group, "path", { d: intervals.join(""), "stroke-width": 2 });
    if (shown.length > 600) {
      const dots = known(values).map((row) => `M${at(row)},${y(values[row])}h0`);
      svg(group, "path", { d: dots.join(""), "stroke-width": 4, "stroke-linecap": "round" });
    } else {
      for (const row of known(values)) {
        const point = svg(group, "path", { d: `M${at(row)},${y(values[row])}${mark}`, fill: colour, stroke: "#fff" });
        svg(point, "title", {}, `${against.name} = ${against.values[against.rows[row]]}: ${number(values[row])}`);
      }
    }
    if (named && label) {
      const item = html(legend, "li");
      const key = attach(item, document.createElementNS(picture.namespaceURI, "svg"), { viewBox: "-7 -7 14 14" });
      svg(key, "path", { d: `M0,0${mark}`, fill: colour });
      item.append(label);
    }
  });
  byId("sweep-caption").textContent =
    (judged ? "Marks are measured, with 95% intervals. Dashed lines or rings are predicted. " : low.length ? "Bars are 95% intervals. " : "") +
    (named ? "" : `There are ${number(series.length)} series, too many to name.`);
  picture.setAttribute("aria-label", `${measure.label} against ${against.label}. The tables below give the values.`);
}

function startSweep(sweep) {
  const [measures, keys, paths] = ["measure", "against", "path"].map((name) => byId(`sweep-${name}`));
  const numbers = Object.keys(sweep.paths).map(Number);
  fillMenu(measures, sweep.measures.map((m) => m.label), sweep.measures.findIndex((m) => m.name === sweep.measure));
  fillMenu(keys, sweep.keys.map((key) => key.name), sweep.against);
  fillMenu(paths, ["each path", ...numbers.map((path) => sweep.paths[path])]);
  const draw = () => {
    const measure = sweep.measures[measures.value];
    paths.parentElement.hidden = measure.total || numbers.length < 2;
    drawSweep(sweep, measure, sweep.keys[keys.value], measure.total ? 0 : (numbers[paths.value - 1] ?? null));
  };
  for (const menu of [measures, keys, paths]) menu.addEventListener("change", draw);
  return draw;
}
