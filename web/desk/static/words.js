// The server writes times in the hospital's zone. They are cut from its text, so the browser's own zone never shows.

import { site } from "./site.js";

export const DAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const DAY = 86_400_000;

export const dateOf = (text) => text.slice(0, 10);
export const clockOf = (text) => text.slice(11, 16);
export const addDays = (date, days) => new Date(Date.parse(date) + days * DAY).toISOString().slice(0, 10);
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const daysText = (days) => (days >= 1 ? counted(Math.round(days), "day") : counted(Math.max(1, Math.round(days * 24)), "hour"));
export const bornText = (date) => dayText(date).slice(4);

const turns = new Map();
let wallClock;

/** The time of day. When the clocks go back, an hour comes twice, and this says which of the two is meant. */
export function timeOf(text) {
  if (!turns.has(text)) turns.set(text, /[+-]\d\d:\d\d$/.test(text) ? turnOf(text) : "");
  return clockOf(text) + turns.get(text);
}

function turnOf(text) {
  try {
    wallClock ??= new Intl.DateTimeFormat("en-GB", { timeZone: site.login.timezone, timeStyle: "short" });
  } catch {
    return ""; // The browser does not know the zone.
  }
  const twin = [-60, 60, -30, 30].find((minutes) => wallClock.format(Date.parse(text) + minutes * 60_000) === clockOf(text));
  return !twin ? "" : twin > 0 ? "\u00a0(1st)" : "\u00a0(2nd)";
}

export function dayText(text, withYear = true) {
  const day = new Date(dateOf(text));
  const short = `${DAYS[day.getUTCDay()]} ${day.getUTCDate()} ${MONTHS[day.getUTCMonth()]}`;
  return withYear ? `${short} ${day.getUTCFullYear()}` : short;
}

export const whenText = (text) => (timeOf(text) ? `${dayText(text)}, ${timeOf(text)}` : dayText(text));
export const resourcesIn = (slot) => [slot.resource, ...(slot.also ?? [])];
export const resourcesText = (slot) => resourcesIn(slot).join(" + ");
export const slotText = (slot) => `${resourcesText(slot)}, ${whenText(slot.start)}`;
export const hoursText = (slot) => (slot.end ? `${timeOf(slot.start)}–${timeOf(slot.end)}` : "");

export function weekText(monday) {
  const [first, last] = [monday, addDays(monday, 6)].map((day) => dayText(day).slice(4));
  return `${first.slice(0, -5)} – ${last}`;
}

export function shiftText(from, to) {
  const days = (Date.parse(dateOf(to.start)) - Date.parse(dateOf(from.start))) / DAY;
  const minutes = Math.round((Date.parse(to.start) - Date.parse(from.start)) / 60_000);
  if (!minutes) return "same time";
  const size = Math.abs(minutes);
  const amount = days ? counted(Math.abs(days), "day") : size % 60 ? counted(size, "minute") : counted(size / 60, "hour");
  return `${amount} ${minutes < 0 ? "earlier" : "later"}`;
}
