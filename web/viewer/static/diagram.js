// Draws one page of messages as lanes and arrows.

import { agent, byId, element, button, mark } from "./dom.js";

const LANE_PIXELS = 112;
const GUTTER_PIXELS = 120;
const ORDER = { patient: 1, resource: 2 };

const isNote = (row) => row.recipient === "trace";
const family = (address) => (agent(address).role in ORDER ? agent(address).role : "agent");

// When the agents outnumber the lanes, those that say least share one lane for their role.
function lanesFor(rows, kept, room) {
  const weights = new Map();
  for (const row of rows) {
    for (const address of isNote(row) ? [row.sender] : [row.sender, row.recipient]) {
      const chosen = kept.includes(address) || kept.includes(agent(address).name);
      weights.set(address, (weights.get(address) ?? 0) + (chosen ? rows.length : 1));
    }
  }
  const own = [...weights.keys()].sort((a, b) => weights.get(b) - weights.get(a));
  const folded = new Map();
  while (own.length && own.length + folded.size > room) {
    const address = own.pop();
    folded.set(family(address), [...(folded.get(family(address)) ?? []), address]);
  }
  const lanes = [...weights.keys()].filter((address) => own.includes(address)).map((address) => [address]);
  return [...lanes, ...folded.values()].sort((a, b) => (ORDER[family(a[0])] ?? 0) - (ORDER[family(b[0])] ?? 0));
}

function laneHead(addresses, onAgent) {
  const { role, name } = agent(addresses[0]);
  if (addresses.length > 1) {
    const kind = family(addresses[0]);
    const words = [element("small", {}, "sharing a lane"), element("span", {}, `${addresses.length} ${kind}s`)];
    return element("div", { class: `lane folded ${kind}` }, ...words);
  }
  const attributes = { class: `lane ${family(addresses[0])}`, title: `Only the messages of ${name}` };
  const words = [element("small", {}, role || "agent"), element("span", {}, name)];
  return button({ ...attributes, onclick: () => onAgent(addresses[0]) }, ...words);
}

function arrow(row, previous, lanes) {
  const [from, to] = [row.sender, isNote(row) ? row.sender : row.recipient].map((address) =>
    lanes.findIndex((lane) => lane.includes(address)),
  );
  const [sender, recipient] = [agent(row.sender).name, agent(row.recipient).name];
  const named = [lanes[from].length > 1 && `from ${sender}`, !isNote(row) && lanes[to].length > 1 && `to ${recipient}`];
  const classes = {
    row: true,
    aside: isNote(row),
    self: from === to && !isNote(row),
    back: to < from,
    answer: row.answer,
    yes: row.verdict === true,
    no: row.verdict === false,
    opens: previous && previous.conversation !== row.conversation,
  };
  const newDay = previous && previous.time.slice(0, 10) !== row.time.slice(0, 10);
  const day = newDay && element("span", { class: "day" }, row.time.slice(0, 10));
  const who = named.some(Boolean) && element("i", {}, ` ${named.filter(Boolean).join(" ")}`);
  const label = element("span", { class: "label" }, element("b", {}, mark(row.verdict), row.kind), who, " ", row.caption);
  const node = element(
    "div",
    {
      id: `row-${row.seq}`,
      role: "option",
      class: Object.keys(classes).filter((name) => classes[name]).join(" "),
      "aria-label": `${row.kind} from ${sender} to ${recipient}: ${row.caption}`,
      "data-seq": row.seq,
      title: row.caption,
    },
    element("span", { class: "when" }, element("b", {}, "its cause"), day, row.time.slice(11, 23)),
    element("span", { class: "track" }, element("span", { class: "arrow" }), element("span", { class: "words" }, label)),
  );
  node.style.setProperty("--from", Math.min(from, to));
  node.style.setProperty("--to", Math.max(from, to));
  return node;
}

export function draw(rows, kept, onAgent) {
  const room = Math.max(Math.floor((byId("scroller").clientWidth - GUTTER_PIXELS) / LANE_PIXELS), 3);
  const lanes = lanesFor(rows, kept, room);
  byId("diagram").style.setProperty("--lanes", lanes.length);
  byId("lanes").replaceChildren(...lanes.map((lane) => laneHead(lane, onAgent)));
  byId("lanes").dataset.day = rows[0]?.time.slice(0, 10) ?? "";
  byId("rows").replaceChildren(...rows.map((row, index) => arrow(row, rows[index - 1], lanes)));
  byId("empty").hidden = rows.length > 0;
}

export function highlight(rows, seq) {
  const chosen = rows.find((row) => row.seq === seq);
  const cause = chosen && rows.find((row) => row.id === chosen.cause);
  for (const node of byId("rows").children) {
    node.setAttribute("aria-selected", Number(node.dataset.seq) === seq);
    node.classList.toggle("cause", Number(node.dataset.seq) === cause?.seq);
  }
  if (chosen) byId("rows").setAttribute("aria-activedescendant", `row-${seq}`);
  else byId("rows").removeAttribute("aria-activedescendant");
}
