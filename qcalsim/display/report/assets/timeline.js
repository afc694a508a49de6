// One path through a window of time: fidelities above, and a lane for each link and routine below.

const MOST_DOTS = 500;
const LANE_FILL = { failed: "url(#hatch)", calibrating: "#0b0f14", waiting: "#8794a1", probing: "#00c48c" };
const ROUTINE_IDLE = "#c4e4f7";
const PATH_FILL = { down: "#39434e", delivering: "#ffe01f" };

class TimelinePlot {
  constructor(recording, map) {
    Object.assign(this, { recording, map, picture: byId("timeline") });
  }

  draw(path, from, to) {
    const { picture, recording, map } = this, unit = rem(), routine = (i) => recording.links[i].routine;
    const links = recording.withRoutines(recording.linksBetween(path, from, to)), every = recording.withRoutines(path.links);
    const ofNodes = every.filter((i) => routine(i)?.node), hasRoutines = every.length > path.links.length;
    const traced = links.filter((i) => !routine(i) || routine(i).node); // a link's line counts its own routines
    const lanes = Math.min(1.15 * every.length, hasRoutines ? 16 : 9.2) * unit;
    const lane = Math.min(lanes / links.length || Infinity, 1.6 * unit), labelled = lane >= 0.8 * unit;
    const below = lanes + 2.2 * unit, narrow = picture.getBoundingClientRect().width < 30 * unit;
    const letters = narrow ? 6 : 11, several = new Set(ofNodes.map((i) => routine(i).node)).size > 1;
    const shortName = ({ name, node }) => clipped(node && several ? `${clipped(node, letters)}: ${name}` : name, 2 * letters + 1);
    const names = links.map((i) => (routine(i) ? shortName(routine(i)) : map.linkName(i, letters)));
    const longest = labelled ? extent(names.map((name) => name.length))[1] : 0;
    const left = Math.max(0.48 * longest + 1.7, 3.6) * unit;
    const free = innerHeight - (map.flat ? 24.5 : 17) * unit - below;
    const fidelities = [...path.ranges.flat(), ...ofNodes.flatMap((i) => extent(recording.links[i].fidelity)), ...extent(path.fidelity)];
    const range = extent([...fidelities.filter(Number.isFinite), path.threshold]);
    const [size, name] = timeUnit(to - from), count = narrow ? 4 : 7;
    const frame = axes(
      picture,
      clamp(free, 11 * unit, (narrow ? 13 : 24) * unit) + below,
      {
        range: [from, to],
        ticks: ticks([from / size, to / size], count).map((tick) => tick * size),
        format: (time) => number(time / size),
        title: `time (${name})`,
      },
      { range: range[0] <= range[1] ? padded(range, 0.05) : [0, 1], title: "fidelity of a new pair" },
      { left, below },
    );
    Object.assign(this, { frame, from, to });
    const hatch = svg(picture, "pattern", { id: "hatch", width: 6, height: 6, patternUnits: "userSpaceOnUse" });
    svg(hatch, "rect", { width: 6, height: 6, fill: "#fff" });
    svg(hatch, "path", { d: "M0,0l6,6M6,0l-6,6", stroke: LANE_FILL.calibrating });

    const inside = { x: left, y: frame.top - 2, width: frame.right - left, height: frame.bottom - frame.top + 2 };
    svg(svg(picture, "clipPath", { id: "inside" }), "rect", inside);

    const label = (text, top, height, gap) =>
      svg(picture, "text", { x: left - gap, y: top + height / 2, dy: "0.35em", "text-anchor": "end" }, text);
    const keyed = traced.length <= PALETTE.length, lanesTop = frame.base - 1.6 * unit - lane * links.length;
    links.forEach((number, k) => {
      const top = lanesTop + k * lane, height = lane > 5 ? lane - 2 : lane;
      const line = traced.indexOf(number), stroke = PALETTE[keyed ? line : 0];
      this.drawLinkLane(number, top, height);
      if (labelled) svg(label(names[k], top, height, keyed ? 1.2 * unit : 6), "title", {}, map.linkName(number));
      if (line < 0) return;
      svg(picture, "path", { d: this.traceLink(recording.links[number]), stroke, class: keyed ? "drift" : "drift faint" });
      if (keyed) svg(picture, "path", { d: `M${left - unit},${top + height / 2}h${0.75 * unit}`, stroke, "stroke-width": 3 });
    });
    if (!labelled) label("links", lanesTop, lane * links.length, 6);
    const pathTop = frame.base - 1.3 * unit;
    this.drawPathLane(path, pathTop, 1.1 * unit);
    label("path", pathTop, 1.1 * unit, 6).setAttribute("font-weight", 700);

    const sampled = this.drawPairs(path);
    for (const [time, text] of recording.events.filter(([time]) => from <= time && time <= to)) {
      const d = `M${frame.x(time)},${frame.base}V${frame.top}l-5,-8h10l-5,8`;
      svg(svg(picture, "path", { d, stroke: "#4d5a67", fill: "#4d5a67" }), "title", {}, text);
    }
    this.cursor = svg(picture, "line", { class: "cursor", y1: frame.top - 4, y2: frame.base });
    byId("timeline-caption").textContent =
      `Lines are the path's links, and dots are ${sampled ? "a sample of its" : "its"} delivered pairs. ` +
      (hasRoutines ? "A link's line counts the routines under it, and a node's routine has a line of its own. A routine's lane is pale until it is due. " : "") +
      "The lanes use the map's colours. Where spans are too short to draw, a colour's height is its share of the time." +
      (path.requests ? " Pale grey is time with no request, and a tick marks a very short request." : "");
    picture.setAttribute("aria-label", `Timeline of ${path.name}, from ${duration(from)} to ${duration(to)}`);
  }

