// Filters and sorts long tables. It reads cells as text and moves whole rows, so no name can become markup.
function number(text) {
  const match = /^[≈≤]?(-?[0-9.]+(?:e[-+]?[0-9]+)?)(?:\/([0-9]+))?/.exec(text.replaceAll(",", ""));
  return match ? match[1] / (match[2] ?? 1) : NaN;
}
const collator = new Intl.Collator("en", {numeric: true});
for (const box of document.querySelectorAll(".long")) {
  const body = box.querySelector("tbody"), rows = [...body.rows], headings = [...box.querySelectorAll("th")];
  const input = box.querySelector("input"), count = box.querySelector("output"), whole = count.value;
  const texts = rows.map(row => [...row.cells].map(cell => cell.textContent).join("\t").toLowerCase());
  input.addEventListener("input", () => {
    const wanted = input.value.trim().toLowerCase();
    rows.forEach((row, index) => { row.hidden = !texts[index].includes(wanted); });
    count.value = wanted ? rows.filter(row => !row.hidden).length + " of " + whole : whole;
  });
  headings.forEach((heading, column) => heading.addEventListener("click", () => {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    headings.forEach(other => other.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const keys = rows.map(row => row.cells[column].textContent).map((text, index) => [number(text), text, index]);
    keys.sort((a, b) => isNaN(a[0]) - isNaN(b[0]) || sign * (a[0] - b[0] || collator.compare(a[1], b[1])));
    body.replaceChildren();
    for (const key of keys) body.append(rows[key[2]]);
  }));
}
