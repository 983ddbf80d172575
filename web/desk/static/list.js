// The day list: who comes to each resource, for the reception desk and for paper. Each resource prints on its own page.

import { ATTENDANCE, attendanceButtons } from "./attendance.js";
import { $, cell, element, empty, redraw, rowHead, sheet, tag } from "./dom.js";
import { closedHours, partnersOf } from "./grid.js";
import { patientCell } from "./patient.js";
import { detailsOf, people, phoneLink } from "./people.js";
import { site } from "./site.js";
import { counted, dayText, hoursText } from "./words.js";

export function drawList({ date, resources }, only) {
  const shown = resources.filter(({ resource, day }) => (only ? resource === only : !day || day.bookings.length));
  redraw($("#list"), [date, shown, people.version, site.alone, site.login.today], () =>
    shown.length ? shown.map(({ resource, day }) => page(resource, day, date)) : empty("Nobody is booked on this day."));
}

function page(resource, day, date) {
  const marks = Object.keys(ATTENDANCE).map((mark) => [day?.bookings.filter(({ attendance }) => attendance === mark).length, mark]);
  const counts = day && [counted(day.bookings.length, "patient"), ...marks.filter(([count]) => count).map((pair) => pair.join(" "))];
  return element("article", { class: "day-list" },
    element("header", {}, element("h3", {}, resource), element("b", { class: "on-paper" }, dayText(date)), element("span", { class: "muted" }, counts?.join(", "))),
    day?.closures.map((closure) => element("p", { class: "note bad" }, `Closed ${closedHours(closure)}.`)),
    !day ? element("p", { class: "note warn" }, "This resource does not answer, so its list cannot be shown.")
      : day.bookings.length ? sheet(["Time", "Patient", "Phone", "Notes", "Attendance"], day.bookings.map((booking) => row(resource, booking)))
      : empty("Nobody is booked."));
}

function row(resource, booking) {
  const { phone } = detailsOf(booking.patient);
  const box = ([mark, [word]]) => element("span", { class: mark === booking.attendance ? "box ticked" : "box" }, word);
  return element("tr", {},
    cell(hoursText(booking.slot) || "Any time"),
    rowHead(patientCell(booking.patient, booking.appointment)),
    cell(phone && phoneLink(booking.patient)),
    cell(element("div", { class: "marks" },
      partnersOf(booking.slot, resource).map((name) => element("span", {}, `With ${name}`)),
      booking.urgency && tag(booking.urgency), booking.late && tag("late", "bad"), booking.displaced && tag("displaced", "bad"))),
    cell(attendanceButtons(booking), element("div", { class: "on-paper" }, Object.entries(ATTENDANCE).map(box))));
}
