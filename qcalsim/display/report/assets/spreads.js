// The histograms of fidelity and of waiting time. A bin is [low, high, count].

/** The bin in which a share of the total is reached. */
function quantile(bins, total, share) {
  let reached = 0;
  return bins.find((bin) => (reached += bin[2]) >= share * total) ?? bins.at(-1);
}

function drawHistogram(kind, choice, choices) {
  const picture = byId(`spread-${kind}`), caption = picture.nextElementSibling;
  const bins = choice[kind], timed = kind !== "fidelity", rare = kind === "gaps";
  const total = bins.reduce((sum, bin) => sum + bin[2], 0);
  if (!total) {
    clear(picture, 0);
    caption.textContent = "There is too little to draw.";
    return picture.setAttribute("aria-label", caption.textContent);
  }
  // Waits share one axis across the menu. Fidelities may lie far apart, so each has its own.
  const threshold = timed ? null : choice.threshold;
  const edges = (timed ? choices.flatMap((each) => each[kind]) : bins).flatMap((bin) => bin.slice(0, 2));
  const [first, last] = extent([...edges, threshold]);
  const wide = timed ? [Math.min(first, last / 4), Math.max(last, first * 4)] : [Math.min(first, last - 0.02), last];
  const range = padded(wide, 0.04, timed);
  const [least, most] = extent(bins.map((bin) => bin[2] / total));
  const { x, y, top, bottom, right } = axes(
    picture,
    15 * rem(),
    { range, log: timed, title: timed ? "wait (log scale)" : "fidelity", format: timed ? (t) => duration(t) : number },
    {
      range: rare ? [Math.min(least / 4, 0.005), 1] : [0, most * 1.08],
      log: rare,
      title: `share of ${kind === "requests" ? "requests" : "pairs"}${rare ? " (log scale)" : ""}`,
      format: (share) => (share && share < 1e-4 ? share.toExponential() : `${short(100 * share)}%`),
    },
  );
  const show = timed ? (t) => duration(t, 2) : (f) => f.toFixed(3);
  for (const [low, high, count] of bins) {
    const width = x(high) - x(low), level = y(count / total);
    const fill = threshold !== null && high <= threshold + 1e-9 ? PALETTE[1] : PALETTE[0];
    const box = { x: x(low), y: level, width: width > 4 ? width - 1 : width + 0.3, height: bottom - level, fill };
    svg(svg(picture, "rect", box), "title", {}, `${show(low)} to ${show(high)}: ${short((100 * count) / total)}%`);
  }
  if (threshold !== null) {
    const at = x(threshold), flip = at > right - 7 * rem();
    svg(picture, "line", { class: "limit", x1: at, x2: at, y1: top, y2: bottom });
    const place = { class: "halo", x: at + (flip ? -6 : 6), y: top + 4, "text-anchor": flip ? "end" : "start" };
    svg(picture, "text", place, `threshold ${short(threshold, 4)}`);
  }
  const [p5, p50, p95] = [0.05, 0.5, 0.95].map((share) => quantile(bins, total, share).slice(0, 2).map(show));
  caption.textContent = `The median is in ${p50.join(" to ")}, and nine in ten are in ${p5[0]} to ${p95[1]}.`;
  picture.setAttribute("aria-label", `Histogram for ${choice.name}. ${caption.textContent}`);
}

function startSpreads(choices) {
  const menu = byId("spread-choice");
  fillMenu(menu, choices.map((choice) => choice.name));
  const draw = () => {
    for (const kind of ["fidelity", "gaps", "requests"]) {
      if (kind in choices[0]) drawHistogram(kind, choices[menu.value], choices);
    }
  };
  menu.addEventListener("change", draw);
  return draw;
}
