// The address holds the filter, the page and the chosen message, so Back retraces a jump and a link can be passed on.

import { draw, highlight } from "./diagram.js";
import { agent, button, byId, element, number } from "./dom.js";
import { dealItem, showMessage, showStory, showTab, wireTabs } from "./panels.js";

const FILTERS = { agent: "Agent", kind: "Kind", deal: "Deal", conversation: "Conversation", since: "From", until: "Until" };
const POLL_MILLISECONDS = 700;
const END = Number.MAX_SAFE_INTEGER;
const CONTEXT_ROWS = 8;

let state = new URLSearchParams(location.search);
let trace = {};
let page = { rows: [] };
let message = null;
let nextDeals = null;
let dealsFilter = null;

const chosen = () => Number(state.get("message")) || null;
const following = () => byId("follow").checked;
const pick = (names) => new URLSearchParams([...state].filter(([name]) => names.includes(name)));

async function get(path, query = "") {
  const response = await fetch(`api/${path}?${query}`).catch(() => {
    throw new Error("The viewer's server does not answer. Start `sooner trace view` again.");
  });
  const answer = await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(typeof answer.detail === "string" ? answer.detail : "This address is not valid. Clear the filters.");
  return answer;
}

// One action at a time, in order, so that a slow answer never overwrites a later one.
let queue = Promise.resolve();
function act(action, quietly = false) {
  queue = queue.then(async () => {
    try {
      await action();
      if (!quietly) byId("problem").hidden = true;
    } catch (error) {
      byId("problem").textContent = error.message;
      byId("problem").hidden = false;
    }
    // A button that was used may have gone with the redraw, and the keyboard must have somewhere to be.
    if (!quietly && (document.activeElement === document.body || document.activeElement.disabled)) {
      byId("rows").focus({ preventScroll: true });
    }
  });
  return queue;
}

function change(changes, remember = true) {
  for (const [name, value] of Object.entries(changes)) {
    state.delete(name);
    for (const one of [value].flat()) if (one !== null) state.append(name, one);
  }
  history[remember ? "pushState" : "replaceState"](null, "", `?${state}`);
}

const noFilters = () => Object.fromEntries(Object.keys(FILTERS).map((name) => [name, null]));
const redraw = () => {
  draw(page.rows, state.getAll("agent"), (address) => only("agent", address));
  highlight(page.rows, chosen());
};

async function loadPage() {
  showChips();
  page = await get("messages", pick([...Object.keys(FILTERS), "start", "end"]));
  redraw();
  const [first, last] = [page.rows[0]?.seq, page.rows.at(-1)?.seq];
  byId("range").textContent = first ? `Rows ${number(first)} to ${number(last)}` : "";
  byId("position").value = page.later || !page.earlier ? (first ?? 0) : trace.last;
  byId("first").disabled = byId("earlier").disabled = !page.earlier;
  byId("last").disabled = byId("later").disabled = !page.later;
  byId("scroller").scrollTop = state.has("end") ? byId("scroller").scrollHeight : 0;
}

async function loadMessage() {
  highlight(page.rows, chosen());
  if (!following()) byId(`row-${chosen()}`)?.scrollIntoView({ block: "nearest" });
  message = chosen() && (await get(`messages/${chosen()}`));
  showMessage(message, { jump: (row) => act(() => jump(row)), only });
}

async function loadDeals(more = false) {
  const query = pick(["agent", "since", "until"]);
  dealsFilter = query.toString();
  for (const [name, value] of Object.entries(more ? nextDeals : {})) query.set(name, value);
  const answer = await get("deals", query);
  const focused = document.activeElement.dataset.deal;
  const items = answer.deals.map((deal) => dealItem(deal, trace.live, () => act(() => openDeal(deal))));
  byId("deals")[more ? "append" : "replaceChildren"](...items);
  if (focused) items.find((item) => item.firstChild.dataset.deal === focused)?.firstChild.focus();
  if (more) items[0]?.firstChild.focus();
  nextDeals = answer.next;
  byId("more-deals").hidden = !nextDeals;
  byId("no-deals").hidden = byId("deals").children.length > 0;
}

async function load() {
  await loadPage();
  await loadMessage();
  if (dealsFilter !== pick(["agent", "since", "until"]).toString()) await loadDeals();
}

function refilter(changes) {
  change({ ...changes, start: null, end: following() ? END : null });
  return load();
}

const only = (name, value) => act(() => refilter({ ...noFilters(), [name]: value }));

