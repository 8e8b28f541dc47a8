// Ties the parts together: signing in, the filter, and a refresh each second while the page can be seen.

import { getCluster, hasSecret, setSecret } from "./api.js";
import { showCluster, showUnreachable, showVerdict } from "./cluster.js";
import { byId, render } from "./dom.js";
import { EventFeed } from "./events.js";
import { KeyTable } from "./keys.js";
import { LockTable } from "./locks.js";
import { confirmRelease } from "./release.js";

const refreshDelay = 1000;
const typingDelay = 150;
const wrongSecret = "This node does not know that secret.";

const feed = new EventFeed();
const table = new LockTable((lock, amongOthers) => confirmRelease(lock, amongOthers, () => table.refresh()));
const keys = new KeyTable();
const showsKeys = () => !byId("keys").hidden;

// Each call of refresh ends the round before it.
let round = 0;
let nextRound;

function stopRefreshing() {
  clearTimeout(nextRound);
  return ++round;
}

async function refresh() {
  const mine = stopRefreshing();
  if (document.hidden) return feed.stop();
  const began = performance.now();
  const { cluster, failure } = await getCluster().then((cluster) => ({ cluster }), (failure) => ({ failure }));
  if (mine !== round) return;
  if (failure?.code === "unauthenticated") return askForSecret(hasSecret() ? wrongSecret : "");
  showView("dashboard");
  if (failure) {
    showUnreachable(failure);
  } else {
    showCluster(cluster);
    if (!showsKeys()) feed.start();
    await (showsKeys() ? keys : table).refresh();
  }
  // A node that is slow to answer is asked less often.
  if (mine === round) nextRound = setTimeout(refresh, Math.max(refreshDelay, performance.now() - began));
}

function showView(id) {
  for (const view of ["dashboard", "sign-in"]) byId(view).hidden = view !== id;
  byId("views").hidden = id !== "dashboard";
  byId("sign-out").hidden = !hasSecret();
}

function askForSecret(refusal) {
  stopRefreshing();
  setSecret("");
  feed.reset(byId("filter").value);
  table.clear();
  keys.clear();
  byId("confirm").close();
  showView("sign-in");
  showVerdict("plain", "Signed out");
  render(byId("viewpoint"), "");
  render(byId("outcome"), "");
  render(byId("refusal"), refusal);
  byId("secret").focus();
}

byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  const secret = byId("secret").value.trim();
  byId("secret").value = "";
  if (!/^[!-~]+$/.test(secret)) return askForSecret(wrongSecret); // no header could carry it
  setSecret(secret);
  refresh();
};
byId("sign-out").onclick = () => askForSecret("");

// The page and its filter are kept after the # of the address, so that a view can be linked to.
function readAddress() {
  const address = new URLSearchParams(location.hash.slice(1));
  const wantsKeys = address.get("view") === "keys";
  const [space, prefix] = [address.get("space") ?? "", address.get("prefix") ?? ""];
  byId("keys").hidden = !wantsKeys;
  byId("locks").hidden = byId("recent").hidden = wantsKeys;
  byId("to-keys").ariaCurrent = wantsKeys ? "page" : null;
  byId("to-locks").ariaCurrent = wantsKeys ? null : "page";
  for (const [id, text] of Object.entries(wantsKeys ? { space, "key-filter": prefix } : { filter: prefix })) {
    if (byId(id).value !== text) byId(id).value = text;
  }
  feed.reset(prefix);
  if (wantsKeys) keys.filter(space.trim(), prefix);
  else table.filter(prefix);
  refresh();
}

let typing;
byId("filter").oninput = byId("key-filter").oninput = byId("space").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(() => {
    const fields = showsKeys() ? { view: "keys", space: byId("space").value, prefix: byId("key-filter").value } : { prefix: byId("filter").value };
    const address = String(new URLSearchParams(Object.entries(fields).filter(([, text]) => text)));
    history.replaceState(null, "", address ? `#${address}` : location.pathname);
    readAddress();
  }, typingDelay);
};

document.addEventListener("visibilitychange", refresh);
window.addEventListener("hashchange", readAddress);
readAddress();
