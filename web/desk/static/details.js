// The two forms on a patient's page: contact details and preferences.

import { post } from "./api.js";
import { $, attempt, confirm, element, fill, tell } from "./dom.js";
import { detailsOf, remember } from "./people.js";
import { site } from "./site.js";

const contact = $("#contact"), preferences = $("#preferences");
const CONTACT_FIELDS = { name: contact.fullname, born: contact.born, phone: contact.phone, email: contact.email, language: contact.language };
const siteBoxes = () => [...preferences.querySelectorAll("[name=sites]")];
let patient, shownContact, shownPreferences;

/** A form follows changes made elsewhere, and only those, so that typing is not lost. Null hides both. */
export function showDetails(record) {
  $("#contact-part").hidden = $("#preferences-part").hidden = !record;
  if (!record) return void (patient = shownContact = shownPreferences = null);
  patient = record.patient;
  const details = detailsOf(patient), { consent, short_notice, available, sites } = record;
  for (const [name, input] of Object.entries(CONTACT_FIELDS)) if (!shownContact || shownContact[name] !== details[name]) input.value = details[name] ?? "";
  shownContact = details;
  const stated = JSON.stringify([consent, short_notice, available, sites, site.login.sites]);
  if (stated !== shownPreferences) showPreferences(record);
  shownPreferences = stated;
}

function showPreferences({ consent, short_notice, available, sites }) {
  const { default_consent, department, sites: all } = site.login;
  preferences.consent.options[0].textContent = `The hospital's default: ${$(`option[value=${default_consent}]`, preferences).textContent.toLowerCase()}`;
  preferences.consent.value = consent ?? "";
  preferences.short_notice.checked = short_notice;
  preferences.available.value = available ?? "";
  fill($("#sites"), "Will also go to", all.map((name) =>
    element("label", { class: "check" }, element("input", { type: "checkbox", name: "sites", value: name, checked: sites.includes(name) }), name)));
  $("#sites").hidden = all.length < 2;
  $("fieldset", preferences).disabled = $("button", preferences).hidden = department !== null;
  $("#operator-only").hidden = department === null;
}

contact.addEventListener("submit", (event) => {
  event.preventDefault();
  attempt(contact, async () => {
    // Only what was edited is sent, so that a field that failed to load is not erased.
    const edited = Object.entries(CONTACT_FIELDS).filter(([name, input]) => input.value !== (shownContact[name] ?? ""));
    remember(await post("contact", { patient, ...Object.fromEntries(edited.map(([name, input]) => [name, input.value || null])) }));
    dispatchEvent(new Event("redraw"));
    tell("The contact details are saved.");
  });
});

$("#send-link").addEventListener("click", () =>
  attempt(contact, async () => {
    await post("send-link", { patient });
    tell("The portal will send a new link to the saved address or number.");
  }));

$("#revoke").addEventListener("click", () => {
  const text = "Every link that this patient has been sent stops working. Their next message brings a new one.";
  confirm({ title: "Revoke their portal links?", text, action: "Revoke" }, async () => {
    await post("revoke-links", { patient });
    return "The links are revoked.";
  });
});

preferences.addEventListener("submit", (event) => {
  event.preventDefault();
  attempt(preferences, async () => {
    const sites = siteBoxes().filter((box) => box.checked).map((box) => box.value);
    const stated = { consent: preferences.consent.value || null, short_notice: preferences.short_notice.checked, available: preferences.available.value, sites };
    await post("preferences", { patient, ...stated });
    tell("The preferences are saved.");
  });
});
