// The map. A node is [name, x, y]; a link is [node, node, lane, the path that owns this copy].

const SIDES = [[0, -1], [1, 0], [-1, 0], [0, 1], [1, -1], [-1, -1], [1, 1], [-1, 1]];

class NetworkMap {
  constructor({ nodes, links }, recording) {
    Object.assign(this, { nodes, links, recording, picture: byId("map") });
    const bounds = (some) => [1, 2].map((axis) => extent(some.map((node) => node[axis])));
    const longest = (box) => Math.max(...box.map(([low, high]) => high - low));
    const busy = [...(recording?.used ?? [])].flatMap((i) => [nodes[links[i][0]], nodes[links[i][1]]]);
    this.views = [bounds(nodes)]; // and a closer one, if the paths keep to a part of the network
    if (longest(bounds(busy)) > 0 && longest(bounds(busy)) < 0.6) this.views.unshift(bounds(busy));
    const [across, down] = this.views.at(-1).map(([low, high]) => high - low);
    this.neighbours = nodes.map(() => []);
    for (const [one, other] of links) {
      this.neighbours[one].push(other);
      this.neighbours[other].push(one);
    }
    this.flat = down < 0.3 * across;
    byId("player").classList.toggle("flat", this.flat);
  }

  /** Each end is shortened to `letters`, so that links from one node can still be told apart. */
  linkName(number, letters = Infinity) {
    if (number >= this.links.length) return clipped(this.recording.links[number].routine.title, 3 * letters);
    return this.links[number].slice(0, 2).map((end) => clipped(this.nodes[end][0], letters)).join("–");
  }

  /** Draws what does not change with time, with the nodes of `path` marked. */
  draw(path, view = 0) {
    const { picture, recording } = this, unit = rem(), width = clear(picture, 0);
    const box = this.views[view], size = box.map(([low, high]) => Math.max(high - low, 1e-6));
    const close = view < this.views.length - 1;
    const margin = close ? [0.14 * width, 2.5 * unit] : [Math.min(3 * unit, 0.07 * width), 1.8 * unit];
    const tallest = Math.max(innerHeight - 14.5 * unit, 18 * unit);
    const zoom = Math.min((width - 2 * margin[0]) / size[0], (tallest - 2 * margin[1]) / size[1]);
    const height = Math.max(zoom * size[1] + 2 * margin[1], 5 * unit);
    picture.setAttribute("height", height);
    const points = this.nodes.map(([, x, y]) => [
      tenth(width / 2 + zoom * (x - box[0][0] - size[0] / 2)),
      tenth(height / 2 + zoom * (y - box[1][0] - size[1] / 2)),
    ]);
    const apart = ([a, b]) => Math.hypot(points[a][0] - points[b][0], points[a][1] - points[b][1]);
    const typical = this.links.map(apart).sort((a, b) => a - b)[this.links.length >> 1] ?? width;
    const thick = clamp(typical / 8, 2.2, 0.42 * unit);
    const widest = extent(this.links.map((link) => link[2]))[1];
    const lane = Math.min(2.6 * thick, (0.3 * typical) / widest || 0);
    picture.style.setProperty("--width", `${thick}px`);
    this.ends = this.links.map((link) => {
      const [[x1, y1], [x2, y2]] = [points[link[0]], points[link[1]]];
      const aside = (link[2] * lane) / (apart(link) || 1), dx = (y1 - y2) * aside, dy = (x2 - x1) * aside;
      return { x1: tenth(x1 + dx), y1: tenth(y1 + dy), x2: tenth(x2 + dx), y2: tenth(y2 + dy) };
    });

    const chosenLast = [...(recording?.paths ?? [])].sort((a, b) => (a === path) - (b === path));
    this.glows = chosenLast.map((each) => {
      const style = { class: each === path ? "glow chosen" : "glow", "data-path": each.number };
      return [each, svg(picture, "path", style)];
    });
    this.lines = this.links.map((link, i) => {
      const idle = recording && !recording.used.has(i);
      const line = svg(picture, "line", { class: idle ? "link idle" : "link", "data-link": i, ...this.ends[i] });
      svg(line, "title", {}, this.linkName(i) + (link[3] === null ? "" : ` (path ${link[3]})`));
      return line;
    });
    this.crosses = svg(picture, "path", { class: "crosses" });

    const nodesOf = (links) => links.flatMap((i) => this.links[i].slice(0, 2));
    const tips = (route) => nodesOf(route).filter((n, _, all) => all.indexOf(n) === all.lastIndexOf(n));
    const on = new Set(nodesOf(path?.links ?? [])), ends = new Set(tips(path?.routes[0] ?? []));
    const terminals = new Set(recording?.paths.flatMap((each) => tips(each.routes[0])));
    const dot = Math.min(thick, typical / 7);
    const radius = (i) => (ends.has(i) ? 1.6 * thick + 1.5 : dot * (on.has(i) ? 1.15 : 0.8));
    for (const i of [...points.keys()].sort((a, b) => radius(a) - radius(b))) {
      const [cx, cy] = points[i], style = ends.has(i) ? "end" : on.has(i) ? "on" : "";
      svg(svg(picture, "circle", { cx, cy, r: radius(i), class: style }), "title", {}, this.nodes[i][0]);
    }
    const crowded = points.length > 120, few = points.length <= 30 || !recording || close;
    const roomy = !crowded || width > 28 * unit;
    const rank = (i) => [ends.has(i), on.has(i) && !crowded, terminals.has(i) && roomy, few && !crowded, true].indexOf(true);
    const visible = ([x, y]) => x > 0 && x < width && y > 0 && y < height;
    const named = [...points.keys()].filter((i) => rank(i) < 4 && visible(points[i])).sort((a, b) => rank(a) - rank(b));
    this.label(named, points, (i) => radius(i) + 3, ends, [width, height]);
  }

