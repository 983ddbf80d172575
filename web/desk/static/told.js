// Whether a patient has heard of a change. The call list and the list of the displaced share it.

import { post } from "./api.js";
import { action, cell, element, tag } from "./dom.js";
import { nameOf } from "./people.js";
import { whenText } from "./words.js";

const MEANS = { email: "e-mail", sms: "SMS", phone: "phone" };
export const WHY_UNTOLD = {
  no_address: "No address for a message",
  failed: "The message could not be sent",
  waiting: "No message has gone out",
  unsent: "No message was sent",
};

/** For one patient's changes, which one call covers. */
export function toldCell(...changes) {
  const about = changes.find((one) => one && one.state !== "told") ?? changes[0];
  if (!about) return cell();
  const { patient, state, told } = about, key = `told ${changes[0].notification}`;
  const record = (value) => async () => {
    for (const { notification } of changes) await post("told", { notification, told: value });
  };
  if (state !== "told") {
    return cell(action("Mark as told", { key, label: `Mark as told: ${nameOf(patient)}` }, record(true)), element("small", {}, WHY_UNTOLD[state]));
  }
  return cell(
    tag(`Told by ${Object.keys(told).map((means) => MEANS[means]).join(" and ")}`, "good"), " ",
    told.phone && action("Undo", { key, style: "link small", label: `Undo told: ${nameOf(patient)}` }, record(false)),
    element("small", {}, whenText(Object.values(told)[0]), about.told_by && `, ${about.told_by}`));
}
