import { hostname } from "node:os";
import { isDeepStrictEqual } from "node:util";
import { dump, load } from "./bytes.js";
import { Cluster } from "./cluster.js";
import { parseEndpoints } from "./endpoints.js";
import { hasCode, invalid } from "./errors.js";
import { acquire } from "./hold.js";
import { Registration } from "./registration.js";
import { follow } from "./watch.js";

export { RubiconError } from "./errors.js";

/** @import * as api from "./index.js" */
/** @import { Body } from "./wire.js" */

const DEFAULT_TTL = 10;

/** Its calls are described in index.d.ts. @implements {api.Client} */
export class Client {
  #cluster;
  #owner;
  #space;

  /** @param {string | readonly string[]} endpoints @param {api.ClientOptions} options */
  constructor(endpoints = "127.0.0.1:7400", options = {}) {
    this.#cluster = new Cluster(parseEndpoints(endpoints, options));
    const user = process.env.USER ?? process.env.USERNAME ?? "unknown";
    this.#owner = options.owner ?? `${user}@${hostname()}:${process.pid}`;
    this.#space = options.space ?? "default";
  }

  /** @type {api.Client["withLock"]} */
  async withLock(name, work, options) {
    if (typeof work !== "function") throw invalid("withLock takes a name, a function, and then options");
    const hold = await this.lock(name, options);
    let result;
    try {
      result = await work(hold);
    } catch (error) {
      await hold.release().catch(() => undefined); // the work's own error matters more
      throw error;
    }
    await hold.release();
    return result;
  }

