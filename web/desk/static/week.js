// The week: a row for each resource, a column for each day.

import { post } from "./api.js";
import { openBooking } from "./booking.js";
import { $, confirm, element, redraw, tag } from "./dom.js";
import { openPatient } from "./patient.js";
import { addDays, dayText, slotText, timeOf } from "./words.js";

const GLANCE = 6;
const grid = $("#grid");
const unfolded = new Set();
let shown, tabStop;

export function drawWeek(week, resources, offers) {
  const offered = offers.flatMap((offer) => offer.moves.map((move) => move.appointment));
  shown = { week, resources, offered };
  draw();
}

function draw() {
  const { week, resources } = shown, offered = new Set(shown.offered);
  const inUse = (day) => day.bookings.length || day.free.length;
  const columns = [0, 1, 2, 3, 4, 5, 6].filter((index) => index < 5 || week.resources.some((row) => row.days && inUse(row.days[index])));
  redraw(grid, [week, shown.offered, [...unfolded]], () => {
    const heads = columns.map((index) => {
      const date = addDays(week.monday, index), today = date === week.today;
      return element("th", { scope: "col", "aria-current": today && "date" }, dayText(date, false), " ", today && tag("today", "good"));
    });
    const rows = week.resources.map(({ resource: name, days }) => {
      const resource = resources.find((other) => other.name === name);
      const about = [resource.site, resource.slot_minutes ? `${resource.slot_minutes} min` : "by the day"].filter(Boolean);
      const cells = days
        ? columns.map((index) => cell(resource, days[index], week.today, offered))
        : element("td", { colspan: columns.length }, element("p", { class: "note warn" }, "This resource does not answer, so its week cannot be shown."));
      return element("tr", {}, element("th", { scope: "row" }, name, element("small", {}, about.join(" · "))), cells);
    });
    return [element("thead", {}, element("tr", {}, element("th", { scope: "col" }, "Resource"), heads)), element("tbody", {}, rows)];
  });
  const buttons = [...grid.querySelectorAll("button")];
  setTabStop(buttons.find((button) => button.dataset.key === tabStop) ?? buttons[0]);
}

const chip = (kind, key, label, onclick, ...children) =>
  element("button", { class: `chip ${kind}`, "data-key": key, "aria-label": label, tabindex: -1, onclick }, children);

function cell(resource, day, today, offered) {
  const booked = day.bookings.length, free = day.free.reduce((sum, { places }) => sum + places, 0);
  const entries = [
    ...day.closures.map((closure) => [closure.start, closureChip(resource, closure)]),
    ...day.bookings.map((booking) => [booking.slot.start, bookingChip(booking, offered.has(booking.appointment))]),
    ...runsOf(day.free).map((run) => [run[0].slot.start, freeChip(resource, run)]),
  ].sort(([one], [other]) => Date.parse(one) - Date.parse(other));
  if (!entries.length) return element("td", { class: "idle" }, day.day_off && tag("Not open"));
  const long = entries.length > GLANCE + 1, folded = long && !unfolded.has(resource.name);
  const toggle = () => {
    unfolded.delete(resource.name) || unfolded.add(resource.name);
    draw();
    document.activeElement.scrollIntoView({ block: "nearest" });
  };
  const rest = free ? `${free}\u00a0free` : day.date <= today || day.closures.length ? null : "full";
  return element(
    "td",
    {},
    booked > 0 && element("div", { class: "fill" },
      element("span", {}, `${booked}\u00a0booked${rest ? `, ${rest}` : ""}`),
      element("progress", { value: booked, max: booked + free, "aria-hidden": "true" })),
    (folded ? entries.slice(0, GLANCE) : entries).map(([, made]) => made),
    long && chip("fold", `fold ${resource.name} ${day.date}`, null, toggle, folded ? `${entries.length - GLANCE} more` : "Fewer"),
  );
}

/** Free slots that follow each other without a break. */
function runsOf(free) {
  const runs = [];
  for (const next of free) {
    const run = runs.at(-1);
    if (run?.at(-1).slot.end === next.slot.start) run.push(next);
    else runs.push([next]);
  }
  return runs;
}

function bookingChip(booking, offered) {
  const marks = [
    booking.displaced && tag("displaced", "bad"),
    booking.late && tag("late", "bad"),
    offered && tag("offer", "warn"),
    booking.pinned && tag("pinned", "info"),
    booking.urgency && tag(booking.urgency),
  ].filter(Boolean);
  const label = [booking.patient, slotText(booking.slot), ...marks.map((mark) => mark.textContent)].join(", ");
  const time = timeOf(booking.slot.start);
  const open = () => openPatient(booking.patient, { appointment: booking.appointment });
  return chip("booked", `booking ${booking.appointment}`, label, open, time && element("time", {}, time), element("bdi", {}, booking.patient), marks);
}

function freeChip(resource, run) {
  const first = run[0].slot, last = run.at(-1).slot;
  const text = !first.end ? String(run[0].places) : run.length > 1 ? `${timeOf(first.start)}–${timeOf(last.end)}` : timeOf(first.start);
  // Under an urgency policy it is the policy that says which slots a patient may have.
  const slots = resource.urgencies.length ? null : run.map(({ slot }) => slot);
  const open = () => openBooking({ resource: resource.name, slots });
  return chip("free", `free ${resource.name} ${first.start}`, `Free, ${slotText(first)}: book`, open, `${text} free`);
}

function closureChip(resource, { start, end }) {
  const hours = timeOf(start) === "00:00" && timeOf(end) === "00:00" ? "all day" : `${timeOf(start)}–${timeOf(end).replace("00:00", "24:00")}`;
  const period = `${dayText(start)}, ${hours}`;
  const reopen = () =>
    confirm(`Reopen ${resource.name}?`, `It is closed on ${period}. Patients who were rebooked keep their new times.`, "Reopen", async () => {
      await post("reopen", { resource: resource.name, start, end });
      return `${resource.name} is open again on ${dayText(start)}.`;
    });
  return chip("closed", `closed ${resource.name} ${start}`, `Closed, ${resource.name}, ${period}: reopen`, reopen, element("b", {}, "Closed"), element("span", {}, hours));
}

// The week is one stop for Tab, and the arrow keys move within it.
function setTabStop(button) {
  for (const other of grid.querySelectorAll("[tabindex='0']")) other.tabIndex = -1;
  if (button) button.tabIndex = 0;
}

grid.addEventListener("focusin", ({ target }) => {
  tabStop = target.dataset.key;
  setTabStop(target);
});

grid.addEventListener("keydown", (event) => {
  const here = event.target.closest("td");
  if (!here || !event.key.startsWith("Arrow") || event.altKey || event.metaKey) return;
  event.preventDefault();
  const step = event.key === "ArrowDown" || event.key === "ArrowRight" ? 1 : -1;
  const buttonsOf = (cell) => [...(cell?.querySelectorAll("button") ?? [])];
  if (event.key === "ArrowDown" || event.key === "ArrowUp") {
    // Down one day and on to the next, so that these two keys reach everything.
    const rows = [...grid.tBodies[0].rows];
    const all = [...here.parentElement.cells].flatMap((_, column) => rows.flatMap((row) => buttonsOf(row.cells[column])));
    all[all.indexOf(event.target) + step]?.focus();
  } else {
    const cells = [...grid.querySelectorAll("td:has(button)")];
    const beside = buttonsOf(cells[cells.indexOf(here) + step]);
    (beside[buttonsOf(here).indexOf(event.target)] ?? beside.at(-1))?.focus();
  }
});
