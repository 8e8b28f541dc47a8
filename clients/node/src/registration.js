import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Call } from "./call.js";
import { atMost, backoff, onAbort } from "./clock.js";
import { closedError, isRefusal, messageOf } from "./errors.js";
import { Keeper } from "./keeper.js";
import { OUTAGE } from "./session.js";

/** @import { Cluster } from "./cluster.js" */
/** @import { Body } from "./wire.js" */

/** Keeps a key on a lease, and puts it back on a new one whenever that is lost. */
export class Registration {
  #stop = new AbortController();
  /** @type {Keeper | undefined} */ #keeper;
  #lease = "";
  #close = () => void this.release();
  #cluster;
  #put;
  #ttl;

  /** @param {Cluster} cluster @param {Body} put @param {number} ttl */
  constructor(cluster, put, ttl) {
    this.#cluster = cluster;
    this.#put = put;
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
      this.#keeper = new Keeper(this.#cluster, "renew_lease", { lease }, this.#ttl, grant);
    }
    await this.#cluster.write("put_key", { ...this.#put, lease: this.#lease }, signal);
    return this.#keeper;
  }

  /** @param {Keeper} keeper */
  async #maintain(keeper) {
    const { signal } = this.#stop;
    for (let failures = 0; ; ) {
      if (failures === 0 && keeper.remaining()) await once(keeper.ended, "abort");
      try {
        keeper = await this.#obtain();
        failures = 0;
      } catch (error) {
        if (signal.aborted) return;
        if (failures++ === 0) process.emitWarning(`a registration has lapsed, and will return: ${messageOf(error)}`);
        const pause = isRefusal(error) ? Math.min(this.#ttl / 3, OUTAGE) : backoff(failures);
        await sleep(pause * 1000, undefined, { signal }).catch(() => undefined);
      }
    }
  }
}
