// One patient's page, in a drawer: their questions and plans here, and their details and history below.

import { get, post } from "./api.js";
import { ATTENDANCE, attendanceButtons } from "./attendance.js";
import { openBooking } from "./booking.js";
import { showDetails } from "./details.js";
import { $, action, attempt, confirm, element, empty, grouped, open, redraw, tag, tell } from "./dom.js";
import { drawHistory } from "./history.js";
import { laterThan, openMove } from "./moving.js";
import { detailsOf, identity, learn, nameOf, people } from "./people.js";
import { ENDED, questionCard } from "./question.js";
import { site } from "./site.js";
import { counted, dateOf, dayText, resourcesText, slotText, timeOf, whenText } from "./words.js";

const drawer = $("#patient");
let id, picked, record, offers, asked = 0;
const MOST_VISITS = 6, NEXT_VISITS = 3;
const unfolded = new Set(); // The plans whose long series are shown in full.

const patientLink = (patient, key) =>
  element("button", { class: "link", "data-key": `patient ${key}`, onclick: () => openPatient(patient) }, element("bdi", {}, nameOf(patient)));
export const patientCell = (patient, key) => [patientLink(patient, key), element("small", {}, identity(patient))];

export async function openPatient(patient, { appointment = null, message = null } = {}) {
  [id, picked, record, offers] = [patient, appointment, null, []];
  unfolded.clear();
  showDetails(null);
  drawHistory(null);
  drawPatient();
  open(drawer);
  drawer.scrollTop = 0;
  if (message) tell(message);
  await attempt(element("span"), () => refreshPatient());
  $(".picked", drawer)?.scrollIntoView({ block: "nearest" });
}

export async function refreshPatient() {
  if (!drawer.open) return;
  const mine = ++asked, patient = id, withHub = (path, query) => (site.alone ? [] : get(path, query));
  const answers = await Promise.all([get("patient", { id }), withHub("offers", { patient, ended: true }), withHub("history", { patient }), learn([id], 0)]);
  if (patient !== id || (record && mine !== asked)) return;
  record = answers[0];
  // Beside open questions, the answer that is kept for each plan that is still to come, since it can be changed.
  offers = answers[1].filter((offer) => !(offer.state in ENDED) || (offer.latest && offer.days.some((day) => day > site.login.today)));
  showDetails(site.alone ? null : record);
  drawHistory(site.alone ? null : answers[2]);
  drawPatient();
}

export function drawPatient() {
  redraw($("#patient-title"), [id, people.version], () => [
    element("bdi", {}, nameOf(id)),
    element("small", {}, [identity(id), detailsOf(id).phone].filter(Boolean).join(" · ") || (site.alone ? "" : "No name is on record")),
  ]);
  redraw($("#record"), [record, offers, picked, [...unfolded], people.version, site.login], () => {
    if (!record) return element("p", { class: "muted" }, "Asking the patient's agent…");
    const plans = grouped(record.appointments, ({ plan }) => plan);
    return [
      offers.filter(({ state }) => state === "open").map((offer) => questionCard(offer, element("h3", {}, "Question"))),
      [...plans].map(planPart),
      !plans.size && empty("No appointments."),
      site.login.department !== null && element("p", { class: "muted small" }, "Appointments in other departments are not shown."),
      offers.filter(({ state }) => state !== "open").map((offer) => questionCard(offer, element("h3", {}, "Their answer"), { changeable: true })),
    ];
  });
}

function planPart([plan, appointments]) {
  const name = planName(plan, appointments), add = () => openBooking({ patient: id, plan: appointments });
  const few = appointments.filter((a) => standsOut(a, appointments));
  const fold = () => {
    if (!unfolded.delete(plan)) unfolded.add(plan);
    drawPatient();
  };
  return [
    element("div", { class: "plan" }, element("h3", {}, name),
      !site.alone && action("Add a step", { key: `add ${plan}`, style: "link", label: `Add a step to ${name}` }, add)),
    element("ol", { class: "appointments" }, (unfolded.has(plan) ? appointments : few).map(appointmentItem)),
    few.length < appointments.length && element("p", { class: "small folded" },
      element("button", { class: "link", "data-key": `fold ${plan}`, "aria-expanded": String(unfolded.has(plan)), onclick: fold },
        unfolded.has(plan) ? "Show only the next visits" : `Show all ${appointments.length} appointments`)),
  ];
}

