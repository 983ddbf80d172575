// Patients' names and contact details. Calendars hold only ids, and still show when these cannot be had.

import { ask } from "./api.js";
import { element } from "./dom.js";
import { site } from "./site.js";
import { bornText } from "./words.js";

const FRESH_MS = 60_000;
const WAIT_MS = 1500;
const AT_ONCE = 1000;
const details = new Map(), askedAt = new Map();

/** `version` belongs in the data of every `redraw` that shows a name. */
export const people = { version: 0 };

export const detailsOf = (id) => details.get(id) ?? {};
export const nameOf = (id) => detailsOf(id).name || id;

/** What tells two people of one name apart. */
export function identity(id) {
  const { name, born } = detailsOf(id);
  return [name && id, born && `born ${bornText(born)}`].filter(Boolean).join(" · ");
}

export function phoneLink(id) {
  const { phone } = detailsOf(id);
  return phone ? element("a", { class: "phone", href: `tel:${phone.replace(/[^\d+]/g, "")}` }, phone) : element("span", { class: "muted" }, "No number");
}

export function remember(contact) {
  if (JSON.stringify(details.get(contact.patient)) === JSON.stringify(contact)) return;
  details.set(contact.patient, contact);
  people.version += 1;
}

/** Waits a moment for those that are not fresh. Any that come later are announced by a `redraw` event. */
export async function learn(ids, freshMs = FRESH_MS) {
  const now = performance.now(), wanted = [...new Set(ids)].filter((id) => now - (askedAt.get(id) ?? -Infinity) >= freshMs);
  if (!wanted.length || site.alone) return;
  for (const id of wanted) askedAt.set(id, now);
  await Promise.race([fetchAll(wanted), new Promise((resolve) => setTimeout(resolve, WAIT_MS))]);
}

async function fetchAll(ids) {
  const before = people.version;
  try {
    for (let first = 0; first < ids.length; first += AT_ONCE) (await ask("contacts", { patients: ids.slice(first, first + AT_ONCE) })).forEach(remember);
  } catch {
    for (const id of ids) askedAt.delete(id);
  }
  if (people.version !== before) dispatchEvent(new Event("redraw"));
}
