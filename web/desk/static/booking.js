// Booking a plan: the referral first, then, if the patient wants to choose, a slot for each step in turn.

import { get, post } from "./api.js";
import { $, attempt, element, fill, open, option, say } from "./dom.js";
import { counted, dateOf, dayText, slotText, timeOf } from "./words.js";

const dialog = $("#booking"), form = $("form", dialog), steps = $("#steps"), choosing = $("#choosing");
let resources, onBooked;
let clicked; // The free slots that were clicked in the week, which the first step is offered.
let rounds; // The choices shown so far, one for each step, and the slot that was taken from each.
let unconfirmed; // A plan that may or may not have been booked. Until that is known the form can only send it again.
const requestIds = new Map();

export function setUpBooking(login, booked) {
  [resources, onBooked] = [login.resources, booked];
}

export function openBooking({ patient = "", resource = null, slots = null } = {}) {
  if (unconfirmed) {
    open(dialog);
    say($("[data-problem]", form), `It is still not known whether the last booking, for ${unconfirmed.patient}, was made. Try again first: it will not be booked twice.`);
    return;
  }
  form.reset();
  form.patient.value = patient;
  [clicked, rounds] = [slots, []];
  fill(steps, stepRow(resource));
  describePatient();
  show();
  open(dialog);
  (patient ? $("select", steps) : form.patient).focus();
}

/** As on the site, the name of a kind wins over that of one of its resources. */
function named(name) {
  const ofKind = resources.filter((resource) => resource.kind === name), own = resources.find((resource) => resource.name === name);
  return own && !ofKind.includes(own) ? [own] : ofKind;
}

function stepRow(chosen) {
  const names = [...new Set(resources.flatMap(({ kind, name }) => (named(kind).length > 1 ? [kind, name] : [name])))];
  const select = element("select", { required: true, onchange: () => (clicked = row === steps.firstChild ? null : clicked) },
    option("", "Choose a resource"), names.map((name) => option(name, named(name).length > 1 ? `${name} (any)` : name)));
  select.value = chosen ?? (names.length === 1 ? names[0] : "");
  const remove = () => {
    if (row === steps.firstChild) clicked = null;
    row.remove();
    show();
    $("#add-step").focus();
  };
  const row = element("div", { class: "step" },
    element("label", {}, element("span"), select),
    element("label", {}, element("span"), element("input", { type: "number", step: 1, oninput: () => (clicked = row === steps.firstChild ? null : clicked) })),
    element("button", { type: "button", onclick: remove }, "Remove"));
  return row;
}

function show() {
  const rows = [...steps.children], round = rounds.at(-1);
  for (const [index, row] of rows.entries()) {
    const [resource] = named($("select", row).value), [what, length] = row.querySelectorAll("span"), input = $("input", row);
    const timed = resource?.slot_minutes !== null;
    if (row.dataset.timed !== String(timed)) input.value = "";
    row.dataset.timed = timed;
    what.textContent = rows.length > 1 ? `Appointment ${index + 1}` : "Appointment";
    length.textContent = timed ? "Minutes" : "Lasts (days)";
    Object.assign(input, { min: timed ? 1 : 0, placeholder: timed ? (resource?.slot_minutes ?? "") : 0 });
    $("button", row).hidden = rows.length === 1;
  }
  $("#order").hidden = rows.length === 1;
  $("#gap").hidden = form.gap.disabled = rows.length === 1 || !form.ordered.checked;
  showUrgencies(rows.flatMap((row) => named($("select", row).value)).filter((resource) => resource.urgencies.length));
  $("#referral").hidden = Boolean(round);
  $("#referral").disabled = choosing.disabled = Boolean(unconfirmed);
  choosing.hidden = !round;
  const single = clicked?.length === 1 && rows.length === 1;
  const first = single ? `Book ${slotText(clicked[0])}` : clicked ? "Choose times" : "Book the best times";
  $("#go").textContent = unconfirmed ? "Try again" : !round ? first : rounds.length < rows.length ? "Next" : "Book";
  $("#choose").hidden = Boolean(round || clicked || unconfirmed);
  $("#back").hidden = !round || Boolean(unconfirmed);
}

/** Only a group that every policy in the plan knows can be chosen. */
function showUrgencies(withPolicy) {
  const known = ({ name }) => withPolicy.every((resource) => resource.urgencies.some((other) => other.name.toLowerCase() === name.toLowerCase()));
  const groups = (withPolicy[0]?.urgencies ?? []).filter(known), before = form.urgency.value;
  fill(form.urgency, option("", "Choose the urgency"), groups.map(({ name, due_days }) => option(name, `${name}: within ${counted(due_days, "day")}`)));
  if (groups.some(({ name }) => name === before)) form.urgency.value = before;
  $("#urgency").hidden = form.urgency.disabled = !groups.length;
}

