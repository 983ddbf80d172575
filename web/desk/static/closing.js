// Closing a resource, and the list of those whom closures have displaced.

import { get, post } from "./api.js";
import { $, attempt, element, fill, open, option, redraw, say, tag, tell } from "./dom.js";
import { patientLink } from "./patient.js";
import { counted, slotText } from "./words.js";

const FATES = {
  pending: "Being rebooked",
  pinned: "Not rebooked: it is pinned",
  opted_out: "Not rebooked: the patient has opted out",
  no_slot: "Not rebooked: no slot suits",
  outside_hours: "Outside the opening hours",
};
const pastDue = ({ fate, past_due }) => fate === "rebooked" && past_due.length > 0;
const dialog = $("#closing"), form = $("form", dialog);
let onClosed, asked = 0;

export function setUpClosing(login, closed) {
  const chosen = form.resource.value;
  fill(form.resource, option("", "Choose a resource"), login.resources.map(({ name }) => option(name)));
  form.resource.value = chosen;
  onClosed = closed;
}

export function openClosing(day) {
  form.reset();
  form.first.value = form.last.value = form.last.min = day;
  showImpact();
  open(dialog);
  form.resource.focus();
}

function period() {
  const moment = (day, time) => (time.value ? `${day.value}T${time.value}` : day.value);
  return { resource: form.resource.value, start: moment(form.first, form.opening), end: moment(form.last, form.ending) };
}

async function showImpact() {
  const mine = ++asked;
  if (![form.resource, form.first, form.last].every(({ value }) => value)) return say($("#impact"), "Choose the resource and the days, to see who is affected.");
  $("#impact").textContent = "Counting the appointments in this period…";
  const text = await get("bookings", period()).then(
    ({ length }) => (length ? `This displaces ${counted(length, "appointment")}. Each is rebooked where it can be, which may be later, and even past its due date.` : "Nobody is booked in this period."),
    (problem) => problem.message,
  );
  if (mine === asked) $("#impact").textContent = text;
}

form.addEventListener("change", ({ target }) => {
  if (target === form.first && form.last.value < form.first.value) form.last.value = form.first.value;
  form.last.min = form.first.value;
  showImpact();
});

form.addEventListener("submit", (event) => {
  event.preventDefault();
  attempt(form, async () => {
    const { displaced } = await post("close", period());
    const rebooked = displaced.filter(({ fate }) => fate === "rebooked").length, late = displaced.filter(pastDue).length;
    dialog.close();
    onClosed(displaced.length);
    tell(`${form.resource.value} is closed. ${displaced.length ? `Rebooked: ${rebooked} of ${counted(displaced.length, "appointment")}${late ? `, ${late} of them past a due date` : ""}.` : "Nobody was displaced."}`);
  });
});

export function drawDisplaced(all) {
  const stranded = all.filter((one) => one.fate in FATES || pastDue(one)), rebooked = all.filter((one) => one.fate === "rebooked" && !pastDue(one));
  const outcome = (one) =>
    pastDue(one) ? tag(one.past_due.includes(one.appointment) ? "Rebooked past its due date" : "Rebooked, with a later step past its due date", "bad") : tag("Rebooked", "good");
  say($("#displaced-count"), stranded.length ? String(stranded.length) : "");
  const row = (one) =>
    element("tr", {},
      element("th", { scope: "row" }, patientLink(one.patient, one.appointment)),
      element("td", {}, slotText(one.slot)),
      element("td", {}, one.new ? [outcome(one), ` ${slotText(one.new)}`] : tag(FATES[one.fate], one.fate === "pending" ? "warn" : "bad")));
  redraw($("#displaced-list"), all, () =>
    stranded.length + rebooked.length
      ? element("table", { class: "sheet" },
          element("thead", {}, element("tr", {}, ["Patient", "Closed slot", "What became of it"].map((text) => element("th", { scope: "col" }, text)))),
          element("tbody", {}, [...stranded, ...rebooked].map(row)))
      : element("p", { class: "card empty" }, "No closure has displaced anyone."));
}
