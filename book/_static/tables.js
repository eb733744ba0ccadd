// Turns each table that is wider than the page into a list of cards, one for each row.
function stackWideTables() {
  for (const table of document.querySelectorAll("article table.table")) {
    const headings = [...table.querySelectorAll("thead th")].map((heading) => heading.textContent.trim());
    for (const cell of table.querySelectorAll("td")) {
      const length = cell.textContent.trim().length;
      cell.dataset.heading = headings[cell.cellIndex] ?? "";
      cell.toggleAttribute("data-empty", length === 0);
      cell.toggleAttribute("data-long", length > 24);
    }
    table.classList.remove("stacked");
    table.classList.toggle("stacked", table.scrollWidth > table.parentElement.clientWidth + 1);
  }
}

addEventListener("load", stackWideTables);
addEventListener("resize", stackWideTables);
