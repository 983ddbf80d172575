// The desk's only way to the server.

const UNKNOWN = "It is not known yet whether this took effect, because the site did not answer. Trying again is safe.";
const SIGNED_OUT = "You are signed out. Open the address that the desk printed when it last started.";

export class Problem extends Error {
  /** `outcome` is "refused" by the site, "unsent" to it, or "unknown". */
  constructor(message, outcome) {
    super(message);
    this.outcome = outcome;
  }
}

async function request(path, options) {
  const changing = options.method === "POST" && path !== "choices";
  let response, body;
  try {
    response = await fetch(`/api/v1/${path}`, options);
    body = response.status === 204 ? null : await response.json();
  } catch {
    throw new Problem(changing ? UNKNOWN : "The desk's server does not answer.", "unknown");
  }
  if (response.ok) return body;
  if (response.status === 401) throw new Problem(SIGNED_OUT, "unsent");
  if (response.status === 503) throw new Problem(body.detail, "unsent");
  if (response.status >= 500) throw new Problem(changing ? UNKNOWN : body.detail, "unknown");
  throw new Problem(body.detail, "refused");
}

export function get(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== null);
  return request(`${path}?${new URLSearchParams(given)}`, { signal: AbortSignal.timeout(30_000) });
}

export async function post(path, body) {
  try {
    return await request(path, { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) });
  } finally {
    if (path !== "choices") dispatchEvent(new Event("sitechanged"));
  }
}
