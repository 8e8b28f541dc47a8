import http from "node:http";
import https from "node:https";
import WebSocket from "ws";
import { now } from "./clock.js";
import { loadError, messageOf, unreachable } from "./errors.js";

/** @import { Endpoint } from "./endpoints.js" */
/** @import { RubiconError } from "./errors.js" */
/** @import { Failure } from "./wire.js" */

const MAX_ANSWER = 256 << 20;
const MAX_BODY = 1 << 20;
const MAX_UNREAD = 16; // messages, after which the node has to wait
const PIECE = 8 << 10;
const STILL_READING = "reading"; // the payload of a node's pings while a long message reaches it

/**
 * A websocket whose messages are pulled. It fails with a RubiconError only, and its owner closes it.
 * @template Message
 */
export class Socket {
  opened = false;
  moved = -Infinity; // when a long message, in either direction, last made progress: on a thin link, the only sign of life
  #arrived = 0; // bytes since the last message, ping or piece
  /** @type {Message[]} */ #unread = [];
  /** @type {RubiconError | undefined} */ #failure;
  /** @type {(() => void) | undefined} */ #wake;
  /** @type {import("node:net").Socket | undefined} */ #tcp;
  #ws;

  /** @param {Endpoint} endpoint @param {string} path @param {string} [greeting] is sent once the socket is open */
  constructor(endpoint, path, greeting) {
    this.endpoint = endpoint;
    const options = { ...endpoint.requestOptions(), maxPayload: MAX_ANSWER, perMessageDeflate: false };
    const ws = (this.#ws = new WebSocket(endpoint.base.replace("http", "ws") + path, options));
    ws.on("upgrade", (response) => (this.#tcp = response.socket));
    ws.on("open", () => {
      this.opened = true;
      this.#tcp?.prependListener("data", (/** @type {Buffer} */ data) => {
        if ((this.#arrived += data.length) < PIECE) return;
        this.#arrived = 0;
        this.moved = now();
      });
      if (greeting) this.send(greeting);
    });
    ws.on("unexpected-response", (_, response) => void refusalIn(response).then((error) => this.close(error)));
    ws.on("error", (error) => this.close(unreachable(error.message || "cannot connect")));
    ws.on("close", () => this.close());
    ws.on("ping", (data) => {
      this.#arrived = 0;
      if (data.toString() === STILL_READING) this.moved = now();
    });
    ws.on("message", (data) => {
      this.#arrived = 0;
      if (this.#failure) return;
      try {
        if (this.#unread.push(/** @type {Message} */ (parse(/** @type {Buffer} */ (data)))) > MAX_UNREAD) ws.pause();
        this.#wake?.();
      } catch (error) {
        this.close(unreachable(messageOf(error)));
      }
    });
  }

  /** Hangs up at once. Closing in good order could wait for a node that is frozen. @param {RubiconError} [why] */
  close(why) {
    this.#failure ??= why ?? unreachable("connection lost");
    this.#ws.terminate();
    this.#wake?.();
  }

  /** Lets the process end while the socket is open. */
  unref() {
    this.#tcp?.unref();
  }

  /** @param {string} text */
  send(text) {
    if (!this.#failure) this.#ws.send(text);
  }

  /** @param {number} [seconds] closes the socket if nothing has come by then @returns {Promise<Message>} */
  async receive(seconds) {
    while (this.#unread.length === 0) {
      if (this.#failure) throw this.#failure;
      this.#ws.resume();
      const timer = seconds && setTimeout(() => this.close(unreachable("no answer")), seconds * 1000);
      await new Promise((resolve) => (this.#wake = () => resolve(undefined)));
      clearTimeout(timer);
    }
    return /** @type {Message} */ (this.#unread.shift());
  }
}

/**
 * Returns the answer to a GET, or nothing if the route is closed to this client.
 * @param {Endpoint} endpoint @param {string} path @param {number} seconds @returns {Promise<object | undefined>}
 */
export async function get(endpoint, path, seconds) {
  const options = { ...endpoint.requestOptions(), agent: false, signal: AbortSignal.timeout(seconds * 1000) };
  /** @type {http.IncomingMessage} */
  const response = await new Promise((resolve, reject) => {
    const request = (endpoint.base.startsWith("https") ? https : http).get(endpoint.base + path, options, resolve);
    request.on("socket", (socket) => socket.unref());
    request.on("error", (error) => reject(unreachable(error.message)));
  });
  const status = response.statusCode ?? 0;
  if (status === 200) return bodyOf(response);
  const refusal = await refusalIn(response);
  if (status < 400 || status >= 500 || status === 429) throw refusal;
  return undefined;
}

/** @param {http.IncomingMessage} response */
async function refusalIn(response) {
  const { error } = /** @type {{ error?: Failure }} */ (await bodyOf(response).catch(() => ({})));
  const advice = "check http against https, and that any proxy passes websockets";
  return error?.code ? loadError(error) : unreachable(`HTTP status ${String(response.statusCode)}: ${advice}`);
}

/** @param {AsyncIterable<Buffer>} response */
async function bodyOf(response) {
  let body = Buffer.alloc(0);
  try {
    for await (const part of response) {
      body = Buffer.concat([body, part]);
      if (body.length > MAX_BODY) break;
    }
    return parse(body);
  } catch (error) {
    throw unreachable(messageOf(error));
  }
}

/** @param {Buffer} data */
function parse(data) {
  /** @type {unknown} */
  const message = JSON.parse(data.toString());
  if (typeof message !== "object" || message === null) throw new Error("the answer is not a JSON object");
  return message;
}
