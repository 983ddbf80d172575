// The day: a column for each resource, a row for each hour.

import { $, cell, element, grouped, rowHead, tag } from "./dom.js";
import { bookingChip, closureChip, dayCell, drawGrid, freeChip, partnersOf } from "./grid.js";
import { resourceNamed } from "./site.js";
import { clockOf, counted, timeOf } from "./words.js";

const WHOLE_DAY = "";
const grid = $("#hours");

/** The start of its hour. The offset stays, so the hour that comes twice in autumn gets two rows. */
const hourOf = (start) => (clockOf(start) ? `${start.slice(0, 14)}00:00${start.slice(19)}` : WHOLE_DAY);

export function drawDay({ date, resources }, offered) {
  const open = resources.filter(({ day }) => !day || day.bookings.length || day.free.length || day.closures.length);
  drawGrid(grid, [date, open, offered], () => {
    if (!open.length) return element("tbody", {}, element("tr", {}, cell(element("p", { class: "empty" }, "Nothing is booked or free on this day."))));
    const all = open.map(({ resource, day }) => columnOf(resourceNamed(resource), day, offered));
    // A resource that counts by the day has no hours, so its one cell runs down beside the others.
    const timed = all.filter(({ resource }) => resource.slot_minutes), byDay = all.filter((column) => !timed.includes(column));
    const hours = [...new Set(timed.flatMap(({ chips }) => [...chips.keys()]))].sort((one, other) => (Date.parse(one) || 0) - (Date.parse(other) || 0));
    const cellOf = ({ resource, chips }, hour) => dayCell(resource, date, !chips.has(hour) && "idle", chips.get(hour)?.map(([, made]) => made));
    const row = (hour, index) =>
      element("tr", {}, rowHead(timeOf(hour) || "All day"), timed.map((column) => cellOf(column, hour)),
        index === 0 && byDay.map((column) => Object.assign(cellOf(column, WHOLE_DAY), { rowSpan: hours.length || 1 })));
    return [
      element("thead", {}, element("tr", {}, element("th", { scope: "col" }, "Time"), [...timed, ...byDay].map(head))),
      element("tbody", {}, (hours.length ? hours : [WHOLE_DAY]).map(row)),
    ];
  });
}

function head({ resource, day }) {
  const free = day?.free.reduce((sum, { places }) => sum + places, 0), booked = day && counted(day.bookings.length, "patient");
  return element("th", { scope: "col" }, resource.name, " ",
    day ? element("small", {}, booked, free > 0 && `, ${free} free`, !resource.slot_minutes && ", any time") : tag("does not answer", "warn"));
}

/** `chips` holds pairs of a start and a chip, by the hour. */
function columnOf(resource, day, offered) {
  const partners = ({ slot }) => partnersOf(slot, resource.name).map((name) => element("small", {}, `with ${name}`));
  const closedFrom = ({ start }) => (resource.slot_minutes && clockOf(start) !== "00:00" ? start : day.date);
  const entries = !day ? [] : [
    ...day.closures.map((closure) => [closedFrom(closure), closureChip(resource, closure)]),
    ...day.bookings.map((booking) => [booking.slot.start, bookingChip(resource, booking, offered, partners(booking))]),
    ...day.free.map((free) => [free.slot.start, freeChip(resource, [free])]),
  ];
  const hourAt = ([start]) => (resource.slot_minutes ? hourOf(start) : WHOLE_DAY);
  return { resource, day, chips: grouped(entries.sort(([one], [other]) => Date.parse(one) - Date.parse(other)), hourAt) };
}
