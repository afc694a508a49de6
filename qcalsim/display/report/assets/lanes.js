// A lane: states through time. Each column of pixels is split by its share of time in each state,
// so spans that are too short to see still add up to what they are.

class Lane {
  /** It shows the times `from` to `to`, between the pixels `left` and `right`. */
  constructor(from, to, left, right) {
    this.left = Math.round(left);
    this.width = Math.round(right) - this.left;
    Object.assign(this, { from, step: (to - from) / this.width, shares: new Map() });
  }

  /** Calls `visit` with each column that a span touches, the share it covers, and that part's middle. */
  columns(start, end, visit) {
    const [first, last] = [start, end].map((time) => clamp((time - this.from) / this.step, 0, this.width));
    for (let column = Math.floor(first); column < last; column++) {
      const low = Math.max(first, column), high = Math.min(last, column + 1);
      if (high > low) visit(column, high - low, this.from + (this.step * (low + high)) / 2);
    }
  }

  sharesOf(state) {
    if (!this.shares.has(state)) this.shares.set(state, new Float64Array(this.width));
    return this.shares.get(state);
  }

  /** Adds spans, each a start and an end. Time that several of them cover counts once. */
  add(state, spans) {
    const shares = this.sharesOf(state);
    let reached = -Infinity;
    for (const [start, end] of [...spans].sort((a, b) => a[0] - b[0])) {
      this.columns(Math.max(start, reached), end, (column, share) => (shares[column] += share));
      reached = Math.max(reached, end);
    }
    return this;
  }

  /** Of the whole lane. */
  share(state) {
    return this.sharesOf(state).reduce((sum, share) => sum + share, 0) / this.width;
  }

  /**
   * `fills` has a colour for each state that was added, in order from the lane's foot. The rest of
   * the time is in the state `ground`, and `groundFill` gives its colour in a column.
   */
  draw(picture, top, height, fills, ground, groundFill) {
    const { left, width } = this, head = Math.round(top), tall = Math.max(Math.round(top + height) - head, 1);
    const group = svg(picture, "g", { class: "lane" }), runs = new Map();
    for (let first = 0, next = 1; first < width; first = next++) {
      const fill = groundFill(first);
      while (next < width && groundFill(next) === fill) next++;
      runs.set(fill, `${runs.get(fill) ?? ""}M${left + first},${head}H${left + next}v${tall}H${left + first}z`);
    }
    for (const [fill, d] of runs) svg(group, "path", { d, fill, "data-state": ground, "shape-rendering": "crispEdges" });

    // Each layer reaches down to the foot, behind those below it, so that no seam shows.
    const filled = new Float64Array(width), layers = [];
    for (const [state, fill] of Object.entries(fills).filter(([state]) => this.shares.has(state))) {
      let d = `M${left},${head + tall}`, level = 0, owed = 0;
      this.shares.get(state).forEach((share, column) => {
        filled[column] += share;
        let wanted = share > 1e-9 ? Math.min(filled[column], 1) * tall : 0;
        if (wanted && wanted < tall - 1e-6) {
          // Browsers draw heights to a quarter of a pixel. What that loses goes to the next column.
          const exact = wanted + owed;
          wanted = clamp(Math.round(4 * exact) / 4, 0, tall);
          owed = exact - wanted;
        }
        if (Math.abs(wanted - level) > 1e-3) d += `H${left + column}V${short(head + tall - (level = wanted), 7)}`;
      });
      layers.unshift({ d: `${d}H${left + width}V${head + tall}z`, fill, "data-state": state });
    }
    for (const layer of layers) svg(group, "path", layer);
    return group;
  }
}
