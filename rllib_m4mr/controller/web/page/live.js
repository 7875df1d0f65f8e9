// The live page: polls the API, follows the search and the choice of stream, and draws the rest.

import { byId, streamKey } from "./dom.js";
import { nodePositions } from "./layout.js";
import { drawMap } from "./map.js";
import {
  drawGroups, drawGuarantees, drawReceivers, drawReroutes, drawWarnings, summaryText,
} from "./tables.js";
import { centreOn, listenForZoom, mapSize } from "./zoom.js";

const REFRESH_MS = 1000;
const TIMEOUT_MS = 5000;
const VIEWS = ["status", "switches", "links", "groups", "receivers", "trees", "reroutes", "drains"];

let latestViews = null;
let selectedStreamKey = null;

// The switches and streams that the search matches. A whole name hides those that only contain it.
function search({ switches, groups, receivers }) {
  const query = byId("search").value.trim().toLowerCase();
  if (!query) return { foundNodes: new Set(), shownGroups: groups };
  const namesOf = ({ node, name }) => [node, name];
  const allNames = [
    ...switches.flatMap(namesOf),
    ...groups.flatMap(({ address, sender }) => [address, sender]),
    ...receivers.map(({ host }) => host),
  ];
  const isWhole = (text) => text?.toLowerCase() === query;
  const matches = allNames.some(isWhole) ? isWhole : (text) => text?.toLowerCase().includes(query);

  const nodes = new Set(switches.filter((row) => namesOf(row).some(matches)).map((row) => row.node));
  const hosts = receivers.filter(({ host }) => matches(host));
  const joined = new Set(hosts.map(({ address }) => address));
  const shownGroups = groups.filter(
    (group) =>
      [group.address, group.sender].some(matches) ||
      joined.has(group.address) ||
      [group.source, ...group.receivers, ...group.tree.flat()].some((node) => nodes.has(node)),
  );
  return { foundNodes: new Set([...nodes, ...hosts.map(({ node }) => node)]), shownGroups };
}

function drawPage() {
  if (!latestViews) return;
  const { status, switches, reroutes } = latestViews;
  const labels = new Map(switches.map(({ node, label }) => [node, label]));
  const labelOf = (node) => labels.get(node) ?? node;
  const { foundNodes, shownGroups } = search(latestViews);
  const selectedGroup =
    shownGroups.find((group) => streamKey(group) === selectedStreamKey) ??
    shownGroups.find((group) => group.tree.length) ??
    shownGroups[0];
  byId("summary").textContent = summaryText(status);
  drawGroups(latestViews, shownGroups, selectedGroup, labelOf);
  drawReceivers(latestViews, selectedGroup, labelOf);
  drawGuarantees(latestViews, labelOf);
  drawReroutes(reroutes);
  drawMap(latestViews, selectedGroup, foundNodes, labelOf);
}

// Resolves to [name, body]. It shows the form for the token if the API asks for one.
async function fetchView(name) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(`api/${name}`, {
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  const needsToken = response.status === 401;
  byId("login").hidden = !needsToken;
  if (needsToken) throw new Error("It needs its token.");
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return [name, body];
}

async function refresh() {
  try {
    latestViews = Object.fromEntries(await Promise.all(VIEWS.map(fetchView)));
    drawWarnings(latestViews.status.warnings);
    drawPage();
    document.querySelector("main").classList.remove("stale");
  } catch (error) {
    drawWarnings([`No news from the controller. ${error.message}`]);
    document.querySelector("main").classList.add("stale");
  }
  setTimeout(refresh, REFRESH_MS);
}

byId("groups").addEventListener("click", (event) => {
  selectedStreamKey = event.target.closest("tr")?.dataset.key ?? selectedStreamKey;
  drawPage();
});

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  // A token is printable ASCII, so anything else was pasted in by accident.
  const token = byId("token").value.replace(/[^!-~]/g, "");
  sessionStorage.setItem("token", token);
});

byId("search").addEventListener("input", drawPage);

byId("finder").addEventListener("submit", (event) => {
  event.preventDefault();
  const [node] = latestViews ? search(latestViews).foundNodes : [];
  const position = node && nodePositions(latestViews.switches, latestViews.links, mapSize()).get(node);
  if (position) centreOn(position);
  drawPage();
});

listenForZoom(drawPage);
refresh();