async function turnTo(place, select = null) {
  byId("follow").checked = false;
  change({ start: null, end: null, ...place }, false);
  await loadPage();
  if (select !== null) await choose(page.rows.at(select));
}

async function choose(row, remember = false) {
  if (!row) return;
  byId("follow").checked = false;
  // The end of a site's trace moves on, so the page is pinned where it is.
  change({ message: row.seq, start: page.rows[0].seq, end: null }, remember);
  showTab("message");
  await loadMessage();
}

// Filters that hide the message give way to its conversation.
async function jump(row) {
  if (page.rows.some((shown) => shown.seq === row.seq)) return choose(row, true);
  byId("follow").checked = false;
  const upToIt = () => get("messages", `${pick(Object.keys(FILTERS))}&end=${row.seq}`).then((found) => found.rows);
  change({ message: row.seq });
  let rows = await upToIt();
  if (rows.at(-1)?.seq !== row.seq) {
    change({ ...noFilters(), conversation: row.conversation }, false);
    rows = await upToIt();
  }
  change({ start: (rows.at(-CONTEXT_ROWS) ?? rows[0]).seq, end: null }, false);
  await load();
}

async function openDeal(deal) {
  byId("follow").checked = false;
  const { rows } = await get("messages", new URLSearchParams({ conversation: deal.conversation, end: deal.seq }));
  const start = (rows.at(-2 * CONTEXT_ROWS) ?? rows[0]).seq;
  change({ ...noFilters(), conversation: deal.conversation, start, end: null, message: deal.seq });
  for (const item of byId("deals").querySelectorAll("button")) item.setAttribute("aria-current", item.dataset.deal === deal.id);
  await loadPage();
  byId(`row-${deal.seq}`)?.scrollIntoView({ block: "center" });
  await loadMessage();
}

async function step(by) {
  const index = page.rows.findIndex((row) => row.seq === chosen());
  if (index < 0) return choose(page.rows.at(by < 0 ? -1 : 0));
  if (by > 0 && index === page.rows.length - 1 && page.later) return later(0);
  if (by < 0 && index === 0 && page.earlier) return earlier(-1);
  return choose(page.rows[Math.min(Math.max(index + by, 0), page.rows.length - 1)]);
}

const later = (select) => turnTo({ start: page.rows.at(-1).seq + 1 }, select);
const earlier = (select) => turnTo({ end: page.rows[0].seq - 1 }, select);

function showChips() {
  const chips = [...pick(Object.keys(FILTERS))].map(([name, value]) => {
    const text = `${FILTERS[name]}: ${name === "agent" ? agent(value).name : value}`;
    const onclick = () => act(() => refilter({ [name]: state.getAll(name).filter((other) => other !== value) }));
    return button({ onclick, "aria-label": `Remove the filter ${text}` }, `${text} ✕`);
  });
  if (chips.length > 1) chips.push(button({ onclick: () => act(clearFilters) }, "Clear all"));
  byId("chips").replaceChildren(...chips.map((chip) => element("li", {}, chip)));
}

function applyForm(event) {
  event.preventDefault();
  const typed = ["agent", "kind", "deal", "since", "until"].map((name) => [name, byId(name).value.trim()]);
  byId("filters").reset();
  act(() => {
    const several = (name, value) => (["agent", "kind"].includes(name) ? [...new Set([...state.getAll(name), value])] : value);
    const changes = typed.filter(([, value]) => value).map(([name, value]) => [name, several(name, value)]);
    return refilter(Object.fromEntries(changes));
  });
}

async function loadTrace() {
  const before = trace;
  trace = await get("trace");
  const count = `${number(trace.last - trace.first + 1)} messages${trace.first > 1 ? ", the oldest trimmed" : ""}`;
  document.title = `${trace.name} - trace - sooner`;
  byId("name").textContent = trace.name;
  byId("about").textContent = `${count} · ${trace.simulated ? "simulated, so times are virtual" : `times in ${trace.zone}`}`;
  byId("follow-label").hidden = !trace.live;
  Object.assign(byId("position"), { min: trace.first, max: trace.last });
  if (String(before.kinds) !== String(trace.kinds)) showKinds();
  return trace.last !== before.last;
}

