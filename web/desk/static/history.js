// What has happened to a patient's appointments, the latest first, and who did it.

import { $, element, redraw } from "./dom.js";
import { capitalised, slotText, whenText } from "./words.js";

const WORDS = {
  loaded: "Loaded from a book",
  exchanged: "Moved by an exchange",
  rebooked: "Rebooked after a closure",
  recovered: "Recovered after a restore",
  kept: "Set to keep its time",
  released: "Set to sooner if possible",
  done: "Marked as done",
  "no-show": "Marked as a no-show",
  unmarked: "Attendance mark taken back",
  ticked: "Gave the days that suit",
  declined: "Declined to be moved",
  unanswered: "Left a question unanswered",
  details: "Contact details changed",
  wishes: "Preferences changed",
};

/** Null hides it. */
export function drawHistory(events) {
  $("#history-part").hidden = !events;
  redraw($("#history"), events, () => (events?.length ? events.toReversed().map(line) : element("p", { class: "muted" }, "Nothing yet.")));
}

function line({ at, what, old: from, new: to, by }) {
  const moved = from && to && slotText(from) !== slotText(to);
  return element("div", { class: "event" },
    element("div", {}, element("b", {}, WORDS[what] ?? capitalised(what)), (to ?? from) && `: ${slotText(to ?? from)}`),
    moved && element("small", {}, `Was ${slotText(from)}`),
    element("small", {}, whenText(at), by && [", by ", element("bdi", {}, by)]));
}
