import { Call } from "./call.js";
import { atMost, now, onAbort } from "./clock.js";
import { closedError, hasCode, isRefusal, RubiconError } from "./errors.js";
import { Keeper } from "./keeper.js";

/** @import { Cluster } from "./cluster.js" */
/** @import * as api from "./index.js" */
/** @import { Body } from "./wire.js" */

const WITHDRAWAL_WAIT = 0.25; // seconds that a caller stays to see its request undone
const MAX_FRESH_STARTS = 5; // after losing a place, or a grant that the caller never got to use

/** @type {Partial<Record<string, string>>} */
const REASONS = {
  unrenewed: "no renewal succeeded in time",
  expired: "it expired",
  revoked: "its lease was revoked",
  forced: "it was released by force",
  released: "someone released it with its token",
  unlocked: "it was unlocked",
  closed: "the client was closed",
};

/**
 * Gets a grant that is fit for use, and leaves nothing behind if it fails.
 * @param {Cluster} cluster @param {Body & { ttl: number }} request @param {number} wait @param {AbortSignal} [signal]
 */
export async function acquire(cluster, request, wait, signal) {
  const waitUntil = wait > 0 ? now() + wait : undefined;
  for (let starts = 0; ; starts++) {
    const call = Call.write("acquire", request);
    call.waitUntil = waitUntil;
    const interruption = new AbortController();
    const undo = once(() => cluster.cleanUp("release", withdrawal(call), request.ttl));
    const close = () => {
      interruption.abort(closedError());
      if (call.attempts > 0) void undo(); // now, so that closing waits for it
    };
    const unhook = onAbort(signal, () => interruption.abort(signal?.reason));
    cluster.onClose.add(close);
    /** @type {Keeper | undefined} */
    let keeper;
    try {
      const { name, token } = (await cluster.session.run(call, interruption.signal)).grant;
      keeper = new Keeper(cluster, "renew", { name, token }, request.ttl, call);
      const hold = new Hold(cluster, name, token, keeper, call, request.ttl);
      onAbort(interruption.signal, () => keeper?.end("unlocked"));
      await keeper.prove();
      interruption.signal.throwIfAborted();
      hold.signal.throwIfAborted();
      return hold;
    } catch (error) {
      // Even a plain busy must be undone if a copy is unaccounted for: a frozen node may yet propose it.
      if (!call.uncertain && !keeper) throw error;
      keeper?.end("unlocked");
      await atMost(WITHDRAWAL_WAIT, undo());
      if (!hasCode(error, "cancelled", "not_held", "lease_gone") || starts === MAX_FRESH_STARTS) throw error;
    } finally {
      unhook();
      cluster.onClose.delete(close);
    }
  }
}

/** @implements {api.Hold} */
class Hold {
  /** @type {Call | undefined} the acquire, until it has been undone */ #call;
  #cluster;
  #keeper;
  #ttl;

  /** @param {Cluster} cluster @param {string} name @param {number} token @param {Keeper} keeper @param {Call} call @param {number} ttl */
  constructor(cluster, name, token, keeper, call, ttl) {
    this.name = name;
    this.token = token;
    this.#cluster = cluster;
    this.#keeper = keeper;
    this.#call = call;
    this.#ttl = ttl;
    const controller = new AbortController();
    this.signal = checkedFirst(controller.signal, () => keeper.remaining());
    const close = () => keeper.end("closed");
    const unlisten = cluster.listen(this, (reason) => keeper.end(reason));
    cluster.onClose.add(close);
    onAbort(keeper.ended, () => {
      unlisten();
      cluster.onClose.delete(close);
      controller.abort(this.#loss(String(keeper.ended.reason)));
    });
  }

  remaining() {
    return this.#keeper.remaining();
  }

  /** @param {string} value */
  async update(value) {
    this.signal.throwIfAborted();
    try {
      await this.#cluster.write("update", { name: this.name, token: this.token, value });
    } catch (error) {
      if (hasCode(error, "not_held")) this.#keeper.end("gone");
      throw error;
    }
  }

  async release() {
    const call = this.#call;
    if (!call) return;
    this.#call = undefined;
    if (this.signal.aborted) {
      await atMost(WITHDRAWAL_WAIT, this.#cluster.cleanUp("release", withdrawal(call), this.#ttl));
      this.signal.throwIfAborted();
    }
    this.#keeper.end("unlocked");
    const release = new Call("release", { ...withdrawal(call), settled: call.attempts === 1 });
    const { released } = await this.#cluster.session.run(release).catch((/** @type {unknown} */ error) => {
      if (!isRefusal(error)) void this.#cluster.cleanUp("release", release.body, this.#ttl);
      throw error;
    });
    if (!released && !release.uncertain) throw this.#loss("gone");
  }

  /** @param {string} reason */
  #loss(reason) {
    const message = `lost lock ${JSON.stringify(this.name)}: ${REASONS[reason] ?? "the cluster no longer has it"}`;
    return Object.assign(new RubiconError("not_held", message), { reason });
  }
}

/** The release that undoes an acquire, whether that waits, holds or has yet to arrive. @param {Call} acquire */
const withdrawal = ({ body }) => ({ name: body.name, request: body.request });

/** Makes a signal call check before it answers. @param {AbortSignal} signal @param {() => void} check */
function checkedFirst(signal, check) {
  for (const property of ["aborted", "reason", "throwIfAborted"]) {
    Object.defineProperty(signal, property, {
      get() {
        check();
        return /** @type {unknown} */ (Reflect.get(AbortSignal.prototype, property, signal));
      },
    });
  }
  return signal;
}

/** @param {() => Promise<void>} start */
function once(start) {
  /** @type {Promise<void> | undefined} */
  let started;
  return () => (started ??= start());
}
