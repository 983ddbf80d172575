// The booking form's rows: what each appointment needs, how long it takes, and whether it repeats.

import { $, element, fill, option } from "./dom.js";
import { ofKind, resourceNamed, site } from "./site.js";

export const field = (row, name) => $(`[data-field=${name}]`, row);
const visitNamed = (name) => site.login.visits.find((visit) => visit.name === name);

/** As on the site, the name of a kind wins over that of one of its resources. */
function named(name) {
  const kind = ofKind(name), own = resourceNamed(name);
  return own && !kind.includes(own) ? [own] : kind;
}

/** The resources that could be the row's first. */
export const resourcesOf = (row) => named(visitNamed(field(row, "resource").value)?.needs[0] ?? field(row, "resource").value);

const names = () => [...new Set(site.login.resources.flatMap(({ kind, name }) => (named(kind).length > 1 ? [kind, name] : [name])))];
const resourceOption = (name) => option(name, named(name).length > 1 ? `${name} (any)` : name);

export function stepRow(chosen) {
  const row = $("#step").content.firstElementChild.cloneNode(true), all = names(), { visits } = site.login;
  const group = (label, options) => (visits.length ? element("optgroup", { label }, options) : options);
  fill(field(row, "resource"), option("", "Choose what to book"),
    visits.length && group("Visit types", visits.map(({ name }) => option(name))),
    group("Resources", all.map(resourceOption)));
  field(row, "resource").value = chosen ?? (all.length === 1 && !visits.length ? all[0] : "");
  return row;
}

export function showStep(row, index, rows) {
  const chosen = field(row, "resource").value, visit = visitNamed(chosen), own = resourcesOf(row), [resource] = own;
  const [what, length] = row.querySelectorAll("span"), input = field(row, "length"), timed = resource?.slot_minutes !== null;
  if (row.dataset.timed !== String(timed)) input.value = "";
  row.dataset.timed = timed;
  what.textContent = rows.length > 1 ? `Appointment ${index + 1}` : "Appointment";
  length.textContent = timed ? "Minutes" : "Lasts (days)";
  Object.assign(input, { min: timed ? 1 : 0, placeholder: timed ? (visit?.minutes ?? resource?.slot_minutes ?? "") : 0 });
  $("button", row).hidden = rows.length === 1;

  const partner = field(row, "with"), before = partner.value;
  const suits = (name) => name !== chosen && !(own.length === 1 && name === resource.name) && (named(name)[0].slot_minutes !== null) === timed;
  const partners = resource && !visit ? names().filter(suits) : [];
  fill(partner, option("", visit ? visit.needs.join(" + ") : "Nothing else"), partners.map(resourceOption));
  partner.value = partners.includes(before) ? before : "";
  partner.disabled = !partners.length;
  field(row, "times").parentElement.hidden = field(row, "times").disabled = !field(row, "every").value;
}

/** As the API takes it. */
export function stepOf(row) {
  const value = (name) => field(row, name).value, unit = row.dataset.timed === "true" ? "minutes" : "days";
  return {
    resource: [value("resource"), value("with")].filter(Boolean).join("+"),
    ...(value("length") && { [unit]: Number(value("length")) }),
    ...(value("every") && { times: Number(value("times")), every_days: Number(value("every")) }),
  };
}
