import { setMaxListeners } from "node:events";
import { Call } from "./call.js";
import { Instant, now, onAbort } from "./clock.js";
import { hasCode, isRefusal, RubiconError } from "./errors.js";
import { PATIENCE } from "./session.js";

/** @import { Cluster } from "./cluster.js" */
/** @import { Session } from "./session.js" */
/** @import { Body } from "./wire.js" */

const LONGEST_SLEEP = 0.2; // timers stand still while the machine is suspended
const MAX_RENEWALS = 8; // under way at one time

/** Renews one lease, and says when it can no longer be trusted. */
export class Keeper {
  #end = new AbortController();
  /** Aborts with the reason as a word. */
  ended = this.#end.signal;
  /** @type {NodeJS.Timeout | undefined} */ #timer;
  /** @type {((error?: unknown) => void) | undefined} */ #judge;
  #renewals = 0;
  #slowAnswers = 0;
  #cluster;
  #renewal;
  #ttl;
  #grant;
  #trust;
  #renewed;
  #asked;
  #era;
  #proven;

  /** @param {Cluster} cluster @param {string} kind @param {Body} body @param {number} ttl @param {Call} grant */
  constructor(cluster, kind, body, ttl, grant) {
    this.#cluster = cluster;
    this.#renewal = () => Call.write(kind, body);
    this.#ttl = ttl;
    this.#grant = grant;
    // Less 1% for a node's faster clock, and some time for a timer to fire and the holder to run.
    this.#trust = ttl * 0.99 - Math.min(ttl / 10, 0.25);
    this.#renewed = this.#asked = grant.firstSent;
    this.#era = grant.era;
    this.#proven = this.#renewed.age() < ttl / 3; // after a longer wait, only a renewal shows what is left
    setMaxListeners(0, this.ended);
    onAbort(this.ended, cluster.session.need());
    this.#tend();
  }

  /** Returns once the lease can be trusted, or has ended. */
  async prove() {
    if (this.#proven || this.ended.aborted) return;
    /** @type {unknown} */
    const error = await new Promise((resolve) => (this.#judge = resolve));
    if (error instanceof Error) throw error;
  }

  /** @param {string} reason */
  end(reason) {
    clearTimeout(this.#timer);
    this.#judge?.();
    this.#end.abort(reason);
  }

  /** Looks at the clock, because a process that wakes from a pause may ask before any timer has fired. */
  remaining() {
    const left = this.#trust - (this.#proven ? this.#renewed.age() : 0);
    if (left <= 0) this.end("unrenewed");
    return this.ended.aborted ? 0 : left;
  }

  /** Renewals overlap, so that slow ones still come often. One on a new connection asks for its news. */
  #tend() {
    const left = this.remaining();
    if (left === 0) return;
    const { era } = this.#cluster.session;
    let due = this.#ttl / 3 - this.#asked.age();
    if ((due <= 0 || this.#era !== era) && this.#renewals < MAX_RENEWALS) {
      this.#asked = new Instant();
      this.#era = era;
      due = this.#ttl / 3;
      void this.#renew();
    }
    this.#timer = setTimeout(() => this.#tend(), Math.min(left, Math.max(due, 0.01), LONGEST_SLEEP) * 1000);
  }

  /** Also asks a second node if the first is slow: it may answer pings while its disk hangs. */
  async #renew() {
    const { session, spare } = this.#cluster;
    const over = new AbortController();
    const second = setTimeout(() => void this.#renewOn(spare, over.signal), Math.max(this.#ttl / 4, PATIENCE) * 1000);
    this.#renewals++;
    await this.#renewOn(session, this.ended);
    this.#renewals--;
    clearTimeout(second);
    over.abort();
  }

  /** @param {Session} session @param {AbortSignal} signal */
  async #renewOn(session, signal) {
    const call = this.#renewal();
    try {
      await session.run(call, signal);
    } catch (error) {
      if (hasCode(error, "not_held", "lease_gone")) this.end("gone");
      if (session !== this.#cluster.session) return;
      const sooner = new Instant(this.#ttl / 3 - Math.min(this.#ttl / 20, 1));
      if (sooner.steady < this.#asked.steady) this.#asked = sooner;
      if (isRefusal(error) || now() > this.#grant.patientUntil) this.#judge?.(error);
      return;
    }
    if (call.firstSent.steady > this.#renewed.steady) this.#renewed = call.firstSent;
    if (this.#renewed.age() < this.#trust) {
      this.#proven = true;
      this.#judge?.();
    } else if (++this.#slowAnswers >= 3) {
      this.#judge?.(new RubiconError("lease_gone", `a renewal takes more than the TTL of ${this.#ttl}s: raise it`));
    }
  }
}
