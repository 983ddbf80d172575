// Medplum's FHIR router and its store in memory. HTTP, next links and the capability statement are added here.
import { getStatus, indexSearchParameterBundle, indexStructureDefinitionBundle } from "@medplum/core";
import { readJson } from "@medplum/definitions";
import { FhirRouter, MemoryRepository } from "@medplum/fhir-router";
import { announce, sleep, takeFault, web } from "./serve.js";

indexStructureDefinitionBundle(readJson("fhir/r4/profiles-types.json"));
indexStructureDefinitionBundle(readJson("fhir/r4/profiles-resources.json"));
indexSearchParameterBundle(readJson("fhir/r4/search-parameters.json"));

const router = new FhirRouter();
const repo = new MemoryRepository();
let settings = { faults: [] };
let requests = [];

async function route(method, path, text, headers) {
  const request = { method, url: path, pathname: "", query: {}, params: {}, headers, config: { transactions: true } };
  const [outcome, resource] = await router.handleRequest({ ...request, body: text ? JSON.parse(text) : {} }, repo);
  return [getStatus(outcome), resource ?? outcome];
}

async function serve(request, text) {
  const url = new URL(request.url, `http://${request.headers.host}`);
  if (url.pathname === "/fhir/metadata") {
    const interaction = settings.transactions ? [{ code: "transaction" }] : [];
    return [200, { resourceType: "CapabilityStatement", rest: [{ mode: "server", interaction }] }];
  }
  if (settings.page && url.searchParams.has("_count")) url.searchParams.set("_count", settings.page);
  const [status, body] = await route(request.method, url.pathname.slice(6) + url.search, text, request.headers);
  const seen = Number(url.searchParams.get("_offset")) + (body.entry?.length ?? 0);
  if (body.type === "searchset" && settings.links && seen < body.total) {
    url.searchParams.set("_offset", seen);
    body.link = [{ relation: "next", url: url.href }];
    delete body.total;
  }
  return [status, body];
}

const port = await web(async (request, text) => {
  if (request.url === "/control") {
    const change = text ? JSON.parse(text) : {};
    if (change.clear) [settings, requests] = [{ faults: [] }, repo.clear() ?? []];
    Object.assign(settings, change);
    return [200, { requests }];
  }
  if (request.url.startsWith("/staff/")) return route(request.method, request.url.slice(7), text, request.headers);
  const line = `${request.method} ${request.url.slice(6)}`;
  requests.push({ line, at: Date.now() / 1000, headers: request.headers });
  const fault = takeFault(settings.faults, line);
  if (fault.status) return [fault.status, fault.body, fault.headers];
  await sleep(fault.before ?? 0);
  const reply = await serve(request, text);
  await sleep(fault.after ?? 0);
  return reply;
});
announce({ port });
