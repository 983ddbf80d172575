// The call list: changes that have not reached their patients, then the questions to ask, by group and by gain.

import { get } from "./api.js";
import { $, cell, element, empty, grouped, redraw, rowHead, say, sheet } from "./dom.js";
import { patientCell } from "./patient.js";
import { learn, people, phoneLink } from "./people.js";
import { ENDED, questionCard } from "./question.js";
import { toldCell, WHY_UNTOLD } from "./told.js";
import { counted, daysText, slotText } from "./words.js";

const MOST_GROUPS = 40;
const MOST_ROWS = 100;
const MOST_SAID = 3;
const page = $("#offers"), list = $("#offer-list"), withEnded = $("#with-ended");

// While the list is on show an ended question keeps its place, or another patient's button would slide under the pointer.
const listed = new Map();
let order = [], current = [], untold = [], unreached = {};

const groupOf = (offer) => offer.group || offer.offer;
const byPatient = (changes) => [...grouped(changes, ({ patient }) => patient).values()];

/** Returns the questions that have not ended. */
export async function loadOffers() {
  const offers = await get("offers"), ids = new Set(offers.map((offer) => offer.offer));
  if (page.hidden) listed.clear();
  const gone = [...listed.values()].some((offer) => !(offer.state in ENDED) && !ids.has(offer.offer));
  const history = withEnded.checked && !page.hidden;
  const ended = gone || history ? (await get("offers", { ended: true })).filter((offer) => offer.state in ENDED).toReversed() : [];
  for (const offer of [...offers, ...ended.filter((one, index) => listed.has(one.offer) || (history && index < MOST_GROUPS))]) listed.set(offer.offer, offer);
  current = offers;
  if (!page.hidden) await learn([...listed.values()].map(({ patient }) => patient), 0); // The number to ring must be the latest.
  drawCalls();
  return offers;
}

export async function loadUntold() {
  const byId = (all) => new Map(all.map((one) => [one.notification, one]));
  const calls = await get("notifications", { calls_only: true }), latest = byId(calls.filter(({ what }) => what !== "question"));
  unreached = Object.fromEntries(calls.filter(({ offer }) => offer).map(({ offer, state }) => [offer, WHY_UNTOLD[state]]));
  // As above: a row that has been dealt with stays for as long as the list is on show.
  const gone = !page.hidden && untold.some(({ notification }) => !latest.has(notification));
  const known = gone ? byId(await get("notifications")) : latest;
  const kept = page.hidden ? [] : untold.map(({ notification }) => known.get(notification)).filter(Boolean);
  untold = [...new Map([...byId(kept), ...latest]).values()];
  if (!page.hidden) await learn(untold.map(({ patient }) => patient));
  drawCalls();
}

withEnded.addEventListener("change", () => listed.clear());

export function drawCalls() {
  const waiting = current.filter(({ state }) => state === "open").length + byPatient(untold.filter(({ state }) => state !== "told")).length;
  say($("#offer-count"), waiting ? String(waiting) : "");
  if (page.hidden) return;
  const calls = byPatient(untold);
  redraw($("#untold-list"), [untold, people.version], () => untold.length && [
    element("h3", { class: "part" }, "To tell"),
    element("p", { class: "muted" }, "These changes are made, and no message has reached the patient."),
    sheet(["Patient", "Phone", "What to say", "Told"], calls.slice(0, MOST_ROWS).map(untoldRow)),
    calls.length > MOST_ROWS && element("p", { class: "empty" }, `These are the most pressing ${MOST_ROWS} of ${calls.length}.`),
  ]);
  const groups = grouped([...listed.values()], groupOf), gain = (id) => groups.get(id)[0].group_gain_days;
  const byGain = [...groups.keys()].sort((one, other) => gain(other) - gain(one));
  // While someone works in the list, a new group joins at the end.
  order = list.matches(":hover, :focus-within") ? [...new Set([...order.filter((id) => groups.has(id)), ...byGain])] : byGain;
  const shown = order.slice(0, MOST_GROUPS).map((id) => groups.get(id));
  redraw(list, [shown, current, order.length, unreached, people.version], () => [
    shown.map(groupCard),
    order.length > MOST_GROUPS && element("p", { class: "empty" }, `These are the best ${MOST_GROUPS} of ${order.length} groups. A patient's own page shows all their questions.`),
    !order.length && empty("Nobody needs asking. A question appears here as soon as a patient can be seen sooner."),
  ]);
}

function groupCard(offers, index) {
  const [{ group_gain_days: days }] = offers, open = offers.filter(({ state }) => state === "open");
  const elsewhere = open.length ? open[0].waiting_for - open.length : 0;
  const sent = (offer) => element("small", {}, unreached[offer.offer]);
  const calls = [open.length ? `${counted(open.length, "call")} to make` : "No call left", elsewhere > 0 && `${counted(elsewhere, "other patient")} must agree too`];
  return element("div", { class: "group" },
    element("header", {}, element("h4", {}, `Group ${index + 1}`, days > 0 && `: ${daysText(days)} gained`), element("span", { class: "muted" }, calls.filter(Boolean).join(", "))),
    offers.toSorted((one, other) => other.gain_days - one.gain_days).map((offer) => questionCard(offer, [patientCell(offer.patient, offer.offer), phoneLink(offer.patient), sent(offer)], { rivals: rivalsOf(offer) })));
}

function rivalsOf({ patient, stands, moves }) {
  const wanted = stands ? moves.filter((move) => move.new.end).map((move) => slotText(move.new)) : [];
  return current.filter((other) => other.patient !== patient && other.stands && other.moves.some((move) => wanted.includes(slotText(move.new)))).length;
}

function untoldRow(changes) {
  const [{ patient, notification }] = changes, start = (change) => (change.new ?? change.old).start;
  const lines = changes.toSorted((one, other) => start(one).localeCompare(start(other))).map(whatToSay);
  const rest = lines.length > MOST_SAID ? lines.splice(1) : [];
  return element("tr", {},
    rowHead(patientCell(patient, notification)),
    cell(phoneLink(patient)),
    cell(lines, rest.length && element("details", { class: "rest" }, element("summary", {}, `and ${rest.length} more changes`), rest)),
    toldCell(...changes));
}

const whatToSay = ({ old: from, new: to }) =>
  element("div", {}, !to ? `Cancelled: ${slotText(from)}` : [from ? "Moved to " : "Booked: ", element("b", {}, slotText(to))],
    from && to && element("small", {}, `Was ${slotText(from)}`));

// Paper cannot be unfolded.
addEventListener("beforeprint", () => page.querySelectorAll("details").forEach((details) => (details.open = true)));
