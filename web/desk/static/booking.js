// Booking a plan, or a further step of one: the referral first, then, if the patient wants to choose, a slot for each step.

import { ask, get, postOnce } from "./api.js";
import { $, attempt, element, fill, open, option, say } from "./dom.js";
import { openPatient } from "./patient.js";
import { detailsOf, identity, learn, nameOf } from "./people.js";
import { site } from "./site.js";
import { slotPicker } from "./slots.js";
import { field, resourcesOf, showStep, stepOf, stepRow } from "./steps.js";
import { counted, dateOf, dayText, resourcesText, slotText } from "./words.js";

const dialog = $("#booking"), form = $("form", dialog), steps = $("#steps"), choosing = $("#choosing"), problemNote = $("[data-problem]", form);
let clicked; // The free slots that were clicked in a calendar, which the first step is offered.
let clickedDay; // Their day. Choices start there if the first step is changed so that those slots no longer do.
let joined; // The appointments of the plan that a step is being added to.
let rounds; // The choices shown so far, one for each step, and the slot that was taken from each.
let unconfirmed; // A plan that may or may not have been booked. Until that is known the form can only send it again.

export function openBooking({ patient = "", resource = null, slots = null, plan = null } = {}) {
  if (unconfirmed) {
    open(dialog);
    say(problemNote, `It is still not known whether the last booking, for ${unconfirmed.patient}, was made. Try again first: it will not be booked twice.`);
    return;
  }
  form.reset();
  [clicked, clickedDay, joined, rounds] = [slots, slots && dateOf(slots[0].start), plan, []];
  Object.assign(form.patient, { value: patient, readOnly: Boolean(joined) });
  $("#booking-title").textContent = joined ? "Add a step to the plan" : "Book a plan";
  $("#plan-name").hidden = Boolean(joined);
  $("#place").hidden = !joined;
  const placeOption = (side, a) => option(`${side} ${a.appointment}`, `${side === "before" ? "Before" : "After"} ${resourcesText(a.slot)}, ${dayText(a.slot.start, false)}`);
  fill(form.place, joined && [placeOption("before", joined[0]), joined.map((a) => placeOption("after", a))]);
  form.place.selectedIndex = form.place.length - 1;
  fill(steps, stepRow(resource));
  fill($("#look-alikes"));
  describePatient();
  show();
  open(dialog);
  (patient ? $("select", steps) : form.patient).focus();
}

function show() {
  const rows = [...steps.children], round = rounds.at(-1);
  rows.forEach(showStep);
  $("#order").hidden = rows.length === 1 || Boolean(joined);
  $("#gap").hidden = form.gap.disabled = !isOrdered();
  showUrgencies(rows.flatMap(resourcesOf).filter((resource) => resource.urgencies.length));
  $("#referral").hidden = Boolean(round);
  $("#referral").disabled = choosing.disabled = form.sooner.disabled = Boolean(unconfirmed);
  choosing.hidden = !round;
  const single = clicked?.length === 1 && rows.length === 1;
  $("#sooner").hidden = !round && !single;
  const first = single ? `Book ${slotText(clicked[0])}` : clickedDay ? "Choose times" : "Book the best times";
  $("#go").textContent = unconfirmed ? "Try again" : !round ? first : rounds.length < rows.length ? "Next" : "Book";
  $("#choose").hidden = Boolean(round || clickedDay || unconfirmed);
  $("#back").hidden = !round || Boolean(unconfirmed);
}

const isOrdered = () => Boolean(joined) || (steps.children.length > 1 && form.ordered.checked);

/** Only a group that every policy in the plan knows can be chosen. */
function showUrgencies(withPolicy) {
  const known = ({ name }) => withPolicy.every((resource) => resource.urgencies.some((other) => other.name.toLowerCase() === name.toLowerCase()));
  const groups = (withPolicy[0]?.urgencies ?? []).filter(known), before = form.urgency.value;
  fill(form.urgency, option("", "Choose the urgency"), groups.map(({ name, due_days }) => option(name, `${name}: within ${counted(due_days, "day")}`)));
  if (groups.some(({ name }) => name === before)) form.urgency.value = before;
  $("#urgency").hidden = form.urgency.disabled = !groups.length;
}

function referral() {
  const [, side, neighbour] = /^(\w+) (.*)$/s.exec(form.place.value) ?? [];
  return {
    patient: form.patient.value.trim(),
    plan: form.plan.value.trim() || null,
    steps: [...steps.children].map((row, index) => ({ ...stepOf(row), slot: rounds[index]?.taken ?? null })),
    ordered: isOrdered(),
    min_gap_days: isOrdered() ? Number(form.gap.value) : 0,
    urgency: form.urgency.value || null,
    prefers: form.prefers.value.trim() || null,
    earliest: form.earliest.value || null,
    due: form.due.value || null,
    sooner: !$("#sooner").hidden && form.sooner.checked,
    ...(side && { [side]: neighbour }),
  };
}

