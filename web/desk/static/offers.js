// Offers that wait for a patient's answer.

import { get, post } from "./api.js";
import { $, attempt, element, redraw, say, tag, tell } from "./dom.js";
import { counted, shiftText, whenText } from "./words.js";

const MOST = 100;
const ENDED = { done: "Accepted and moved", declined: "Declined", expired: "Expired", unavailable: "No longer available" };
const withEnded = $("#with-ended");

// While the list is on show an ended offer keeps its place, or another patient's button would slide under the pointer.
const listed = new Map();

/** Draws the list, and returns the offers that have not ended. */
export async function loadOffers(patientLink) {
  const current = await get("offers"), ids = new Set(current.map((offer) => offer.offer));
  if ($("#offers").hidden) listed.clear();
  const gone = [...listed.values()].some((offer) => !(offer.state in ENDED) && !ids.has(offer.offer));
  const history = withEnded.checked && !$("#offers").hidden;
  const ended = gone || history ? (await get("offers", { ended: true })).filter((offer) => offer.state in ENDED) : [];
  for (const offer of current.slice(0, MOST)) listed.set(offer.offer, offer);
  for (const offer of ended.toReversed().filter((offer, index) => listed.has(offer.offer) || (history && index < MOST))) listed.set(offer.offer, offer);
  const open = current.filter((offer) => offer.state === "open").length;
  say($("#offer-count"), open ? String(open) : "");
  redraw($("#offer-list"), [[...listed], current.length], () => [
    [...listed.values()].map((offer) => offerCard(offer, patientLink(offer.patient, offer.offer))),
    current.length > MOST && element("p", { class: "empty" }, `These are the oldest ${MOST} of ${current.length}. A patient's own page shows all of theirs.`),
    !listed.size && element("p", { class: "card empty" }, "No offer is waiting. One appears here as soon as a patient can be seen sooner."),
  ]);
  return current;
}

withEnded.addEventListener("change", () => listed.clear());

export function offerCard(offer, heading) {
  const answer = (accept, text, style) => {
    const send = async () => tell(outcome(await post("answer", { offer: offer.offer, accept })));
    const onclick = (event) => event.detail > 1 || attempt(event.currentTarget.parentElement, send);
    return element("button", { class: style, "data-key": `${text} ${offer.offer}`, "aria-label": `${text} for ${offer.patient}`, onclick }, text);
  };
  const ended = ENDED[offer.state], others = offer.waiting_for - (offer.state === "open");
  const terms = [`Expires ${whenText(offer.expires)}`, others > 0 && `${counted(others, "other patient")} must accept too`];
  return element(
    "article",
    { class: ended ? "card offer ended" : "card offer" },
    element("header", {}, element("h3", {}, heading), offer.gains ? tag("Finishes sooner", "good") : tag("Gives way, finishes no later", "info")),
    offer.moves.map(moveLines),
    element("p", {}, !ended && terms.map((text) => text && element("small", {}, text))),
    element("footer", { class: "toolbar" },
      offer.state === "open" ? [answer(true, "Accept", "primary"), answer(false, "Decline", null)] : element("b", {}, ended ?? "Accepted, not yet moved")),
  );
}

function moveLines({ old: from, new: to }) {
  return element("div", { class: "move" },
    element("div", {}, element("b", {}, from.resource), `, ${shiftText(from, to)}`),
    element("dl", {},
      element("dt", {}, "From"), element("dd", {}, whenText(from.start)),
      element("dt", {}, "To"), element("dd", {}, element("b", {}, whenText(to.start), to.resource !== from.resource && ` at ${to.resource}`))));
}

function outcome(offer) {
  if (offer.state === "done") return `Done. ${offer.patient} now has ${offer.moves.map((move) => `${move.new.resource} on ${whenText(move.new.start)}`).join(" and ")}.`;
  if (offer.state === "accepted") return `${offer.patient} has accepted. Nothing moves until ${counted(offer.waiting_for, "other patient")} accept${offer.waiting_for === 1 ? "s" : ""} too.`;
  return `Declined. ${offer.patient} keeps the booked time.`;
}
