// What the week and the day share: a chip for each booking, free slot and closure, and the keys that go between them.

import { post } from "./api.js";
import { ATTENDANCE } from "./attendance.js";
import { openBooking } from "./booking.js";
import { carriable } from "./carrying.js";
import { confirm, element, redraw, tag } from "./dom.js";
import { openPatient } from "./patient.js";
import { identity, nameOf, people } from "./people.js";
import { clockOf, dayText, resourcesIn, slotText, timeOf } from "./words.js";

export const chip = (kind, key, label, onclick, ...children) =>
  element("button", { class: `chip ${kind}`, "data-key": key, "aria-label": label, tabindex: -1, onclick }, children);

/** A table cell that a booking can be dropped on. */
export const dayCell = (resource, date, style, ...children) =>
  element("td", { class: style, "data-resource": resource.name, "data-day": date }, children);

export const partnersOf = (slot, resource) => resourcesIn(slot).filter((name) => name !== resource);

export function bookingChip(resource, booking, offered, ...more) {
  const marks = [
    booking.attendance && tag(...ATTENDANCE[booking.attendance]),
    booking.displaced && tag("displaced", "bad"),
    booking.late && tag("late", "bad"),
    offered.includes(booking.appointment) && tag("offer", "warn"),
    booking.pinned && tag("pinned", "info"),
    booking.urgency && tag(booking.urgency),
  ].filter(Boolean);
  const who = [nameOf(booking.patient), identity(booking.patient)].filter(Boolean).join(", ");
  const label = [who, slotText(booking.slot), ...marks.map((mark) => mark.textContent)].join(", ");
  const time = timeOf(booking.slot.start);
  const open = () => openPatient(booking.patient, { appointment: booking.appointment });
  const made = chip(`booked ${booking.attendance ?? ""}`, `booking ${resource.name} ${booking.appointment}`, label, open,
    time && element("time", {}, time), element("bdi", {}, nameOf(booking.patient)), marks, more);
  made.title = label;
  return booking.attendance ? made : carriable(made, booking, resource);
}

/** `run` is one free slot, or several that follow each other. */
export function freeChip(resource, run) {
  const first = run[0].slot, last = run.at(-1).slot;
  const text = !first.end ? `${run[0].places} free` : `${timeOf(first.start)}${run.length > 1 ? `–${timeOf(last.end)}` : ""} free`;
  // Under an urgency policy it is the policy that says which slots a patient may have.
  const slots = resource.urgencies.length ? null : run.map(({ slot }) => slot);
  const open = () => openBooking({ resource: resource.name, slots });
  const made = chip("free", `free ${resource.name} ${first.start}`, `Free, ${slotText(first)}: book`, open, text);
  made.dataset.start = first.start;
  return made;
}

export const closedHours = ({ start, end }) =>
  clockOf(start) === "00:00" && clockOf(end) === "00:00" ? "all day" : `${timeOf(start)}–${timeOf(end).replace("00:00", "24:00")}`;

export function closureChip(resource, { start, end }) {
  const hours = closedHours({ start, end }), period = `${dayText(start)}, ${hours}`;
  const text = `It is closed on ${period}. Patients who were rebooked keep their new times.`;
  const reopen = () =>
    confirm({ title: `Reopen ${resource.name}?`, text, action: "Reopen" }, async () => {
      await post("reopen", { resource: resource.name, start, end });
      return `${resource.name} is open again on ${dayText(start)}.`;
    });
  return chip("closed", `closed ${resource.name} ${start}`, `Closed, ${resource.name}, ${period}: reopen`, reopen, element("b", {}, "Closed"), element("span", {}, hours));
}

/** A grid is one stop for Tab, and the arrow keys move within it. */
export function drawGrid(grid, data, build) {
  redraw(grid, [data, people.version], build);
  const buttons = [...grid.querySelectorAll("button")];
  setTabStop(grid, buttons.find((button) => button.dataset.key === grid.dataset.stop) ?? buttons[0]);
}

function setTabStop(grid, button) {
  for (const other of grid.querySelectorAll("[tabindex='0']")) other.tabIndex = -1;
  if (button) button.tabIndex = 0;
}

function onArrow(grid, event) {
  const here = event.target.closest("td");
  if (!here || !event.key.startsWith("Arrow") || event.altKey || event.metaKey) return;
  event.preventDefault();
  const step = event.key === "ArrowDown" || event.key === "ArrowRight" ? 1 : -1;
  const buttonsOf = (cell) => [...(cell?.querySelectorAll("button") ?? [])];
  if (event.key === "ArrowDown" || event.key === "ArrowUp") {
    // Down one column and on to the next, so that these two keys reach everything.
    const rows = [...grid.tBodies[0].rows];
    const all = [...rows[0].cells].flatMap((_, column) => rows.flatMap((row) => buttonsOf(row.cells[column])));
    all[all.indexOf(event.target) + step]?.focus();
  } else {
    const cells = [...grid.querySelectorAll("td:has(button)")];
    const beside = buttonsOf(cells[cells.indexOf(here) + step]);
    (beside[buttonsOf(here).indexOf(event.target)] ?? beside.at(-1))?.focus();
  }
}

for (const grid of document.querySelectorAll(".grid")) {
  grid.addEventListener("keydown", (event) => onArrow(grid, event));
  grid.addEventListener("focusin", ({ target }) => {
    grid.dataset.stop = target.dataset.key;
    setTabStop(grid, target);
  });
}
