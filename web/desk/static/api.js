// The desk's only way to the server.

import { place, site } from "./site.js";

const UNKNOWN = "It is not known yet whether this took effect, because the site did not answer. Trying again is safe.";
const SIGNED_OUT = "You are signed out. Reload the page to sign in again.";
const POSSIBLE_ALONE = ["book", "move", "cancel"];

export class Problem extends Error {
  /** `outcome` is "refused" by the site, "unsent" to it, or "unknown". */
  constructor(message, outcome, body = {}) {
    super(message);
    Object.assign(this, { outcome, body });
  }
}

async function request(path, options, changing) {
  const headers = { "content-type": "application/json", "sooner-desk": encodeURIComponent(place().get("desk") ?? "") };
  let response, body;
  try {
    response = await fetch(`/api/v1/${path}`, { ...options, headers });
    body = response.status === 204 ? null : await response.json();
  } catch {
    throw new Problem(changing ? UNKNOWN : "The desk's server does not answer.", "unknown");
  }
  if (response.ok) return body;
  if (response.status === 401) throw new Problem(SIGNED_OUT, "unsent");
  if (response.status === 503) throw new Problem(body.detail, "unsent");
  if (response.status >= 500) throw new Problem(changing ? UNKNOWN : body.detail, "unknown");
  throw new Problem(body.detail, "refused", body);
}

export function get(path, query = {}, seconds = 30) {
  const given = Object.entries(query).filter(([, value]) => value !== null);
  return request(`${path}?${new URLSearchParams(given)}`, { signal: AbortSignal.timeout(seconds * 1000) }, false);
}

/** A question that is too long for an address. It changes nothing. */
export const ask = (path, body) => request(path, { method: "POST", body: JSON.stringify(body) }, false);

export async function post(path, body) {
  const alone = site.alone && POSSIBLE_ALONE.includes(path) && { alone: true };
  try {
    return await request(path, { method: "POST", body: JSON.stringify({ ...body, ...alone }) }, true);
  } finally {
    dispatchEvent(new Event("sitechanged"));
  }
}

const requestIds = new Map();

/** The same request keeps its id until it has succeeded, so that no repeat of it can act twice. */
export async function postOnce(path, body) {
  const text = JSON.stringify([path, body]);
  if (!requestIds.has(text)) requestIds.set(text, `desk-${crypto.getRandomValues(new BigUint64Array(1))[0].toString(36)}`);
  const answer = await post(path, { ...body, request_id: requestIds.get(text) });
  requestIds.delete(text);
  return answer;
}
