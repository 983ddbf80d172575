"use strict";

const MORE = 100;
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const count = (number) => number.toLocaleString("en");

// Only the rows on show are in the document, so a list of any length opens and filters at once.
function list(section) {
  const body = section.querySelector("tbody");
  const waiting = body.querySelector("template");
  const rows = [...body.rows, ...waiting.content.children];
  const first = Number(body.dataset.first);
  const [search, status, more, all] = ["input", "[role=status]", "[data-more]", "[data-all]"].map((part) =>
    section.querySelector(part),
  );
  let texts, found = rows, limit = first;

  function show(most = limit) {
    const shown = found.slice(0, most);
    const fragment = document.createDocumentFragment();
    for (const row of shown) fragment.append(row);
    body.replaceChildren(fragment);
    const cut = shown.length < found.length;
    const total = `${count(rows.length)} ${body.dataset.noun}`;
    const matches = found === rows ? "" : `${count(found.length)} of ${total} match “${search.value.trim()}”.`;
    const first = found === rows ? `The first ${count(shown.length)} of ${total}.` : ` The first ${count(shown.length)} are shown.`;
    status.textContent = matches + (cut ? first : "");
    more.hidden = found.length - shown.length <= MORE;
    all.hidden = !cut;
  }

  function filter(matching) {
    found = search.value.trim() ? rows.filter(matching) : rows;
    limit = first;
    show();
  }

  function extend(to) {
    const next = found[limit];
    limit = to;
    show();
    next.tabIndex = -1;
    next.focus({ preventScroll: true });
  }

  more.addEventListener("click", () => extend(limit + MORE));
  all.addEventListener("click", () => extend(rows.length));
  addEventListener("beforeprint", () => show(Math.max(limit, Number(section.dataset.print))));
  addEventListener("afterprint", () => show());
  if (search) {
    search.hidden = false;
    search.addEventListener("input", () => {
      texts ??= rows.map((row) => folded(row.textContent));
      const words = folded(search.value).split(/\s+/);
      filter((_, index) => words.every((word) => texts[index].includes(word)));
    });
  }
  show();
  return function showPatient(patient) {
    search.value = patient;
    filter((row) => row.querySelector("bdi").textContent === patient);
  };
}

const lists = new Map([...document.querySelectorAll("[data-list]")].map((section) => [section.id, list(section)]));

document.querySelector(".tracks")?.addEventListener("click", (event) => {
  const link = event.target.closest("a");
  if (link) lists.get("changes")(link.textContent);
});

addEventListener("beforeprint", () => document.querySelector("details")?.setAttribute("open", ""));
const printButton = document.getElementById("print");
printButton.hidden = false;
printButton.addEventListener("click", () => print());

const printCalls = document.getElementById("print-calls");
printCalls?.removeAttribute("hidden");
printCalls?.addEventListener("click", () => {
  document.body.classList.add("calls-only");
  print();
});
addEventListener("afterprint", () => document.body.classList.remove("calls-only"));
