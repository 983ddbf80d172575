// Slots to choose from, as radio buttons by day. The booking form and the move form share it.

import { element, grouped } from "./dom.js";
import { dateOf, dayText, resourcesText, slotText, timeOf } from "./words.js";

/** Each button's value is its slot's index. */
export function slotPicker(slots, checked) {
  const several = new Set(slots.map(resourcesText)).size > 1;
  const days = grouped(slots.toSorted((one, other) => Date.parse(one.start) - Date.parse(other.start)), ({ start }) => dateOf(start));
  const choice = (slot) =>
    element("label", { class: "choice" },
      element("input", { type: "radio", name: "slot", value: slots.indexOf(slot), checked: slot === checked, "aria-label": slotText(slot) }),
      timeOf(slot.start) || "That day", several && element("small", {}, resourcesText(slot)));
  return element("div", { class: "days" },
    [...days].map(([date, inDay]) => [element("b", {}, dayText(date)), element("div", { class: "toolbar" }, inDay.map(choice))]));
}
