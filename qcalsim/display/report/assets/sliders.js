// A control for each swept key, and the point that they choose. It only draws what was recorded.

const LANE_COLOURS = {
  "link active": "#56B4E9",
  "routine idle": "#c4e4f7",
  calibrating: "#0b0f14",
  probing: "#CC79A7",
  waiting: "#8794a1",
  failed: "#D55E00",
  "path up": "#009E73",
};

function drawLanes({ lanes, threshold, caption }) {
  const picture = byId("lanes"), unit = rem(), pitch = 1.25 * unit, thickness = 0.85 * unit;
  const [size, name] = timeUnit(lanes.end);
  const levels = extent([...lanes.pairs.map((pair) => pair[1]), threshold]);
  const up = { range: levels[0] <= levels[1] ? padded(levels, 0.12) : [0.5, 1], title: "fidelity of the path's pairs" };
  const across = { range: [0, lanes.end / size], title: `time (${name})` };
  const longest = Math.max(...lanes.links.map((link) => link.name.length));
  const left = clamp((0.5 * longest + 1) * unit, 3.2 * unit, 7 * unit), below = (lanes.links.length + 1.9) * pitch;
  const { x, y, right, bottom } = axes(picture, 13 * unit + below, across, up, { left, below, beside: 4.2 * unit });
  const used = new Set(["link active", "calibrating", "path up"]);

  const newLane = () => new Lane(0, lanes.end, left, right);
  const draw = (lane, place, label, ground, colour, up) => {
    const top = bottom + 0.6 * unit + place * pitch, middle = { y: top + thickness / 2, dy: "0.35em" };
    lane.draw(picture, top, thickness, LANE_COLOURS, ground, () => colour);
    svg(picture, "text", { ...middle, x: left - 6, "text-anchor": "end" }, clipped(label, 13));
    const percent = (100 * up).toFixed(0.095 < up && up < 0.985 ? 0 : 1);
    svg(picture, "text", { ...middle, x: right + 6, class: "share" }, `up ${Number(percent)}%`);
  };
  lanes.links.forEach(({ name, down, routine }, i) => {
    const lane = newLane(), states = [...new Set(down.map((span) => span[2]))];
    for (const state of states) {
      lane.add(state, down.filter((span) => span[2] === state));
      used.add(state);
    }
    const up = states.reduce((rest, state) => rest - lane.share(state), 1);
    const ground = routine ? "routine idle" : "link active";
    used.add(ground);
    draw(lane, i, name, "active", LANE_COLOURS[ground], up);
  });
  const path = newLane().add("path up", lanes.up);
  draw(path, lanes.links.length + 0.3, "path", "down", "#e6ebf0", path.share("path up"));
  byId("lanes-caption").textContent = caption;

  const dots = lanes.pairs.map(([time, fidelity]) => `M${x(time / size)},${y(fidelity)}h0`).join("");
  svg(picture, "path", { d: dots, stroke: "#0068a5", "stroke-width": 4, "stroke-linecap": "round" });
  if (threshold) {
    svg(picture, "line", { class: "limit", x1: left, x2: right, y1: y(threshold), y2: y(threshold) });
    svg(picture, "text", { class: "halo", x: right, y: y(threshold) - 5, "text-anchor": "end" }, `threshold ${number(threshold)}`);
  }
  const legend = byId("lanes-legend");
  legend.replaceChildren();
  for (const [state, colour] of Object.entries(LANE_COLOURS).filter(([state]) => used.has(state))) {
    const item = html(legend, "li");
    html(item, "i", { class: "key" }).style.background = colour;
    item.append(state);
  }
  picture.setAttribute("aria-label", `A lane for each of ${lanes.links.length} ${used.has("routine idle") ? "links and routines," : "links"} and for the path, under the fidelity of its pairs.`);
}

function showPoint(point = { sentence: "This combination was not swept." }) {
  byId("sentence").textContent = point.sentence;
  byId("point-figures").hidden = !point.predicted;
  byId("measured-figure").hidden = !point.measured;
  for (const name of ["measured", "predicted"]) byId(name).textContent = point[name] ?? "";
  byId("interval").textContent = point.interval && point.interval !== "–" ? `(${point.interval})` : "";
  const verdict = byId("point-verdict");
  verdict.textContent = point.verdict ?? "";
  verdict.className = point.verdict ? `badge ${point.verdict.includes(" ") ? "unjudged" : point.verdict}` : "";
  byId("lanes-figure").hidden = !point.lanes;
  if (point.lanes) drawLanes(point);
}

function addControl({ name, values, slider }, number, place, move) {
  const box = html(byId("sliders"), slider ? "label" : "fieldset");
  html(box, slider ? "span" : "legend", {}, name);
  if (slider) {
    const shown = html(box, "b");
    const input = html(box, "input", { type: "range", min: 0, max: values.length - 1, value: place, "aria-label": name, autocomplete: "off" });
    const say = () => input.setAttribute("aria-valuetext", (shown.textContent = values[input.value]));
    input.addEventListener("input", () => (say(), move(Number(input.value))));
    say();
    return;
  }
  values.forEach((value, i) => {
    const label = html(box, "label");
    const input = html(label, "input", { type: "radio", name: `control-${number}`, autocomplete: "off" });
    input.checked = i === place;
    input.addEventListener("change", () => move(i));
    label.append(value);
  });
}

function startSliders({ controls, points }) {
  let places = controls.map(({ values, slider }) => (slider ? values.length >> 1 : 0));
  if (!points[places.join()]) places = Object.keys(points)[0].split(",").map(Number);
  const draw = () => showPoint(points[places.join()]);
  controls.forEach((control, i) => addControl(control, i, places[i], (place) => ((places[i] = place), draw())));
  return draw;
}
