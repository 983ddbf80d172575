// Starts the desk, and keeps what it shows up to date.

import { get, Problem } from "./api.js";
import { openBooking, setUpBooking } from "./booking.js";
import { drawDisplaced, openClosing, setUpClosing } from "./closing.js";
import { $, fill, option, say } from "./dom.js";
import "./find.js";
import { loadOffers } from "./offers.js";
import { openPatient, patientLink, refreshPatient, setUpPatient, showOwnOffers } from "./patient.js";
import { drawWeek } from "./week.js";
import { addDays, capitalised, slotText, weekText } from "./words.js";

const STAMP_MS = 1000;
const STALE_MS = 20_000; // Slots pass and offers expire with no change to announce.
const VIEWS = ["week", "offers", "displaced"];
const MANY_RESOURCES = 12;
const troubles = new Map();
let login, week, stamp, offers = [];

// The address keeps the view, the week and the department across a reload. It never names a patient.
const place = () => new URLSearchParams(location.hash.slice(1));

function go(changes) {
  const next = place();
  for (const [name, value] of Object.entries(changes)) value === null ? next.delete(name) : next.set(name, value);
  history.replaceState(null, "", `#${next}`);
  showView();
  refresh(false);
}

function showView() {
  const view = VIEWS.find((name) => name === place().get("view")) ?? "week";
  for (const name of VIEWS) {
    $(`#${name}`).hidden = name !== view;
    $(`[data-view=${name}]`).ariaCurrent = name === view ? "page" : null;
  }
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
      timer = setTimeout(update, again ? 0 : troubles.has(name) || (name === "week" && partial()) ? STAMP_MS : pause);
    }
    showPulse();
  };
}

const partial = () => week?.resources.some(({ days }) => !days);

function showPulse() {
  const [trouble] = troubles.values(), silent = partial();
  say($("#trouble"), trouble && `${trouble}\nWhat is shown may be out of date. The desk keeps trying.`);
  say($("#pulse"), trouble ? "Not live" : silent ? "Partly live" : "Live");
  $("#pulse").className = `tag ${trouble ? "bad" : silent ? "warn" : "good"}`;
}

const updateWeek = feed("week", STALE_MS, async () => {
  week = await get("week", { day: place().get("day"), department: $("#department").value || null });
  const latest = await get("login"); // After the week, so that it has every resource that the week has.
  if (JSON.stringify(latest) !== JSON.stringify(login)) takeUp(latest);
  say($("#week-title"), weekText(week.monday));
  if (document.activeElement !== $("#day")) $("#day").value = place().get("day") ?? week.today;
  drawWeek(week, login.resources, offers);
});

const updateOffers = feed("offers", STALE_MS, async () => {
  offers = await loadOffers(patientLink);
  showOwnOffers(offers);
  if (week) drawWeek(week, login.resources, offers);
});

const updatePatient = feed("patient", STALE_MS, refreshPatient);
const updateDisplaced = feed("displaced", STALE_MS, async () => drawDisplaced(await get("displaced")));

const watch = feed("stamp", STAMP_MS, async () => {
  const before = stamp;
  stamp = await get("stamp");
  if (stamp !== before) refresh(!before);
});

/** Finding the displaced reads whole calendars, so changes made elsewhere do that only while they are on show. */
function refresh(everything = true) {
  updateWeek();
  updateOffers();
  updatePatient();
  if (everything || !$("#displaced").hidden) updateDisplaced();
}

/** All that depends on the hospital file, which `sooner update` can change while the page is open. */
function takeUp(latest) {
  login = latest;
  const whose = login.department === null ? "Operator's desk" : capitalised(login.department);
  $("#whose").textContent = whose;
  document.title = `${whose} · sooner`;
  $("#zone").textContent = login.timezone;
  const departments = [...new Set(login.resources.map(({ department }) => department))];
  const select = $("#department"), usual = login.resources.length > MANY_RESOURCES ? departments[0] : "";
  fill(select, option("", "All departments"), departments.map((name) => option(name, capitalised(name))));
  select.value = ["", ...departments].find((name) => name === place().get("department")) ?? usual;
  select.hidden = departments.length < 2;

  setUpPatient(login);
  setUpClosing(login, (displaced) => displaced && go({ view: "displaced" }));
  setUpBooking(login, (patient, booked) => openPatient(patient, { message: `Booked: ${booked.map(({ slot }) => slotText(slot)).join("; ")}.` }));
}

function start() {
  takeUp(login);
  $("#department").addEventListener("change", ({ target }) => go({ department: target.value }));
  $("#book").disabled = false;
  $("#book").addEventListener("click", () => openBooking());
  $("#close").addEventListener("click", () => week && openClosing(week.monday > week.today ? week.monday : week.today));
  const turn = (days) => week && go({ day: addDays(place().get("day") ?? week.today, days) });
  $("#previous").addEventListener("click", () => turn(-7));
  $("#next").addEventListener("click", () => turn(7));
  $("#this-week").addEventListener("click", () => go({ day: null }));
  $("#day").addEventListener("change", ({ target }) => target.value && target.validity.valid && go({ day: target.value }));
  for (const view of VIEWS) $(`[data-view=${view}]`).addEventListener("click", () => go({ view }));
  $("#with-ended").addEventListener("change", updateOffers);
  addEventListener("hashchange", () => go({}));
  addEventListener("sitechanged", () => refresh());
  document.addEventListener("visibilitychange", () => refresh());
  showView();
  watch();
}

try {
  login = await get("login");
} catch (problem) {
  say($("#trouble"), `${problem.message} Reload the page to try again.`);
}
if (login) start();
