// Draws the summary, the warnings and the tables. `labelOf` gives a node's name for people.

import {
  arcName, byId, formatNumber, formatPercent, html, setChildren, setRows, streamKey, tableRow,
} from "./dom.js";
import { arcsOf } from "./map.js";

const MAX_LISTED_RECEIVERS = 3;
// A loss of this share or more is shown in red.
const MIN_MARKED_LOSS = 0.002;

export function summaryText(status) {
  if (status.role === "standby") return "Standing by: another controller leads";
  let router = status.method;
  if (status.policy) router += `, policy ${status.policy}`;
  if (!status.ready) router += " (warming up)";
  return [
    `${status.switches} switches`,
    `${status.links} links up`,
    `re-routes: ${status.reroutes}`,
    `router: ${router}`,
  ].join(" · ");
}

export function drawWarnings(warnings) {
  setChildren("warnings", warnings.map((text) => html("li", {}, text)));
}

function listOf(nodes, labelOf) {
  if (nodes.length > MAX_LISTED_RECEIVERS) return `${nodes.length} switches`;
  return nodes.map(labelOf).join(", ") || "–";
}

function groupState(group, tree, labelOf) {
  if (group.source == null) return "no source";
  if (group.refusal) return "refused";
  if (group.waiting_for.length) return "waiting";
  if (group.unreachable.length) return `can't reach ${listOf(group.unreachable, labelOf)}`;
  if (!group.installed) return "changing";
  if (!group.receivers.length) return "dropped";
  if (group.unenforced.length) return "not enforced";
  if (tree?.pinned) return "pinned";
  if (group.reserved_mbps) return "reserved";
  return group.static ? "static" : "joined";
}

export function drawGroups({ groups, trees }, shownGroups, selectedGroup, labelOf) {
  const treeByKey = new Map(trees.map((tree) => [streamKey(tree), tree]));
  const rows = shownGroups.map((group) => {
    const key = streamKey(group);
    const tree = treeByKey.get(key);
    const loss = tree?.measured_loss;
    const name = group.vlan ? `${group.address} VLAN ${group.vlan}` : group.address;
    const everyReceiver = group.receivers.map(labelOf).join(", ");
    return tableRow({ class: group === selectedGroup ? "chosen" : "", "data-key": key }, [
      html("button", { title: group.sender ? `From ${group.sender}` : "" }, name),
      group.source == null ? "–" : labelOf(group.source),
      html("span", { title: everyReceiver }, listOf(group.receivers, labelOf)),
      formatNumber(group.rate_mbps, 1),
      html("span", { class: loss >= MIN_MARKED_LOSS ? "loss bad" : "loss" }, formatPercent(loss)),
      formatNumber(tree?.score, 2),
      groupState(group, tree, labelOf),
    ]);
  });
  const isFiltered = shownGroups.length < groups.length;
  byId("group-count").textContent = `${isFiltered ? `${shownGroups.length} of ` : ""}${groups.length}`;

  // Replacing the rows would lose the keyboard's focus.
  const focusedKey = document.activeElement.closest("#groups tr")?.dataset.key;
  const textIfEmpty = isFiltered
    ? "None matches the search."
    : "None yet. A group appears when a host joins it or sends to it.";
  setRows("groups", rows, textIfEmpty);
  for (const row of byId("groups").rows) {
    if (focusedKey && row.dataset.key === focusedKey) {
      row.querySelector("button").focus({ preventScroll: true });
    }
  }
}

function receiverDetail({ kind, excluding, senders, ignored }) {
  if (ignored) return `ignored: ${ignored}`;
  if (!senders.length) return kind;
  return `${kind}, ${excluding ? "not from" : "from"} ${senders.join(", ")}`;
}

// Lists the chosen group's receivers. With none, the section is hidden.
export function drawReceivers({ receivers }, group, labelOf) {
  const rows = receivers
    .filter((row) => row.address === group?.address)
    .map((row) => {
      const port = row.vlan ? `${row.port} VLAN ${row.vlan}` : String(row.port);
      return tableRow({}, [row.host ?? "–", labelOf(row.node), port, receiverDetail(row)]);
    });
  byId("receivers").closest("section").hidden = rows.length === 0;
  byId("receivers-of").textContent = group?.address ?? "";
  setChildren("receivers", rows);
}

function drainDetail({ safe, moving, blocked, unread }, labelOf) {
  if (safe) return "Safe to unplug";
  return [
    ...moving.map((address) => `${address} is moving.`),
    ...blocked.map(({ address, reason }) => `${address}: ${reason}`),
    ...unread.map((node) => `Switch ${labelOf(node)} has yet to connect.`),
  ].join(" ");
}

// Lists what is refused, not enforced, unprotected, drained or reserved. With none, the section is hidden.
export function drawGuarantees({ links, groups, trees, drains }, labelOf) {
  const rows = [];
  const addRow = (what, where, detail) => rows.push(tableRow({}, [what, where, detail]));
  for (const group of groups) {
    if (group.refusal) addRow("Refused", group.address, group.refusal);
    for (const gap of group.unenforced) addRow("Not enforced", group.address, gap);
  }
  for (const tree of trees) {
    const arcs = tree.unprotected.map(([from, to]) => arcName(labelOf(from), labelOf(to)));
    if (arcs.length) addRow("Unprotected", tree.address, arcs.join(", "));
  }
  for (const drain of drains) {
    addRow("Drained", drain.nodes.map(labelOf).join(" – "), drainDetail(drain, labelOf));
  }
  for (const link of links) {
    for (const arc of arcsOf(link)) {
      if (!arc.reservedMbps) continue;
      const detail = `${formatNumber(arc.reservedMbps, 1)} of ${link.capacity_mbps} Mbit/s`;
      addRow("Reserved", arcName(labelOf(arc.from), labelOf(arc.to)), detail);
    }
  }
  byId("guarantees").closest("section").hidden = rows.length === 0;
  setChildren("guarantees", rows);
}

export function drawReroutes(reroutes) {
  const newestFirst = [...reroutes].reverse();
  const rows = newestFirst.map(({ time, address, reason, detail }) => {
    const clockTime = new Date(time * 1000).toLocaleTimeString("en-GB");
    return tableRow({}, [clockTime, address, reason, detail]);
  });
  setRows("reroutes", rows, "None yet.");
}
