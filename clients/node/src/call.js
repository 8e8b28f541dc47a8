import { randomBytes } from "node:crypto";
import { Instant, now } from "./clock.js";
import { invalid, RubiconError } from "./errors.js";

/** @import { Answer, Body } from "./wire.js" */

const MAX_BODY = 256 << 10;
const MAX_KEY_BODY = 4 << 20;
const KEY_CALLS = ["put_key", "delete_keys", "add_key", "txn"];

/** One request, which goes to one node after another until one of them answers it. */
export class Call {
  /** @type {number | undefined} the end of an acquire's wait */ waitUntil;
  patientUntil = now(); // no outage ends it before then
  attempts = 0;
  firstSent = new Instant(); // no copy left before this
  /** @type {number | undefined} when it went to the present session */ sent;
  era = 0; // of the session that had it last
  owed = false; // that session should answer soon
  queued = false;
  uncertain = false; // a copy that was never answered may take effect
  /** @type {RubiconError | undefined} the last answer, if the node had no room */ shed;
  /** @type {((answer: Answer) => void) | undefined} */ resolve;
  /** @type {((error: unknown) => void) | undefined} */ reject;

  /** @param {string} kind @param {Body} body */
  constructor(kind, body) {
    this.kind = kind;
    this.body = body;
  }

  /** A call with an id of its own, so that it takes effect once. @param {string} kind @param {Body} body */
  static write(kind, body) {
    return new Call(kind, { ...body, request: randomBytes(16).toString("hex") });
  }

  /** Refuses a request that would make the node close the session on everyone. @param {number} id */
  nextAttempt(id) {
    const body = { ...this.body };
    if (body.request) body.attempt = this.attempts + 1;
    if (this.waitUntil !== undefined) {
      // Never 0, which would turn a place in the queue into a mere try.
      const left = Math.max(Math.round((this.waitUntil - now()) * 1000), 1) / 1000;
      body.wait = left === Infinity ? "forever" : left;
    }
    const text = JSON.stringify({ id, [this.kind]: this.kind === "ping" || body }, refuseGarbled);
    const size = Buffer.byteLength(text);
    const limit = KEY_CALLS.includes(this.kind) ? MAX_KEY_BODY : MAX_BODY;
    if (size > limit) throw new RubiconError("too_large", `the request is ${size} bytes, and the limit is ${limit}`);
    if (this.attempts++ === 0) this.firstSent = new Instant();
    this.sent = now();
    this.owed = true;
    this.shed = undefined;
    return text;
  }

  /** Notes that no session has the call. @param {boolean} inDoubt */
  recall(inDoubt) {
    this.uncertain ||= inDoubt && this.sent !== undefined && "request" in this.body;
    this.sent = undefined;
    this.owed = false;
  }
}

/** JSON would turn NaN into null, which a node reads as a missing field. @param {string} field @param {unknown} value */
function refuseGarbled(field, value) {
  if (typeof value === "number" && !Number.isFinite(value)) throw invalid(`${field} is ${value}`);
  if (typeof value === "string" && /\p{Cs}/u.test(value)) throw invalid(`${field} has half of a surrogate pair`);
  return value;
}
