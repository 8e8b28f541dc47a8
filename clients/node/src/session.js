import { backoff, now, onAbort } from "./clock.js";
import { closedError, hasCode, isShedding, loadError, messageOf, RubiconError, unreachable } from "./errors.js";
import { PING, PING_ID, Search } from "./search.js";

/** @import { Call } from "./call.js" */
/** @import { Endpoint } from "./endpoints.js" */
/** @import { Identity } from "./identity.js" */
/** @import { Socket } from "./socket.js" */
/** @import { Answer, Lost } from "./wire.js" */

// All in seconds.
const TICK = 0.1;
const QUIET = 0.3; // before a node is pinged
export const PATIENCE = 0.5; // for the answer, on top of the round trip
const STALL = 6; // for a node that answers pings to complete any call: more than one takes on slow disks
export const OUTAGE = 4; // before a call fails, if no node answers
const LONGEST_CALL = 30; // the same, if one does
const LINGER = 10; // before an unused connection is closed

/** Carries all calls on one websocket, and takes them to another node if that one fails or falls silent. */
export class Session {
  /** @type {Socket<Answer> | undefined} */ socket;
  era = 0; // rises with each connection: a node tells only that connection of a loss
  /** @type {Set<{ close(): void }>} watches, which are hung up when the session leaves its node */
  followers = new Set();
  closed = false;
  /** @type {Map<number, Call>} */ #calls = new Map();
  #lastID = PING_ID;
  #users = 0;
  /** @type {NodeJS.Timeout | undefined} keeps the process alive while there are users */ #timer;
  /** @type {number | undefined} */ #pinged;
  #heard = -Infinity;
  #progressed = -Infinity;
  #used = 0;
  #inspected = 0;
  #roundTrip = 0;
  #stalls = 0; // nodes left for slowness since the last answer: when all are slow it is not their fault
  #excused = false;
  #endpoints;
  #lost;
  #shun;
  #search;

