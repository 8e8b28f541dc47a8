import { setTimeout as sleep } from "node:timers/promises";
import { Call } from "./call.js";
import { atMost, backoff, onAbort } from "./clock.js";
import { closedError, hasCode, messageOf } from "./errors.js";
import { Keeper } from "./keeper.js";
import { OUTAGE } from "./session.js";
import { follow } from "./watch.js";

/** @import { Cluster } from "./cluster.js" */
/** @import { Body } from "./wire.js" */

/** Keeps a key on a lease, and puts it back whenever it is deleted or the lease is lost. */
export class Registration {
  #stop = new AbortController();
  /** @type {Keeper | undefined} */ #keeper;
  #lease = "";
  #placed = false; // the key has been put on this lease
  #close = () => void this.release();
  #cluster;
  #key;
  #value;
  #ttl;

  /** @param {Cluster} cluster @param {Body} key @param {Body} value @param {number} ttl */
  constructor(cluster, key, value, ttl) {
    this.#cluster = cluster;
    this.#key = key;
    this.#value = value;
    this.#ttl = ttl;
  }

  /** @param {AbortSignal} [signal] */
  async start(signal) {
    this.#cluster.onClose.add(this.#close);
    const unhook = onAbort(signal, () => this.#stop.abort(signal?.reason));
    try {
      void this.#maintain(await this.#obtain());
    } catch (error) {
      await this.release();
      throw error;
    } finally {
      unhook();
    }
  }

  async release() {
    const lease = this.#lease;
    this.#lease = "";
    this.#cluster.onClose.delete(this.#close);
    this.#stop.abort(closedError());
    this.#keeper?.end("unlocked");
    if (lease) await atMost(OUTAGE, this.#cluster.cleanUp("revoke_lease", { lease }, this.#ttl));
  }

  async #obtain() {
    const { signal } = this.#stop;
    if (!this.#keeper?.remaining()) {
      const grant = Call.write("grant_lease", { ttl: this.#ttl });
      const { lease } = (await this.#cluster.session.run(grant, signal)).lease;
      signal.throwIfAborted();
      this.#lease = lease;
      this.#placed = false;
      this.#keeper = new Keeper(this.#cluster, "renew_lease", { lease }, this.#ttl, grant);
    }
    // It does not take the key back from a later registration.
    const absent = this.#placed ? [{ ...this.#key, space: undefined, exists: false }] : undefined;
    try {
      await this.#cluster.write("put_key", { ...this.#key, ...this.#value, lease: this.#lease, if: absent }, signal);
    } catch (error) {
      if (hasCode(error, "lease_gone")) this.#keeper.end("gone");
      if (!hasCode(error, "condition_failed")) throw error;
    }
    this.#placed = true;
    return this.#keeper;
  }

  /** @param {Keeper} keeper */
  async #maintain(keeper) {
    const { signal } = this.#stop;
    for (let failures = 0; ; ) {
      if (failures === 0) await this.#awaitDeletion(keeper.ended);
      try {
        keeper = await this.#obtain();
        failures = 0;
      } catch (error) {
        if (signal.aborted) return;
        if (failures++ === 0) process.emitWarning(`a registration has lapsed, and will return: ${messageOf(error)}`);
        await sleep(backoff(failures) * 1000);
      }
    }
  }

  /** @param {AbortSignal} signal ends the wait too */
  async #awaitDeletion(signal) {
    try {
      for await (const { keys, events } of follow(this.#cluster.session, "/v1/keys/watch", this.#key, signal)) {
        if (keys.length === 0 && events.at(-1)?.kind !== "put") return;
      }
    } catch {
      await sleep(OUTAGE * 1000, undefined, { signal }).catch(() => undefined); // without a watch, it looks now and then
    }
  }
}
