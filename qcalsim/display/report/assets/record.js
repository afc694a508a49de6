// The recorded timeline. Everything that the player shows is looked up here; nothing is modelled.

const RAMP = [[240, 120, 0], [176, 140, 190], [10, 120, 225]]; // drifted to fresh
const SHADES = 32;

class Recording {
  constructor(timeline) {
    Object.assign(this, timeline);
    for (const link of this.links) {
      let steps = 0, seen = 0;
      link.fidelity = link.fidelity.map((change) => (steps += change) / this.steps);
      link.states = [...link.states].map((code) => this.states[code]);
      link.first = link.states.map((state) => (state === "active" ? this.samples * seen++ : -1));
    }
    // After the links come the routines, each in one place. A link's states count its routines'.
    const first = this.links.length - this.routines.length;
    this.routinesOn = this.links.map(() => []);
    this.routines.forEach((routine, k) => {
      this.links[first + k].routine = routine;
      for (const i of routine.stops) this.routinesOn[i].push(first + k);
    });
    for (const path of this.paths) {
      let reach = 0; // spans of one demand's requests may overlap
      path.reach = path.end.map((end) => (reach = Math.max(reach, end)));
      path.links = [...new Set(path.routes.flat())];
    }
    this.used = new Set(this.paths.flatMap((path) => path.links));
    this.shades = Array.from({ length: SHADES }, (_, i) => {
      const place = (i / (SHADES - 1)) * (RAMP.length - 1), stop = Math.min(Math.floor(place), RAMP.length - 2);
      return `rgb(${RAMP[stop].map((c, k) => Math.round(c + (RAMP[stop + 1][k] - c) * (place - stop)))})`;
    });
  }

  /** Each link above its own routines, and then the routines of their nodes. */
  withRoutines(links) {
    const of = (i, nodes) => this.routinesOn[i].filter((k) => Boolean(this.links[k].routine.node) === nodes);
    return [...links.flatMap((i) => [i, ...of(i, false)]), ...new Set(links.flatMap((i) => of(i, true)))];
  }

  /** The very end belongs to the last state, since no other follows it. */
  inside(time) {
    return Math.min(time, this.end * (1 - 1e-14));
  }

  segment(link, time) {
    return clamp(lastAtMost(link.times, this.inside(time)), 0, link.states.length - 1);
  }

  /** Between the samples of an active segment. */
  fidelity(link, segment, time) {
    const start = link.times[segment], length = link.times[segment + 1] - start;
    const place = clamp((time - start) / length || 0, 0, 1) * (this.samples - 1);
    const before = Math.min(Math.floor(place), this.samples - 2), i = link.first[segment] + before;
    return link.fidelity[i] + (link.fidelity[i + 1] - link.fidelity[i]) * (place - before);
  }

  linkAt(number, time) {
    const link = this.links[number], segment = this.segment(link, time), state = link.states[segment];
    return { state, fidelity: state === "active" ? this.fidelity(link, segment, time) : null };
  }

  /** Whether a path has a request open, or needs none. */
  wanted(path, time) {
    return path.requests?.some(([start, end]) => start <= time && this.inside(time) < end) ?? true;
  }

  /** The routes on which a path is delivering, or on which a spell of it began `since`. */
  routesAt(path, time, since = time) {
    const routes = new Set(), now = this.inside(time);
    for (let i = lastAtMost(path.start, now); i >= 0 && path.reach[i] > Math.min(now, since); i--) {
      if (path.end[i] > now || path.start[i] > since) routes.add(path.routes[path.route[i]]);
    }
    return [...routes];
  }

  /** The route on which it last delivered, or will first. */
  routeNear(path, time) {
    return path.routes[path.route[Math.max(lastAtMost(path.start, time), 0)] ?? 0];
  }

  /** When the path or one of its links changes state. Batches split a state without changing it. */
  changes(path) {
    const times = this.withRoutines(path.links).flatMap((number) => {
      const { times, states } = this.links[number];
      return times.filter((_, i) => i < states.length && states[i] !== states[i - 1]);
    });
    const starts = new Set(path.start), ends = new Set(path.end);
    const own = [...path.start.filter((t) => !ends.has(t)), ...path.end.filter((t) => !starts.has(t))];
    return [...new Set([0, this.end, ...times, ...own])].filter((t) => t <= this.end).sort((a, b) => a - b);
  }

  /** Each link's range of fidelity while a path uses it. Unused, it may drift much further. */
  ranges(path) {
    const seen = new Map(path.links.map((i) => [i, []]));
    path.start.forEach((start, span) => {
      for (const i of path.routes[path.route[span]]) {
        const link = this.links[i], last = this.segment(link, path.end[span] * (1 - 1e-14));
        for (let k = this.segment(link, start); k <= last; k++) {
          if (link.first[k] >= 0) seen.get(i).push(link.fidelity[link.first[k]], link.fidelity[link.first[k] + this.samples - 1]);
        }
      }
    });
    const ranges = [...seen].map(([i, values]) => extent(values.length ? values : this.links[i].fidelity));
    return (ranges.length ? ranges : this.links.map((link) => extent(link.fidelity))).filter(([low, high]) => low <= high);
  }

  /** The links of the routes that a path has between two times. */
  linksBetween(path, from, to) {
    const routes = new Set(path.route.filter((_, i) => path.start[i] < to && path.end[i] > from));
    return routes.size ? [...new Set([...routes].flatMap((i) => path.routes[i]))] : this.routeNear(path, from);
  }

  /** Spreads the colours over what most of a path's links do, so that their drift can be seen. */
  colourFor(path) {
    const ranges = (path.ranges ??= this.ranges(path));
    const lows = ranges.map(([low]) => low).sort((a, b) => a - b), high = extent(ranges.flat())[1];
    this.range = lows.length ? [Math.min(lows[Math.floor(lows.length / 5)], high - 0.0005), high] : [0, 1];
  }

  colour(fidelity) {
    const [low, high] = this.range;
    return this.shades[Math.round(clamp((fidelity - low) / (high - low), 0, 1) * (SHADES - 1))];
  }
}
