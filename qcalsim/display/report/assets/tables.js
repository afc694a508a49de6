// Fits each table to the page, so that no column is cut off. A table that is too wide leaves out
// its optional columns, and says so. If that is not enough, each of its rows becomes a card.

function fitTable(box, button) {
  const table = box.querySelector("table"), headers = [...table.tHead.rows[0].cells].map((cell) => cell.textContent);
  const fits = () => box.scrollWidth <= box.clientWidth, left = [];
  const restore = () => table.querySelectorAll("[hidden]").forEach((cell) => (cell.hidden = false));
  table.classList.remove("cards");
  restore();
  for (const column of JSON.parse(table.dataset.optional)) {
    if (fits()) break;
    for (const row of table.rows) row.cells[column].hidden = true;
    left.push(column);
  }
  const enough = fits(), whole = button.ariaExpanded === "true";
  button.hidden = !left.length || !enough;
  button.textContent = whole ? "Show fewer columns" : `Also show: ${left.sort((a, b) => a - b).map((i) => headers[i]).join(", ")}`;
  if (enough && !(whole && left.length)) return;
  restore();
  table.classList.add("cards");
  for (const cell of table.querySelectorAll("tbody :is(th, td)")) cell.dataset.label = headers[cell.cellIndex];
}

function startTables() {
  const fitters = [...document.querySelectorAll("button.columns")].map((button) => {
    const fit = () => fitTable(button.previousElementSibling, button);
    button.addEventListener("click", () => {
      button.ariaExpanded = String(button.ariaExpanded !== "true");
      fit();
    });
    const fold = button.closest("details");
    fold?.addEventListener("toggle", () => fold.open && fit());
    return () => (!fold || fold.open) && fit();
  });
  return () => fitters.forEach((fit) => fit());
}
