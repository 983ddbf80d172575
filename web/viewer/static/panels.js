// What stands beside the diagram: the deals, one message, and an appointment's story.

import { agent, button, byId, element, mark, number, prose } from "./dom.js";

const TABS = ["deals", "message", "why"];
const OUTCOMES = { committed: ["good", "✓ committed"], aborted: ["bad", "✕ aborted"], offered: ["info", "? offered"], open: ["warn", "… open"] };
const LONGEST_BODY = 20_000;

export function showTab(name) {
  for (const tab of TABS) {
    byId(`tab-${tab}`).setAttribute("aria-selected", tab === name);
    byId(`tab-${tab}`).tabIndex = tab === name ? 0 : -1;
    byId(`panel-${tab}`).hidden = tab !== name;
  }
}

export function wireTabs() {
  TABS.forEach((tab, index) => {
    byId(`tab-${tab}`).addEventListener("click", () => showTab(tab));
    byId(`tab-${tab}`).addEventListener("keydown", (event) => {
      const step = { ArrowLeft: TABS.length - 1, ArrowRight: 1 }[event.key];
      if (!step) return;
      const next = TABS[(index + step) % TABS.length];
      showTab(next);
      byId(`tab-${next}`).focus();
    });
  });
}

export function dealItem(deal, live, onclick) {
  const [tone, outcome] = OUTCOMES[deal.outcome];
  const tag = element("span", { class: `tag ${tone}` }, outcome);
  const about = element("small", {}, element("span", {}, live ? deal.time : `Deal ${deal.id}`), tag);
  const [what, how] = [element("b", {}, deal.headline), element("span", { class: "how" }, ...prose(deal.detail))];
  return element("li", {}, button({ "data-deal": deal.id, title: `Deal ${deal.id}`, onclick }, what, how, about));
}

const sentences = (lines) => element("ul", {}, ...lines.map((line) => element("li", {}, ...prose(line))));
const link = (text, onclick) => button({ class: "link", onclick }, text);

function neighbour(row, jump) {
  const route = element("small", {}, `${agent(row.sender).name} → ${agent(row.recipient).name}`);
  const kind = element("b", {}, mark(row.verdict), row.kind);
  return element("li", {}, button({ onclick: () => jump(row) }, kind, " ", ...prose(row.caption), route));
}

// Short lists and slots stay on one line, so that a body fits the panel.
function pretty(value, indent = "") {
  const flat = JSON.stringify(value);
  if (value === null || typeof value !== "object" || flat.length + indent.length <= 38) return flat;
  const [inner, list] = [`${indent}  `, Array.isArray(value)];
  const lines = Object.entries(value).map(([key, item]) => inner + (list ? "" : `${JSON.stringify(key)}: `) + pretty(item, inner));
  return `${list ? "[" : "{"}\n${lines.join(",\n")}\n${indent}${list ? "]" : "}"}`;
}

function body(fields) {
  const text = pretty(fields);
  const node = element("pre", { id: "body" }, text.slice(0, LONGEST_BODY));
  const rest = text.length > LONGEST_BODY && link("Show the whole body", () => { node.textContent = text; rest.remove(); });
  return [node, rest];
}

export function showMessage(message, { jump, only }) {
  if (!message) {
    const hint = "Click a message, or go to the diagram and press ↓.";
    byId("panel-message").replaceChildren(element("p", { class: "muted" }, hint));
    return;
  }
  const facts = {
    From: link(message.sender, () => only("agent", message.sender)),
    To: link(message.recipient, () => only("agent", message.recipient)),
    Time: message.time,
    Id: `${message.id} (row ${number(message.seq)})`,
    Conversation: link(message.conversation, () => only("conversation", message.conversation)),
    Deal: message.deal && link(message.deal, () => only("deal", message.deal)),
  };
  const terms = Object.entries(facts).filter(([, value]) => value);
  const list = (id, rows) => element("ul", { id, class: "links" }, ...rows.map((row) => neighbour(row, jump)));
  const uncaused = message.cause ? `${message.cause}, which is not in the trace.` : "None: its sender began this.";
  const parts = [
    element("h2", {}, mark(message.verdict), message.kind),
    element("p", {}, ...prose(message.caption)),
    element("dl", {}, ...terms.flatMap(([term, value]) => [element("dt", {}, term), element("dd", {}, value)])),
    element("h3", {}, "Cause"),
    message.caused_by ? list("cause", [message.caused_by]) : element("p", { class: "muted" }, uncaused),
    element("h3", {}, "Body"),
    ...body(message.body),
    ...(message.story ? [element("h3", {}, message.story.title), sentences(message.story.lines)] : []),
    ...(message.led_to.length ? [element("h3", {}, "Led to"), list("effects", message.led_to)] : []),
  ];
  byId("panel-message").replaceChildren(...parts.filter(Boolean));
}

export function showStory(story, open) {
  const chapters = story.chapters.flatMap((chapter) => [
    element("h3", {}, chapter.title),
    sentences(chapter.lines),
    chapter.conversation && link("Show these messages", () => open(chapter.conversation)),
  ]);
  const summary = element("div", { class: `note ${story.moved ? "good" : ""}` }, ...prose(story.summary.join(" ")));
  byId("story").replaceChildren(summary, ...chapters.filter(Boolean));
}
