// Theme, selection, tabs, sorting and saving. Charts listen for "page:change" and "page:reveal".
const page = (() => {
  "use strict";
  const data = JSON.parse(document.getElementById("page-data").textContent);
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];
  const announce = (name) => document.dispatchEvent(new Event(name));
  const hidden = new Set();

  const root = document.documentElement;
  const prefersDark = matchMedia("(prefers-color-scheme: dark)");
  let flipped = false;
  function applyTheme() {
    root.dataset.theme = prefersDark.matches !== flipped ? "dark" : "light";
    announce("page:change");
  }
  prefersDark.addEventListener("change", applyTheme);
  document.getElementById("theme").onclick = () => { flipped = !flipped; applyTheme(); };
  applyTheme();

  const showAll = document.getElementById("show-all");
  function applySelection() {
    for (const row of all("tr[data-series]")) {
      row.classList.toggle("unselected", hidden.has(row.dataset.series));
      row.querySelector(".series").setAttribute("aria-pressed", !hidden.has(row.dataset.series));
    }
    showAll.hidden = !hidden.size;
    showAll.textContent = `Show all (${hidden.size} hidden)`;
    announce("page:change");
  }
  // A click hides or shows a name. The second click of a double click leaves it alone on show.
  function choose(event, name, names, set) {
    if (event.detail === 2) for (const other of names) set[other === name ? "delete" : "add"](other);
    else if (!set.delete(name)) set.add(name);
    applySelection();
  }
  showAll.onclick = () => { hidden.clear(); applySelection(); };
  for (const button of all("tr[data-series] .series")) {
    button.title = "Click to hide or show in the charts; double-click to show alone";
    button.onclick = (event) => choose(event, button.closest("tr").dataset.series, data.series, hidden);
  }

  function openTab(tab) {
    const top = tab.getBoundingClientRect().top;
    for (const list of all("[role=tablist]")) {
      const tabs = [...list.children];
      const chosen = tabs.findIndex((other) => other.textContent === tab.textContent);
      if (chosen < 0) continue;
      tabs.forEach((other, i) => other.setAttribute("aria-selected", i === chosen));
      all(":scope > [role=tabpanel]", list.parentNode).forEach((panel, i) => { panel.hidden = i !== chosen; });
    }
    scrollBy(0, tab.getBoundingClientRect().top - top);  // panels further up may have changed height
    announce("page:reveal");
  }
  for (const tab of all("[role=tab]")) tab.onclick = () => openTab(tab);
  for (const fold of all(".fold")) fold.addEventListener("toggle", () => announce("page:reveal"));

  const valueOf = (cell) => ("n" in cell.dataset ? Number(cell.dataset.n) : cell.textContent === "–" ? null : cell.textContent);
  function sortBy(header) {
    const table = header.closest("table");
    const rows = [...table.tBodies[0].rows].map((row) => [valueOf(row.cells[header.cellIndex]), row]);
    const numeric = rows.some(([value]) => typeof value === "number");
    const current = header.getAttribute("aria-sort");
    const descending = current ? current === "ascending" : numeric;
    const missing = (value) => value === null || (numeric && typeof value !== "number");
    rows.sort(([a], [b]) => {
      if (missing(a) || missing(b)) return missing(a) - missing(b);
      return (numeric ? a - b : a.localeCompare(b, undefined, { numeric: true })) * (descending ? -1 : 1);
    });
    for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", descending ? "descending" : "ascending");
    table.tBodies[0].append(...rows.map(([, row]) => row));
  }
  for (const header of all("thead th")) header.onclick = () => sortBy(header);

  function csvField(value) {
    if (typeof value !== "string") return value ?? "";
    return `"${(/^\s*[=+\-@]|^[\t\r]/.test(value) ? "'" + value : value).replaceAll('"', '""')}"`;
  }
  function save(figure) {
    const lines = [...figure.querySelector("table").rows].map((row) =>
      [...row.cells].map((cell) => csvField(valueOf(cell)) + ",".repeat(cell.colSpan - 1)).join(","));
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob(["\ufeff", lines.join("\r\n"), "\r\n"], { type: "text/csv" }));
    link.download = `${figure.querySelector("h3").textContent || "table"}.csv`;
    link.click();
    URL.revokeObjectURL(link.href);
  }
  for (const button of all(".save")) button.onclick = () => save(button.closest("figure"));

  const links = all("nav a");
  function markSection() {
    const current = links.findLast((link) => document.getElementById(link.hash.slice(1)).getBoundingClientRect().top < innerHeight / 3) ?? links[0];
    for (const link of links) link.toggleAttribute("aria-current", link === current);
    if (current) current.parentNode.scrollLeft = current.offsetLeft - 80;
  }
  addEventListener("scroll", markSection, { passive: true });
  markSection();

  let unfolded = [];
  addEventListener("beforeprint", () => {
    unfolded = all("[role=tabpanel][hidden]");
    for (const panel of unfolded) panel.hidden = false;
    root.dataset.theme = "light";
  });
  addEventListener("afterprint", () => {
    for (const panel of unfolded.splice(0)) panel.hidden = true;
    applyTheme();
  });

  return { data, all, hidden, choose };
})();
