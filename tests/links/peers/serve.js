// What both peers share: a loopback listener, and the faults that a test has asked for.
import http from "node:http";

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export function listen(server) {
  return new Promise((resolve) => server.listen(0, "127.0.0.1", () => resolve(server.address().port)));
}

// `handle(request, text)` gives [status, body, headers]. A body that is not text is sent as JSON.
export function web(handle) {
  return listen(
    http.createServer(async (request, response) => {
      const chunks = [];
      try {
        for await (const chunk of request) chunks.push(chunk);
      } catch {
        return;
      }
      const [status, body, headers] = await handle(request, Buffer.concat(chunks).toString());
      response.writeHead(status, { "Content-Type": "application/fhir+json", ...headers });
      response.end(typeof body === "string" ? body : JSON.stringify(body ?? {}));
    }),
  );
}

// A fault applies to the next `times` requests that begin with its `on`.
export function takeFault(faults, request) {
  const fault = faults.find((one) => request.startsWith(one.on) && (one.times ?? 1) > 0);
  if (fault) fault.times = (fault.times ?? 1) - 1;
  return fault ?? {};
}

export function announce(ports) {
  console.log(JSON.stringify(ports));
  process.stdin.on("end", () => process.exit()).resume(); // so that it never outlives its test
}
