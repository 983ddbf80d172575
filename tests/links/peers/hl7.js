// A record system with a book in memory, on Medplum's HL7 parser and MLLP connection. It queues its messages until each
// is acknowledged, as an interface engine does.
import net from "node:net";
import { Hl7Message } from "@medplum/core";
import { Hl7Client, Hl7Connection } from "@medplum/hl7";
import { announce, listen, sleep, takeFault, web } from "./serve.js";

const book = {};
const queue = [];
const requests = [];
const settings = { faults: [] };
let count = 0;

const stamp = () => `${new Date().toISOString().replace(/[-:TZ]/g, "")}+0000`;

function segments(id, { patient, resource, start, end, cancelled }) {
  return [
    `SCH||${id}|||||||||^^^${start}^${end}||||||||||||||${cancelled ? "Cancelled" : "Booked"}`,
    `PID|1||${patient}^^^EHR^MR||Müller^Zoë||19600304`,
    "RGS|1",
    `AIG|1||${resource}|||||${start}`,
  ];
}

function header(type) {
  return `MSH|^~\\&|EHR|HOSPITAL|SOONER|HOSPITAL|${stamp()}||${type}|m${++count}|P|2.5.1||||||UNICODE UTF-8`;
}

function tell(id, event) {
  queue.push([header(`SIU^${event}^SIU_S12`), ...segments(id, book[id])].join("\r"));
}

function wanted(message) {
  const resource = message.getSegment("AIG").getComponent(3, 1);
  const arq = message.getSegment("ARQ");
  if (!arq) {
    const sch = message.getSegment("SCH");
    return [sch.getComponent(2, 1), { resource, start: sch.getComponent(11, 4), end: sch.getComponent(11, 5) }];
  }
  const start = arq.getComponent(11, 1);
  const iso = start.replace(/(....)(..)(..)(..)(..)(..)/, "$1-$2-$3T$4:$5:$6Z");
  const end = new Date(Date.parse(iso) + 60_000 * Number(arq.getComponent(9, 1)));
  return [arq.getComponent(2, 1), { resource, start, end: end.toISOString().replace(/[-:T]/g, "").slice(0, 14) }];
}

async function onRequest({ message, connection }) {
  const [id, slot] = wanted(message);
  requests.push({ id, ...slot, type: message.header.getField(9).toString() });
  const fault = takeFault(settings.faults, id);
  await sleep(fault.before ?? 0);
  const rival = ([other, one]) => other !== id && !one.cancelled && one.resource === slot.resource && one.start === slot.start;
  const fits = book[id] && !book[id].cancelled && (settings.overbook || !Object.entries(book).some(rival));
  const code = fault.code ?? (fits ? "AA" : "AE");
  if (code === "AA") Object.assign(book[id], slot);
  if (code === "AA" && settings.echo) tell(id, "S13");
  const msa = `MSA|${code}|${message.header.getField(10)}`;
  const granted = message.getSegment("ARQ") && code === "AA";
  const lines = granted ? [header("SRR^S02^SRR_S01"), msa, ...segments(id, book[id])] : [header("ACK^S13^ACK"), msa];
  await sleep(fault.after ?? 0);
  if (!connection.isClosed()) connection.send(Hl7Message.parse(lines.join("\r")));
}

async function deliver() {
  for (; ; await sleep(20)) {
    if (!queue.length || !settings.link) continue;
    const client = new Hl7Client({ host: "127.0.0.1", port: settings.link });
    try {
      while (queue.length) {
        const ack = await client.sendAndWait(Hl7Message.parse(queue[0]), { timeoutMs: 2000 });
        if (ack.getSegment("MSA").getField(1).toString() !== "AA") console.error(ack.toString());
        queue.shift();
      }
    } catch {
      await sleep(100);
    }
    client.close().catch(() => {});
  }
}

const mllp = await listen(
  net.createServer((socket) => {
    socket.on("error", () => {});
    new Hl7Connection(socket).addEventListener("message", onRequest);
  }),
);
const port = await web((_, text) => {
  const { put, ...change } = text ? JSON.parse(text) : {};
  Object.assign(settings, change);
  for (const [id, fields] of Object.entries(put ?? {})) {
    const event = fields.cancelled ? "S15" : book[id] ? "S13" : "S12";
    book[id] = { ...book[id], cancelled: false, ...fields };
    tell(id, event);
  }
  return [200, { book, requests, queued: queue.length }];
});
deliver();
announce({ port, mllp });
