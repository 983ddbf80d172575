// One patient's plans, offers and preferences, in a drawer.

import { get, post } from "./api.js";
import { openBooking } from "./booking.js";
import { $, attempt, confirm, element, fill, open, redraw, tag, tell } from "./dom.js";
import { offerCard } from "./offers.js";
import { counted, dayText, slotText, timeOf, whenText } from "./words.js";

const drawer = $("#patient"), form = $("#preferences");
let login, id, picked, record, offers = [], asked = 0;

export function setUpPatient(given) {
  login = given;
  const usual = $(`option[value=${login.default_consent}]`, form).textContent.toLowerCase();
  form.consent.options[0].textContent = `The hospital's default: ${usual}`;
  const ticked = [...form.querySelectorAll("[name=sites]:checked")].map(({ value }) => value);
  const boxes = login.sites.map((site) => element("label", { class: "check" }, element("input", { type: "checkbox", name: "sites", value: site }), site));
  for (const { firstChild: box } of boxes) box.checked = ticked.includes(box.value);
  fill($("#sites"), "Will also go to", boxes);
  $("#sites").hidden = boxes.length < 2;
  $("fieldset", form).disabled = login.department !== null;
  $("button", form).hidden = login.department !== null;
  $("#operator-only").hidden = login.department === null;
}

export const patientLink = (patient, key) =>
  element("button", { class: "link", "data-key": `patient ${key}`, onclick: () => openPatient(patient) }, element("bdi", {}, patient));

export async function openPatient(patient, { appointment = null, message = null } = {}) {
  [id, picked, record] = [patient, appointment, null];
  fill($("#patient-title"), element("small", {}, "Patient "), element("bdi", {}, patient));
  form.hidden = true;
  draw();
  open(drawer);
  if (message) tell(message);
  await attempt(element("span"), () => refreshPatient());
  $(".picked", drawer)?.scrollIntoView({ block: "nearest" });
}

export function showOwnOffers(all) {
  offers = all;
  draw();
}

export async function refreshPatient() {
  if (!drawer.open) return;
  const mine = ++asked, patient = id;
  const answer = await get("patient", { id });
  if (patient !== id || (record && mine !== asked)) return;
  // The form follows changes made elsewhere, and only those, so that typing is not lost.
  if (!record || JSON.stringify(preferencesOf(record)) !== JSON.stringify(preferencesOf(answer))) showPreferences(answer);
  record = answer;
  draw();
}

function draw() {
  const own = offers.filter((offer) => offer.patient === id);
  redraw($("#record"), [record, own, picked], () => {
    if (!record) return element("p", { class: "muted" }, "Asking the patient's agent…");
    const plans = new Map();
    for (const a of record.appointments) plans.set(a.plan, [...(plans.get(a.plan) ?? []), a]);
    return [
      own.map((offer) => offerCard(offer, "Offer")),
      [...plans].map(([plan, appointments]) => [
        element("h3", { class: "plan" }, planName(plan, appointments)),
        element("ol", { class: "appointments" }, appointments.map(appointmentItem)),
      ]),
      !plans.size && element("p", { class: "card empty" }, "No appointments."),
      login.department !== null && element("p", { class: "muted small" }, "Appointments in other departments are not shown."),
    ];
  });
}

/** A plan that was booked without a name is called after its appointments' ids, which says nothing. */
function planName(plan, appointments) {
  if (!plan || appointments.every((a) => a.appointment.startsWith(`${plan}-`))) return "Plan";
  return /^\d+$/.test(plan) ? `Plan ${plan}` : plan;
}

function appointmentItem(a) {
  const until = a.slot.end ? `–${timeOf(a.slot.end)}` : a.days ? `, ends ${counted(a.days, "day")} later` : "";
  const pin = (event) =>
    attempt(event.currentTarget, async () => {
      await post("pin", { appointment: a.appointment, pinned: !a.pinned });
      tell(a.pinned ? `Unpinned: ${slotText(a.slot)} may move again.` : `Pinned: ${slotText(a.slot)} will not move.`);
    });
  const cancel = () =>
    confirm("Cancel this appointment?", `${a.patient}: ${slotText(a.slot)}. The slot goes to other patients at once.`, "Cancel the appointment", async () => {
      await post("cancel", { appointment: a.appointment });
      return `Cancelled: ${slotText(a.slot)}.`;
    });
  const action = (text, key, style, onclick) =>
    element("button", { class: style, "data-key": `${key} ${a.appointment}`, "aria-label": `${text} ${slotText(a.slot)}`, onclick }, text);
  return element(
    "li",
    { class: a.appointment === picked && "picked" },
    element("div", {},
      element("b", {}, a.slot.resource),
      element("div", {}, whenText(a.slot.start) + until),
      element("div", { class: "marks" },
        a.state !== "booked" && tag(a.state === "booking" ? "being booked" : "being cancelled", "warn"),
        a.pinned && tag("pinned", "info"),
        a.urgency && tag(a.urgency),
        a.due && tag(`${a.late ? "late: was due" : "due"} ${dayText(a.due, false)}`, a.late ? "bad" : "")),
      a.first_booked && element("small", {}, `First booked: ${slotText(a.first_booked)}`),
      element("small", {}, `Appointment ${a.appointment}`)),
    a.state === "booked" && element("div", { class: "toolbar" }, action(a.pinned ? "Unpin" : "Pin", "pin", null, pin), action("Cancel", "cancel", "danger", cancel)),
  );
}

const preferencesOf = ({ consent, short_notice, available, sites }) => ({ consent, short_notice, available, sites });
const siteBoxes = () => [...form.querySelectorAll("[name=sites]")];

function showPreferences({ consent, short_notice, available, sites }) {
  form.consent.value = consent ?? "";
  form.short_notice.checked = short_notice;
  form.available.value = available ?? "";
  for (const box of siteBoxes()) box.checked = sites.includes(box.value);
  form.hidden = false;
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  attempt(form, async () => {
    const sites = siteBoxes().filter((box) => box.checked).map((box) => box.value);
    const stated = { consent: form.consent.value || null, short_notice: form.short_notice.checked, available: form.available.value, sites };
    await post("preferences", { patient: id, ...stated });
    tell("The preferences are saved.");
  });
});

$("#book-for").addEventListener("click", () => openBooking({ patient: id }));
