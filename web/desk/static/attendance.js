// Arrived, done and no-show.

import { post } from "./api.js";
import { action, element } from "./dom.js";
import { nameOf } from "./people.js";
import { site } from "./site.js";
import { capitalised, dateOf, slotText } from "./words.js";

/** Each one's word and tone. */
export const ATTENDANCE = { arrived: ["arrived", "info"], done: ["done", "good"], "no-show": ["no-show", "bad"] };

/** Nothing before its day has come. Pressing the one that is on takes the mark back. */
export function attendanceButtons({ appointment, patient, slot, attendance }) {
  if (dateOf(slot.start) > site.login.today || site.alone) return null;
  const button = ([mark, [word, tone]]) => {
    const label = `${capitalised(word)}: ${nameOf(patient)}, ${slotText(slot)}`;
    return action(capitalised(word), { key: `${mark} ${appointment}`, label, style: tone, pressed: String(attendance === mark) },
      () => post("mark", { appointment, attendance: attendance === mark ? null : mark }));
  };
  return element("div", { class: "attendance", role: "group", "aria-label": "Attendance" }, Object.entries(ATTENDANCE).map(button));
}
