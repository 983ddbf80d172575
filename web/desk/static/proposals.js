// Groups of changes that staff could make by hand in the record system. The search is slow, so it runs only when asked.

import { get } from "./api.js";
import { figure } from "./displaced.js";
import { $, attempt, cell, element, empty, redraw, rowHead, sheet, tag } from "./dom.js";
import { patientCell } from "./patient.js";
import { learn, people, phoneLink } from "./people.js";
import { counted, daysText, shiftText, slotText, whenText } from "./words.js";

const SEARCH_SECONDS = 600;
let found = null, searching = false;

export async function loadLinks() {
  $("[data-view=proposals]").hidden = !(await get("links")).length;
}

export function search() {
  return attempt($("#propose"), async () => {
    searching = true;
    drawProposals();
    try {
      found = await get("proposals", {}, SEARCH_SECONDS);
      await learn(found.groups.flatMap(({ moves }) => moves.map(({ patient }) => patient)));
    } finally {
      searching = false;
      drawProposals();
    }
  });
}

export function drawProposals() {
  redraw($("#proposal-list"), [found, searching, people.version], () => {
    if (searching) return empty("Searching the whole book…");
    if (!found) return null;
    if (!found.groups.length) return [found.links.map(linkNotes), empty("No change would bring anyone forward just now.")];
    const days = found.groups.reduce((sum, group) => sum + group.gain_days, 0);
    const patients = new Set(found.groups.flatMap(({ moves }) => moves.map(({ patient }) => patient)));
    return [
      found.links.map(linkNotes),
      element("p", { class: "figures" },
        figure(Math.round(days).toLocaleString("en"), "days gained if all agree"), figure(found.groups.length, found.groups.length > 1 ? "groups" : "group"),
        figure(patients.size, "to call"), element("small", {}, `As of ${whenText(found.at)}`)),
      found.groups.map(groupCard),
    ];
  });
}

function linkNotes({ name, up, movable }) {
  const note = (text) => element("p", { class: "note warn" }, text);
  return [
    !up && note(`The link ${name} is down, so the record system may have changed since. Check each appointment there first.`),
    !movable.length && note(`The link ${name} was started without --movable, so none of its appointments is proposed.`),
  ];
}

function groupCard({ gain_days: days, moves }, index) {
  const row = (move) =>
    element("tr", {},
      rowHead(patientCell(move.patient, move.appointment)),
      cell(phoneLink(move.patient)),
      cell(slotText(move.old), element("small", {}, `Appointment ${move.appointment}`)),
      cell(element("b", {}, slotText(move.new)), element("small", {}, shiftText(move.old, move.new))),
      cell(move.gain_days > 0 ? tag(`Finishes ${daysText(move.gain_days)} sooner`, "good") : tag("Gives way, finishes no later", "info")));
  return element("div", { class: "group" },
    element("header", {}, element("h3", {}, `Group ${index + 1}: ${daysText(days)} gained`), element("span", { class: "muted" }, counted(moves.length, "change"))),
    sheet(["Patient", "Phone", "From", "To", "Gain"], moves.map(row), "even"));
}

$("#propose").addEventListener("click", search);