  /** Names the nodes in order, each clear of its links, of other names and of named nodes. */
  label(named, points, gap, ends, [width, height]) {
    const tall = 0.95 * rem(), taken = named.map((i) => [points[i][0] - 3, points[i][1] - 3, 6, 6]);
    const texts = named.map((i) =>
      svg(this.picture, "text", { class: ends.has(i) ? "halo end" : "halo" }, clipped(this.nodes[i][0], 24)),
    );
    const lengths = texts.map((text) => text.getComputedTextLength());
    named.forEach((i, k) => {
      const [x, y] = points[i], wide = lengths[k], away = gap(i);
      const bearings = this.neighbours[i].map((other) => Math.atan2(points[other][1] - y, points[other][0] - x));
      const crowding = ([dx, dy]) => Math.max(0.3, ...bearings.map((b) => Math.cos(b - Math.atan2(dy, dx))));
      const places = [...SIDES].sort((a, b) => tenth(crowding(a)) - tenth(crowding(b))).map(([dx, dy]) => [
        dx ? x + dx * away * (dy ? 0.7 : 1) - (dx < 0 ? wide : 0) : clamp(x - wide / 2, 2, width - wide - 2),
        y + dy * (away * (dx ? 0.6 : 1) + tall / 2) - tall / 2,
      ]);
      const free = places.filter(
        ([left, top]) =>
          left >= 0 && top >= 0 && left + wide <= width && top + tall <= height &&
          !taken.some(([l, t, w, h]) => left < l + w + 1 && l < left + wide + 1 && top < t + h && t < top + tall),
      );
      // A name must not seem to be that of a neighbour.
      const reach = ([left, top], other) => {
        const [px, py] = points[other];
        return Math.hypot(px - clamp(px, left, left + wide), py - clamp(py, top, top + tall)) - gap(other);
      };
      const nearest = (others) => free.find((at) => others.every((other) => reach(at, other) >= reach(at, i)));
      const place = nearest([...points.keys()]) ?? nearest(named) ?? (ends.has(i) && free[0]);
      if (!place) return texts[k].remove();
      taken.push([...place, wide, tall]);
      texts[k].setAttribute("x", place[0]);
      texts[k].setAttribute("y", place[1] + 0.8 * tall);
    });
  }

  /** Shows one moment, and counts the links in each state and the paths that are delivering. */
  show(time, since) {
    const { recording } = this, counts = { delivering: 0 };
    let crosses = "";
    this.lines.forEach((line, i) => {
      const { state, fidelity } = recording.linkAt(i, time);
      const colour = fidelity === null ? "" : recording.colour(fidelity);
      counts[state] = (counts[state] ?? 0) + 1;
      if (line.dataset.state !== state) line.dataset.state = state;
      if (line.shade !== colour) line.style.stroke = line.shade = colour;
      const { x1, y1, x2, y2 } = this.ends[i];
      if (state === "failed") crosses += `M${(x1 + x2) / 2 - 7},${(y1 + y2) / 2 - 7}l14,14m0,-14l-14,14`;
    });
    this.crosses.setAttribute("d", crosses);
    for (const [path, glow] of this.glows) {
      const hops = recording.routesAt(path, time, since).flat().map((i) => this.ends[i]);
      const d = hops.map(({ x1, y1, x2, y2 }) => `M${x1},${y1}L${x2},${y2}`).join("");
      if (glow.getAttribute("d") !== d) glow.setAttribute("d", d);
      counts.delivering += hops.length > 0;
    }
    return counts;
  }
}
