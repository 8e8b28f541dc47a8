import { invalid, unreachable } from "./errors.js";
import { get } from "./socket.js";

/** @import { Endpoint } from "./endpoints.js" */

// In seconds.
export const TRY_TIMEOUT = 3;
const FIRST_SURVEY = 0.25; // that a new client waits for its other endpoints to name their cluster
const CHANGE_SURVEY = 1.5; // that its cluster has to show that it still exists

/**
 * Keeps a client with one cluster, since two would both grant the same lock. A restore gives a cluster a new id, so
 * the client follows a change when nothing answers to the old one.
 */
export class Identity {
  #cluster = "";
  /** @type {Set<string>} clusters that answered while ours did */ #rivals = new Set();
  #endpoints;

  /** @param {Endpoint[]} endpoints */
  constructor(endpoints) {
    this.#endpoints = endpoints;
  }

  /** @param {Endpoint} endpoint */
  async vet(endpoint) {
    const theirs = await clusterAt(endpoint, TRY_TIMEOUT);
    const ours = this.#cluster;
    if (theirs === "" || theirs === ours) return;
    const limit = ours ? CHANGE_SURVEY : FIRST_SURVEY;
    const others = await Promise.all(
      this.#endpoints.filter((e) => e !== endpoint).map((e) => clusterAt(e, limit).catch(() => "")),
    );
    if (this.#cluster === theirs) return;
    if (!this.#cluster && others.some((id) => id && id !== theirs)) {
      throw invalid("the endpoints answer as two clusters: correct them, or stop the node that is left over");
    }
    if (ours && others.includes(ours)) this.#rivals.add(theirs);
    if (this.#cluster !== ours || (this.#rivals.has(theirs) && others.some((id) => id !== theirs))) {
      throw unreachable(`the endpoints answer as two clusters, and the client stays with "${this.#cluster}"`);
    }
    this.#cluster = theirs;
  }
}

/** @param {Endpoint} endpoint @param {number} seconds */
async function clusterAt(endpoint, seconds) {
  const view = /** @type {{ cluster?: string } | undefined} */ (await get(endpoint, "/v1/cluster", seconds));
  return view?.cluster ?? "";
}
