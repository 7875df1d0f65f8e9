// Draws the network, its load and the chosen stream's tree.

import { arcName, formatNumber, formatPercent, setChildren, svg } from "./dom.js";
import { MapSpace, offsetsAround, textSize } from "./labels.js";
import { nodePositions } from "./layout.js";
import { mapSize, toScreen, zoomScale } from "./zoom.js";

// Sizes are in pixels.
const MIN_NODE_RADIUS = 5;
const MAX_NODE_RADIUS = 19;
const MIN_ARROW_LENGTH = 12;
const MAX_LABEL_LENGTH = 28;
const MIN_LABELLED_UTILISATION = 0.01;
const LOAD_LABEL_FRACTIONS = [0.33, 0.4, 0.26];

// An arc's colour, as red, green and blue. The legend in live.css has the same three.
const IDLE_COLOUR = [190, 200, 208];
const HALF_FULL_COLOUR = [245, 170, 60];
const FULL_COLOUR = [180, 20, 40];

// A link's two directions. The API gives each pair of values from u and then from v.
export function arcsOf({ u, v, load_mbps, reserved_mbps }) {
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

function linkTooltip(link, labelOf) {
  const [forward, backward] = arcsOf(link);
  const [u, v] = [link.u, link.v].map(labelOf);
  const measurements =
    `${formatNumber(forward.loadMbps, 1)} Mbit/s to ${v} and ` +
    `${formatNumber(backward.loadMbps, 1)} to ${u}, of ${link.capacity_mbps}; ` +
    `${formatNumber(link.delay_ms, 1)} ms, ${formatPercent(link.loss)} loss`;
  const text = `${u}-${v}: ${link.up ? measurements : "down"}`;
  const lines = [link.drained ? `${text}; drained` : text];
  if (link.cables.length > 1) {
    for (const { ports, load_mbps, capacity_mbps } of link.cables) {
      const loads = load_mbps.map((mbps) => formatNumber(mbps, 1)).join(" and ");
      lines.push(`Ports ${ports.join("-")}: ${loads} Mbit/s, of ${capacity_mbps}`);
    }
  }
  return lines.join("\n");
}

function linkState(link) {
  if (!link.up) return "down";
  return [link.drained ? "drained" : "", link.cables.length > 1 ? "parallel" : ""].join(" ").trim();
}

// Each half of the line is coloured by what leaves the switch at its end.
function linkElement(link, positions, labelOf) {
  const halves = arcsOf(link).map((arc) => {
    const attributes = {
      class: link.up ? "link" : "link down",
      stroke: colourOf(utilisationOf(link, arc)),
      "data-arc": arcName(arc.from, arc.to),
    };
    return line(attributes, positions.get(arc.from), pointAlong(arc, 0.5, positions));
  });
  const attributes = { "data-link": `${link.u}-${link.v}`, class: linkState(link) };
  return svg("g", attributes, svg("title", {}, linkTooltip(link, labelOf)), ...halves);
}

// The busiest arcs are labelled first.
function loadLabels(links, positions, space) {
  const loads = links
    .filter((link) => link.up)
    .flatMap((link) => arcsOf(link).map((arc) => ({ arc, share: utilisationOf(link, arc) })))
    .filter(({ share }) => share >= MIN_LABELLED_UTILISATION)
    .sort((first, second) => second.share - first.share);
  return loads.flatMap(({ arc, share }) => {
    const text = `${Math.round(share * 100)}%`;
    const centres = LOAD_LABEL_FRACTIONS.map((fraction) => pointAlong(arc, fraction, positions));
    const centre = space.takeFirstFree(centres, textSize(text));
    return centre ? [svg("text", { class: "load", x: centre[0], y: centre[1] }, text)] : [];
  });
}

function branchElement([parent, child], positions, radius) {
  const attributes = {
    class: "branch",
    "data-link": arcName(parent, child),
    "stroke-width": Math.max(radius, 9),
  };
  return line(attributes, positions.get(parent), positions.get(child));
}

// An arrowhead whose tip touches the child. No label may cover it.
function arrowElement([parent, child], positions, radius, space) {
  const [x1, y1] = positions.get(parent);
  const [x2, y2] = positions.get(child);
  const angle = Math.atan2(y2 - y1, x2 - x1);
  const degrees = (angle * 180) / Math.PI;
  const length = Math.max(radius, MIN_ARROW_LENGTH);
  const base = -radius - length;
  const middle = base + length / 2;
  space.take([x2 + middle * Math.cos(angle), y2 + middle * Math.sin(angle)], [length, length]);
  return svg("polygon", {
    class: "arrow",
    "data-link": arcName(parent, child),
    points: `${-radius},0 ${base},${0.55 * length} ${base},${-0.55 * length}`,
    transform: `translate(${x2},${y2}) rotate(${degrees})`,
  });
}

function roleIn(group, node) {
  if (group?.source === node) return "source";
  return group?.receivers.includes(node) ? "receiver" : "";
}

// A switch's name goes inside it if it fits, or else beside it. With no room, zoom shows it.
function nameElements(label, [x, y], radius, space) {
  const text = label.length > MAX_LABEL_LENGTH ? `${label.slice(0, MAX_LABEL_LENGTH)}…` : label;
  const size = textSize(text);
  if (Math.max(...size) <= 2 * radius - 2) return [svg("text", {}, text)];
  const centres = offsetsAround(radius, size).map(([dx, dy]) => [x + dx, y + dy]);
  const centre = space.takeFirstFree(centres, size);
  return centre ? [svg("text", { class: "beside", x: centre[0] - x, y: centre[1] - y }, text)] : [];
}

// A square for the source, and a circle for any other node.
function nodeElement({ node, name, label, connected }, classes, position, radius, space) {
  const attributes = {
    class: ["node", ...classes, connected ? "" : "lost"].join(" "),
    transform: `translate(${position})`,
  };
  const cornerRadius = classes.includes("source") ? 3 : radius;
  const box = { x: -radius, y: -radius, width: 2 * radius, height: 2 * radius, rx: cornerRadius };
  const names = name && name !== node ? `${name} (node ${node})` : node;
  return svg(
    "g",
    attributes,
    svg("title", {}, connected ? names : `${names}: not connected`),
    svg("rect", box),
    ...nameElements(label, position, radius, space),
  );
}

// `found` holds the nodes that match the search, and `labelOf` gives a node's name for people.
export function drawMap({ switches, links }, group, found, labelOf) {
  const size = mapSize();
  const unzoomed = nodePositions(switches, links, size);
  const positions = new Map([...unzoomed].map(([node, point]) => [node, toScreen(point)]));
  const spacing = zoomScale() * Math.sqrt((size[0] * size[1]) / positions.size);
  const radius = Math.min(Math.max(spacing / 10, MIN_NODE_RADIUS), MAX_NODE_RADIUS);
  // The views are fetched separately, so one may name a node that another lacks.
  const isOnMap = (u, v) => positions.has(u) && positions.has(v);
  const branches = (group?.tree ?? []).filter(([u, v]) => isOnMap(u, v));
  const drawnLinks = links.filter(({ u, v }) => isOnMap(u, v));

  const space = new MapSpace(size);
  for (const position of positions.values()) space.take(position, [2 * radius, 2 * radius]);
  const arrows = branches.map((branch) => arrowElement(branch, positions, radius, space));
  // Those that were searched for, and then the stream's ends, get the first choice of place.
  const rank = ({ node }) => (found.has(node) ? 2 : Number(Boolean(roleIn(group, node))));
  const nodes = [...switches]
    .sort((first, second) => rank(second) - rank(first))
    .map((row) => {
      const classes = [roleIn(group, row.node), found.has(row.node) ? "found" : ""];
      return nodeElement(row, classes, positions.get(row.node), radius, space);
    });
  setChildren("map", [
    ...branches.map((branch) => branchElement(branch, positions, radius)),
    ...drawnLinks.map((link) => linkElement(link, positions, labelOf)),
    ...arrows,
    ...loadLabels(drawnLinks, positions, space),
    ...nodes,
  ]);
}
