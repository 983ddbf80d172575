// One question to one patient, with the day picker for an answer by phone. The call list and the patient's page share it.

import { post } from "./api.js";
import { action, element, grouped, tag, tell } from "./dom.js";
import { nameOf } from "./people.js";
import { addDays, counted, dateOf, DAYS, daysText, dayText, resourcesText, shiftText, slotText, whenText } from "./words.js";

export const ENDED = { done: "Accepted and moved", answered: "Days saved", declined: "Declined", expired: "Expired", unavailable: "No longer available" };

// Ticks that are not sent yet, by offer. They outlast a redraw, which may come in the middle of a call.
const drafts = new Map();

/** `changeable` shows the picker although the question has ended. `rivals` counts the others who are offered its slot. */
export function questionCard(offer, heading, { changeable = false, rivals = 0 } = {}) {
  const open = offer.state === "open", asking = open || (changeable && offer.days.length > 0);
  let ticked = drafts.get(offer.offer) ?? offer.ticked;
  const send = (accept) => async () => {
    const days = accept && ticked.length ? { days: ticked } : {};
    const answered = await post("answer", { offer: offer.offer, accept, ...days });
    drafts.delete(offer.offer);
    tell(outcome(answered));
  };
  const name = nameOf(offer.patient), no = open ? "Decline" : "Withdraw";
  const accept = action("", { key: `accept ${offer.offer}`, style: "primary" }, send(true));
  const hint = element("small", { role: "status" });
  const showButton = () => {
    const count = ticked.length;
    accept.textContent = count ? `Accept ${counted(count, "day")}` : open && offer.stands ? "Accept this move" : "Accept ticked days";
    accept.ariaLabel = `${accept.textContent} for ${name}`;
    accept.disabled = !count && !(open && offer.stands);
    hint.textContent = open && count && !shownDays(offer).every((day) => ticked.includes(day)) ? "The move shown is not on these days." : "";
  };
  showButton();
  const onTick = (days) => (drafts.set(offer.offer, (ticked = days)), showButton());
  const showMoves = offer.state === "done" || (offer.stands && !(offer.state in ENDED));
  return element("article", { class: `offer ${asking || offer.state === "accepted" ? "" : "ended"}` },
    element("header", {}, heading),
    element("div", {},
      showMoves && gainOf(offer),
      showMoves && offer.moves.map(moveLines),
      open && !offer.stands && element("p", { class: "muted small" }, "The slot first shown has gone. Any of the days listed could still help."),
      open && element("small", {}, `Expires ${whenText(offer.expires)}`),
      open && rivals > 0 && element("small", {}, `Also offered to ${counted(rivals, "other")}. No slot is held.`)),
    element("div", {}, asking && offer.days.length > 0 && dayPicker(offer, ticked, onTick)),
    element("footer", {},
      !open && element("b", {}, ENDED[offer.state] ?? "Accepted, not yet moved"),
      asking && [accept, (open || offer.ticked.length > 0) && action(no, { key: `decline ${offer.offer}`, label: `${no} for ${name}` }, send(false)), hint]));
}

const shownDays = ({ stands, moves }) => (stands ? moves.map((move) => dateOf(move.new.start)) : []);

function gainOf({ gains, gain_days, finish_day }) {
  if (gains) return tag(gain_days ? `Finishes ${daysText(gain_days)} sooner` : "Finishes sooner", "good");
  return tag(finish_day ? `Gives way, still finishes ${dayText(finish_day, false)}` : "Gives way, finishes no later", "info");
}

function moveLines({ old: from, new: to }) {
  return element("div", { class: "move" },
    element("div", {}, element("b", {}, resourcesText(from)), `, ${shiftText(from, to)}`),
    element("dl", {},
      element("dt", {}, "From"), element("dd", {}, whenText(from.start)),
      element("dt", {}, "To"), element("dd", {}, element("b", {}, whenText(to.start), resourcesText(to) !== resourcesText(from) && ` at ${resourcesText(to)}`))));
}

/** A small calendar with a row for each week that has a day to tick. */
function dayPicker(offer, ticked, onTick) {
  const column = (date) => (new Date(date).getUTCDay() + 6) % 7;
  const columns = [0, 1, 2, 3, 4, 5, 6].filter((index) => index < 5 || offer.days.some((date) => column(date) === index));
  const shown = shownDays(offer);
  const boxes = () => [...picker.querySelectorAll("input")];
  const changed = () => onTick(boxes().filter((box) => box.checked).map((box) => box.value));
  const all = () => {
    const tick = boxes().some((box) => !box.checked);
    for (const box of boxes()) box.checked = tick;
    changed();
  };
  const day = (date) => !offer.days.includes(date) ? element("span") :
    element("label", { class: shown.includes(date) && "shown" },
      element("input", { type: "checkbox", value: date, checked: ticked.includes(date), "aria-label": dayText(date), "data-key": `${date} ${offer.offer}` }),
      dayText(date, false).slice(4));
  const weeks = [...grouped(offer.days, (date) => addDays(date, -column(date))).keys()];
  const picker = element("fieldset", { class: "day-picker", onchange: changed },
    element("legend", {}, "Days that suit ", element("button", { type: "button", class: "link", "data-key": `all ${offer.offer}`, onclick: all }, "All or none")),
    element("div", {}, columns.map((index) => element("small", { "aria-hidden": "true" }, DAYS[(index + 1) % 7]))),
    weeks.map((monday) => element("div", {}, columns.map((index) => day(addDays(monday, index))))));
  return picker;
}

function outcome(offer) {
  const name = nameOf(offer.patient);
  if (offer.state === "done") return `Done. ${name} now has ${offer.moves.map((move) => slotText(move.new)).join(" and ")}.`;
  if (offer.state === "accepted") return `${name} has accepted. Nothing moves until ${counted(offer.waiting_for, "other patient")} accept${offer.waiting_for === 1 ? "s" : ""} too.`;
  if (offer.ticked.length) return `Saved. ${name} may be moved to any of ${counted(offer.ticked.length, "day")}, without being asked again.`;
  return `Declined. ${name} keeps the booked time.`;
}
