// The live page: polls the API, and draws the network and the tables.
// Names come from switches and API clients, so they only ever enter the page as text.

const REFRESH_MS = 1000;
const TIMEOUT_MS = 5000;
const VIEWS = ["status", "switches", "links", "groups", "trees", "reroutes", "drains"];

// The map, in the units of its viewBox.
const WIDTH = 1000;
const HEIGHT = 760;
const MARGIN = 50;
const MAX_NODE_RADIUS = 19;
const MAX_NAME_LENGTH_INSIDE_NODE = 3;
const MAX_LABELLED_LINKS = 60;
const MIN_LABELLED_UTILISATION = 0.01;
const LAYOUT_ROUNDS = 120;
const GOLDEN_ANGLE = 2.4;

// An arc's colour, as red, green and blue. The legend in live.css has the same three.
const IDLE_COLOUR = [190, 200, 208];
const HALF_FULL_COLOUR = [245, 170, 60];
const FULL_COLOUR = [180, 20, 40];

let latestViews = null;
let selectedStreamKey = null;
let cachedLayout = { networkKey: null, positions: null };

// ---- Elements and text ----

const byId = (id) => document.getElementById(id);
const streamKey = (row) => JSON.stringify([row.address, row.source, row.sender]);
const formatNumber = (value, digits) => (value == null ? "–" : value.toFixed(digits));
const arcName = (from, to) => `${from}>${to}`;

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

