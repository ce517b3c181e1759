"use strict";
// The page is complete without this script, which adds searching, filtering, sorting and paging.
// The view is kept in the address, after the #, so that a link shares it and Back restores it.

const PAGE = 10; // cards of a list that are shown at first
const FILTERS = ["path", "operator", "status"];
const ORDERS = {
  place: (a, b) => a.dataset.path.localeCompare(b.dataset.path) || a.dataset.start - b.dataset.start,
  tests: (a, b) => b.dataset.tests - a.dataset.tests,
};
const byId = (id) => document.getElementById(id);
const controls = ["search", ...FILTERS, "order"].map(byId).filter(Boolean);
const searchable = (card) => [...card.querySelectorAll("header, del, ins, .lines > p:not(.command), details:not([data-spans]) li")];
const lists = [...document.querySelectorAll(".items")].map((box) => ({
  box,
  section: box.closest("section"),
  cards: new Map([...box.children].map((card) => [card, searchable(card).map((part) => part.textContent).join("\n").toLowerCase()])),
}));

function matching(list, view) {
  const words = (view.get("search") ?? "").toLowerCase().split(/\s+/);
  const cards = [...list.cards].filter(([, text]) => words.every((word) => text.includes(word))).map(([card]) => card);
  if (list.section.id !== "undetected") return cards;
  const chosen = cards.filter((card) => FILTERS.every((key) => !view.get(key) || card.dataset[key] === view.get(key)));
  return Object.hasOwn(ORDERS, view.get("order")) ? chosen.sort(ORDERS[view.get("order")]) : chosen;
}

// Makes the page show what the address asks for: a search, or one card or section.
function show() {
  const name = location.hash.slice(1);
  const view = new URLSearchParams(name);
  const isSearch = Boolean(view.get("search")?.trim());
  controls.forEach((control) => (control.value = view.get(control.id) ?? ""));
  document.body.classList.toggle("searching", isSearch);
  let found = 0;
  for (const list of lists) {
    const cards = matching(list, view);
    const size = Math.max(history.state?.[list.section.id] ?? PAGE, cards.findIndex((card) => card.id && card.id === name) + 1);
    const shown = cards.slice(0, size);
    const isSame = shown.length === list.box.childElementCount && shown.every((card, index) => list.box.children[index] === card);
    if (!isSame) list.box.replaceChildren(...shown);
    const more = list.box.nextElementSibling;
    more.hidden = cards.length <= size;
    more.textContent = `Show more (${shown.length} of ${cards.length} shown)`;
    list.section.classList.toggle("matches", cards.length > 0);
    if (isSearch && cards.length) list.box.closest("details")?.setAttribute("open", "");
    found += cards.length;
  }
  byId("found").value = isSearch ? `${found} found` : "";
  byId(name)?.closest("details")?.setAttribute("open", "");
  document.querySelector(".target")?.classList.remove("target");
  byId(name)?.classList.add("target");
  return byId(name);
}

function changeView({ target }) {
  const view = new URLSearchParams(controls.filter((control) => control.value).map((control) => [control.id, control.value]));
  const isTyping = target.id === "search";
  const method = isTyping && history.state?.isTyping ? "replaceState" : "pushState"; // one step back undoes a word
  history[method]({ isTyping }, "", `#${view}`);
  show();
}

function showMore(list) {
  const last = list.box.lastElementChild;
  history.replaceState({ ...history.state, [list.section.id]: 3 * list.box.childElementCount }, "");
  show();
  last.nextElementSibling.querySelector("a")?.focus({ preventScroll: true });
}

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

document.querySelectorAll("table.sortable").forEach(makeSortable);
document.querySelectorAll(".scripted").forEach((element) => (element.hidden = false));
document.addEventListener("toggle", listAllTests, true);
controls.forEach((control) => control.addEventListener("input", changeView));
lists.forEach((list) => list.box.nextElementSibling.addEventListener("click", () => showMore(list)));
addEventListener("popstate", () => {
  const target = show();
  if (!history.state?.wasSeen) target?.scrollIntoView(); // on Back, the browser knows the place better
  history.replaceState({ ...history.state, wasSeen: true }, "");
});
show()?.scrollIntoView();
