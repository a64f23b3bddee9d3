// Sortable tables, curves that can be switched off, and contents that unfold their section.
"use strict";

/** Read a cell such as "1,204", "2e-05" or "1 − 0.03" as a number; NaN if it is none. */
function numberIn(text) {
  const [, belowOne, digits] = /^(1 − )?(-?\d[\d,.]*(?:e[-+]?\d+)?)(?:\s|$)/.exec(text) ?? [];
  const value = Number(digits?.replaceAll(",", ""));
  return belowOne ? 1 - value : value;
}

function sortTable(heading) {
  const body = heading.closest("table").tBodies[0];
  const way = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", way > 0 ? "ascending" : "descending");
  const keyed = [...body.rows].map((row) => {
    const text = row.cells[heading.cellIndex].textContent.trim();
    const value = numberIn(text);
    // Numbers come first and empty cells last, whichever way it is sorted.
    return { row, text, value, group: text === "–" || !text ? 2 : Number(isNaN(value)) };
  });
  const order = (a, b) =>
    a.group ? a.text.localeCompare(b.text, "en", { numeric: true }) : a.value - b.value;
  keyed.sort((a, b) => a.group - b.group || way * order(a, b));
  body.append(...keyed.map((one) => one.row));
}

for (const heading of document.querySelectorAll("thead th")) {
  const button = document.createElement("button");
  button.type = "button";
  button.append(...heading.childNodes);
  heading.append(button);
  heading.addEventListener("click", () => sortTable(heading));
}

for (const switches of document.querySelectorAll(".curves")) {
  const figure = switches.closest("figure");
  const picture = figure.querySelector("img");
  const drawing = figure.querySelector("template").content.querySelector("svg");
  drawing.setAttribute("role", "img");
  drawing.setAttribute("aria-label", picture.alt);
  picture.after(drawing);
  picture.hidden = true;
  switches.hidden = false;
  switches.addEventListener("change", ({ target }) => {
    for (const curve of drawing.querySelectorAll(`[id^="curve-${target.value}-"]`)) {
      curve.style.display = target.checked ? "" : "none";
    }
  });
}

for (const link of document.querySelectorAll("nav a")) {
  link.addEventListener("click", () => document.querySelector(link.hash).setAttribute("open", ""));
}
