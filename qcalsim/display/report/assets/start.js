// Starts the pictures that this page has, and draws them again when its width changes.

const data = JSON.parse(byId("data").textContent);
const painters = [];
if (byId("spread-choice")) painters.push(startSpreads(data.spreads));
if (data.sliders) painters.push(startSliders(data.sliders));
if (data.sweep) painters.push(startSweep(data.sweep));
if (data.map) painters.push(startNetwork(data));

let paintedWidth = null;
function paint() {
  if (paintedWidth === document.body.clientWidth) return;
  paintedWidth = document.body.clientWidth;
  for (const painter of painters) painter();
}
paint();
addEventListener("resize", paint);
matchMedia("print").addEventListener("change", paint);