/** Of a long series, the next few visits and the last say enough. */
function standsOut(a, all) {
  const visits = all.filter((other) => a.series && other.series === a.series);
  const next = visits.filter(({ slot }) => dateOf(slot.start) >= site.login.today).slice(0, NEXT_VISITS);
  return visits.length <= MOST_VISITS || a.appointment === picked || a === visits.at(-1) || next.includes(a);
}

/** A plan that was booked without a name is called after its first appointments' ids, which says nothing. */
function planName(plan, appointments) {
  if (!plan || appointments.some((a) => a.appointment.startsWith(`${plan}-`))) return "Plan";
  return /^\d+$/.test(plan) ? `Plan ${plan}` : plan;
}

function appointmentItem(a) {
  const until = a.slot.end ? `–${timeOf(a.slot.end)}` : a.days ? `, ends ${counted(a.days, "day")} later` : "";
  const series = record.appointments.filter((other) => a.series && other.series === a.series);
  const changeable = a.state === "booked" && !a.attendance;
  return element("li", { class: a.appointment === picked && "picked" },
    element("div", {},
      element("b", {}, resourcesText(a.slot)),
      element("div", {}, whenText(a.slot.start) + until),
      element("div", { class: "marks" },
        a.state !== "booked" && tag(a.state === "booking" ? "being booked" : "being cancelled", "warn"),
        a.attendance && tag(...ATTENDANCE[a.attendance]),
        series.length > 1 && tag(`visit ${series.indexOf(a) + 1} of ${series.length}`),
        a.pinned && tag("pinned", "info"),
        a.link && tag("from the record system", "info"),
        a.urgency && tag(a.urgency),
        a.due && tag(`${a.late ? "late: was due" : "due"} ${dayText(a.due, false)}`, a.late ? "bad" : "")),
      a.first_booked && element("small", {}, `First booked: ${slotText(a.first_booked)}`),
      element("small", {}, `Appointment ${a.appointment}`)),
    changeable && element("div", { class: "actions" }, element("div", { class: "toolbar" }, buttonsFor(a)), soonerBox(a)),
    a.state === "booked" && !a.link && attendanceButtons(a));
}

function buttonsFor(a) {
  const button = (text, key, style, work) => action(text, { key: `${key} ${a.appointment}`, label: `${text} ${slotText(a.slot)}`, style }, work);
  const pin = async () => {
    await post("pin", { appointment: a.appointment, pinned: !a.pinned });
    tell(a.pinned ? `Unpinned: ${slotText(a.slot)} may move again.` : `Pinned: ${slotText(a.slot)} will not move.`);
  };
  return [
    !a.link_fixed && button("Move", "move", null, () => openMove(a)),
    !site.alone && button(a.pinned ? "Unpin" : "Pin", "pin", null, pin),
    !a.link && button("Cancel", "cancel", "danger", () => askToCancel(a)),
  ];
}

function soonerBox(a) {
  if (a.pinned || a.link_fixed || site.alone || dateOf(a.slot.start) <= site.login.today) return null;
  const onchange = ({ target }) =>
    attempt(target, async () => {
      await post("sooner", { appointment: a.appointment, sooner: target.checked }).catch((problem) => {
        target.checked = a.sooner;
        throw problem;
      });
      tell(target.checked ? `${slotText(a.slot)} may be brought forward.` : `${slotText(a.slot)} keeps its time.`);
    });
  const box = element("input", { type: "checkbox", checked: a.sooner, "data-key": `sooner ${a.appointment}`, "aria-label": `Sooner if possible: ${slotText(a.slot)}`, onchange });
  return element("label", { class: "check small" }, box, "Sooner if possible");
}

function askToCancel(a) {
  const later = !site.alone && laterThan(a.appointment, record.appointments);
  const text = `${nameOf(a.patient)}: ${slotText(a.slot)}. The slot goes to other patients at once. For another time, use Move instead.`;
  confirm({ title: "Cancel this appointment?", text, action: "Cancel the appointment", more: later && `Also cancel the ${later}` }, async (more) => {
    await post("cancel", { appointment: a.appointment, with_later_steps: more });
    return `Cancelled: ${slotText(a.slot)}${more ? `, and the ${later}` : ""}.`;
  });
}

$("#book-for").addEventListener("click", () => openBooking({ patient: id }));
