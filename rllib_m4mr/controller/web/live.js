// Polls the API and draws it. Names only ever enter the page as text.

const REFRESH_MS = 1000, TIMEOUT_MS = 5000;
const WIDTH = 1000, HEIGHT = 760, MARGIN = 50;
const RAMP = [[190, 200, 208], [245, 170, 60], [180, 20, 40]];
const MAX_LABELLED_LINKS = 60, LAYOUT_ROUNDS = 120;
const VIEWS = ["status", "switches", "links", "groups", "trees", "reroutes", "drains"];

const byId = (id) => document.getElementById(id);
const streamKey = (row) => JSON.stringify([row.address, row.source, row.sender]);
const fixed = (value, digits) => (value == null ? "–" : value.toFixed(digits));
let latest = null, chosen = null, layout = { key: null, places: null };

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}
const html = (tag, attributes, ...children) =>
  filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Leaves unchanged content alone, so that selections and tooltips survive a refresh.
function show(id, elements) {
  const parent = byId(id), old = parent.children;
  const same = old.length === elements.length && elements.every((e, i) => e.isEqualNode(old[i]));
  if (!same) parent.replaceChildren(...elements);
}

// Stress majorisation: distances on the page approach distances in hops.
function spread(nodes, links) {
  const neighbours = new Map(nodes.map((node) => [node, []]));
  for (const { u, v } of links) {
    neighbours.get(u)?.push(v);
    neighbours.get(v)?.push(u);
  }
  const hops = nodes.map((start) => {
    const found = new Map([[start, 0]]);
    for (const [node, count] of found)
      for (const next of neighbours.get(node) ?? []) if (!found.has(next)) found.set(next, count + 1);
    return nodes.map((node) => found.get(node) ?? Math.sqrt(nodes.length));
  });
  const points = nodes.map((_, i) => [Math.cos(i * 2.4) * (1 + i), Math.sin(i * 2.4) * (1 + i)]);
  for (let round = 0; round < LAYOUT_ROUNDS && nodes.length > 1; round++)
    points.forEach(([x, y], i) => {
      let sumX = 0, sumY = 0, total = 0;
      points.forEach(([otherX, otherY], j) => {
        if (i === j) return;
        const weight = hops[i][j] ** -2;
        const stretch = hops[i][j] / (Math.hypot(x - otherX, y - otherY) || 1);
        sumX += weight * (otherX + stretch * (x - otherX));
        sumY += weight * (otherY + stretch * (y - otherY));
        total += weight;
      });
      points[i] = [sumX / total, sumY / total];
    });
  return points;
}

function placesOf(switches, links) {
  const nodes = switches.map((each) => each.node);
  const key = JSON.stringify([nodes, links.map(({ u, v }) => [u, v])]);
  if (key !== layout.key) {
    const given = switches.map((each) => each.position);
    const points = given.every(Boolean) ? given : spread(nodes, links);
    const [toX, toY] = [WIDTH, HEIGHT].map((size, axis) => {
      const values = points.map((point) => point[axis]);
      const least = Math.min(...values), span = Math.max(...values) - least;
      return (value) => MARGIN + (span > 1e-6 ? (value - least) / span : 0.5) * (size - 2 * MARGIN);
    });
    const places = new Map(points.map(([x, y], i) => [nodes[i], [toX(x), HEIGHT - toY(y)]]));
    layout = { key, places };
  }
  return layout.places;
}

// The share of the link's capacity that is sent from its u (side 0) or its v (side 1).
function useOf({ load_mbps, bw_mbps, capacity_mbps }, side) {
  const load = load_mbps[side] ?? (bw_mbps == null ? null : capacity_mbps - bw_mbps);
  if (load == null) return null;
  return capacity_mbps ? Math.max(0, load / capacity_mbps) : 1;
}

function colour(load) {
  const step = load > 0.5 ? 1 : 0, share = 2 * load - step;
  const mixed = RAMP[step].map((from, i) => Math.round(from + share * (RAMP[step + 1][i] - from)));
  return `rgb(${mixed.join(" ")})`;
}

function drawMap({ switches, links }, group) {
  const places = placesOf(switches, links), radius = Math.min(19, 120 / Math.sqrt(places.size));
  const known = (u, v) => places.has(u) && places.has(v);
  const ends = (u, v) => {
    const [[x1, y1], [x2, y2]] = [places.get(u), places.get(v)];
    return { x1, y1, x2, y2 };
  };
  const branches = (group?.tree ?? []).filter(([u, v]) => known(u, v))
    .map(([u, v]) => svg("line", { class: "branch", "data-link": `${u}>${v}`, ...ends(u, v) }));
  const lines = [], labels = [];
  for (const link of links.filter(({ u, v }) => known(u, v))) {
    const name = `${link.u}-${link.v}`, halves = [];
    [[link.u, link.v], [link.v, link.u]].forEach(([from, to], side) => {
      // Each half shows what leaves the switch at its end.
      const { x1, y1, x2, y2 } = ends(from, to), use = useOf(link, side);
      const along = (share) => [x1 + share * (x2 - x1), y1 + share * (y2 - y1)];
      const [middleX, middleY] = along(0.5), [x, y] = along(0.33);
      const look = { class: link.up ? "link" : "link down", stroke: colour(Math.min(1, use ?? 0)) };
      halves.push(svg("line", { ...look, "data-way": `${from}>${to}`, x1, y1, x2: middleX, y2: middleY }));
      if (link.up && use >= 0.01 && links.length <= MAX_LABELLED_LINKS)
        labels.push(svg("text", { class: "load", x, y }, `${Math.round(use * 100)}%`));
    });
    const figures = `${fixed(link.load_mbps[0], 1)} Mbit/s to ${link.v} and ` +
      `${fixed(link.load_mbps[1], 1)} to ${link.u}, of ${link.capacity_mbps}; ` +
      `${fixed(link.delay_ms, 1)} ms, ${fixed(link.loss && link.loss * 100, 1)}% loss`;
    const title = svg("title", {}, `${name}: ${link.up ? figures : "down"}${link.drained ? "; drained" : ""}`);
    const state = !link.up ? "down" : link.drained ? "drained" : "";
    lines.push(svg("g", { "data-link": name, class: state }, title, ...halves));
  }
  const nodes = switches.map(({ node, connected }) => {
    const source = group?.source === node, fits = node.length <= 3;
    const role = source ? "source" : group?.receivers.includes(node) ? "receiver" : "";
    const box = { x: -radius, y: -radius, width: 2 * radius, height: 2 * radius };
    return svg("g",
      { class: `node ${role} ${connected ? "" : "lost"}`, transform: `translate(${places.get(node)})` },
      svg("title", {}, connected ? node : `${node}: not connected`),
      svg("rect", { ...box, rx: source ? 4 : radius }),
      svg("text", fits ? {} : { class: "below", y: radius + 12 }, node));
  });
  show("map", [...branches, ...lines, ...labels, ...nodes]);
}

