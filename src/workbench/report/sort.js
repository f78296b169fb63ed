// Sorts a table by the column whose heading is pressed, and the other way when it is pressed again.

const collator = new Intl.Collator(undefined, { numeric: true });

/** @param {HTMLTableCellElement} heading */
function sortBy(heading) {
  const body = heading.closest("table")?.tBodies[0];
  if (!body) return;
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentElement?.children ?? []) other.ariaSort = null;
  heading.ariaSort = sign === 1 ? "ascending" : "descending";
  /** @param {HTMLTableRowElement} row */
  const text = (row) => row.cells[heading.cellIndex]?.textContent ?? "";
  body.append(...[...body.rows].sort((a, b) => sign * collator.compare(text(a), text(b))));
}

for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => sortBy(heading));
}
