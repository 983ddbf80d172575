// Those whom closures have displaced: what became of each, and whether they have been told.

import { get } from "./api.js";
import { $, action, cell, element, empty, redraw, rowHead, say, sheet, tag } from "./dom.js";
import { openMove } from "./moving.js";
import { patientCell } from "./patient.js";
import { learn, nameOf, people, phoneLink } from "./people.js";
import { toldCell } from "./told.js";
import { counted, resourcesText, shiftText, slotText } from "./words.js";

const WHY_NOT = {
  pinned: "it is pinned",
  opted_out: "the patient has opted out",
  no_slot: "no slot suits",
  outside_hours: "it is outside the opening hours",
  attended: "the patient has been seen",
  linked: "the record system owns it",
};
let all = [];

export const pastDue = ({ fate, past_due }) => fate === "rebooked" && past_due.length > 0;

export function outcomeOf(one, preview = false) {
  if (!one.new) return one.fate === "pending" ? tag("Being rebooked", "warn") : tag(`Not rebooked: ${WHY_NOT[one.fate] ?? one.fate}`, "bad");
  const late = pastDue(one) && tag(one.past_due.includes(one.appointment) ? "past its due date" : "a later step is past its due date", "bad");
  const along = one.later_steps > 0 && `, with ${counted(one.later_steps, "later step")}`;
  const other = resourcesText(one.new) !== resourcesText(one.slot) && tag("another resource", "warn");
  return [slotText(one.new), element("small", {}, preview ? "" : "Rebooked, ", shiftText(one.slot, one.new), along, " ", other, " ", late)];
}

export async function loadDisplaced() {
  // The order must not depend on who has been told, or the next patient's button would slide under the pointer.
  const found = (await get("displaced")).filter(({ fate }) => fate !== "cancelled");
  // The count on the tab needs only those who are still to be told, which is a far shorter list.
  const changes = found.length ? (await get("notifications", { calls_only: $("#displaced").hidden })).filter(({ what }) => what !== "question") : [];
  for (const one of found) one.notification = changes.find(({ appointment }) => appointment === one.appointment);
  await learn(found.map(({ patient }) => patient));
  all = [...found.filter((one) => !one.new), ...found.filter((one) => one.new)];
  drawDisplaced();
}

export function drawDisplaced() {
  const left = all.filter((one) => !one.new).length, untold = all.filter((one) => one.new && one.notification && one.notification.state !== "told").length;
  say($("#displaced-count"), left + untold ? String(left + untold) : "");
  redraw($("#displaced-list"), [all, people.version], () => !all.length ? empty("No closure has displaced anyone.") : [
    element("p", { class: "figures" }, figure(left, "not rebooked"), figure(untold, "still to tell"), figure(all.filter((one) => one.new && one.notification?.state === "told").length, "told")),
    sheet(["Patient", "Phone", "Closed slot", "What became of it", "Told"], all.map(row)),
  ]);
}

export const figure = (count, words) => element("span", {}, element("b", {}, String(count)), ` ${words}`);

function row(one) {
  const { appointment, patient, notification } = one;
  const move = () => one.fate !== "pending" && action("Move", { key: `move ${appointment}`, label: `Move ${nameOf(patient)}` }, () => openMove(one));
  // It may have moved again since, and the patient must hear where it stands now.
  const since = one.new && notification && (notification.new?.start !== one.new.start || notification.new.resource !== one.new.resource);
  return element("tr", {},
    rowHead(patientCell(patient, appointment)),
    cell(phoneLink(patient)),
    cell(slotText(one.slot)),
    cell(since ? [notification.new ? slotText(notification.new) : "Cancelled", element("small", {}, "Rebooked, and changed again since")] : outcomeOf(one)),
    one.new ? toldCell(notification) : cell(move()));
}
