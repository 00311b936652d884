// Sorts and filters the table of verdicts. It reads the table itself, so no data are written into this script.
const table = document.getElementById("table"), form = document.getElementById("filters");
const body = table.tBodies[0], rows = [...body.rows], heads = [...table.tHead.rows[1].cells];
const collator = new Intl.Collator("en", { numeric: true });

function compare(a, b, sign) {
  if (a.dataset.value === undefined) return sign * collator.compare(a.textContent, b.textContent);
  const [x, y] = [a, b].map(cell => parseFloat(cell.dataset.value));
  return isNaN(x) || isNaN(y) ? isNaN(x) - isNaN(y) : sign * (x - y); // blanks go last either way
}

heads.forEach((head, column) => {
  const button = document.createElement("button");
  button.append(...head.childNodes);
  head.append(button);
  button.onclick = () => {
    const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    heads.forEach(other => other.removeAttribute("aria-sort"));
    head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    body.append(...[...rows].sort((a, b) => compare(a.cells[column], b.cells[column], sign)));
  };
});

form.hidden = rows.length < 2;
form.onsubmit = event => event.preventDefault();
form.oninput = () => {
  const [text, ...wanted] = [...form.elements].map(field => field.value.trim().toLowerCase());
  for (const row of rows) {
    const verdicts = row.querySelectorAll(".verdict");
    row.hidden = !row.cells[0].textContent.toLowerCase().includes(text)
      || wanted.some((verdict, i) => verdict && verdict !== verdicts[i].textContent);
  }
  const shown = rows.filter(row => !row.hidden).length;
  document.getElementById("shown").textContent = shown < rows.length ? `Showing ${shown} of ${rows.length}.` : "";
};
