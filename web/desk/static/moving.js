// The move form. It suggests times that fit the plan, and takes any other too, so that the site can say why not.

import { ask, get, postOnce } from "./api.js";
import { $, attempt, element, fill, open, option, tell } from "./dom.js";
import { nameOf } from "./people.js";
import { ofKind, resourceNamed, site } from "./site.js";
import { slotPicker } from "./slots.js";
import { clockOf, counted, dateOf, resourcesIn, slotText } from "./words.js";

const dialog = $("#moving"), form = $("form", dialog), choices = $("#move-choices");
let booking, others = [], slots = [], asked = 0;
let exact; // The start that was picked, with its offset, which the day and time fields cannot hold.

/** `to` is where it was dropped: its resources, and a day or a slot's start. */
export function openMove(moved, to = null) {
  booking = moved;
  asked += 1;
  form.reset();
  fill($("#moved"), element("b", {}, element("bdi", {}, nameOf(booking.patient))), ` is booked for ${slotText(booking.slot)}.`);
  fill($("#move-resources"), resourcesIn(booking.slot).map(resourceField));
  $("#move-time").hidden = !booking.slot.end;
  $("#later").hidden = $("#short-gap").hidden = true;
  form.day.min = site.login.today;
  pick(to ?? { ...booking.slot, start: [dateOf(booking.slot.start), site.login.today].sort().at(-1) });
  open(dialog);
  (to ? $("footer button", form) : form.day).focus();
  fill(choices, note("Looking for free times…"));
  offerLaterSteps().then(suggest);
}

/** A department's desk does not know another's resources, and shows just the one that is booked. */
function resourceField(own, index) {
  const alike = resourceNamed(own) ? ofKind(resourceNamed(own).kind).map(({ name }) => name) : [own];
  return element("label", {}, index ? "Together with" : "Resource", element("select", {}, alike.map((name) => option(name))));
}

const selects = () => [...form.querySelectorAll("select")];

function pick(slot) {
  selects().forEach((select, index) => (select.value = resourcesIn(slot)[index]));
  [form.day.value, form.time.value, exact] = [dateOf(slot.start), clockOf(slot.start), slot.start];
}

/** The plan's appointments that come after this one, and whether they are the rest of its series. */
export function laterThan(appointment, all) {
  const own = all.find((a) => a.appointment === appointment);
  const follows = (a) => (own.series && a.series === own.series) || (own.step !== null && a.step > own.step);
  const later = own ? all.slice(all.indexOf(own) + 1).filter((a) => a.plan === own.plan && follows(a)) : [];
  const series = later.every((a) => a.series && a.series === own.series);
  return later.length ? `${counted(later.length, series ? "later visit" : "later step")} of this ${series ? "series" : "plan"}` : null;
}

async function offerLaterSteps() {
  const mine = booking, record = await get("patient", { id: booking.patient }).catch(() => null);
  const later = record && !site.alone && laterThan(booking.appointment, record.appointments);
  if (mine !== booking) return;
  others = record?.appointments ?? [];
  $("#short-gap").hidden = !record?.appointments.some((a) => a.appointment === booking.appointment && a.series);
  if (!later) return;
  $("#later span").textContent = `Take along the ${later}`;
  $("#later").hidden = false;
}

/** The site names the appointment that is in the way by its id, which says little at a desk. */
function explained(problem) {
  for (const { appointment, slot } of others) problem.message = problem.message.replace(`(see appointment ${appointment})`, () => `(see ${slotText(slot)})`);
  return problem;
}

const note = (text) => element("p", { class: "muted small" }, text);
const wish = () => ({ appointment: booking.appointment, resource: selects().map(({ value }) => value).join("+"), with_later_steps: form.later.checked, short_gap: form.short.checked });

async function suggest() {
  const mine = ++asked;
  if (!form.day.validity.valid) return fill(choices);
  fill(choices, note("Looking for free times…"));
  const answer = await ask("move-choices", { ...wish(), to: form.day.value }).catch(explained);
  if (mine !== asked) return;
  const hint = form.later.checked || $("#later").hidden ? "" : " Taking the later ones along may help.";
  if (answer instanceof Error) return fill(choices, note(answer.message));
  slots = answer.filter((slot) => slotText(slot) !== slotText(booking.slot));
  fill(choices, slots.length
    ? [note("Free times that fit the plan, from that day on"), slotPicker(slots, slots.find(({ start }) => start === exact))]
    : note(`No free time from that day on fits the plan.${hint}`));
}

form.addEventListener("change", ({ target }) => {
  if (target.name === "slot") return pick(slots[target.value]);
  if (target === form.day || target === form.time) exact = null;
  if (target === form.time) choices.querySelectorAll("input").forEach((radio) => (radio.checked = false));
  else if (target !== form.sooner) suggest();
});

form.addEventListener("submit", (event) => {
  event.preventDefault();
  attempt(form, async () => {
    const to = exact ?? (form.time.value ? `${form.day.value}T${form.time.value}` : form.day.value);
    const { appointments: [moved, ...along], caveat, warnings } = await postOnce("move", { ...wish(), to, sooner: form.sooner.checked })
      .catch((problem) => Promise.reject(explained(problem)));
    dialog.close();
    tell(`Moved: ${nameOf(moved.patient)} now has ${slotText(moved.slot)}.${along.length ? ` ${counted(along.length, "later appointment")} moved too.` : ""} ${[caveat ?? "", ...warnings].join(" ")}`, warnings.length ? "warn" : "good");
  });
});
