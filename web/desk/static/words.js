// The server writes times in the hospital's zone. They are cut from its text, so the browser's own zone never shows.

const DAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const DAY = 86_400_000;

export const dateOf = (text) => text.slice(0, 10);
export const timeOf = (text) => text.slice(11, 16);
export const addDays = (date, days) => new Date(Date.parse(date) + days * DAY).toISOString().slice(0, 10);
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function dayText(text, withYear = true) {
  const day = new Date(dateOf(text));
  const short = `${DAYS[day.getUTCDay()]} ${day.getUTCDate()} ${MONTHS[day.getUTCMonth()]}`;
  return withYear ? `${short} ${day.getUTCFullYear()}` : short;
}

export const whenText = (text) => (timeOf(text) ? `${dayText(text)}, ${timeOf(text)}` : dayText(text));
export const slotText = (slot) => `${slot.resource}, ${whenText(slot.start)}`;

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
