// The latest events under the filter, since the page was opened.

import { watch } from "./api.js";
import { byId, element, render, userText, withData } from "./dom.js";
import { clock } from "./format.js";

const kept = 50;
const drawDelay = 200;
const retryDelay = 1000;
// Nobody reads more events than this in a second, and sending them all would burden the node. The feed then takes
// a sample, hangs up for a while, and marks the gap.
const flood = 500;
const floodDelay = 3000;

const tones = { acquired: "good", queued: "warn", expired: "bad", forced: "bad", revoked: "bad" };
const sleep = (delay) => new Promise((wake) => setTimeout(wake, delay));

export class EventFeed {
  #prefix = "";
  #cursor = "";
  #entries = []; // the oldest first
  #serial = 0;
  #following = null;
  #drawing = null;

  start() {
    if (this.#following) return;
    this.#following = new AbortController();
    this.#follow(this.#following.signal);
  }

  // stop frees the connection, of which a browser has only six for all its tabs. The cursor resumes the watch.
  stop() {
    this.#following?.abort();
    this.#following = null;
  }

  // reset stops the feed, and empties it for another prefix or another user.
  reset(prefix) {
    this.stop();
    this.#prefix = prefix;
    this.#cursor = "";
    this.#entries = [];
    render(byId("feed"), "");
    this.#draw();
  }

  async #follow(signal) {
    while (!signal.aborted) {
      const flooded = await this.#read(signal).catch((failure) => {
        if (failure.code === "invalid") this.#cursor = "";
      });
      if (signal.aborted) return;
      render(byId("feed"), flooded ? "a sample" : "not connected");
      await sleep(flooded ? floodDelay : retryDelay);
    }
  }

  // read follows one watch until it fails, or until it floods, and then returns true.
  async #read(signal) {
    let since = performance.now();
    let seen = 0;
    for await (const message of watch(this.#prefix, this.#cursor, signal)) {
      if (signal.aborted) break;
      render(byId("feed"), "live");
      this.#cursor = message.cursor ?? this.#cursor;
      if (message.reset) this.#add({ gap: "Some events were missed here." });
      const events = message.events ?? [];
      for (const event of events.slice(-kept)) this.#add({ event });
      if (performance.now() - since > 1000) [since, seen] = [performance.now(), 0];
      if ((seen += events.length) > flood) {
        this.#add({ gap: "Too many events to show them all. A filter helps." });
        this.#cursor = "";
        return true;
      }
    }
    return false;
  }

  #add(entry) {
    this.#entries.push({ ...entry, key: this.#serial++, arrived: new Date() });
    if (this.#entries.length > kept) this.#entries.shift();
    this.#drawing ??= setTimeout(() => this.#draw(), drawDelay);
  }

  #draw() {
    this.#drawing = null;
    const items = this.#entries.map((entry) => withData(entry.gap ? element("li.gap", entry.gap) : eventItem(entry), { key: entry.key }));
    render(byId("events"), items.length > 0 ? items.reverse() : element("li.empty", "Events appear here as they happen."));
  }
}

function eventItem({ event, arrived }) {
  const what = event.reason && event.reason !== "released" ? event.reason : event.kind;
  return element("li",
    element(`span.kind.${tones[what] ?? "muted"}`, what),
    Object.assign(element("a.name", userText(event.name)), { href: `#${new URLSearchParams({ prefix: event.name })}` }),
    element("time.muted", clock(arrived)),
    event.owner && element("span.details.muted", userText(event.owner)));
}