  /** @param {Endpoint[]} endpoints @param {Identity} identity @param {(lost: Lost) => void} lost @param {Session} [shun] */
  constructor(endpoints, identity, lost, shun) {
    this.#endpoints = endpoints;
    this.#lost = lost;
    this.#shun = shun;
    this.#search = new Search(
      identity,
      (socket) => this.#adopt(socket),
      (error) => {
        if (!this.socket) this.#failAll(error);
      },
    );
  }

  /** Keeps the session connected, and its node under test, until the returned function is called. */
  need() {
    if (this.closed) throw closedError();
    this.#users++;
    if (!this.#timer) this.#inspected = now();
    (this.#timer ??= setInterval(() => this.#inspect(), TICK * 1000)).ref();
    return () => {
      this.#used = now();
      if (--this.#users === 0) this.#timer?.unref();
    };
  }

  /** @param {Call} call @param {AbortSignal} [signal] @returns {Promise<Answer>} */
  async run(call, signal) {
    signal?.throwIfAborted();
    const done = this.need();
    const id = ++this.#lastID;
    const unhook = onAbort(signal, () => this.#fail(id, signal?.reason));
    try {
      return await new Promise((resolve, reject) => {
        call.resolve = resolve;
        call.reject = reject;
        this.#calls.set(id, call);
        this.#send(id);
      });
    } finally {
      unhook();
      done();
    }
  }

  close() {
    this.closed = true;
    this.#rest();
    this.#failAll(closedError());
  }

  /** @param {number} id @param {unknown} error */
  #fail(id, error) {
    const call = this.#calls.get(id);
    this.#calls.delete(id);
    call?.recall(true);
    call?.reject?.(error);
  }

  /** @param {unknown} error */
  #failAll(error) {
    for (const id of this.#calls.keys()) this.#fail(id, error);
  }

  /** @param {number} id */
  #send(id) {
    const call = this.#calls.get(id);
    if (!call || call.sent !== undefined) return;
    if (!this.socket) return this.#seek();
    try {
      this.socket.send(call.nextAttempt(id));
      call.era = this.era;
    } catch (error) {
      this.#fail(id, error);
    }
  }

  #seek() {
    this.#search.advance(this.#endpoints.filter((e) => e !== this.#shun?.socket?.endpoint));
  }

  /** @param {Socket<Answer>} socket */
  #adopt(socket) {
    if (this.#isStalled(now())) this.#stalls++;
    this.#leave();
    this.socket = socket;
    this.#heard = now(); // it has answered a ping
    this.era++;
    socket.unref();
    void this.#read(socket);
    for (const id of this.#calls.keys()) this.#send(id);
  }

  #leave() {
    for (const socket of [this.socket, ...this.followers]) socket?.close();
    this.socket = this.#pinged = undefined;
    for (const call of this.#calls.values()) call.recall(true);
  }

  #rest() {
    this.#search.stop();
    this.#leave();
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  /** @param {Socket<Answer>} socket */
  async #read(socket) {
    try {
      for (;;) {
        const message = await socket.receive();
        if (this.socket !== socket) return;
        this.#deliver(message, socket.endpoint);
      }
    } catch (error) {
      if (this.socket !== socket) return;
      socket.endpoint.fail(messageOf(error));
      this.#leave();
      if (this.#users > 0) this.#seek();
    }
  }

  /** Throws an error that speaks of the node, so that another may do better. @param {Answer} message @param {Endpoint} endpoint */
  #deliver(message, endpoint) {
    const { id = 0, type } = message;
    const call = this.#calls.get(id);
    const error = message.error && loadError(message.error);
    if (error && (id === 0 || hasCode(error, "unavailable", "unknown"))) {
      call?.recall(error.code === "unknown" || call.queued);
      throw error;
    }
    const time = (this.#heard = now());
    if (type === "lost") return this.#lost(message.lost);
    if (id === PING_ID) {
      this.#roundTrip += (Math.min(time - (this.#pinged ?? time), OUTAGE) - this.#roundTrip) / 8;
      this.#pinged = undefined;
    }
    if (!call || !["result", "error", "queued"].includes(type)) return;
    if (error && isShedding(error)) {
      call.recall(false);
      call.shed = error;
      setTimeout(() => this.#send(id), backoff(call.attempts) * 1000).unref();
      return;
    }
    if (call.kind !== "ping") {
      this.#progressed = time;
      this.#stalls = endpoint.failures = 0;
    }
    if (type === "queued") {
      call.queued = true;
      call.owed = false;
      call.patientUntil = call.waitUntil ?? time;
      return;
    }
    call.recall(error?.code === "internal");
    this.#calls.delete(id);
    if (error) call.reject?.(error);
    else call.resolve?.(message);
  }

  #inspect() {
    const time = now();
    // If this process was held up, the answers that it misses may be waiting to be read.
    this.#excused = !this.#excused && time - this.#inspected > 2 * TICK;
    this.#inspected = time;
    if (this.#users === 0 && time - this.#used > LINGER) this.#rest();
    if (this.#users === 0 || this.#excused) return;
    const moved = this.socket?.moved ?? -Infinity;
    this.#heard = Math.max(this.#heard, moved);
    this.#progressed = Math.max(this.#progressed, moved);
    this.#giveUpOverdue(time);
    if (!this.socket) {
      this.#seek();
    } else if (this.#pinged === undefined && time - this.#heard > QUIET) {
      this.#pinged = time;
      this.socket.send(PING);
    } else if (this.#isSilent(time) || this.#isStalled(time)) {
      // The connection stays until there is a better one, and for good if it answers first.
      this.socket.endpoint.failure = "no answer";
      this.socket.endpoint.failedAt = time;
      this.#seek();
    } else {
      this.#search.stop();
    }
  }

  /** @param {number} time */
  #isSilent(time) {
    return time - Math.max(this.#pinged ?? time, this.#heard) > PATIENCE + 2 * this.#roundTrip;
  }

  /** @param {number} time */
  #isStalled(time) {
    let oldest = time;
    for (const call of this.#calls.values()) if (call.owed) oldest = Math.min(oldest, call.sent ?? time);
    return time - Math.max(oldest, this.#progressed) > STALL << Math.min(this.#stalls, 2);
  }

  /** @param {number} time */
  #giveUpOverdue(time) {
    const outage = OUTAGE + 2 * this.#roundTrip;
    const limit = time - this.#heard > outage ? outage : LONGEST_CALL;
    for (const [id, call] of this.#calls) {
      if (time - call.patientUntil <= limit) continue;
      call.recall(true);
      const causes = this.#endpoints.map((e) => `${e.host}: ${e.failure}`).join("; ");
      const error = call.uncertain
        ? new RubiconError("unknown", `no node confirmed the request, which may take effect (${causes})`)
        : (call.shed ?? unreachable(`no node could serve the request (${causes})`));
      this.#fail(id, error);
    }
  }
}
