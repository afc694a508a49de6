// The controls, which keep the map, the plot and the words at one moment of the recording.

const SECONDS_A_WINDOW = 20; // of real time, at speed 1
const CHANGES_A_WINDOW = 24;

class Player {
  constructor(recording, map) {
    Object.assign(this, { recording, map, time: 0, playing: false, slider: byId("time") });
    this.slider.max = recording.end;
    this.plot = new TimelinePlot(recording, map);
    this.describe();
    fillMenu(byId("view"), ["the paths", "whole network"].slice(-map.views.length));
    // Begin with a path that has much to show: it delivers, changes route, or has several links.
    const merit = (path) =>
      (path.pairs.length > 0) * 10 + Math.min(path.routes[0].length, PALETTE.length) + (path.routes.length > 1) * 6;
    const best = recording.paths.reduce((best, path, i, all) => (merit(path) > merit(all[best]) ? i : best), 0);
    const names = recording.paths.map((path) => path.name);
    const twice = new Set(names.filter((name, i) => names.indexOf(name) !== i));
    fillMenu(byId("path"), recording.paths.map(({ name, number }) => (twice.has(name) ? `${name} (path ${number})` : name)), best);
    this.choose();
    this.listen();
  }

  describe() {
    const { shades, links, events } = this.recording;
    byId("ramp").style.background = `linear-gradient(90deg, ${shades})`;
    for (const state of ["probing", "waiting", "failed"]) {
      byId(`key-${state}`).hidden = !links.some((link) => link.states.includes(state));
    }
    for (const [time, text] of events) {
      const button = html(byId("events"), "button", { type: "button" }, `${duration(time)}, ${text}`);
      button.addEventListener("click", () => this.seek(time));
    }
  }

  /** Takes the path from its menu, with a window that shows a few of its calibrations. */
  choose() {
    const { recording } = this, end = recording.end;
    const nothing = { name: "No path", threshold: null, routes: [[]], requests: [] };
    for (const key of ["links", "start", "end", "route", "time", "fidelity", "pairs"]) nothing[key] = [];
    this.path = recording.paths[byId("path").value] ?? nothing;
    this.changes = recording.changes(this.path);
    recording.colourFor(this.path);
    const [low, high] = recording.range, digits = high - low < 0.01 ? 4 : 3;
    byId("ramp-low").textContent = `≤ ${low.toFixed(digits)}`;
    byId("ramp-high").textContent = high.toFixed(digits);
    const wanted = (end * Math.max(CHANGES_A_WINDOW, 4 * this.path.links.length)) / this.changes.length;
    const sizes = [-6, -5, -4, -3, -2, -1, 0].flatMap((power) => [1, 2, 5].map((k) => short(k * 10 ** power)));
    sizes.push(10, 20, 60, 120, 300, 600, 1200, 3600, 10800, 21600, 86400, 604800);
    this.windows = [...sizes.filter((size) => size < end && size > Math.min(wanted, end) / 200), end];
    const labels = this.windows.map((size) => (size === end ? `all ${duration(end)}` : duration(size)));
    fillMenu(byId("window"), labels, this.windows.findIndex((size) => size >= Math.min(0.8 * wanted, end)));
  }

  /** What another recording of the same demands needs, to carry on from the same place. */
  get place() {
    const { time, playing, window: size } = this;
    const view = byId("view").selectedOptions[0].textContent, speed = byId("speed").value;
    // A recording that is cut short must not pull the time back for the next one.
    const later = time === this.recording.end && this.resumedAt > time ? this.resumedAt : time;
    return { time: later, playing, size, speed, view, path: this.path.number, open: byId("now").open };
  }

  resume({ time, playing, size, speed, view, path, open }) {
    byId("path").value = Math.max(this.recording.paths.findIndex(({ number }) => number === path), 0);
    this.choose();
    if (this.windows.includes(size)) byId("window").value = this.windows.indexOf(size);
    byId("speed").value = speed;
    byId("view").selectedIndex = Math.max([...byId("view").options].findIndex((o) => o.textContent === view), 0);
    byId("now").open = open;
    this.time = this.resumedAt = time;
    this.draw();
    this.play(playing && time < this.recording.end);
  }

  listen() {
    const on = (id, event, act) => byId(id).addEventListener(event, act);
    on("play", "click", () => this.play(!this.playing));
    on("back", "click", () => this.step(this.changes.findLast((time) => time < this.time) ?? 0));
    on("forward", "click", () => this.step(this.changes.find((time) => time > this.time) ?? this.time));
    on("time", "input", () => this.seek(Number(this.slider.value)));
    on("window", "change", () => this.draw());
    on("view", "change", () => this.draw());
    on("now", "toggle", () => this.seek(this.time));
    on("path", "change", () => {
      this.choose();
      this.draw();
    });
    on("time", "keydown", (event) => {
      const moves = { ArrowLeft: -0.01, ArrowDown: -0.01, ArrowRight: 0.01, ArrowUp: 0.01, PageDown: -1, PageUp: 1 };
      if (event.altKey || event.ctrlKey || event.metaKey) return;
      if (event.key === " ") this.play(!this.playing);
      else if (event.key in moves) this.seek(short(this.time + moves[event.key] * this.window, 12));
      else return;
      event.preventDefault();
    });
    for (const kind of ["pointerdown", "pointermove"]) {
      on("timeline", kind, (event) => event.buttons === 1 && this.seek(this.plot.timeAt(event)));
    }
    on("map", "click", ({ target }) => {
      const { paths } = this.recording, link = Number(target.dataset.link);
      const through = paths.filter((path) => path.links.includes(link));
      if (!through.length) return;
      byId("path").value = paths.indexOf(through[(through.indexOf(this.path) + 1) % through.length]);
      byId("path").dispatchEvent(new Event("change"));
    });
  }

