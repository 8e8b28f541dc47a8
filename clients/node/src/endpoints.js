import { readFileSync } from "node:fs";
import { createSecureContext } from "node:tls";
import { backoff, now } from "./clock.js";
import { invalid, messageOf } from "./errors.js";

/** @import { SecureContext } from "node:tls" */
/** @import { ClientOptions } from "./index.js" */

const DISFAVOUR = 10; // seconds for which an endpoint that failed is tried after the others

/** Where a node is, how to talk to it, and how it has fared. */
export class Endpoint {
  failure = "no answer";
  failures = 0; // since it last completed a call
  failedAt = -Infinity;
  retryAt = -Infinity;
  #secret;
  #tls;

  /** @param {URL} url @param {string} secret @param {SecureContext | undefined} tls */
  constructor(url, secret, tls) {
    this.host = url.host;
    this.base = url.href.replace(/\/+$/, "");
    this.#secret = secret;
    this.#tls = tls;
  }

  requestOptions() {
    /** @type {Record<string, string>} */
    const headers = this.#secret ? { authorization: `Bearer ${Buffer.from(this.#secret).toString("latin1")}` } : {};
    return { headers, secureContext: this.#tls };
  }

  /** @param {string} why */
  fail(why) {
    this.failure = why;
    this.failedAt = now();
    this.retryAt = this.failedAt + backoff(this.failures++);
  }

  /** @param {number} time */
  rank(time) {
    return Math.max(this.failedAt + DISFAVOUR - time, 0);
  }
}

/** @param {string | readonly string[]} addresses @param {ClientOptions} options */
export function parseEndpoints(addresses, options) {
  const secret = (options.secret ?? "").trim();
  if (/\p{Cc}/u.test(secret)) throw invalid("the secret has a line break or another control character in it");
  const tls = secureContext(options);
  const list = typeof addresses === "string" ? addresses.split(",") : addresses;
  if (list.length === 0) throw invalid("there are no endpoints: give at least one host:port");
  return list.map((address, i) => {
    // Such parts are where people put secrets, so the error does not repeat the address.
    if (/[@?#]/.test(address)) throw invalid(`endpoint ${i + 1} has a user, a query or a fragment: give the secret apart`);
    const url = parseEndpoint(address.trim(), secret !== "", tls !== undefined);
    if (!url) throw invalid(`endpoint ${JSON.stringify(address)} is not one host:port or one http or https URL`);
    return new Endpoint(url, secret, tls);
  });
}

/** @param {string} address @param {boolean} hasSecret @param {boolean} hasTLS */
function parseEndpoint(address, hasSecret, hasTLS) {
  const parts = /^(?:(https?|wss?):\/\/)?(\[[\da-f:.]+\]|[^\s:/,\\[\]]+)(?::([1-9]\d*))?(\/[^\s,]*)?$/i.exec(address);
  if (!parts) return undefined;
  const [, scheme, host = "", port = scheme ? "" : "7400", path = ""] = parts;
  const loopback = /^(localhost|127(\.\d+){3}|\[::1\])$/i.test(host);
  // A secret leaves this machine in the clear only on request.
  const secure = scheme ? /^(https|wss)$/i.test(scheme) : hasTLS || (hasSecret && !loopback);
  const url = `${secure ? "https" : "http"}://${host}:${port}${path}`;
  return URL.canParse(url) ? new URL(url) : undefined;
}

/** @param {ClientOptions} options */
function secureContext({ caFile, certFile, keyFile }) {
  if ((caFile ?? certFile ?? keyFile) === undefined) return undefined;
  if (keyFile !== undefined && certFile === undefined) throw invalid("keyFile needs a certFile");
  try {
    const [ca, cert, key] = [caFile, certFile, keyFile ?? certFile].map((file) =>
      file === undefined ? undefined : readFileSync(file, "utf8"),
    );
    if (ca?.includes("CERTIFICATE-----") === false) throw new Error(`${String(caFile)} has no PEM certificate`);
    return createSecureContext({ ca, cert, key });
  } catch (error) {
    throw invalid(`cannot use the TLS files: ${messageOf(error)}`);
  }
}