  /** Each state that a link has in the window, cut to it. */
  *segments(link) {
    const { recording, from, to } = this;
    for (let i = recording.segment(link, from); i < link.states.length && link.times[i] < to; i++) {
      yield { i, state: link.states[i], start: Math.max(link.times[i], from), end: Math.min(link.times[i + 1], to) };
    }
  }

  emptyLane() {
    return new Lane(this.from, this.to, this.frame.left, this.frame.right);
  }

  /** While the link is active, a column has the colour of its mean fidelity. */
  drawLinkLane(number, top, height) {
    const { recording } = this, link = recording.links[number], lane = this.emptyLane();
    const active = lane.sharesOf("active"), sums = new Float64Array(lane.width);
    for (const { i, state, start, end } of this.segments(link)) {
      const shares = lane.sharesOf(state);
      lane.columns(start, end, (column, share, time) => {
        shares[column] += share;
        if (state === "active") sums[column] += share * recording.fidelity(link, i, time);
      });
    }
    const colour = (column) => (active[column] ? recording.colour(sums[column] / active[column]) : "none");
    lane.draw(this.picture, top, height, LANE_FILL, "active", link.routine ? () => ROUTINE_IDLE : colour).dataset.lane = number;
  }

  drawPathLane(path, top, height) {
    const { from, to, picture } = this, inside = ([start, end]) => start < to && end > from;
    const requests = (path.requests ?? [[from, to]]).filter(inside);
    const lane = this.emptyLane().add("delivering", path.start.map((start, i) => [start, path.end[i]]).filter(inside));
    const wanted = lane.add("wanted", requests).sharesOf("wanted"), down = lane.sharesOf("down");
    lane.sharesOf("delivering").forEach((share, column) => (down[column] = Math.max(wanted[column] - share, 0)));
    lane.draw(picture, top, height, PATH_FILL, "idle", () => "#e6ebf0").dataset.lane = "path";
    const brief = requests.filter(([start, end]) => end - start < lane.step);
    const d = brief.map(([start]) => `M${this.frame.x(Math.max(start, from))},${top - 1}v-3`).join("");
    svg(picture, "path", { d, class: "brief", stroke: PATH_FILL.down });
  }

  /** The line of a link's fidelity. */
  traceLink(link) {
    const { recording, frame: { x, y } } = this;
    let d = "";
    for (const { i, state, start, end } of this.segments(link)) {
      if (state !== "active") continue;
      const pieces = Math.ceil((x(end) - x(start)) / 5) || 1, step = (end - start) / pieces;
      for (let k = 0; k <= pieces; k++) {
        const time = start + k * step;
        d += `${k ? "L" : "M"}${x(time)},${y(recording.fidelity(link, i, time))}`;
      }
    }
    return d;
  }

  /** Draws deliveries and the threshold, and says whether the dots are only a sample. */
  drawPairs(path) {
    const { picture, frame: { x, y, left, right } } = this;
    const first = lastAtMost(path.time, this.from) + 1, last = lastAtMost(path.time, this.to);
    // A recorded mark may stand for many pairs. Every dot stands for about as many as the next, so
    // that their density is the rate.
    const before = (i) => path.pairs[i - 1] ?? 0, total = before(last + 1) - before(first);
    const sizes = path.pairs.slice(first, last + 1).map((pairs, k) => pairs - before(first + k));
    let covered = 0;
    const usual = sizes.sort((a, b) => a - b).find((size) => (covered += size) >= total / 2) ?? 1;
    const stride = Math.max(total / MOST_DOTS, usual);
    let d = "";
    for (let i = first; i <= last; i++) {
      if (Math.floor(path.pairs[i] / stride) > Math.floor(before(i) / stride)) d += `M${x(path.time[i])},${y(path.fidelity[i])}h0`;
    }
    svg(picture, "path", { d, class: "pairs", stroke: "#16202a", "stroke-width": 3.5, "stroke-linecap": "round" });
    if (path.threshold !== null) {
      const level = y(path.threshold);
      svg(picture, "line", { class: "limit", x1: left, x2: right, y1: level, y2: level });
      svg(picture, "text", { class: "halo", x: right, y: level - 5, "text-anchor": "end" }, "threshold");
    }
    return stride > 1 || path.pairs.at(-1) > path.pairs.length;
  }

  show(time) {
    for (const end of ["x1", "x2"]) this.cursor.setAttribute(end, this.frame.x(time));
  }

  timeAt(pointer) {
    const { left, right } = this.frame, x = pointer.clientX - this.picture.getBoundingClientRect().left;
    return this.from + clamp((x - left) / (right - left), 0, 0.9999) * (this.to - this.from);
  }
}
