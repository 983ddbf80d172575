// Picking a booking up and putting it down, by dragging or with the M key. Putting it down only opens the move form.

import { $, element, fill } from "./dom.js";
import { openMove } from "./moving.js";
import { nameOf } from "./people.js";
import { resourceNamed } from "./site.js";
import { resourcesIn, slotText } from "./words.js";

const calendar = $("#calendar");
let carried = null, dragging = false;

/** A browser ends a drag without a word if its element is replaced, so calendars are not redrawn meanwhile. */
export const isDragging = () => dragging;

export function carriable(chip, booking, resource) {
  chip.draggable = true;
  chip.ariaKeyShortcuts = "M";
  chip.addEventListener("dragstart", (event) => {
    event.dataTransfer.setData("text/x-appointment", "");
    event.dataTransfer.effectAllowed = "move";
    dragging = true;
    carry({ booking, resource });
  });
  chip.addEventListener("keydown", (event) => {
    if (event.key.toLowerCase() !== "m" || event.ctrlKey || event.metaKey || event.altKey) return;
    carry({ booking, resource });
    const text = `Moving ${nameOf(booking.patient)} from ${slotText(booking.slot)}. Go to a free slot, in any week, and press Enter. Escape stops.`;
    fill($("#toast"), element("p", { class: "note" }, text, element("button", { onclick: () => carry(null) }, "Stop")));
  });
  return chip;
}

function carry(what) {
  if (carried && !dragging) fill($("#toast"));
  carried = what;
  markTargets();
}

/** Any resource of the kind from which it was picked up can take that one's place. */
const suits = (name) => resourceNamed(name)?.kind === carried.resource.kind;

/** To be called after a calendar is drawn. */
export function markTargets() {
  calendar.classList.toggle("carrying", Boolean(carried));
  for (const cell of calendar.querySelectorAll("td[data-day]")) cell.classList.toggle("target", Boolean(carried) && suits(cell.dataset.resource));
}

function putDown(target) {
  const { booking, resource } = carried, cell = target.closest("td");
  carry(null);
  const [first, ...also] = resourcesIn(booking.slot).map((name) => (name === resource.name ? cell.dataset.resource : name));
  openMove(booking, { resource: first, also, start: target.closest("[data-start]")?.dataset.start ?? cell.dataset.day });
}

function hover(target) {
  $(".over", calendar)?.classList.remove("over");
  target?.classList.add("over");
}

calendar.addEventListener("dragover", (event) => {
  const allowed = event.target.closest?.(".target");
  hover(allowed && event.target.closest(".free, td"));
  if (allowed) event.preventDefault();
});

calendar.addEventListener("drop", (event) => {
  event.preventDefault();
  if (carried) putDown(event.target);
});

calendar.addEventListener("dragend", () => {
  hover(null);
  carry(null);
  dragging = false;
  dispatchEvent(new Event("redraw"));
});

// While one is carried, a free slot takes it instead of starting a new booking.
calendar.addEventListener("click", (event) => {
  if (!carried || !event.target.closest(".free")) return;
  event.stopPropagation();
  if (event.target.closest(".target")) putDown(event.target);
}, { capture: true });

addEventListener("keydown", (event) => event.key === "Escape" && carried && carry(null));