  get window() {
    return this.windows[byId("window").value];
  }

  draw() {
    this.map.draw(this.path, Number(byId("view").value));
    this.page = null;
    this.seek(this.time);
  }

  step(time) {
    this.play(false);
    this.seek(time);
  }

  /** In play, `since` is the last frame, so that a request shorter than a frame is still seen. */
  seek(time, since = time) {
    const { recording, path, window: size } = this;
    this.time = time = clamp(time, 0, recording.end);
    const page = Math.floor(recording.inside(time) / size);
    if (page !== this.page) {
      const to = Math.min((page + 1) * size, recording.end);
      this.plot.draw(path, Math.max(to - size, 0), to);
      this.page = page;
    }
    this.plot.show(time);
    const counts = this.map.show(time, since), [unit, name] = timeUnit(Math.max(size, Math.min(recording.end, 1)));
    const clock = `${(time / unit).toFixed(clamp(Math.ceil(2.5 - Math.log10(size / unit)), 0, 9))} ${name}`;
    const down = ["calibrating", "probing", "waiting", "failed"].filter((state, i) => counts[state] || !i);
    byId("clock").textContent = clock;
    byId("census").textContent =
      `Paths: ${counts.delivering} of ${recording.paths.length} up. ` +
      `Links: ${down.map((state) => `${counts[state] ?? 0} ${state}`).join(", ")}.`;
    this.slider.value = time;
    const status = this.readOut();
    if (!this.playing) this.slider.setAttribute("aria-valuetext", `${clock}. ${status}`);
  }

  /** Says what the chosen path is doing, and why. */
  readOut() {
    const { recording, path, time, map } = this, readout = byId("readout");
    const up = recording.routesAt(path, time).length > 0, state = (i) => recording.linkAt(i, time).state;
    const stopped = up || !recording.wanted(path, time) ? [] : recording.routeNear(path, time).filter((i) => state(i) !== "active");
    const more = stopped.length > 1 ? `, and ${stopped.length - 1} more down` : "";
    const mark = lastAtMost(path.time, time), rough = path.pairs.at(-1) > path.pairs.length && mark >= 0;
    const pairs = path.pairs[mark] ?? 0;
    const cause = recording.routinesOn[stopped[0]]?.find((i) => state(i) === state(stopped[0]) && state(i) !== "failed");
    const detail = stopped.length
      ? `${map.linkName(cause ?? stopped[0], 20)} ${state(stopped[0])}${more}`
      : `${rough ? "at least " : ""}${pairs.toLocaleString("en")} pair${pairs === 1 ? "" : "s"} so far`;
    const word = up ? "delivering" : recording.wanted(path, time) ? "down" : "idle";
    readout.replaceChildren(`${clipped(path.name, 50)} `);
    html(readout, "b", { class: word }, word);
    readout.append(` ${detail}`);
    if (byId("now").open) {
      const body = byId("now").querySelector("tbody");
      body.replaceChildren();
      for (const i of recording.withRoutines(path.links)) {
        const row = html(body, "tr"), { state, fidelity } = recording.linkAt(i, time);
        html(row, "th", { scope: "row" }, map.linkName(i));
        html(row, "td", {}, state);
        html(row, "td", {}, fidelity?.toFixed(4) ?? "–");
      }
    }
    return readout.textContent;
  }

  play(wanted) {
    this.playing = wanted;
    byId("play").textContent = wanted ? "Pause" : "Play";
    cancelAnimationFrame(this.request);
    if (!wanted) return this.seek(this.time);
    if (this.time >= this.recording.end) this.seek(0);
    let before = performance.now();
    const advance = () => {
      const now = performance.now(), elapsed = Math.min(now - before, 250) / 1000; // a hidden tab waits
      before = now;
      this.seek(this.time + (elapsed * byId("speed").value * this.window) / SECONDS_A_WINDOW, this.time);
      if (this.time >= this.recording.end) this.play(false);
      else this.request = requestAnimationFrame(advance);
    };
    this.request = requestAnimationFrame(advance);
  }
}

/** The map, with a player if there is a timeline. A comparison has a take for each method. */
function startNetwork({ map, timeline, takes = [{ links: map.links, timeline }] }) {
  const blank = byId("player").cloneNode(true), menu = byId("method");
  const open = (take) => {
    take.recording ??= take.timeline && new Recording(take.timeline);
    const network = new NetworkMap({ nodes: map.nodes, links: take.links }, take.recording);
    return take.recording ? new Player(take.recording, network) : network;
  };
  let shown = open(takes[0]);
  byId("watch")?.addEventListener("click", () => shown.play(true));
  if (menu) {
    fillMenu(menu, takes.map((take) => take.name));
    menu.addEventListener("change", () => {
      const { place } = shown;
      shown.play(false);
      byId("player").replaceWith(blank.cloneNode(true)); // with none of the old player's listeners
      shown = open(takes[menu.value]);
      shown.resume(place);
    });
  }
  return () => shown.draw();
}
