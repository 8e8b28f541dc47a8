import { setTimeout as sleep } from "node:timers/promises";
import { Call } from "./call.js";
import { backoff, onAbort } from "./clock.js";
import { closedError, isRefusal, loadError } from "./errors.js";
import { Socket } from "./socket.js";

/** @import { Session } from "./session.js" */
/** @import { Body, WatchMessage } from "./wire.js" */

const SILENCE = 6; // seconds. Nodes send a message at least every five
const MAX_FIRST_TRIES = 5;

/**
 * Yields whole states and events from the session's node, which the session tests on its behalf. Each dial resumes
 * after the last message, so that a move leaves no gap and repeats nothing.
 * @param {Session} session @param {string} path @param {Body} query @param {AbortSignal} [signal]
 */
export async function* follow(session, path, query, signal) {
  const parameters = new URLSearchParams();
  for (const [field, value] of Object.entries(query)) {
    if (typeof value === "string" || typeof value === "number") parameters.set(field, String(value));
  }
  const done = session.need();
  try {
    for (let started = false, failures = 0; ; await sleep(backoff(failures) * 1000)) {
      const ping = new Call("ping", {});
      if (started) ping.patientUntil = Infinity;
      await session.run(ping, signal);
      if (!session.socket) continue;
      /** @type {Socket<WatchMessage>} */
      const socket = new Socket(session.socket.endpoint, `${path}?${parameters.toString()}`);
      const unhook = onAbort(signal, () => socket.close());
      session.followers.add(socket);
      try {
        for (;;) {
          const change = await nextChange(socket);
          signal?.throwIfAborted();
          if (session.closed) throw closedError();
          failures = 0;
          if (change.cursor) parameters.set("cursor", change.cursor);
          if (change.revision) parameters.set("after", String(change.revision));
          if (change.type !== "progress") yield change;
        }
      } catch (error) {
        signal?.throwIfAborted();
        started ||= socket.opened;
        if (isRefusal(error) || (++failures === MAX_FIRST_TRIES && !started)) throw error;
      } finally {
        session.followers.delete(socket);
        unhook();
        socket.close();
      }
    }
  } finally {
    done();
  }
}

/** Joins the parts of a change, which are of no use without the rest. @param {Socket<WatchMessage>} socket */
async function nextChange(socket) {
  /** @type {WatchMessage[]} */
  const parts = [];
  for (;;) {
    const message = await socket.receive(SILENCE);
    const { type, cursor, revision } = message;
    if (type === "error") throw loadError(message);
    if (type !== "state" && type !== "events" && (type !== "progress" || parts.length > 0)) continue;
    parts.push(message);
    if (message.more) continue;
    return {
      type,
      cursor,
      revision,
      reset: parts.some((part) => part.reset),
      locks: parts.flatMap((part) => part.locks ?? []),
      keys: parts.flatMap((part) => part.keys ?? []),
      events: parts.flatMap((part) => part.events ?? []),
    };
  }
}
