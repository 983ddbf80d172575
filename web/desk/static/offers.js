// Offers that wait for a patient's answer.

import { post } from "./api.js";
import { $, attempt, element, redraw, say, tag, tell } from "./dom.js";
import { counted, shiftText, whenText } from "./words.js";

const MOST = 100;

export function drawOffers(offers, patientLink) {
  const open = offers.filter((offer) => offer.state === "open").length;
  say($("#offer-count"), open ? String(open) : "");
  redraw($("#offer-list"), offers, () => [
    offers.slice(0, MOST).map((offer) => offerCard(offer, patientLink(offer.patient, offer.offer))),
    offers.length > MOST && element("p", { class: "muted" }, `These are the oldest ${MOST} of ${offers.length}. A patient's own page shows all of theirs.`),
    !offers.length && element("p", { class: "card empty" }, "No offer is waiting. One appears here as soon as a patient can be seen sooner."),
  ]);
}

export function offerCard(offer, heading) {
  const answer = (accept, text, style) => {
    const onclick = (event) =>
      attempt(event.currentTarget.parentElement, async () => tell(outcome(await post("answer", { offer: offer.offer, accept }))));
    return element("button", { class: style, "data-key": `${text} ${offer.offer}`, "aria-label": `${text} for ${offer.patient}`, onclick }, text);
  };
  return element(
    "article",
    { class: "card offer" },
    element("header", {}, element("h3", {}, heading), offer.gains ? tag("Finishes sooner", "good") : tag("Gives way, finishes no later", "info")),
    offer.moves.map(moveLines),
    element("footer", { class: "toolbar" },
      offer.state === "open"
        ? [answer(true, "Accept", "primary"), answer(false, "Decline", null)]
        : tag(offer.waiting_for ? `Accepted, waiting for ${counted(offer.waiting_for, "other")}` : "Accepted, being confirmed", "warn"),
      element("span", { class: "muted small" }, `Expires ${whenText(offer.expires)}`)),
  );
}

function moveLines({ old: from, new: to }) {
  return element("dl", { class: "move" },
    element("dt", {}, "Booked"), element("dd", {}, `${from.resource}, ${whenText(from.start)}`),
    element("dt", {}, "Offered"), element("dd", {}, element("b", {}, `${to.resource}, ${whenText(to.start)}`), element("small", {}, shiftText(from, to))));
}

function outcome(offer) {
  if (offer.state === "done") return `Done. ${offer.patient} now has ${offer.moves.map((move) => `${move.new.resource} on ${whenText(move.new.start)}`).join(" and ")}.`;
  if (offer.state === "accepted") return `${offer.patient} has accepted. Nothing moves until ${counted(offer.waiting_for, "other patient")} accept${offer.waiting_for === 1 ? "s" : ""} too.`;
  return `Declined. ${offer.patient} keeps the booked time.`;
}
