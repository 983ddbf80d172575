// What has happened to a patient's appointments, the latest first, and who did it.

import { $, element, grouped, redraw } from "./dom.js";
import { capitalised, slotText, whenText } from "./words.js";

const MOST_LINES = 4;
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
  redraw($("#history"), events, () => (events?.length ? changes(events).toReversed().map(change) : element("p", { class: "muted" }, "Nothing yet.")));
}

const changes = (events) => [...grouped(events, ({ at, what, by }) => JSON.stringify([at, what, by])).values()];

/** One request may book or shift a whole series. */
function change(events) {
  if (events.length <= MOST_LINES) return events.toReversed().map(line);
  const first = line(events[0]);
  first.append(element("details", { class: "rest" }, element("summary", {}, `and ${events.length - 1} more`), events.slice(1).map(line)));
  return first;
}

function line({ at, what, old: from, new: to, by }) {
  const moved = from && to && slotText(from) !== slotText(to);
  return element("div", { class: "event" },
    element("div", {}, element("b", {}, WORDS[what] ?? capitalised(what)), (to ?? from) && `: ${slotText(to ?? from)}`),
    moved && element("small", {}, `Was ${slotText(from)}`),
    element("small", {}, whenText(at), by && [", by ", element("bdi", {}, by)]));
}
