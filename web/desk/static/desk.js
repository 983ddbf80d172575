// Starts the desk, and keeps what it shows up to date.

import { get, Problem } from "./api.js";
import { openBooking } from "./booking.js";
import { CALENDARS, drawCalendar, listDepartments, loadCalendar, partial, showCalendar, showOffered } from "./calendar.js";
import { drawCalls, loadOffers, loadUntold } from "./calls.js";
import { listClosable } from "./closing.js";
import { drawConflicts, loadConflicts } from "./conflicts.js";
import { drawDisplaced, loadDisplaced } from "./displaced.js";
import { $, fill, option, say } from "./dom.js";
import "./find.js";
import { drawPatient, refreshPatient } from "./patient.js";
import { drawProposals, loadLinks, search } from "./proposals.js";
import { go, place, site } from "./site.js";
import { capitalised } from "./words.js";

const STAMP_MS = 1000;
const STALE_MS = 20_000; // Slots pass and offers expire with no change to announce.
const VIEWS = [...CALENDARS, "offers", "displaced", "conflicts", "proposals"];
const troubles = new Map();
let stamp, loginStaleAt;

function showView() {
  const view = VIEWS.find((name) => name === place().get("view")) ?? "week", searched = !$("#proposals").hidden;
  for (const name of VIEWS) {
    $(`#${name}`).hidden = name !== view;
    $(`[data-view=${name}]`).ariaCurrent = name === view ? "page" : null;
  }
  $("#calendar").hidden = !CALENDARS.includes(view);
  if (CALENDARS.includes(view)) showCalendar(view);
  if (view === "proposals" && !searched) search();
}

/** Each part is asked for on its own and one request at a time, so one that is slow or down leaves the others live. */
function feed(name, pause, load) {
  let timer, busy, again;
  return async function update() {
    again = busy;
    if (busy) return;
    clearTimeout(timer);
    busy = true;
    try {
      if (!document.hidden) await load();
      troubles.delete(name);
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      troubles.set(name, error.message);
    } finally {
      busy = false;
      timer = setTimeout(update, again ? 0 : troubles.has(name) || (name === "calendar" && partial()) ? STAMP_MS : pause);
    }
    showPulse();
  };
}

/** For what only the hub knows. */
const hubFeed = (name, load) => feed(name, STALE_MS, () => site.alone || load());

function showPulse() {
  const [trouble] = troubles.values();
  const [words, tone] = trouble ? ["Not live", "bad"] : site.alone ? ["Working alone", "warn"] : partial() ? ["Partly live", "warn"] : ["Live", "good"];
  say($("#trouble"), trouble && `${trouble}\nWhat is shown may be out of date. The desk keeps trying.`);
  say($("#pulse"), words);
  $("#pulse").className = `tag ${tone}`;
  $("#alone").hidden = !site.alone;
  for (const button of document.querySelectorAll("[data-needs-hub]")) button.disabled = site.alone;
}

const updateCalendar = feed("calendar", STALE_MS, async () => {
  if (!$("#calendar").hidden) await loadCalendar();
  drawCalendar();
});
const updatePatient = feed("patient", STALE_MS, refreshPatient);
const updateOffers = hubFeed("offers", async () => showOffered(await loadOffers()));
const updateLinks = hubFeed("links", () => site.login.department === null && loadLinks());
const slowFeeds = { offers: hubFeed("notifications", loadUntold), displaced: hubFeed("displaced", loadDisplaced), conflicts: hubFeed("conflicts", loadConflicts) };

const watch = feed("stamp", STAMP_MS, async () => {
  const latest = await get("stamp"), wasAlone = site.alone;
  if (latest === stamp && Date.now() < loginStaleAt) return;
  takeUp(await get("login"));
  if (latest !== stamp) refresh(!stamp || site.alone !== wasAlone);
  [stamp, loginStaleAt] = [latest, Date.now() + STALE_MS];
});

/** Some lists read whole calendars, so changes made elsewhere update those only while they are on show. */
function refresh(everything) {
  updateCalendar();
  updateOffers();
  updatePatient();
  for (const [view, update] of Object.entries(slowFeeds)) if (everything || !$(`#${view}`).hidden) update();
}

/** All that depends on the login and on the hospital file, which `sooner update` can change while the page is open. */
function takeUp(login) {
  if (JSON.stringify(login) === JSON.stringify(site.login)) return;
  site.login = login;
  const titleOf = (desk) => (desk === "*" ? "Operator's desk" : capitalised(desk)), own = login.department ?? "*";
  $("#whose").textContent = titleOf(own);
  document.title = `${titleOf(own)} · sooner`;
  fill($("#desks"), login.desks.map((desk) => option(desk, titleOf(desk))));
  Object.assign($("#desks"), { value: own, hidden: login.desks.length < 2 });
  $("#whose").classList.toggle("visually-hidden", login.desks.length > 1);
  $("#person").textContent = login.name;
  $("#zone").textContent = login.timezone;
  listDepartments();
  listClosable();
}

function start() {
  $("#book").disabled = false;
  $("#book").addEventListener("click", () => openBooking());
  $("#desks").addEventListener("change", ({ target }) => {
    go({ desk: target.value, department: null, resource: null });
    location.reload(); // Nothing that was learnt with one department's key may stay on show under another's.
  });
  for (const view of VIEWS) $(`[data-view=${view}]`).addEventListener("click", () => go({ view }));
  for (const button of document.querySelectorAll("[data-print]")) button.addEventListener("click", () => print());
  $("#with-ended").addEventListener("change", updateOffers);
  addEventListener("hashchange", () => (showView(), refresh(false)));
  addEventListener("sitechanged", () => refresh(true));
  addEventListener("redraw", () => [drawCalendar, drawCalls, drawDisplaced, drawConflicts, drawProposals, drawPatient].forEach((draw) => draw()));
  document.addEventListener("visibilitychange", () => refresh(true));
  showView();
  watch();
  updateLinks();
}

try {
  takeUp(await get("login"));
  start();
} catch (problem) {
  if (!(problem instanceof Problem)) throw problem;
  if (problem.outcome === "refused" && place().has("desk")) location.replace("/"); // A link to somebody else's desk.
  say($("#trouble"), `${problem.message} Reload the page to try again.`);
}
