// Everything on the page is built here, from text nodes, so a name can never become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "onclick") node.addEventListener("click", value);
    else node.setAttribute(name, value);
  }
  node.append(...children.filter(Boolean));
  return node;
}

export const button = (attributes, ...children) => element("button", { type: "button", ...attributes }, ...children);

export function agent(address) {
  const colon = address.indexOf(":");
  return colon < 0 ? { role: "", name: address } : { role: address.slice(0, colon), name: address.slice(colon + 1) };
}

// A date is not broken at its hyphens.
export const prose = (text) =>
  text.split(/(\d{4}-\d\d-\d\d(?: \d\d:\d\d)?)/).map((part, index) => (index % 2 ? element("time", {}, part) : part));

export const number = (value) => value.toLocaleString("en");

export const mark = (verdict) => (verdict === null ? "" : verdict ? "✓ " : "✕ ");
