// Fits each table to the page. One that is too wide closes up; failing that, it scrolls, or on a phone becomes cards.
function stackWideTables() {
  const isPhone = matchMedia("(max-width: 600px)").matches;
  for (const table of document.querySelectorAll("article table.table")) {
    const headings = [...table.querySelectorAll("thead th")].map((heading) => heading.textContent?.trim());
    for (const cell of table.querySelectorAll("td")) {
      const length = cell.textContent?.trim().length ?? 0;
      cell.dataset.heading = headings[cell.cellIndex] ?? "";
      cell.toggleAttribute("data-empty", length === 0);
      cell.toggleAttribute("data-long", length > 24);
    }
    const isTooWide = () => table.scrollWidth > (table.parentElement?.clientWidth ?? 0) + 1;
    table.classList.remove("tight", "stacked", "scrolling");
    table.classList.toggle("tight", isTooWide());
    table.classList.toggle(isPhone ? "stacked" : "scrolling", isTooWide());
  }
}

addEventListener("load", stackWideTables);
addEventListener("resize", stackWideTables);