  /** @type {api.Client["lock"]} */
  async lock(name, { ttl = DEFAULT_TTL, wait = Infinity, shared, limit, value, signal } = {}) {
    const mode = shared || limit !== undefined ? "shared" : undefined;
    const request = { name, ttl: seconds("ttl", ttl), mode, limit, value, owner: this.#owner };
    return acquire(this.#cluster, request, seconds("wait", wait), signal);
  }

  /** @type {api.Client["show"]} */
  async show(name, { signal } = {}) {
    return (await this.#cluster.read("show", { name }, signal)).lock;
  }

  /** @type {api.Client["watch"]} */
  async *watch(locks, { cursor: from, signal } = {}) {
    const query = { ...subject("name", locks), cursor: from };
    for await (const change of follow(this.#cluster.session, "/v1/watch", query, signal)) {
      const { cursor, events, reset } = change;
      yield { cursor, events, reset, ...(change.type === "state" && { locks: change.locks }) };
    }
  }

  /** @type {api.Client["campaign"]} */
  campaign(name, value, { ttl, wait, signal } = {}) {
    return this.lock(name, { ttl, wait, signal, value });
  }

  /** @type {api.Client["leader"]} */
  async leader(name, options) {
    return leaderOf((await this.show(name, options)).holders[0]);
  }

  /** @type {api.Client["observe"]} */
  async *observe(name, { signal } = {}) {
    /** @type {api.Leader | null | undefined} */
    let known;
    for await (const { locks, events } of this.watch({ name }, { signal })) {
      let leader = locks ? leaderOf(locks[0]?.holders[0]) : (known ?? null);
      const steps = [];
      for (const event of events) {
        if (event.kind === "acquired" || event.kind === "updated") steps.push((leader = leaderOf(event)));
        // The vacancy within a direct hand-over is no step.
        else if (event.kind === "released" && event.token === leader?.token) leader = null;
      }
      for (const step of [...steps, leader]) {
        if (!isDeepStrictEqual(step, known)) yield step;
        known = step;
      }
    }
  }

  /** @type {api.Client["get"]} */
  async get(key, { signal } = {}) {
    try {
      return load((await this.#cluster.read("get_keys", this.#about(subject("key", { key })), signal)).entry);
    } catch (error) {
      if (hasCode(error, "not_found")) return null;
      throw error;
    }
  }

  /** @type {api.Client["getPrefix"]} */
  async getPrefix(prefix, { signal } = {}) {
    const entries = [];
    for (let query = this.#about({ ...subject("key", { prefix }), limit: 1000 }); ; ) {
      const page = (await this.#cluster.read("get_keys", query, signal)).keys;
      entries.push(...page.keys.map(load));
      if (!page.next) return entries;
      query = { revision: page.revision, ...query, after: page.next };
    }
  }

  /** @type {api.Client["put"]} */
  async put(key, value, options = {}) {
    return (await this.#cluster.write("put_key", this.#about({ key, value }, options), options.signal)).put.revision;
  }

  /** @type {api.Client["delete"]} */
  async delete(keys, options = {}) {
    const operands = subject("key", typeof keys === "string" || keys instanceof Uint8Array ? { key: keys } : keys);
    return (await this.#cluster.write("delete_keys", this.#about(operands, options), options.signal)).deleted.deleted;
  }

  /** @type {api.Client["add"]} */
  async add(key, by, options = {}) {
    const { entry } = await this.#cluster.write("add_key", this.#about({ key, by }, options), options.signal);
    return Number(entry.value);
  }

  /** @type {api.Client["txn"]} */
  async txn(operations, options = {}) {
    if (options.guard && options.otherwise?.some((op) => Object.keys(op).some((kind) => kind !== "get"))) {
      throw invalid("otherwise would write even if the guard's lock is lost: leave only get in it");
    }
    const body = { ...this.#about({}, options), then: dumpBranch(operations), else: dumpBranch(options.otherwise) };
    const { txn } = await this.#cluster.write("txn", body, options.signal);
    for (const result of txn.results) {
      result.entry &&= load(result.entry);
      result.keys &&= result.keys.map(load);
    }
    return txn;
  }

  /** @type {api.Client["watchKeys"]} */
  async *watchKeys(keys, { after, signal } = {}) {
    const query = this.#about({ ...subject("key", keys), after });
    for await (const change of follow(this.#cluster.session, "/v1/keys/watch", query, signal)) {
      const { revision, events, reset } = change;
      yield { revision, events: events.map(load), reset, ...(change.type === "state" && { keys: change.keys.map(load) }) };
    }
  }

  /** @type {api.Client["register"]} */
  async register(key, value, { ttl = DEFAULT_TTL, signal } = {}) {
    const where = this.#about(subject("key", { key }));
    const registration = new Registration(this.#cluster, where, dump({ value }), seconds("ttl", ttl));
    await registration.start(signal);
    return registration;
  }

  close() {
    return this.#cluster.close();
  }

  /** @param {object} operands @param {api.WriteOptions} options @returns {Body} */
  #about(operands, { guard, when = [] } = {}) {
    const conditions = [...(guard ? [{ lock: guard.name, token: guard.token }] : []), ...when].map(dump);
    return { space: this.#space, ...dump(operands), if: conditions.length > 0 ? conditions : undefined };
  }
}

/** The client's safety rests on these numbers, so it takes no text such as "10s". @param {string} field @param {unknown} value */
function seconds(field, value) {
  if (typeof value === "number" && value >= 0) return value;
  throw invalid(`${field} is ${String(value)}: give a number of seconds`);
}

/**
 * A node could take an empty name for the empty prefix, which is everything.
 * @param {"name" | "key"} field @param {{ name?: string, key?: api.Bytes, prefix?: api.Bytes }} choice
 */
function subject(field, { [field]: one, prefix }) {
  if (one?.length && prefix === undefined) return { [field]: one };
  if (one === undefined && (typeof prefix === "string" || prefix instanceof Uint8Array)) return { prefix };
  throw invalid(`give either a ${field}, which is not empty, or a prefix`);
}

/** @param {api.Claim | undefined} claim @returns {api.Leader | null} */
const leaderOf = (claim) => (claim?.token ? { token: claim.token, owner: claim.owner, value: claim.value } : null);

/** @param {Record<string, object>[]} operations */
function dumpBranch(operations = []) {
  const dumped = operations.map((op) => Object.fromEntries(Object.entries(op).map(([kind, o]) => [kind, dump(o)])));
  return dumped.length > 0 ? dumped : undefined;
}
