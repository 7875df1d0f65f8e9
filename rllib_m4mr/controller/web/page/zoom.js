// Zooming and dragging the map. Zoom spreads the switches out, and leaves marks and text their size.

import { byId } from "./dom.js";

const MAX_SCALE = 16;
const BUTTON_FACTOR = 1.5;
const FOCUS_SCALE = 2.5;
const WHEEL_PIXELS_TO_DOUBLE = 400;
const PIXELS_PER_WHEEL_LINE = 30;

const map = byId("map");
let scale = 1;
let shift = [0, 0];

export const mapSize = () => [map.clientWidth, map.clientHeight];
export const zoomScale = () => scale;
export const toScreen = (point) => point.map((value, axis) => value * scale + shift[axis]);

// The middle of the map stays over the network, so that it can't be dragged out of sight.
function setShift(wanted) {
  shift = mapSize().map((size, axis) =>
    Math.min(Math.max(wanted[axis], size / 2 - size * scale), size / 2),
  );
}

function zoomAbout(point, factor) {
  const oldScale = scale;
  scale = Math.min(Math.max(scale * factor, 1), MAX_SCALE);
  const wanted = point.map((value, axis) => value - ((value - shift[axis]) * scale) / oldScale);
  setShift(scale === 1 ? [0, 0] : wanted);
}

export function centreOn(point) {
  scale = Math.max(scale, FOCUS_SCALE);
  setShift(mapSize().map((size, axis) => size / 2 - point[axis] * scale));
}

export function listenForZoom(redraw) {
  const middle = () => mapSize().map((size) => size / 2);
  const factors = { "zoom-in": BUTTON_FACTOR, "zoom-out": 1 / BUTTON_FACTOR, "zoom-fit": 0 };
  for (const [id, factor] of Object.entries(factors)) {
    byId(id).addEventListener("click", () => {
      zoomAbout(middle(), factor);
      redraw();
    });
  }
  map.addEventListener("wheel", (event) => {
    event.preventDefault();
    const { left, top } = map.getBoundingClientRect();
    const pixels = event.deltaY * (event.deltaMode ? PIXELS_PER_WHEEL_LINE : 1);
    zoomAbout([event.clientX - left, event.clientY - top], 2 ** (-pixels / WHEEL_PIXELS_TO_DOUBLE));
    redraw();
  });
  map.addEventListener("pointerdown", (event) => map.setPointerCapture(event.pointerId));
  map.addEventListener("pointermove", (event) => {
    if (!map.hasPointerCapture(event.pointerId)) return;
    setShift([shift[0] + event.movementX, shift[1] + event.movementY]);
    redraw();
  });
  window.addEventListener("resize", redraw);
}
