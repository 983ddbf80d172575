// The day: a column for each resource, a row for each hour.

import { $, cell, element, grouped, rowHead, tag } from "./dom.js";
import { bookingChip, closureChip, dayCell, drawGrid, freeChip, partnersOf } from "./grid.js";
import { resourceNamed } from "./site.js";
import { counted, timeOf } from "./words.js";

const WHOLE_DAY = "";
const grid = $("#hours");

/** The start of its hour. The offset stays, so the hour that comes twice in autumn gets two rows. */
const hourOf = ({ start, end }) => (end ? `${start.slice(0, 14)}00:00${start.slice(19)}` : WHOLE_DAY);

export function drawDay({ date, resources }, offered) {
  const open = resources.filter(({ day }) => !day || day.bookings.length || day.free.length || day.closures.length);
  drawGrid(grid, [date, open, offered], () => {
    if (!open.length) return element("tbody", {}, element("tr", {}, cell(element("p", { class: "empty" }, "Nothing is booked or free on this day."))));
    const columns = open.map(({ resource, day }) => grouped(day ? entriesOf(resourceNamed(resource), day, offered) : [], ({ hour }) => hour));
    const hours = [...new Set(columns.flatMap((column) => [...column.keys()]))].sort((one, other) => (Date.parse(one) || 0) - (Date.parse(other) || 0));
    const row = (hour) =>
      element("tr", {}, rowHead(timeOf(hour) || "All day"), columns.map((column, index) =>
        dayCell({ name: open[index].resource }, date, !column.has(hour) && "idle", column.get(hour)?.map(({ made }) => made))));
    return [element("thead", {}, element("tr", {}, element("th", { scope: "col" }, "Time"), open.map(head))), element("tbody", {}, hours.map(row))];
  });
}

function head({ resource, day }) {
  const free = day?.free.reduce((sum, { places }) => sum + places, 0);
  return element("th", { scope: "col" }, resource, " ",
    day ? element("small", {}, `${counted(day.bookings.length, "patient")}${free ? `, ${free} free` : ""}`) : tag("does not answer", "warn"));
}

function entriesOf(resource, day, offered) {
  const partners = ({ slot }) => partnersOf(slot, resource.name).map((name) => element("small", {}, `with ${name}`));
  const timed = [
    ...day.bookings.map((booking) => [booking.slot, bookingChip(resource, booking, offered, partners(booking))]),
    ...day.free.map((free) => [free.slot, freeChip(resource, [free], "")]),
  ].sort(([one], [other]) => Date.parse(one.start) - Date.parse(other.start));
  return [
    ...day.closures.map((closure) => ({ hour: WHOLE_DAY, made: closureChip(resource, closure) })),
    ...timed.map(([slot, made]) => ({ hour: hourOf(slot), made })),
  ];
}
