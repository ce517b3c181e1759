"use strict";
// The page is complete without this script, which adds filtering, sorting and paging.

const byId = (id) => document.getElementById(id);

function makeSortable(table) {
  const heads = [...table.tHead.rows[0].cells];
  const body = table.tBodies[0];
  heads.forEach((head, column) => {
    head.addEventListener("click", () => {
      const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      heads.forEach((other) => other.removeAttribute("aria-sort"));
      head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const compare = (a, b) =>
        "value" in a.dataset ? a.dataset.value - b.dataset.value : a.textContent.localeCompare(b.textContent);
      const rows = [...body.rows].sort((a, b) => sign * compare(a.cells[column], b.cells[column]));
      rows.forEach((row) => body.append(row));
    });
  });
}

function manageSeeds(list) {
  const PAGE = 100;
  const seeds = [...list.children].map((card) => ({
    ...card.dataset,
    card,
    text: [...card.querySelectorAll("header, del, ins")].map((part) => part.textContent).join("\n").toLowerCase(),
  }));
  const orders = {
    rank: () => 0,
    place: (a, b) => a.path.localeCompare(b.path) || a.start - b.start,
    tests: (a, b) => b.tests - a.tests,
    operator: (a, b) => a.operator.localeCompare(b.operator),
  };
  let matching = [];

  function showMore() {
    const start = list.childElementCount;
    matching.slice(start, start + Math.max(PAGE, start)).forEach((seed) => list.append(seed.card));
    byId("more").hidden = list.childElementCount === matching.length;
    byId("shown").value = `${list.childElementCount} shown, ${matching.length} of ${seeds.length} match`;
  }

  function filter() {
    const words = byId("search").value.toLowerCase().split(/\s+/);
    const chosen = ["path", "operator", "status"].map((key) => [key, byId(key).value]).filter(([, value]) => value);
    matching = seeds
      .filter((seed) => chosen.every(([key, value]) => seed[key] === value))
      .filter((seed) => words.every((word) => seed.text.includes(word)))
      .sort(orders[byId("order").value]);
    list.replaceChildren();
    showMore();
  }

  let testNames;
  function listAllTests({ target: details }) {
    if (!details.dataset.spans) return;
    testNames ??= JSON.parse(byId("test-names").textContent);
    const items = document.createDocumentFragment();
    for (const [start, stop] of JSON.parse(details.dataset.spans)) {
      for (const name of testNames.slice(start, stop)) {
        items.appendChild(document.createElement("li")).textContent = name;
      }
    }
    details.querySelector("ul").replaceChildren(items);
    delete details.dataset.spans;
  }

  list.addEventListener("toggle", listAllTests, true);
  byId("controls").addEventListener("input", filter);
  byId("more").addEventListener("click", showMore);
  byId("controls").hidden = false;
  filter();
}

document.querySelectorAll("table.sortable").forEach(makeSortable);
if (byId("seeds")) manageSeeds(byId("seeds"));
