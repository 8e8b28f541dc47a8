/** @import { Claim } from "./index.js" */
/** @import { Failure } from "./wire.js" */

export class RubiconError extends Error {
  /** @type {Claim[] | undefined} */ holders;
  /** @type {string | undefined} */ reason;

  /** @param {string} code @param {string} message */
  constructor(code, message) {
    super(message);
    this.name = "RubiconError";
    this.code = code;
  }
}

/** @param {Failure} failure */
export const loadError = ({ code, message, holders }) => Object.assign(new RubiconError(code, message), { holders });

/** @param {string} message */
export const invalid = (message) => new RubiconError("invalid", message);

/** @param {string} message */
export const unreachable = (message) => new RubiconError("unavailable", message);

export const closedError = () => new RubiconError("closed", "the client is closed");

/** @param {unknown} error @param {string[]} codes */
export const hasCode = (error, ...codes) => error instanceof RubiconError && codes.includes(error.code);

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/** Whether this is a verdict on the request itself, which asking again would not change. @param {unknown} error */
export const isRefusal = (error) =>
  error instanceof RubiconError && !hasCode(error, "unavailable", "unknown", "too_many", "internal");

/** Tells a node with too much to do from a limit on a lock or a lease. @param {RubiconError} error */
export const isShedding = (error) => error.code === "too_many" && /slow down|unanswered calls/.test(error.message);
