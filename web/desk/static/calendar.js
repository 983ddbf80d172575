// The three views of the calendars (week, day and day list), and the toolbar that they share.

import { get } from "./api.js";
import { isDragging, markTargets } from "./carrying.js";
import { openClosing } from "./closing.js";
import { drawDay } from "./day.js";
import { $, fill, option, say } from "./dom.js";
import { drawList } from "./list.js";
import { learn } from "./people.js";
import { go, place, resourceNamed, site } from "./site.js";
import { drawWeek } from "./week.js";
import { addDays, capitalised, dayText, weekText } from "./words.js";

export const CALENDARS = ["week", "day", "list"];
const MANY_RESOURCES = 12;
let view = "week", loaded = null, offered = [];

const chosenDay = () => place().get("day") ?? site.login.today;
const daysOf = (row) => row.days ?? (row.day ? [row.day] : []);

/** Whether a resource on show does not answer. */
export const partial = () => loaded?.resources.some((row) => !daysOf(row).length);

export function listDepartments() {
  const departments = [...new Set(site.login.resources.map(({ department }) => department))];
  const select = $("#department"), usual = site.login.resources.length > MANY_RESOURCES ? departments[0] : "";
  fill(select, option("", "All departments"), departments.map((name) => option(name, capitalised(name))));
  select.value = ["", ...departments].find((name) => name === place().get("department")) ?? usual;
  select.hidden = departments.length < 2;
}

export function showCalendar(name) {
  view = name;
  const unit = view === "week" ? "week" : "day";
  $("#previous").ariaLabel = `Previous ${unit}`;
  $("#next").ariaLabel = `Next ${unit}`;
  $("#listed").hidden = $("#print").hidden = view !== "list";
  $("#close").hidden = $("#moving-help").hidden = view === "list";
}

export async function loadCalendar() {
  const answer = await get(view === "week" ? "week" : "day", { day: place().get("day"), department: $("#department").value || null });
  await learn(answer.resources.flatMap(daysOf).flatMap((day) => day.bookings.map(({ patient }) => patient)));
  loaded = answer;
}

export function showOffered(offers) {
  offered = offers.filter(({ stands }) => stands).flatMap((offer) => offer.moves.map((move) => move.appointment));
  drawCalendar();
}

export function drawCalendar() {
  // An update of the hospital file can come between the calendar and the login, which describes its resources.
  const ready = loaded && "monday" in loaded === (view === "week") && loaded.resources.every(({ resource }) => resourceNamed(resource));
  if (!ready || isDragging()) return;
  say($("#calendar-title"), view === "week" ? weekText(loaded.monday) : dayText(loaded.date));
  if (document.activeElement !== $("#date")) $("#date").value = chosenDay();
  if (view === "week") drawWeek(loaded, offered);
  else if (view === "day") drawDay(loaded, offered);
  else drawList(loaded, listResources());
  markTargets();
}

/** Returns the one that is chosen, if any. */
function listResources() {
  const select = $("#listed"), names = loaded.resources.map(({ resource }) => resource);
  if (String(names) !== select.dataset.names) fill(select, option("", "All resources"), names.map((name) => option(name)));
  select.dataset.names = names;
  return (select.value = names.find((name) => name === place().get("resource")) ?? "");
}

const turn = (step) => site.login && go({ day: addDays(chosenDay(), step * (view === "week" ? 7 : 1)) });

$("#previous").addEventListener("click", () => turn(-1));
$("#next").addEventListener("click", () => turn(1));
$("#today").addEventListener("click", () => go({ day: null }));
$("#date").addEventListener("change", ({ target }) => target.value && target.validity.valid && go({ day: target.value }));
$("#department").addEventListener("change", ({ target }) => go({ department: target.value }));
$("#listed").addEventListener("change", ({ target }) => go({ resource: target.value || null }));
$("#close").addEventListener("click", () => loaded && openClosing([loaded.monday ?? loaded.date, site.login.today].sort().at(-1)));
