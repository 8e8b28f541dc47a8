// Carries out the commands of clients/scenarios.
import { once } from "node:events";
import { writeSync } from "node:fs";
import { createInterface } from "node:readline";
import { Client, RubiconError } from "rubicon-client";

/** @import { Change, Hold, KeyChange, Leader } from "rubicon-client" */
/**
 * @typedef {{ id: number, op: string, name?: string, value?: string, hex?: string, ttl?: number, wait?: number,
 *   shared?: boolean, limit?: number, absent?: boolean, task?: number }} Command
 * @typedef {{ endpoints: string[], secret?: string, ca_file?: string, cert_file?: string, key_file?: string }} Config
 */

/** @type {Map<number, Hold>} */
const holds = new Map();
/** @type {Map<number, AbortController>} */
const stops = new Map();

/** @param {number} id @param {(string | number)[]} words */
const report = (id, ...words) => writeSync(3, `${[id, ...words].join(" ")}\n`);

/** @param {string} text @returns {unknown} */
const parse = (text) => JSON.parse(text);

/** @param {Client} client @param {Command} command */
async function run(client, { id, op, name = "", value = "", hex, ttl, wait, shared, limit, absent, task = 0 }) {
  const stop = new AbortController();
  stops.set(id, stop);
  const { signal } = stop;
  const guard = holds.get(task);
  const when = absent ? [{ key: name, exists: false }] : [];
  /** @param {(string | number)[]} words */
  const say = (...words) => report(id, ...words);
  /** @param {Leader | null} leader */
  const sayLeader = (leader) => (leader ? say("leader", leader.value) : say("none"));
  /** @param {unknown[] | undefined} state @param {Change | KeyChange} change */
  const sayChange = (state, change) => {
    if (state) say("state", state.length);
    for (const event of change.events) say(event.kind, event.value);
  };
  /** @param {Hold} hold */
  const work = async (hold) => {
    holds.set(id, hold);
    hold.signal.addEventListener("abort", () => {
      const reason = hold.signal.reason instanceof RubiconError ? String(hold.signal.reason.reason) : "";
      if (reason !== "unlocked" && reason !== "closed") say("lost", reason);
    });
    say("held", hold.token);
    await once(signal, "abort");
  };
  switch (op) {
    case "lock":
      return client.withLock(name, work, { ttl, wait, shared, limit, value, signal });
    case "campaign": {
      const hold = await client.campaign(name, value);
      await work(hold);
      return hold.release();
    }
    case "register": {
      const registration = await client.register(name, value, { ttl });
      say("registered");
      await once(signal, "abort");
      return registration.release();
    }
    case "stop":
      return stops.get(task)?.abort();
    case "check": {
      const hold = guard?.signal;
      const wall = Date.now.bind(Date);
      if (value === "hog") Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, (ttl ?? 0) * 1000);
      if (value === "suspend") Date.now = () => wall() + (ttl ?? 0) * 1000;
      return say(hold?.aborted ? "lost" : "held");
    }
    case "update":
      return guard?.update(value);
    case "leader":
      return sayLeader(await client.leader(name));
    case "observe":
      for await (const leader of client.observe(name, { signal })) sayLeader(leader);
      return;
    case "watch":
      for await (const change of client.watch({ name }, { signal })) sayChange(change.locks, change);
      return;
    case "watch_keys":
      for await (const change of client.watchKeys({ prefix: name }, { signal })) sayChange(change.keys, change);
      return;
    case "put":
      return client.put(name, hex ? Buffer.from(hex, "hex") : value, { guard, when });
    case "get": {
      const entry = await client.get(name);
      if (!entry) return say("none");
      const data = entry.value_base64 ? Buffer.from(entry.value_base64, "base64") : Buffer.from(entry.value);
      return say("value", data.toString("hex"));
    }
    case "list":
      return say("keys", (await client.getPrefix(name)).length);
    case "add":
      return say("sum", await client.add(name, 1, { guard }));
    case "delete":
      return say("deleted", await client.delete({ prefix: name }, { guard }));
    case "txn": {
      const txn = await client.txn([{ put: { key: name, value } }], { guard, when, otherwise: [{ get: { key: name } }] });
      return say(txn.succeeded ? "then" : "else", ...txn.results.flatMap((result) => result.entry?.value ?? []));
    }
    case "put_otherwise":
      return client.txn([], { guard, when, otherwise: [{ put: { key: name, value } }] });
    case "close":
      return client.close();
  }
}

/** @param {number} id @param {() => Promise<unknown>} work */
async function reporting(id, work) {
  try {
    await work();
    report(id, "done");
  } catch (error) {
    if (error instanceof RubiconError) report(id, "error", error.code, error.message);
    else if (stops.get(id)?.signal.aborted) report(id, "stopped");
    else throw error;
  }
}

await reporting(0, async () => {
  const { endpoints, secret, ca_file, cert_file, key_file } = /** @type {Config} */ (parse(process.argv[2] ?? ""));
  const client = new Client(endpoints, { secret, caFile: ca_file, certFile: cert_file, keyFile: key_file });
  for await (const line of createInterface({ input: process.stdin })) {
    const command = /** @type {Command} */ (parse(line));
    void reporting(command.id, () => run(client, command));
  }
  await client.close();
});
