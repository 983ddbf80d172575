// The week: a row for each resource, a column for each day.

import { $, element, rowHead, tag } from "./dom.js";
import { bookingChip, chip, closureChip, dayCell, drawGrid, freeChip } from "./grid.js";
import { go, resourceNamed } from "./site.js";
import { addDays, dayText } from "./words.js";

const GLANCE = 6;
const grid = $("#grid");
const unfolded = new Set();
let drawAgain;

export function drawWeek(week, offered) {
  drawAgain = () => drawWeek(week, offered);
  const inUse = (day) => day.bookings.length || day.free.length;
  const columns = [0, 1, 2, 3, 4, 5, 6].filter((index) => index < 5 || week.resources.some((row) => row.days && inUse(row.days[index])));
  drawGrid(grid, [week, offered, [...unfolded]], () => {
    const heads = columns.map((index) => {
      const date = addDays(week.monday, index), today = date === week.today;
      return element("th", { scope: "col", "aria-current": today && "date" },
        element("span", { class: "to-day", title: "Show this day", onclick: () => go({ view: "day", day: date }) }, dayText(date, false)), " ", today && tag("today", "good"));
    });
    const rows = week.resources.map(({ resource: name, days }) => {
      const resource = resourceNamed(name);
      const about = [resource.site, resource.slot_minutes ? `${resource.slot_minutes} min` : "by the day"].filter(Boolean);
      const cells = days
        ? columns.map((index) => cell(resource, days[index], week.today, offered))
        : element("td", { colspan: columns.length }, element("p", { class: "note warn" }, "This resource does not answer, so its week cannot be shown."));
      return element("tr", {}, rowHead(name, element("small", {}, about.join(" · "))), cells);
    });
    return [element("thead", {}, element("tr", {}, element("th", { scope: "col" }, "Resource"), heads)), element("tbody", {}, rows)];
  });
}

function cell(resource, day, today, offered) {
  const booked = day.bookings.length, free = day.free.reduce((sum, { places }) => sum + places, 0);
  const entries = [
    ...day.closures.map((closure) => [closure.start, closureChip(resource, closure)]),
    ...day.bookings.map((booking) => [booking.slot.start, bookingChip(resource, booking, offered)]),
    ...runsOf(day.free).map((run) => [run[0].slot.start, freeChip(resource, run)]),
  ].sort(([one], [other]) => Date.parse(one) - Date.parse(other)).map(([, made]) => made);
  if (!entries.length) return element("td", { class: "idle" }, day.day_off && tag("Not open"));
  const long = entries.length > GLANCE + 1, folded = long && !unfolded.has(resource.name);
  const toggle = () => {
    unfolded.delete(resource.name) || unfolded.add(resource.name);
    drawAgain();
    document.activeElement.scrollIntoView({ block: "nearest" });
  };
  const rest = free ? `${free}\u00a0free` : day.date <= today || day.closures.length ? null : "full";
  return dayCell(resource, day.date, null,
    booked > 0 && element("div", { class: "fill" },
      element("span", {}, `${booked}\u00a0booked${rest ? `, ${rest}` : ""}`),
      element("progress", { value: booked, max: booked + free, "aria-hidden": "true" })),
    folded ? glanceOf(entries) : entries,
    long && chip("fold", `fold ${resource.name} ${day.date}`, null, toggle, folded ? `${entries.length - GLANCE} more` : "Fewer"));
}

/** The first few, with the day's first free time among them: that is what a scheduler looks for. */
function glanceOf(entries) {
  const free = entries.findIndex((made) => made.classList.contains("free"));
  return free < GLANCE ? entries.slice(0, GLANCE) : [...entries.slice(0, GLANCE - 1), entries[free]];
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
