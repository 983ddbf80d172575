// Elements are built here and never from markup, so a user's text stays text.

import { Problem } from "./api.js";

export const $ = (selector, within = document) => within.querySelector(selector);

export function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) made.addEventListener(name.slice(2), value);
    else if (value !== false && value !== null) made.setAttribute(name, value === true ? "" : value);
  }
  made.append(...present(children));
  return made;
}

const present = (children) => children.flat(Infinity).filter(Boolean);

export const tag = (text, tone = "") => element("span", { class: `tag ${tone}` }, text);
export const option = (value, text = value) => element("option", { value }, text);
export const empty = (text) => element("p", { class: "card empty" }, text);
export const cell = (...children) => element("td", {}, children);
export const rowHead = (...children) => element("th", { scope: "row" }, children);
export const sheet = (heads, rows, style = "") =>
  element("table", { class: `sheet ${style}` },
    element("thead", {}, element("tr", {}, heads.map((text) => element("th", { scope: "col" }, text)))),
    element("tbody", {}, rows));
export const fill = (container, ...children) => container.replaceChildren(...present(children));

export function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) groups.get(keyOf(item))?.push(item) ?? groups.set(keyOf(item), [item]);
  return groups;
}

const drawnFrom = new WeakMap();

/** Draws only when the data has changed, and gives the focus back to the element with the same `data-key`. */
export function redraw(container, data, build) {
  const text = JSON.stringify(data);
  if (drawnFrom.get(container) === text) return;
  drawnFrom.set(container, text);
  const focused = container.contains(document.activeElement) && document.activeElement.dataset.key;
  fill(container, build());
  if (focused) focusOn(container, focused);
}

/** Never on a neighbour: the next Enter would act on another patient. */
function focusOn(container, key) {
  const same = $(`[data-key="${CSS.escape(key)}"]`, container);
  (same ?? $("h2[tabindex]", container.closest("dialog, section")))?.focus({ preventScroll: true });
}

export function say(note, text) {
  if (note.textContent !== (text ?? "")) note.textContent = text ?? "";
  note.hidden = !text;
}

/** Says how a request ended, in the open drawer if there is one, since that covers the page. */
export function tell(text, tone = "good") {
  const drawer = $("#patient");
  if (drawer.open) {
    $("[data-done]", drawer).className = `note ${tone}`;
    say($("[data-done]", drawer), tone === "bad" ? "" : text);
    say($("[data-problem]", drawer), tone === "bad" ? text : "");
    return;
  }
  const note = element("p", { class: `note ${tone}` }, text, element("button", { onclick: () => note.remove() }, "Dismiss"));
  fill($("#toast"), note);
  if (tone === "good") setTimeout(() => note.remove(), 8000);
}

/** Runs one request at a time for a form or a button, and shows a refusal where the user is looking. */
export async function attempt(source, work) {
  if (source.ariaBusy === "true") return;
  const note = $("[data-problem]", source);
  if (note) say(note, "");
  source.ariaBusy = "true";
  try {
    await work();
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    if (note && source.closest("dialog").open) say(note, error.message);
    else tell(error.message, "bad");
  } finally {
    source.ariaBusy = null;
  }
}

/** A button that sends one request. `key` names it across redraws, and a double click counts once. */
export function action(text, { key, label = null, style = null, pressed = null }, work) {
  const onclick = (event) => event.detail > 1 || attempt(event.currentTarget.parentElement, work);
  return element("button", { type: "button", class: style, "data-key": key, "aria-label": label, "aria-pressed": pressed, onclick }, text);
}

export function open(dialog) {
  for (const note of dialog.querySelectorAll("[data-problem], [data-done]")) say(note, "");
  if (dialog.open) return;
  // The week may be redrawn behind the dialog, and the browser cannot return to an element that is gone.
  const opener = document.activeElement, area = opener.closest(".grid, [data-area]");
  dialog.showModal();
  dialog.onclose = () => area && !opener.isConnected && focusOn(area, opener.dataset.key);
}

/** `more` labels a tick box, and `work` is told whether it was ticked. */
export function confirm({ title, text, action, more }, work) {
  const dialog = $("#confirm"), form = $("form", dialog);
  form.reset();
  $("#confirm-more").hidden = !more;
  $("#confirm-more span").textContent = more;
  $("#confirm-title").textContent = title;
  $("#confirm-text").textContent = text;
  $("#confirm-yes").textContent = action;
  form.onsubmit = (event) => {
    event.preventDefault();
    attempt(form, async () => {
      const done = await work(form.more.checked);
      dialog.close();
      tell(done);
    });
  };
  open(dialog);
}

for (const dialog of document.querySelectorAll("dialog")) {
  // A form stays until its request has ended, or the answer would land in whatever it was reopened for.
  const waiting = () => $("form[aria-busy]", dialog) !== null;
  $("[data-dismiss]", dialog).addEventListener("click", () => waiting() || dialog.close());
  dialog.addEventListener("cancel", (event) => waiting() && event.preventDefault());
}
