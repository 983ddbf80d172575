// What every part of the page goes by: the login, whether the department works alone, and the place in the address.

export const site = {
  login: null,
  /** True while a department's desk cannot reach the rest of the site. */
  get alone() {
    return Boolean(this.login?.alone);
  },
};

export const resourceNamed = (name) => site.login.resources.find((resource) => resource.name === name);
export const ofKind = (kind) => site.login.resources.filter((resource) => resource.kind === kind);

// The address keeps the view, the day and the department across a reload. It never names a patient.
export const place = () => new URLSearchParams(location.hash.slice(1));

export function go(changes) {
  const next = place();
  for (const [name, value] of Object.entries(changes)) value === null ? next.delete(name) : next.set(name, value);
  history.replaceState(null, "", `#${next}`);
  dispatchEvent(new Event("hashchange"));
}
