import { now } from "./clock.js";
import { isRefusal, loadError, messageOf } from "./errors.js";
import { TRY_TIMEOUT } from "./identity.js";
import { Socket } from "./socket.js";

/** @import { Endpoint } from "./endpoints.js" */
/** @import { Identity } from "./identity.js" */
/** @import { Answer } from "./wire.js" */

const HEAD_START = 0.2; // seconds that an endpoint has on the next one
export const PING_ID = 1; // one ping at a time is under way
export const PING = JSON.stringify({ id: PING_ID, ping: true });

/** Opens a session with the first node that is ready. Tries overlap, so that a frozen node holds nothing up. */
export class Search {
  /** @type {Map<Endpoint, Socket<Answer>>} */ #tries = new Map();
  #nextAt = 0;
  #identity;
  #found;
  #refused;

  /** @param {Identity} identity @param {(socket: Socket<Answer>) => void} found @param {(error: unknown) => void} refused */
  constructor(identity, found, refused) {
    this.#identity = identity;
    this.#found = found;
    this.#refused = refused;
  }

  /** Starts another try, if one is due. @param {Endpoint[]} endpoints */
  advance(endpoints) {
    const time = now();
    if (time < this.#nextAt) return;
    const free = endpoints.filter((e) => !this.#tries.has(e) && e.retryAt <= time);
    const [best] = free.sort((a, b) => a.rank(time) - b.rank(time));
    if (!best) return;
    this.#nextAt = time + HEAD_START;
    void this.#try(best, endpoints);
  }

  stop() {
    for (const socket of this.#tries.values()) socket.close();
    this.#tries.clear();
    this.#nextAt = 0;
  }

  /** @param {Endpoint} endpoint @param {Endpoint[]} endpoints */
  async #try(endpoint, endpoints) {
    /** @type {Socket<Answer>} */
    const socket = new Socket(endpoint, "/v1/session", PING);
    this.#tries.set(endpoint, socket);
    try {
      const { error } = await socket.receive(TRY_TIMEOUT);
      if (error) throw loadError(error);
      await this.#identity.vet(endpoint);
    } catch (error) {
      socket.close();
      if (this.#tries.get(endpoint) !== socket) return;
      this.#tries.delete(endpoint);
      endpoint.fail(messageOf(error));
      this.#nextAt = 0;
      if (isRefusal(error)) this.#refused(error);
      else this.advance(endpoints);
      return;
    }
    if (this.#tries.get(endpoint) !== socket) return;
    for (const slower of this.#tries.keys()) {
      if (slower === endpoint) break;
      slower.fail("no answer");
    }
    this.#tries.delete(endpoint);
    this.stop();
    this.#found(socket);
  }
}