function html(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function tableRow(attributes, values) {
  return html("tr", attributes, ...values.map((value) => html("td", {}, value)));
}

// Replaces an element's children only if they differ, so selections and tooltips survive a refresh.
function setChildren(id, children) {
  const parent = byId(id);
  const current = parent.children;
  const unchanged =
    current.length === children.length &&
    children.every((child, index) => child.isEqualNode(current[index]));
  if (!unchanged) parent.replaceChildren(...children);
}

function setRows(id, rows, textIfEmpty) {
  const placeholder = html("tr", {}, html("td", { class: "empty", colspan: 6 }, textIfEmpty));
  setChildren(id, rows.length ? rows : [placeholder]);
}

// ---- Layout ----

// The hops between each pair of nodes, by breadth-first search, as a matrix in the nodes' order.
function hopDistances(nodes, links) {
  const neighbours = new Map(nodes.map((node) => [node, []]));
  for (const { u, v } of links) {
    neighbours.get(u)?.push(v);
    neighbours.get(v)?.push(u);
  }
  const hopsIfUnreachable = Math.sqrt(nodes.length);
  return nodes.map((start) => {
    // A loop over a Map also visits what is added meanwhile, so this is the queue too.
    const hopsTo = new Map([[start, 0]]);
    for (const [node, hops] of hopsTo) {
      for (const next of neighbours.get(node) ?? []) {
        if (!hopsTo.has(next)) hopsTo.set(next, hops + 1);
      }
    }
    return nodes.map((node) => hopsTo.get(node) ?? hopsIfUnreachable);
  });
}

// Stress majorisation: from a spiral, each node moves in turn to the weighted mean of where the
// others would put it, so that distances on the page approach distances in hops. O(nodes²) a round.
function stressLayout(nodes, links) {
  const hops = hopDistances(nodes, links);
  const points = nodes.map((_, i) => [
    Math.cos(i * GOLDEN_ANGLE) * (1 + i),
    Math.sin(i * GOLDEN_ANGLE) * (1 + i),
  ]);
  if (nodes.length < 2) return points;
  for (let round = 0; round < LAYOUT_ROUNDS; round++) {
    points.forEach(([x, y], i) => {
      let sumX = 0;
      let sumY = 0;
      let totalWeight = 0;
      points.forEach(([otherX, otherY], j) => {
        if (i === j) return;
        const weight = hops[i][j] ** -2;
        const distance = Math.hypot(x - otherX, y - otherY) || 1;
        const stretch = hops[i][j] / distance;
        sumX += weight * (otherX + stretch * (x - otherX));
        sumY += weight * (otherY + stretch * (y - otherY));
        totalWeight += weight;
      });
      points[i] = [sumX / totalWeight, sumY / totalWeight];
    });
  }
  return points;
}

// A function that spreads these values over one axis of the map, or centres them if all are equal.
function axisScale(values, size) {
  const min = Math.min(...values);
  const range = Math.max(...values) - min;
  return (value) => {
    const fraction = range > 1e-6 ? (value - min) / range : 0.5;
    return MARGIN + fraction * (size - 2 * MARGIN);
  };
}

// Each node's [x, y] on the map: from the topology's positions if all nodes have one.
function nodePositions(switches, links) {
  const nodes = switches.map((row) => row.node);
  const networkKey = JSON.stringify([nodes, links.map(({ u, v }) => [u, v])]);
  if (networkKey !== cachedLayout.networkKey) {
    const fromTopology = switches.map((row) => row.position);
    const points = fromTopology.every(Boolean) ? fromTopology : stressLayout(nodes, links);
    const scaleX = axisScale(points.map(([x]) => x), WIDTH);
    const scaleY = axisScale(points.map(([, y]) => y), HEIGHT);
    const positions = new Map(
      points.map(([x, y], index) => [nodes[index], [scaleX(x), HEIGHT - scaleY(y)]]),
    );
    cachedLayout = { networkKey, positions };
  }
  return cachedLayout.positions;
}

// ---- The map ----

// A link's two directions. The API gives each pair of values from u and then from v.
function arcsOf({ u, v, load_mbps, reserved_mbps }) {
  return [
    { from: u, to: v, loadMbps: load_mbps[0], reservedMbps: reserved_mbps[0] },
    { from: v, to: u, loadMbps: load_mbps[1], reservedMbps: reserved_mbps[1] },
  ];
}

// The share of a link's capacity that one of its arcs carries, or 0 if that is unknown.
function utilisationOf(link, arc) {
  if (arc.loadMbps == null && link.bw_mbps == null) return 0;
  if (!link.capacity_mbps) return 1;
  const loadMbps = arc.loadMbps ?? link.capacity_mbps - link.bw_mbps;
  return Math.max(0, loadMbps / link.capacity_mbps);
}

function blend(from, to, fraction) {
  const channels = from.map((value, index) => Math.round(value + fraction * (to[index] - value)));
  return `rgb(${channels.join(" ")})`;
}

function colourOf(utilisation) {
  if (utilisation <= 0.5) return blend(IDLE_COLOUR, HALF_FULL_COLOUR, 2 * utilisation);
  return blend(HALF_FULL_COLOUR, FULL_COLOUR, 2 * Math.min(1, utilisation) - 1);
}

function pointAlong(arc, fraction, positions) {
  const [x1, y1] = positions.get(arc.from);
  const [x2, y2] = positions.get(arc.to);
  return [x1 + fraction * (x2 - x1), y1 + fraction * (y2 - y1)];
}

function line(attributes, [x1, y1], [x2, y2]) {
  return svg("line", { ...attributes, x1, y1, x2, y2 });
}

function linkTooltip(link) {
  const [forward, backward] = arcsOf(link);
  const lossPercent = link.loss == null ? null : link.loss * 100;
  const measurements =
    `${formatNumber(forward.loadMbps, 1)} Mbit/s to ${link.v} and ` +
    `${formatNumber(backward.loadMbps, 1)} to ${link.u}, of ${link.capacity_mbps}; ` +
    `${formatNumber(link.delay_ms, 1)} ms, ${formatNumber(lossPercent, 1)}% loss`;
  const text = `${link.u}-${link.v}: ${link.up ? measurements : "down"}`;
  return link.drained ? `${text}; drained` : text;
}

function linkState(link) {
  if (!link.up) return "down";
  return link.drained ? "drained" : "";
}

// Each half of the line is coloured by what leaves the switch at its end.
function linkElement(link, positions) {
  const halves = arcsOf(link).map((arc) => {
    const attributes = {
      class: link.up ? "link" : "link down",
      stroke: colourOf(utilisationOf(link, arc)),
      "data-arc": arcName(arc.from, arc.to),
    };
    return line(attributes, positions.get(arc.from), pointAlong(arc, 0.5, positions));
  });
  const attributes = { "data-link": `${link.u}-${link.v}`, class: linkState(link) };
  return svg("g", attributes, svg("title", {}, linkTooltip(link)), ...halves);
}

function loadLabels(link, positions) {
  const labels = [];
  for (const arc of arcsOf(link)) {
    const utilisation = utilisationOf(link, arc);
    if (link.up && utilisation >= MIN_LABELLED_UTILISATION) {
      const [x, y] = pointAlong(arc, 0.33, positions);
      labels.push(svg("text", { class: "load", x, y }, `${Math.round(utilisation * 100)}%`));
    }
  }
  return labels;
}

function branchElement([parent, child], positions) {
  const attributes = { class: "branch", "data-link": arcName(parent, child) };
  return line(attributes, positions.get(parent), positions.get(child));
}

function roleIn(group, node) {
  if (group?.source === node) return "source";
  return group?.receivers.includes(node) ? "receiver" : "";
}

// A square for the source, and a circle for any other node.
function nodeElement({ node, connected }, group, positions) {
  const radius = Math.min(MAX_NODE_RADIUS, 120 / Math.sqrt(positions.size));
  const role = roleIn(group, node);
  const attributes = {
    class: `node ${role} ${connected ? "" : "lost"}`,
    transform: `translate(${positions.get(node)})`,
  };
  const cornerRadius = role === "source" ? 4 : radius;
  const box = { x: -radius, y: -radius, width: 2 * radius, height: 2 * radius, rx: cornerRadius };
  const nameFitsInside = node.length <= MAX_NAME_LENGTH_INSIDE_NODE;
  return svg(
    "g",
    attributes,
    svg("title", {}, connected ? node : `${node}: not connected`),
    svg("rect", box),
    svg("text", nameFitsInside ? {} : { class: "below", y: radius + 12 }, node),
  );
}

function drawMap({ switches, links }, selectedGroup) {
  const positions = nodePositions(switches, links);
  // The views are fetched separately, so one may name a node that another lacks.
  const isOnMap = (u, v) => positions.has(u) && positions.has(v);
  const branches = (selectedGroup?.tree ?? []).filter(([u, v]) => isOnMap(u, v));
  const drawnLinks = links.filter(({ u, v }) => isOnMap(u, v));
  const labelledLinks = links.length <= MAX_LABELLED_LINKS ? drawnLinks : [];
  setChildren("map", [
    ...branches.map((branch) => branchElement(branch, positions)),
    ...drawnLinks.map((link) => linkElement(link, positions)),
    ...labelledLinks.flatMap((link) => loadLabels(link, positions)),
    ...switches.map((row) => nodeElement(row, selectedGroup, positions)),
  ]);
}

// ---- The summary and the tables ----

function summaryText(status) {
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

function drawWarnings(warnings) {
  setChildren("warnings", warnings.map((text) => html("li", {}, text)));
}

function groupState(group, tree) {
  if (group.source == null) return "no source";
  if (group.refusal) return "refused";
  if (group.waiting_for.length) return "waiting";
  if (group.unreachable.length) return `can't reach ${group.unreachable.join(", ")}`;
  if (!group.installed) return "changing";
  if (!group.receivers.length) return "dropped";
  if (tree?.pinned) return "pinned";
  if (group.reserved_mbps) return "reserved";
  return group.static ? "static" : "joined";
}

function drawGroups({ groups, trees }, selectedGroup) {
  const treeByKey = new Map(trees.map((tree) => [streamKey(tree), tree]));
  const rows = groups.map((group) => {
    const key = streamKey(group);
    const tree = treeByKey.get(key);
    return tableRow({ class: group === selectedGroup ? "chosen" : "", "data-key": key }, [
      html("button", { title: group.sender ? `From ${group.sender}` : "" }, group.address),
      group.source ?? "–",
      group.receivers.join(", ") || "–",
      formatNumber(group.rate_mbps, 1),
      formatNumber(tree?.score, 2),
      groupState(group, tree),
    ]);
  });

  // Replacing the rows would lose the keyboard's focus.
  const focusedKey = document.activeElement.closest("#groups tr")?.dataset.key;
  setRows("groups", rows, "None yet. A group appears when a host joins it or sends to it.");
  for (const row of byId("groups").rows) {
    if (focusedKey && row.dataset.key === focusedKey) {
      row.querySelector("button").focus({ preventScroll: true });
    }
  }
}

function drainDetail({ safe, moving, blocked, unread }) {
  if (safe) return "Safe to unplug";
  return [
    ...moving.map((address) => `${address} is moving.`),
    ...blocked.map(({ address, reason }) => `${address}: ${reason}`),
    ...unread.map((node) => `Switch ${node} has yet to connect.`),
  ].join(" ");
}

// Lists what is refused, unprotected, drained or reserved. With none, the section is hidden.
function drawGuarantees({ links, groups, trees, drains }) {
  const rows = [];
  const addRow = (what, where, detail) => rows.push(tableRow({}, [what, where, detail]));
  for (const group of groups) {
    if (group.refusal) addRow("Refused", group.address, group.refusal);
  }
  for (const tree of trees) {
    const arcs = tree.unprotected.map(([from, to]) => arcName(from, to));
    if (arcs.length) addRow("Unprotected", tree.address, arcs.join(", "));
  }
  for (const drain of drains) addRow("Drained", drain.nodes.join("-"), drainDetail(drain));
  for (const link of links) {
    for (const arc of arcsOf(link)) {
      if (!arc.reservedMbps) continue;
      const detail = `${formatNumber(arc.reservedMbps, 1)} of ${link.capacity_mbps} Mbit/s`;
      addRow("Reserved", arcName(arc.from, arc.to), detail);
    }
  }
  byId("guarantees").closest("section").hidden = rows.length === 0;
  setChildren("guarantees", rows);
}

function drawReroutes(reroutes) {
  const newestFirst = [...reroutes].reverse();
  const rows = newestFirst.map(({ time, address, reason, detail }) => {
    const clockTime = new Date(time * 1000).toLocaleTimeString("en-GB");
    return tableRow({}, [clockTime, address, reason, detail]);
  });
  setRows("reroutes", rows, "None yet.");
}

function drawPage() {
  const { status, groups, reroutes } = latestViews;
  const selectedGroup =
    groups.find((group) => streamKey(group) === selectedStreamKey) ??
    groups.find((group) => group.tree.length) ??
    groups[0];
  byId("summary").textContent = summaryText(status);
  drawWarnings(status.warnings);
  drawMap(latestViews, selectedGroup);
  drawGroups(latestViews, selectedGroup);
  drawGuarantees(latestViews);
  drawReroutes(reroutes);
}

// ---- Polling and input ----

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

refresh();
