// Starts the pictures that this page has, and draws them again when its width changes.
// Every control has autocomplete="off". Without it, Back and Forward put a control where it was
// last left, after this script has drawn for its first position.

const data = JSON.parse(byId("data").textContent);
const painters = [startTables()];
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
