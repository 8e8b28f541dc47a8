// Who holds this, and who is waiting? One page of locks at a time, so that their number does not matter.

import { listLocks } from "./api.js";
import { byId, element, render, userText, withData } from "./dom.js";
import { duration, number } from "./format.js";
import { Pager } from "./pager.js";

const pageSize = 50;
// How many holders, and how many waiters, a lock shows when it is folded and when it is open.
const fewClaims = 3;
const manyClaims = 200;
const shortValue = 80;

export class LockTable {
  #prefix = "";
  #page = { locks: [], next: "" };
  #opened = new Set();
  #latestRead = 0;
  #pager = new Pager(byId("pages"), () => {
    this.#opened.clear();
    this.refresh();
  });

  constructor(onRelease) {
    byId("lock-table").onclick = ({ target }) => {
      const action = target.closest("button")?.dataset.action;
      const lock = this.#page.locks.find(({ name }) => name === target.closest("tbody")?.dataset.key);
      if (action === "release") onRelease(lock);
      if (action === "release-one") onRelease({ ...lock, holders: lock.holders.filter(({ id }) => id === target.closest("tr").dataset.key) }, true);
      if (action === "fold") this.#toggle(lock.name);
    };
  }

  filter(prefix) {
    this.#prefix = prefix;
    this.#pager.rewind();
  }

  clear() {
    this.#latestRead++;
    this.#show({ locks: [], next: "" }, "");
  }

  async refresh() {
    const read = ++this.#latestRead;
    const answer = await listLocks(this.#prefix, this.#pager.after, pageSize).catch((failure) => ({ failure }));
    if (read !== this.#latestRead) return;
    const { failure } = answer;
    // Without its node the page keeps what it knew, and the banner says how old that is.
    if (failure?.code === "unreachable" && this.#page.locks.length > 0) this.#pager.show(this.#page.next);
    else if (failure) this.#show({ locks: [], next: "" }, ["The locks cannot be listed: ", userText(failure.message), "."]);
    else if (answer.locks.length === 0 && this.#pager.after) this.#pager.back();
    else this.#show(answer, answer.locks.length === 0 && this.#whyEmpty());
  }

  #toggle(name) {
    if (!this.#opened.delete(name)) this.#opened.add(name);
    this.#show(this.#page, "");
  }

  #whyEmpty() {
    if (this.#prefix) return ["No lock that starts with “", userText(this.#prefix), "” is held."];
    return ["No lock is held. Try ", element("code", "rubicon run nightly -- sleep 60")];
  }

  #show(page, remark) {
    this.#page = page;
    const headings = element("thead", element("tr", element("th", "Lock"), element("th", "Owner"), element("th.token", "Token"),
      element("th.age", "Age"), element("th.left", "Time left"), element("td.action")));
    render(byId("lock-table"), page.locks.length > 0 && headings, page.locks.map((lock) => lockRows(lock, this.#opened.has(lock.name))));
    render(byId("no-locks"), remark);
    this.#pager.show(page.next);
  }
}

const button = (selector, action, label) => withData(element(selector, label), { action });

function lockRows({ name, holders, waiters }, opened) {
  const shown = opened ? manyClaims : fewClaims;
  const rows = [
    ...holders.slice(0, shown).map((holder) => claimRow("tr.holder", holder, "", opened)),
    ...waiters.slice(0, shown).map((waiter, i) => claimRow("tr.waiter", waiter, String(i + 1), opened)),
  ];
  const foldable = Math.max(holders.length, waiters.length) > fewClaims || [...holders, ...waiters].some(({ value }) => value.length > shortValue);
  if (foldable) rows.push(foldRow(holders.length + waiters.length - rows.length, opened));

  const title = element("th.lock", element("div.name", userText(name)), sharing(holders), " ",
    waiters.length > 0 && element("span.tag.warn", `${number(waiters.length)} waiting`));
  rows[0].prepend(Object.assign(title, { rowSpan: rows.length, scope: "rowgroup" }));
  if (holders.length > 1) {
    for (const row of rows) row.append(element("td.action.each", row.matches(".holder") && button("button.quiet", "release-one", "Release…")));
    title.append(element("div", button("button.link", "release", "Release all…")));
  } else {
    const action = element("td.action", holders.length > 0 && button("button.quiet", "release", "Release…"));
    rows[0].append(Object.assign(action, { rowSpan: rows.length }));
  }
  return withData(element("tbody", rows), { key: name });
}

function sharing(holders) {
  const { mode, limit } = holders[0] ?? {};
  if (mode !== "shared") return null;
  return element("span.tag", limit > 0 ? `${number(holders.length)} of ${number(limit)} places` : `shared by ${number(holders.length)}`);
}

function claimRow(selector, claim, place, opened) {
  return withData(element(selector,
    element("td.owner", element("span.mark", place), element("div", ownerOf(claim),
      claim.value && element("div.value.muted", userText(claim.value, opened ? Infinity : shortValue)))),
    element("td.token", claim.token ? String(claim.token) : `waits, ${claim.mode}`),
    element("td.age", duration(claim.age)),
    element("td.left", duration(claim.expires_in))), { key: claim.id });
}

function foldRow(hidden, opened) {
  const more = hidden > 0 ? `${number(hidden)} more` : "more";
  const cell = element("td", button("button.link", "fold", opened ? "Show less" : `Show ${more}`),
    opened && hidden > 0 && element("span.muted", ` For ${more}, use rubicon show.`));
  return withData(element("tr.fold", Object.assign(cell, { colSpan: 4 })), { key: "fold" });
}

export const ownerOf = ({ owner }) => (owner ? userText(owner) : element("span.muted", "no owner given"));
