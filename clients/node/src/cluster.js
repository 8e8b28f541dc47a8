import { Call } from "./call.js";
import { atMost } from "./clock.js";
import { Identity } from "./identity.js";
import { Session } from "./session.js";

/** @import { Endpoint } from "./endpoints.js" */
/** @import { Body, Lost } from "./wire.js" */

const MAX_STRAYS = 1024;
const CLOSE_WAIT = 1; // seconds that closing waits for clean-ups

/** What the holds, registrations and watches of one client share. */
export class Cluster {
  /** @type {Set<() => void>} */ onClose = new Set();
  /** @type {Map<string, (reason: string) => void>} */ #onLoss = new Map();
  /** @type {Map<string, string>} losses whose news may have overtaken the grant */ #strays = new Map();
  /** @type {Set<Promise<unknown>>} */ #cleanUps = new Set();

  /** @param {Endpoint[]} endpoints */
  constructor(endpoints) {
    const identity = new Identity(endpoints);
    this.session = new Session(endpoints, identity, (lost) => this.#noteLoss(lost));
    this.spare = new Session(endpoints, identity, (lost) => this.#noteLoss(lost), this.session); // for overdue renewals
  }

  /** @param {string} kind @param {Body} body @param {AbortSignal} [signal] */
  read(kind, body, signal) {
    return this.session.run(new Call(kind, body), signal);
  }

  /** @param {string} kind @param {Body} body @param {AbortSignal} [signal] */
  write(kind, body, signal) {
    return this.session.run(Call.write(kind, body), signal);
  }

  /**
   * Undoes something for a caller who has left, and never fails. After the TTL it has undone itself.
   * @param {string} kind @param {Body} body @param {number} ttl
   */
  async cleanUp(kind, body, ttl) {
    const call = new Call(kind, body);
    call.patientUntil += ttl;
    const done = this.session.run(call).catch(() => undefined);
    this.#cleanUps.add(done);
    await done;
    this.#cleanUps.delete(done);
  }

  /**
   * Passes on the news of a hold's loss, until the returned function is called.
   * @param {{ name: string, token: number }} hold @param {(reason: string) => void} lose
   */
  listen({ name, token }, lose) {
    const key = `${token} ${name}`;
    const reason = this.#strays.get(key);
    if (reason) lose(reason);
    else this.#onLoss.set(key, lose);
    return () => this.#onLoss.delete(key);
  }

  async close() {
    for (const stop of this.onClose) stop();
    await atMost(CLOSE_WAIT, Promise.all(this.#cleanUps));
    this.session.close();
    this.spare.close();
    for (const stop of this.onClose) stop(); // what began meanwhile
  }

  /** @param {Lost} lost */
  #noteLoss({ name, token, reason }) {
    const key = `${token} ${name}`;
    const lose = this.#onLoss.get(key);
    if (lose) return lose(reason);
    if (this.#strays.size === MAX_STRAYS) this.#strays.clear(); // a renewal would still find the loss
    this.#strays.set(key, reason);
  }
}
