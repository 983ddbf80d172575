// The search box: a combobox of the patients whose name, birth date or id matches.

import { get } from "./api.js";
import { $, element, fill } from "./dom.js";
import { openPatient } from "./patient.js";
import { identity, learn, nameOf } from "./people.js";

const input = $("#find-text"), list = $("#found");
let found = [], active = 0, asked = 0, searching = Promise.resolve();

function show(open, message) {
  const item = (patient, index) =>
    element("li", { id: `found-${index}`, role: "option", "aria-selected": String(index === active), onclick: () => choose(patient) },
      element("bdi", {}, nameOf(patient)), element("small", {}, identity(patient)));
  fill(list, found.map(item), message && element("li", { class: "muted", role: "option", "aria-disabled": "true" }, message));
  list.hidden = !open;
  input.ariaExpanded = String(open);
  input.setAttribute("aria-activedescendant", open && found.length ? `found-${active}` : "");
  list.children[active]?.scrollIntoView({ block: "nearest" });
}

function choose(patient) {
  input.value = "";
  search();
  openPatient(patient);
}

async function search() {
  const mine = ++asked, text = input.value.trim();
  [found, active] = [[], 0];
  if (!text) return show(false);
  let message = "No patient here matches.";
  const patients = await get("patients", { text }).catch((problem) => ((message = problem.message), []));
  await learn(patients);
  if (mine !== asked) return;
  found = [...patients.filter((id) => id === text), ...patients.filter((id) => id !== text)];
  show(document.activeElement === input, found.length ? null : message);
}

input.addEventListener("input", () => (searching = search()));
input.addEventListener("blur", () => show(false));
list.addEventListener("mousedown", (event) => event.preventDefault()); // Or the blur would close it before the click.

input.addEventListener("keydown", (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!step || !found.length) return;
  event.preventDefault();
  active = (active + step + found.length) % found.length;
  show(true);
});

$("#find").addEventListener("submit", async (event) => {
  event.preventDefault();
  await searching; // A barcode reader presses Enter before the answer is in.
  if (found.length) choose(found[active]);
});

addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.closest("input, select, dialog")) return;
  event.preventDefault();
  input.focus();
});
