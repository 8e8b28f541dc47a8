// Forced release, behind a confirmation.

import { forceRelease } from "./api.js";
import { byId, element, render, userText } from "./dom.js";
import { duration, number } from "./format.js";
import { ownerOf } from "./locks.js";

const listedHolders = 5;
const outcomeTime = 15000;

let outcomeTimer;

// confirmRelease offers to remove the holders that the lock had when it was drawn, and no others. With amongOthers,
// they are only one of those.
export function confirmRelease({ name, holders }, amongOthers, onReleased) {
  const dialog = byId("confirm");
  const unlisted = holders.length - listedHolders;
  const whom = amongOthers ? " from this holder only?" : ` from its holder${holders.length > 1 ? "s" : ""}?`;
  render(byId("confirm-title"), "Take ", userText(name), whom);
  render(byId("confirm-holders"),
    holders.slice(0, listedHolders).map((holder) =>
      element("li", ownerOf(holder), element("div.muted", `token ${holder.token}, held for ${duration(holder.age)}`))),
    unlisted > 0 && element("li.muted", `and ${number(unlisted)} more`));
  render(byId("confirm-error"), "");

  byId("cancel").onclick = () => dialog.close();
  byId("force").onclick = async () => {
    byId("force").disabled = true;
    try {
      const { released } = await forceRelease(name, holders.map(({ token }) => token));
      dialog.close();
      showOutcome(released ? [amongOthers ? "Released one holder of " : "Released ", userText(name), "."] : ["Nothing was removed: ", userText(name), " had already been given up."]);
      onReleased();
    } catch (failure) {
      const inDoubt = failure.code === "unreachable" || failure.code === "unknown";
      const message = () => [inDoubt ? "It may or may not be released, and it is safe to try again: " : "Not released: ", userText(failure.message), "."];
      render(byId("confirm-error"), message());
      if (!dialog.open) showOutcome([userText(name), ": ", message()]);
    } finally {
      byId("force").disabled = false;
    }
  };
  dialog.showModal();
}

function showOutcome(message) {
  render(byId("outcome"), message);
  clearTimeout(outcomeTimer);
  outcomeTimer = setTimeout(() => render(byId("outcome"), ""), outcomeTime);
}
