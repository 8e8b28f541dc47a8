// Is the cluster well? The verdict, the totals and the nodes.

import { byId, element, render, userText, withData } from "./dom.js";
import { clock, count, duration, milliseconds, number } from "./format.js";

let lastAnswer = null;

export function showVerdict(tone, label, ...explanation) {
  byId("health").className = `pill ${tone}`;
  render(byId("health"), label);
  render(byId("banner"), explanation.length > 0 && element(`p.banner.${tone}`, explanation));
  document.title = tone === "good" ? "Rubicon" : `${label} · Rubicon`;
}

export function showCluster(cluster) {
  lastAnswer = new Date();
  byId("dashboard").classList.remove("outdated");
  showWarnings(cluster);
  render(byId("viewpoint"), "as node ", userText(cluster.node), " sees it");
  const members = cluster.members ?? [];
  showVerdict(...judge(cluster, members.filter((member) => member.voter)));
  showTotals(cluster);
  render(byId("nodes"), members.map((member) => nodeItem(member, member.name === cluster.node)));
}

export function showUnreachable(failure) {
  byId("dashboard").classList.add("outdated");
  const cause = failure.code === "unreachable" ? "does not answer." : ["cannot answer: ", userText(failure.message), "."];
  showVerdict("bad", "Unreachable", element("strong", "This node ", cause), " The rest of the cluster may be well: try another node's address.",
    lastAnswer && ` What you see is from ${clock(lastAnswer)}.`);
}

function judge(cluster, voters) {
  const up = voters.filter((voter) => voter.healthy).length;
  const spare = up - (Math.floor(voters.length / 2) + 1);
  const reach = `reaches ${up} of ${count(voters.length, "voter")}`;
  const behind = " What you see below is its own copy, which may be out of date.";
  if (voters.length > 0 && spare < 0) {
    return ["bad", "No majority", element("strong", `This node has no majority: it ${reach}.`), " It can grant, renew and release nothing.", behind];
  }
  if (!cluster.ready) {
    return ["bad", "Not ready", element("strong", "This node cannot serve: "), userText(cluster.problem ?? ""), ".", behind];
  }
  if (cluster.paused > 0) {
    return ["warn", "Paused", element("strong", `Grants are paused for another ${duration(cluster.paused)},`),
      " because the cluster was restored from a backup.", up < voters.length && ` This node ${reach}.`];
  }
  if (up < voters.length) {
    return ["warn", "Degraded", element("strong", `This node ${reach}.`), " Locks still work",
      spare === 0 ? ", but will stop if another node is lost." : "."];
  }
  return ["good", "Healthy"];
}

/** @param {{warnings?: string[]}} cluster */
function showWarnings({ warnings = [] }) {
  render(byId("warnings"), warnings.map((warning) => element("p.banner.warn", element("strong", "Warning: "), userText(warning))));
}

function showTotals({ locks, waiters, leases, decisions: { fast, slow, retried, recovered } }) {
  const decisions = fast + slow + retried + recovered;
  const totals = {
    "Locks held": number(locks),
    Waiting: number(waiters),
    Leases: number(leases),
    "Fast decisions": decisions > 0 ? `${Math.floor((1000 * fast) / decisions) / 10}%` : "–",
  };
  render(byId("totals"), Object.entries(totals).map(([label, value]) => element("div.card", element("dt", label), element("dd", value))));
}

function nodeItem(member, isSelf) {
  let distance = member.round_trip > 0 ? milliseconds(member.round_trip) : "–";
  if (isSelf) distance = "this node";
  if (!member.healthy) distance = "unreachable";
  const details = [(member.address || member.peer_address).replace(/^https?:\/\//, ""), member.version, member.lag > 0 && `${number(member.lag)} behind`];
  return withData(element(member.healthy ? "li.good" : "li.bad",
    element("span.name", nodeName(member, isSelf), !member.voter && element("span.tag", "no vote")),
    element("span.distance", distance),
    element("span.details.muted", userText(details.filter(Boolean).join(" · ")))), { key: member.id });
}

// nodeName links to the dashboards of the others, for when this node is the one that fails.
function nodeName({ name, address }, isSelf) {
  if (isSelf || !/^https?:\/\//.test(address)) return userText(name);
  return Object.assign(element("a", userText(name)), { href: address });
}
