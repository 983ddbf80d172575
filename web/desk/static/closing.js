// Closing a resource, after a preview of where each patient would go.

import { get, post } from "./api.js";
import { outcomeOf, pastDue } from "./displaced.js";
import { $, attempt, cell, element, fill, open, option, rowHead, say, sheet, tell } from "./dom.js";
import { learn, nameOf } from "./people.js";
import { go, ofKind, resourceNamed, site } from "./site.js";
import { counted, whenText } from "./words.js";

const dialog = $("#closing"), form = $("form", dialog), preview = $("#preview");
let asked = 0;

export function listClosable() {
  const chosen = form.resource.value;
  fill(form.resource, option("", "Choose a resource"), site.login.resources.map(({ name }) => option(name)));
  form.resource.value = chosen;
}

export function openClosing(day) {
  form.reset();
  form.first.value = form.last.value = form.last.min = day;
  showPreview();
  open(dialog);
  form.resource.focus();
}

function period() {
  const moment = (day, time) => (time.value ? `${day.value}T${time.value}` : day.value);
  return { resource: form.resource.value, start: moment(form.first, form.opening), end: moment(form.last, form.ending), same_resource: form.same.checked };
}

function rebookedText(displaced) {
  const rebooked = displaced.filter(({ fate }) => fate === "rebooked").length, late = displaced.filter(pastDue).length;
  return `${rebooked} of ${counted(displaced.length, "appointment")}${late ? `, ${late} of them past a due date` : ""}`;
}

async function showPreview() {
  const mine = ++asked, impact = $("#impact");
  preview.hidden = true;
  $("#same").hidden = !form.resource.value || ofKind(resourceNamed(form.resource.value).kind).length < 2;
  if (![form.resource, form.first, form.last].every(({ value }) => value)) return say(impact, "Choose the resource and the days, to see who is affected.");
  say(impact, "Working out where each patient would go…");
  const displaced = await get("closure-preview", period(), 120).catch((problem) => problem);
  if (!(displaced instanceof Error)) await learn(displaced.map(({ patient }) => patient));
  if (mine !== asked) return;
  if (displaced instanceof Error) return say(impact, displaced.message);
  if (!displaced.length) return say(impact, "Nobody is booked in this period.");
  say(impact, `This displaces ${counted(displaced.length, "appointment")}. Nothing has changed yet, and a slot shown here may be taken before you confirm.`);
  const row = (one) => element("tr", {}, rowHead(element("bdi", {}, nameOf(one.patient))), cell(whenText(one.slot.start)), cell(outcomeOf(one, true)));
  fill(preview, sheet(["Patient", "Now", "Would go to"], displaced.map(row)));
  preview.hidden = false;
}

form.addEventListener("change", ({ target }) => {
  if (target === form.first && form.last.value < form.first.value) form.last.value = form.first.value;
  form.last.min = form.first.value;
  showPreview();
});

form.addEventListener("submit", (event) => {
  event.preventDefault();
  attempt(form, async () => {
    const { displaced } = await post("close", period());
    dialog.close();
    if (displaced.length) go({ view: "displaced" });
    tell(`${form.resource.value} is closed. ${displaced.length ? `Rebooked: ${rebookedText(displaced)}.` : "Nobody was displaced."}`);
  });
});