function referral() {
  const ordered = steps.children.length > 1 && form.ordered.checked;
  return {
    patient: form.patient.value.trim(),
    plan: form.plan.value.trim() || null,
    steps: [...steps.children].map((row, index) => {
      const length = $("input", row).value, unit = row.dataset.timed === "true" ? "minutes" : "days";
      return { resource: $("select", row).value, ...(length && { [unit]: Number(length) }), slot: rounds[index]?.taken ?? null };
    }),
    ordered,
    min_gap_days: ordered ? Number(form.gap.value) : 0,
    urgency: form.urgency.value || null,
    prefers: form.prefers.value.trim() || null,
    earliest: form.earliest.value || null,
    due: form.due.value || null,
  };
}

async function describePatient() {
  const id = form.patient.value.trim();
  $("#known").textContent = "";
  const record = id && (await get("patient", { id }).catch(() => null));
  if (!record || id !== form.patient.value.trim()) return;
  const count = record.appointments.length;
  const has = count ? `Has ${counted(count, "appointment")} here.` : "Has no appointment here yet, so check the id.";
  $("#known").textContent = record.available ? `${has} Available ${record.available}.` : has;
}

function showChoices() {
  const { slots, due, late, taken } = rounds.at(-1), plan = referral();
  const days = new Map(), several = new Set(slots.map((slot) => slot.resource)).size > 1;
  for (const slot of slots.toSorted((one, other) => Date.parse(one.start) - Date.parse(other.start))) {
    days.set(dateOf(slot.start), [...(days.get(dateOf(slot.start)) ?? []), slot]);
  }
  const choice = (slot) =>
    element("label", { class: "choice" },
      element("input", { type: "radio", name: "slot", value: slots.indexOf(slot), checked: slot === (taken ?? slots[0]), "aria-label": slotText(slot) }),
      timeOf(slot.start) || "That day", several && element("small", {}, slot.resource));
  const which = plan.steps.length > 1 ? ` (${rounds.length} of ${plan.steps.length})` : "";
  fill(choosing,
    element("legend", {}, `${several ? plan.steps[rounds.length - 1].resource : slots[0].resource} for ${plan.patient}${which}`),
    rounds.slice(0, -1).map((round) => element("p", { class: "muted small" }, `Chosen: ${slotText(round.taken)}`)),
    due && element("p", { class: late ? "note warn" : "note" }, late ? `No slot can be offered by the due date, ${dayText(due)}.` : `Due by ${dayText(due)}.`),
    element("div", { class: "days" }, [...days].map(([date, inDay]) => [element("b", {}, dayText(date)), element("div", { class: "toolbar" }, inDay.map(choice))])));
  show();
  $(":checked", choosing).focus();
}

async function nextRound() {
  const round = clicked && !rounds.length ? { slots: clicked } : await post("choices", referral());
  if (!round.slots.length) return say($("[data-problem]", form), "No free slot suits the patient and the plan.");
  rounds.push(round);
  showChoices();
}

async function book(plan) {
  // A plan keeps its request id until it is booked, so no repeat of it can book twice.
  const text = JSON.stringify(plan);
  if (!requestIds.has(text)) requestIds.set(text, `desk-${crypto.getRandomValues(new BigUint64Array(1))[0].toString(36)}`);
  try {
    const { appointments } = await post("book", { ...plan, request_id: requestIds.get(text) });
    requestIds.delete(text);
    unconfirmed = null;
    dialog.close();
    onBooked(plan.patient, appointments);
  } catch (problem) {
    if (problem.outcome !== "unsent") unconfirmed = problem.outcome === "unknown" ? plan : null;
    show();
    throw problem;
  }
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  attempt(form, () => {
    if (unconfirmed) return book(unconfirmed);
    const round = rounds.at(-1), count = steps.children.length;
    if (round) round.taken = round.slots[$(":checked", choosing).value];
    const plan = referral();
    if (!round && clicked?.length === 1 && count === 1) plan.steps[0].slot = clicked[0];
    else if (round ? rounds.length < count : clicked || event.submitter?.value === "choose") return nextRound();
    return book(plan);
  });
});

$("#back").addEventListener("click", () => {
  if (form.ariaBusy) return;
  rounds.pop();
  say($("[data-problem]", form), "");
  if (rounds.length) return showChoices();
  show();
  $("#go").focus();
});

$("#add-step").addEventListener("click", () => {
  steps.append(stepRow(null));
  show();
  $("select", steps.lastChild).focus();
});

$("#referral").addEventListener("change", ({ target }) => (target === form.patient ? describePatient() : target !== form.urgency && show()));
