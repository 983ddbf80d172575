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
  const [role, ...rest] = address.split(":");
  const name = rest.join(":");
  // A client's address ends in a nonce, which means nothing to a reader.
  if (role === "operator") return { role: "client", name: role };
  if (role === "desk") return { role, name: name.replace(/\/[^/]*$/, "") };
  return rest.length ? { role, name } : { role: "", name: role };
}

// A date is not broken at its hyphens.
export const prose = (text) =>
  text.split(/(\d{4}-\d\d-\d\d(?: \d\d:\d\d)?)/).map((part, index) => (index % 2 ? element("time", {}, part) : part));

export const number = (value) => value.toLocaleString("en");

export const mark = (verdict) => (verdict === null ? "" : verdict ? "✓ " : "✕ ");
