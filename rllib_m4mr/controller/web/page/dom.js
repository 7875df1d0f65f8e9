// Builds elements and text.
// Names come from switches and API clients, so they only ever enter the page as text.

export const byId = (id) => document.getElementById(id);
export const streamKey = (row) => JSON.stringify([row.address, row.source, row.sender, row.vlan]);
export const formatNumber = (value, digits) => (value == null ? "–" : value.toFixed(digits));
export const formatPercent = (share) => (share == null ? "–" : `${(100 * share).toFixed(1)}%`);
export const arcName = (from, to) => `${from}>${to}`;

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export function html(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function tableRow(attributes, values) {
  return html("tr", attributes, ...values.map((value) => html("td", {}, value)));
}

// Replaces an element's children only if they differ, so selections and tooltips survive a refresh.
export function setChildren(id, children) {
  const parent = byId(id);
  const current = parent.children;
  const unchanged =
    current.length === children.length &&
    children.every((child, index) => child.isEqualNode(current[index]));
  if (!unchanged) parent.replaceChildren(...children);
}

export function setRows(id, rows, textIfEmpty) {
  const placeholder = html("tr", {}, html("td", { class: "empty", colspan: 7 }, textIfEmpty));
  setChildren(id, rows.length ? rows : [placeholder]);
}
