// What is stored? One page of a space's keys at a time.

import { listKeys } from "./api.js";
import { byId, element, render, userText, withData } from "./dom.js";
import { count, number } from "./format.js";
import { Pager } from "./pager.js";

/**
 * @typedef {{key?: string, key_base64?: string, value?: string, value_base64?: string,
 *   mod_revision: number, version: number, lease: string}} Entry
 * @typedef {{keys: Entry[], next: string, revision?: number}} Page
 */

const pageSize = 50;
// How many characters of a value are shown when it is folded and when it is open.
const shortValue = 200;
const longValue = 20000;
const noKeys = { keys: [], next: "" };

export class KeyTable {
  #space = "";
  #prefix = "";
  /** @type {Page} */
  #page = noKeys;
  #opened = new Set();
  #latestRead = 0;
  #pager = new Pager(byId("key-pages"), () => {
    this.#opened.clear();
    this.refresh();
  });

  constructor() {
    byId("key-table").onclick = ({ target }) => {
      const id = target.closest("button")?.closest("tbody").dataset.key;
      if (id === undefined) return;
      if (!this.#opened.delete(id)) this.#opened.add(id);
      this.#show(this.#page, "");
    };
  }

  /** @param {string} space @param {string} prefix */
  filter(space, prefix) {
    [this.#space, this.#prefix] = [space, prefix];
    this.#pager.rewind();
  }

  clear() {
    this.#latestRead++;
    this.#show(noKeys, "");
  }

  async refresh() {
    const read = ++this.#latestRead;
    const answer = await listKeys(this.#space || "default", this.#prefix, this.#pager.after, pageSize).catch((failure) => ({ failure }));
    if (read !== this.#latestRead) return;
    const { failure } = answer;
    if (failure?.code === "unreachable" && this.#page.keys.length > 0) this.#pager.show(this.#page.next);
    else if (failure) this.#show(noKeys, ["The keys cannot be listed: ", userText(failure.message), "."]);
    else if (answer.keys.length === 0 && this.#pager.after) this.#pager.back();
    else this.#show(answer, answer.keys.length === 0 && this.#whyEmpty());
  }

  #whyEmpty() {
    if (this.#prefix) return ["No key starts with “", userText(this.#prefix), "”."];
    return ["This space has no keys. Try ", element("code", `rubicon key put greeting hello${this.#space && ` --space ${this.#space}`}`)];
  }

  /** @param {Page} page @param {string | false | Array<string | Node>} remark */
  #show(page, remark) {
    this.#page = page;
    const headings = element("thead", element("tr", element("th", "Key"), element("th", "Value"),
      element("th.revision", "Revision"), element("th.revision", "Version")));
    render(byId("key-table"), page.keys.length > 0 && headings, page.keys.map((entry) => keyRow(entry, this.#opened.has(idOf(entry)))));
    render(byId("no-keys"), remark);
    render(byId("revision"), page.revision && `at revision ${page.revision}`);
    this.#pager.show(page.next);
  }
}

/** @param {Entry} entry */
const idOf = (entry) => (entry.key_base64 ? `bytes ${entry.key_base64}` : `text ${entry.key}`);

/** @param {Entry} entry @param {boolean} opened */
function keyRow(entry, opened) {
  const length = entry.value?.length ?? 2 * atob(entry.value_base64).length; // a byte counts twice, for its escape
  const value = content(entry.value, entry.value_base64, opened ? longValue : shortValue);
  return withData(element("tbody", element("tr",
    element("th.key", element("div.name", content(entry.key, entry.key_base64, Infinity)),
      entry.lease && Object.assign(element("span.tag", "on a lease"), { title: entry.lease })),
    element("td.stored", element("div.value", length > 0 ? value : element("span.muted", "empty")),
      length > shortValue && element("button.link", opened ? "Show less" : "Show more"),
      opened && length > longValue && element("span.muted", " For all of it, use rubicon key get.")),
    element("td.revision.modified", String(entry.mod_revision)),
    element("td.revision.version", number(entry.version)))), { key: idOf(entry) });
}

/**
 * content shows text as it is, and other bytes with escapes.
 * @param {string | undefined} text @param {string | undefined} base64 @param {number} longest
 */
function content(text, base64, longest) {
  // A character is two units at most, and a value may be a million of them.
  if (base64 === undefined) return userText(text.slice(0, 2 * longest + 2), longest);
  const bytes = atob(base64);
  const shown = bytes.slice(0, longest / 2).replace(/[^ -[\]-~]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16).padStart(2, "0")}`);
  return [element("bdi", shown, bytes.length > longest / 2 && "…"), " ", element("span.tag", `${count(bytes.length, "byte")}, not text`)];
}