function stateOf(group, tree) {
  if (group.source == null) return "no source";
  if (group.refusal) return "refused";
  if (group.waiting_for.length) return "waiting";
  if (group.unreachable.length) return `can't reach ${group.unreachable.join(", ")}`;
  if (!group.installed) return "changing";
  if (!group.receivers.length) return "dropped";
  return tree?.pinned ? "pinned" : group.reserved_mbps ? "reserved" : group.static ? "static" : "joined";
}

const named = (links) => links.map(([u, v]) => `${u}>${v}`).join(", ");

// Rows of what, where and how it stands.
function guarantees({ links, groups, trees, drains }) {
  return [
    ...groups.filter((each) => each.refusal).map((each) => ["Refused", each.address, each.refusal]),
    ...trees.filter((each) => each.unprotected.length)
      .map((each) => ["Unprotected", each.address, named(each.unprotected)]),
    ...drains.map(({ nodes, safe, moving, blocked }) => ["Drained", nodes.join("-"), safe ? "Safe to unplug" :
      [...moving.map((each) => `${each} is moving.`), ...blocked.map((each) => `${each.address}: ${each.reason}`)].join(" ")]),
    ...links.flatMap(({ u, v, reserved_mbps, capacity_mbps }) => [[u, v], [v, u]].flatMap((way, side) =>
      reserved_mbps[side] ? [["Reserved", named([way]), `${fixed(reserved_mbps[side], 1)} of ${capacity_mbps} Mbit/s`]] : [])),
  ];
}

const cells = (...values) => values.map((value) => html("td", {}, value));
const orElse = (rows, text) =>
  rows.length ? rows : [html("tr", {}, html("td", { class: "empty", colspan: 6 }, text))];

function draw() {
  const { status, groups, reroutes } = latest;
  const trees = new Map(latest.trees.map((tree) => [streamKey(tree), tree]));
  const group = groups.find((each) => streamKey(each) === chosen) ??
    groups.find((each) => each.tree.length) ?? groups[0];
  const router = status.method + (status.policy ? `, policy ${status.policy}` : "");
  byId("summary").textContent = status.role === "standby" ? "Standing by: another controller leads" : [
    `${status.switches} switches`, `${status.links} links up`, `re-routes: ${status.reroutes}`,
    `router: ${router}${status.ready ? "" : " (warming up)"}`,
  ].join(" · ");
  show("warnings", status.warnings.map((text) => html("li", {}, text)));
  drawMap(latest, group);
  const focused = document.activeElement.closest("#groups tr")?.dataset.key;
  show("groups", orElse(groups.map((each) => {
    const key = streamKey(each), tree = trees.get(key);
    return html("tr", { class: each === group ? "chosen" : "", "data-key": key }, ...cells(
      html("button", { title: each.sender ? `From ${each.sender}` : "" }, each.address),
      each.source ?? "–", each.receivers.join(", ") || "–",
      fixed(each.rate_mbps, 1), fixed(tree?.score, 2), stateOf(each, tree)));
  }), "None yet. A group appears when a host joins it or sends to it."));
  for (const row of byId("groups").rows)
    if (focused && row.dataset.key === focused) row.querySelector("button").focus({ preventScroll: true });
  const promised = guarantees(latest);
  byId("guarantees").closest("section").hidden = !promised.length;
  show("guarantees", promised.map((row) => html("tr", {}, ...cells(...row))));
  show("reroutes", orElse([...reroutes].reverse().map((each) => html("tr", {}, ...cells(
    new Date(each.time * 1000).toLocaleTimeString("en-GB"), each.address, each.reason, each.detail,
  ))), "None yet."));
}

async function fetchView(name) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(`api/${name}`, {
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  byId("login").hidden = response.status !== 401;
  if (response.status === 401) throw new Error("It needs its token.");
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return [name, body];
}

async function refresh() {
  try {
    latest = Object.fromEntries(await Promise.all(VIEWS.map(fetchView)));
    draw();
    document.querySelector("main").classList.remove("stale");
  } catch (error) {
    show("warnings", [html("li", {}, `No news from the controller. ${error.message}`)]);
    document.querySelector("main").classList.add("stale");
  }
  setTimeout(refresh, REFRESH_MS);
}

byId("groups").addEventListener("click", (event) => {
  chosen = event.target.closest("tr")?.dataset.key ?? chosen;
  draw();
});
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.replace(/[^!-~]/g, ""));
});
refresh();
