// What needs a person after parts of the site have disagreed. The tab shows only when there is something.

import { get, post } from "./api.js";
import { $, action, cell, confirm, element, empty, redraw, say, sheet } from "./dom.js";
import { patientCell } from "./patient.js";
import { learn, people } from "./people.js";
import { whenText } from "./words.js";

let all = [];

export async function loadConflicts() {
  const found = await get("conflicts");
  await learn(found.map(({ patient }) => patient).filter(Boolean));
  all = found;
  drawConflicts();
}

export function drawConflicts() {
  say($("#conflict-count"), all.length ? String(all.length) : "");
  $("[data-view=conflicts]").hidden = !all.length && $("#conflicts").hidden;
  redraw($("#conflict-list"), [all, people.version], () =>
    all.length ? sheet(["Since", "Patient", "What is wrong", "Action"], all.map(row)) : empty("Nothing needs a person."));
}

function row({ conflict, at, patient, resource, text }) {
  const handled = () =>
    confirm({ title: "Take this off the list?", text: `${text} This moves and cancels nothing.`, action: "Mark as handled" }, async () => {
      await post("dismiss", { conflict });
      return "The conflict is off the list.";
    });
  return element("tr", {},
    cell(whenText(at), element("small", {}, resource)),
    cell(patient && patientCell(patient, conflict)),
    cell(text),
    cell(action("Handled", { key: `handled ${conflict}` }, handled)));
}