function showKinds() {
  const option = (value, text = value) => element("option", { value }, text);
  const familyOf = (kind) => kind.split(".")[0];
  const groups = [...new Set(trace.kinds.map(familyOf))].map((family) => {
    const kinds = trace.kinds.filter((kind) => familyOf(kind) === family);
    const all = kinds.length > 1 && option(family, `every ${family} message`);
    return element("optgroup", { label: family }, all, ...kinds.map((kind) => option(kind)));
  });
  byId("kind").replaceChildren(option("", "Any"), ...groups);
}

async function suggestAgents() {
  const begins = byId("agent").value;
  const found = await get("agents", new URLSearchParams({ begins })).catch(() => []);
  if (begins === byId("agent").value) byId("agents").replaceChildren(...found.map((value) => element("option", { value })));
}

async function explain() {
  const open = (conversation) => {
    byId("follow").checked = false;
    only("conversation", conversation);
  };
  try {
    showStory(await get("why", pick(["appointment"])), open);
  } catch (error) {
    byId("story").replaceChildren(element("p", { class: "note warn" }, error.message));
  }
}

async function poll() {
  await act(async () => {
    if (!(await loadTrace())) return;
    if (following()) {
      await loadPage();
      await loadDeals();
    } else if (page.rows.length) {
      byId("last").disabled = false;
    }
  }, true);
  setTimeout(poll, POLL_MILLISECONDS);
}

function followFromEnd() {
  change({ start: null, end: END }, false);
  dealsFilter = null;
  return load();
}

// The diagram stays where it is, with the messages that were hidden put back.
function clearFilters() {
  const shown = page.rows.find((row) => row.seq === chosen()) ?? page.rows[0];
  if (following() || !shown) return refilter(noFilters());
  change({ ...noFilters(), start: Math.max(shown.seq - CONTEXT_ROWS, 0), end: null });
  return load();
}

const KEYS = {
  ArrowDown: () => step(1),
  ArrowUp: () => step(-1),
  PageDown: () => step(10),
  PageUp: () => step(-10),
  Home: () => turnTo({}, 0),
  End: () => turnTo({ end: END }, -1),
  ArrowLeft: () => message?.caused_by && jump(message.caused_by),
  c: () => KEYS.ArrowLeft(),
  ArrowRight: () => message?.led_to[0] && jump(message.led_to[0]),
  d: () => message?.deal && refilter({ ...noFilters(), deal: message.deal }),
  v: () => message && refilter({ ...noFilters(), conversation: message.conversation }),
  Escape: clearFilters,
  "/": () => byId("agent").focus(),
};

function wire() {
  const on = (id, type, action) => byId(id).addEventListener(type, (event) => act(() => action(event)));
  byId("rows").addEventListener("keydown", (event) => {
    if (!Object.hasOwn(KEYS, event.key) || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    act(KEYS[event.key]);
  });
  on("rows", "click", (event) => {
    const seq = Number(event.target.closest(".row")?.dataset.seq);
    return choose(page.rows.find((row) => row.seq === seq));
  });
  on("first", "click", () => turnTo({}));
  on("earlier", "click", () => earlier());
  on("later", "click", () => later());
  on("last", "click", () => turnTo({ end: END }));
  on("position", "change", (event) => turnTo({ start: event.target.value }));
  on("more-deals", "click", () => nextDeals && loadDeals(true));
  on("follow", "change", () => following() && followFromEnd());
  byId("filters").addEventListener("submit", applyForm);
  for (const type of ["focus", "input"]) byId("agent").addEventListener(type, suggestAgents);
  byId("ask-why").addEventListener("submit", (event) => {
    event.preventDefault();
    change({ appointment: byId("appointment").value.trim() }, false);
    act(explain);
  });
  byId("show-keys").addEventListener("click", () => byId("keys").showModal());
  byId("skip").addEventListener("click", (event) => {
    event.preventDefault();
    byId("rows").focus();
  });
  addEventListener("popstate", () =>
    act(() => {
      state = new URLSearchParams(location.search);
      byId("follow").checked = false;
      return load();
    }),
  );
  addEventListener("resize", redraw);
  wireTabs();
}

wire();
showTab(state.has("appointment") ? "why" : chosen() ? "message" : "deals");
act(async () => {
  await loadTrace();
  byId("follow").checked = trace.live && !state.has("start") && !chosen();
  // A run opens with hundreds of greetings, so the first screen is the turn that made its first deal.
  if (!trace.live && !state.size && trace.opening) change({ start: trace.opening }, false);
  await (following() ? followFromEnd() : load());
  byId("appointment").value = state.get("appointment") ?? "";
  if (state.has("appointment")) await explain();
}, true).then(() => trace.live && poll());