async function describePatient() {
  const id = form.patient.value.trim();
  $("#known").textContent = "";
  const [record] = id ? await Promise.all([get("patient", { id }).catch(() => null), learn([id])]) : [];
  if (!record || id !== form.patient.value.trim()) return;
  const count = record.appointments.length;
  $("#known").textContent = [
    detailsOf(id).name && `${nameOf(id)}, ${identity(id)}.`,
    count ? `Has ${counted(count, "appointment")} here.` : "Has no appointment here yet, so check the id.",
    record.available && `Available ${record.available}.`,
  ].filter(Boolean).join(" ");
}

function showChoices() {
  const { slots, due, late, taken, from } = rounds.at(-1), plan = referral();
  const which = plan.steps.length > 1 ? ` (${rounds.length} of ${plan.steps.length})` : "", step = plan.steps[rounds.length - 1];
  const date = element("input", { type: "date", value: from ?? false, min: site.login.today, "aria-label": "Show times from" });
  const showFrom = () => attempt(form, () => nextRound(date.value || null, rounds.length - 1));
  date.addEventListener("keydown", (event) => event.key === "Enter" && (event.preventDefault(), showFrom()));
  fill(choosing,
    element("legend", {}, `${step.resource.replaceAll("+", " + ")} for ${nameOf(plan.patient)}${which}${step.times ? `: the first of ${step.times} visits` : ""}`),
    rounds.slice(0, -1).map((round) => element("p", { class: "muted small" }, `Chosen: ${slotText(round.taken)}`)),
    due && element("p", { class: late ? "note warn" : "note" }, late ? `No slot can be offered by the due date, ${dayText(due)}.` : `Due by ${dayText(due)}.`),
    slotPicker(slots, taken ?? slots[0]),
    // A policy counts the due date from the first day asked for, so there only "Not before" may put it off.
    !plan.urgency && element("div", { class: "toolbar small" }, "Other times, from", date, element("button", { type: "button", onclick: showFrom }, "Show")));
  show();
  $(":checked", choosing).focus();
}

/** Shows the choices for a step. `from` only picks which to show, and sets no limit on later moves. */
async function nextRound(from, index = rounds.length) {
  const plan = referral();
  plan.steps[index].slot = null;
  plan.earliest = [plan.earliest, from].filter(Boolean).sort().at(-1) ?? null;
  const round = clicked && !rounds.length ? { slots: clicked } : await ask("choices", plan);
  if (!round.slots.length) return say(problemNote, "No free slot suits the patient and the plan.");
  rounds[index] = { ...round, from };
  showChoices();
}

async function book(plan) {
  fill($("#look-alikes"));
  try {
    const { appointments, caveat } = await postOnce("book", plan);
    unconfirmed = null;
    dialog.close();
    const [first] = appointments, where = appointments.length > 3 ? `${appointments.length} appointments, from ${slotText(first.slot)}` : appointments.map(({ slot }) => slotText(slot)).join("; ");
    openPatient(plan.patient, { message: `Booked: ${where}. ${caveat ?? ""}` });
  } catch (problem) {
    if (problem.outcome !== "unsent") unconfirmed = problem.outcome === "unknown" ? plan : null;
    show();
    if (!problem.body?.look_alikes) throw problem;
    await askWhich(plan, problem.body.look_alikes);
  }
}

async function askWhich(plan, ids) {
  await learn(ids);
  const choice = (text, changes) => element("button", { type: "button", onclick: () => attempt(form, () => book({ ...plan, ...changes })) }, text);
  fill($("#look-alikes"), element("div", { class: "note warn", role: "alert" },
    element("p", {}, `Not booked yet: ${plan.patient} is a new id, but looks like ${ids.join(" or ")}. Who is this for?`),
    element("div", { class: "toolbar" },
      ids.map((patient) => choice(`Book for ${[nameOf(patient), identity(patient)].filter(Boolean).join(", ")}`, { patient })),
      choice(`${plan.patient} is a new patient`, { new: true }))));
  $("#look-alikes").scrollIntoView({ block: "nearest" });
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  attempt(form, () => {
    if (unconfirmed) return book(unconfirmed);
    const round = rounds.at(-1), count = steps.children.length;
    if (round) round.taken = round.slots[$(":checked", choosing).value];
    const plan = referral();
    if (!round && clicked?.length === 1 && count === 1) plan.steps[0].slot = clicked[0];
    else if (round ? rounds.length < count : clickedDay || event.submitter?.value === "choose") return nextRound(round ? null : clickedDay);
    return book(plan);
  });
});

$("#back").addEventListener("click", () => {
  if (form.ariaBusy) return;
  rounds.pop();
  say(problemNote, "");
  if (rounds.length) return showChoices();
  show();
  $("#go").focus();
});

$("#add-step").addEventListener("click", () => {
  steps.append(stepRow(null));
  show();
  field(steps.lastChild, "resource").focus();
});

steps.addEventListener("click", ({ target }) => {
  if (!target.matches("button")) return;
  if (steps.firstChild.contains(target)) clicked = null;
  target.closest(".step").remove();
  show();
  $("#add-step").focus();
});

form.addEventListener("input", ({ target }) => {
  fill($("#look-alikes"));
  if (steps.firstChild.contains(target) && ["resource", "length", "with"].includes(target.dataset.field)) clicked = null;
});

$("#referral").addEventListener("change", ({ target }) => (target === form.patient ? describePatient() : target !== form.urgency && show()));
