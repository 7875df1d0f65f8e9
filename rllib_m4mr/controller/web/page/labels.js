// Places labels greedily, so that none overlaps another or a switch. O(labels²).

// As `#map text` in live.css.
const FONT = "13px system-ui, sans-serif";
const LINE_HEIGHT = 17;
const GAP = 2;

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = FONT;

export const textSize = (text) => [ruler.measureText(text).width + GAP, LINE_HEIGHT];

// The offsets from a switch's centre at which to try its label, the best first.
export function offsetsAround(radius, [width, height]) {
  const x = radius + GAP + width / 2;
  const y = radius + GAP + height / 2;
  const nudge = width / 2;
  return [
    [0, y], [0, -y], [x, 0], [-x, 0],
    [nudge, y], [-nudge, y], [nudge, -y], [-nudge, -y],
    [x, y / 2], [-x, y / 2], [x, -y / 2], [-x, -y / 2],
  ];
}

// The parts of a map that are taken. A box is a centre and a size.
export class MapSpace {
  #boxes = [];

  constructor(mapSize) {
    this.mapSize = mapSize;
  }

  take(centre, size) {
    this.#boxes.push({ centre, size });
  }

  isFree(centre, size) {
    const isOnMap = (axis) =>
      centre[axis] >= size[axis] / 2 && centre[axis] <= this.mapSize[axis] - size[axis] / 2;
    const overlaps = (box, axis) =>
      Math.abs(box.centre[axis] - centre[axis]) < (box.size[axis] + size[axis]) / 2;
    if (!isOnMap(0) || !isOnMap(1)) return false;
    return !this.#boxes.some((box) => overlaps(box, 0) && overlaps(box, 1));
  }

  // Takes the first free one of these centres, and returns it. With none, the label is left out.
  takeFirstFree(centres, size) {
    const centre = centres.find((candidate) => this.isFree(candidate, size));
    if (centre) this.take(centre, size);
    return centre;
  }
}
