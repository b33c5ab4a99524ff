// A colour map on a mesh in the plane, or a view that turns of a surface or a volume.

import { $, LEVELS, settings, short, unpacked, visibleRange } from "dom.js";
import { Raster } from "raster.js";

const COLOURS = Uint8Array.from(settings.colourMap.flat());
const MARGIN = { left: 42, right: 86, top: 10, bottom: 24 };
const AXIS_NAMES = "xyz",
  FINEST = 1.5;
const angles = { around: -0.6, above: 0.45 };
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

// Round numbers within a range, with their labels.
function ticks(low, high, most) {
  const rough = (high - low) / most,
    unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough),
    found = [];
  const digits = Math.min(Math.ceil(Math.log10(Math.max(-low, high) / step)) + 1, 12);
  for (let n = Math.ceil(low / step - 1e-6); n * step <= high + 1e-6 * step; n++)
    found.push([n * step, short(n * step, Math.max(digits, 1))]);
  return found;
}

export class FieldView {
  constructor(mesh) {
    this.element = $("field");
    this.turns = mesh.axes === 3;
    this.how = this.turns
      ? "Drag to turn. Click to add, Shift to remove."
      : "Drag to add, with Shift to remove.";
    this.mesh = mesh;
    this.shares = unpacked(mesh.points, Float32Array);
    this.pieces = unpacked(mesh.pieces, Uint32Array);
    this.layer = document.createElement("canvas");
  }

  turn(dx, dy) {
    angles.around += dx / 120;
    angles.above = Math.min(Math.max(angles.above + dy / 120, -Math.PI / 2), Math.PI / 2);
  }

  // Places the mesh in the canvas, unless nothing has moved.
  project(bounds) {
    const width = this.element.clientWidth,
      height = this.element.clientHeight;
    const key = JSON.stringify([bounds, width, height, angles]);
    if (key === this.key) return;
    this.key = key;
    const { axes, corners } = this.mesh,
      count = this.shares.length / axes;
    const low = [0, 1, 2].map((a) => bounds[0][a] ?? 0),
      sides = low.map((x, a) => (bounds[1][a] ?? 0) - x);
    const [c, s, up, flat] = [
      Math.cos(angles.around),
      Math.sin(angles.around),
      Math.sin(angles.above),
      Math.cos(angles.above),
    ];
    this.turned = this.turns
      ? [
          [c, -s, 0],
          [up * s, up * c, flat],
          [-flat * s, -flat * c, up],
        ]
      : [
          [1, 0, 0],
          [0, 1, 0],
          [0, 0, 1],
        ];
    const points = new Float32Array(3 * count);
    let reach = 0;
    for (let i = 0; i < count; i++) {
      for (let a = 0; a < axes; a++)
        points[3 * i + a] = (this.shares[axes * i + a] - 0.5) * sides[a];
      reach = Math.max(reach, Math.hypot(points[3 * i], points[3 * i + 1], points[3 * i + 2]));
    }
    const spans = this.turns ? [2 * reach, 2 * reach] : sides,
      pad = corners === 2 ? 8 : 0;
    const room = [width - MARGIN.left - MARGIN.right, height - MARGIN.top - MARGIN.bottom];
    this.scale = Math.max(Math.min((room[0] - pad) / spans[0], (room[1] - pad) / spans[1]), 1e-300);
    const [w, h] = [0, 1].map((a) => Math.max(Math.round(this.scale * spans[a]) + pad, 1));
    this.box = {
      x: MARGIN.left + Math.round((room[0] - w) / 2),
      y: MARGIN.top + Math.round((room[1] - h) / 2),
      w,
      h,
    };
    // On a sharp screen, the picture has more pixels than the page.
    const fine = (this.fine = Math.min(devicePixelRatio, FINEST)),
      places = new Float32Array(3 * count);
    for (let i = 0; i < 3 * count; i += 3) {
      const point = points.subarray(i, i + 3);
      places[i] = fine * (w / 2 + this.scale * dot(this.turned[0], point));
      places[i + 1] = fine * (h / 2 - this.scale * dot(this.turned[1], point));
      places[i + 2] = fine * this.scale * dot(this.turned[2], point);
    }
    const [columns, rows] = [w, h].map((side) => Math.max(Math.round(fine * side), 1));
    this.raster = new Raster(columns, rows, places, this.pieces, corners);
    this.light = this.turns && corners === 3 ? this.lighting(places) : null;
    Object.assign(this.layer, { width: columns, height: rows });
    this.image = new ImageData(columns, rows);
    Object.assign(this.element, {
      width: width * devicePixelRatio,
      height: height * devicePixelRatio,
    });
  }

  lighting(places) {
    const light = new Float32Array(this.pieces.length / 3);
    for (let p = 0; p < light.length; p++) {
      const a = 3 * this.pieces[3 * p],
        b = 3 * this.pieces[3 * p + 1],
        c = 3 * this.pieces[3 * p + 2];
      const u = [
        places[b] - places[a],
        places[b + 1] - places[a + 1],
        places[b + 2] - places[a + 2],
      ];
      const v = [
        places[c] - places[a],
        places[c + 1] - places[a + 1],
        places[c + 2] - places[a + 2],
      ];
      const normal = [
        u[1] * v[2] - u[2] * v[1],
        u[2] * v[0] - u[0] * v[2],
        u[0] * v[1] - u[1] * v[0],
      ];
      const facing =
        (Math.sign(normal[2]) * dot(normal, [-0.3, -0.5, 0.81])) / Math.hypot(...normal);
      light[p] = 0.62 + 0.38 * Math.max(facing || 0, 0);
    }
    return light;
  }

  draw(frame, species) {
    this.frame = frame;
    this.project(frame.bounds);
    const low = frame.low[frame.shown],
      high = frame.high[frame.shown],
      [bottom, top] = visibleRange(low, high);
    const slope = 255 / (top - bottom);
    this.raster.paint(
      this.image,
      unpacked(frame.values, Uint16Array),
      (slope * (high - low)) / LEVELS,
      slope * (low - bottom),
      COLOURS,
      this.light,
    );
    this.layer.getContext("2d").putImageData(this.image, 0, 0);
    const pen = this.element.getContext("2d"),
      { x, y, w, h } = this.box;
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, this.element.clientWidth, this.element.clientHeight);
    pen.drawImage(this.layer, x, y, w, h);
    pen.font = `11px ${getComputedStyle(document.body).fontFamily}`;
    pen.fillStyle = pen.strokeStyle = "#46525f";
    if (this.turns) this.drawTripod(pen);
    else this.drawAxes(pen, frame.bounds);
    this.drawScale(pen, bottom, top, species[frame.shown]);
  }

  drawAxes(pen, [low, high]) {
    const { x, y, w, h } = this.box;
    pen.fillRect(x - 1, y, 0.6, h + 1);
    pen.fillRect(x, y + h, w, 0.6);
    Object.assign(pen, { textAlign: "center", textBaseline: "top" });
    for (const [value, label] of high[0] > low[0]
      ? ticks(low[0], high[0], Math.max(w / 70, 1))
      : []) {
      const at = x + w / 2 + this.scale * (value - (low[0] + high[0]) / 2);
      pen.fillRect(Math.round(at), y + h, 1, 4);
      pen.fillText(label, at, y + h + 7);
    }
    Object.assign(pen, { textAlign: "right", textBaseline: "middle" });
    for (const [value, label] of high[1] > low[1]
      ? ticks(low[1], high[1], Math.max(h / 70, 1))
      : []) {
      const at = y + h / 2 - this.scale * (value - (low[1] + high[1]) / 2);
      pen.fillRect(x - 4, Math.round(at), 4, 1);
      pen.fillText(label, x - 7, at);
    }
  }

  drawTripod(pen) {
    const x = 36,
      y = this.element.clientHeight - 36;
    Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
    for (const a of [0, 1, 2]) {
      const dx = this.turned[0][a],
        dy = -this.turned[1][a];
      pen.stroke(new Path2D(`M${x} ${y} l${22 * dx} ${22 * dy}`));
      pen.fillText(AXIS_NAMES[a], x + 30 * dx, y + 30 * dy);
    }
  }

  drawScale(pen, bottom, top, name) {
    const height = Math.min(Math.max(this.box.h - 24, 140), 320),
      left = this.box.x + this.box.w + 14;
    const end = this.box.y + this.box.h / 2 + height / 2 + 10;
    Object.assign(pen, { textAlign: "left", textBaseline: "middle" });
    for (const [value, label] of ticks(bottom, top, height / 45)) {
      const at = end - (height * (value - bottom)) / (top - bottom);
      pen.fillRect(left + 12, Math.round(at), 3, 1);
      pen.fillText(label, left + 18, at, 54);
    }
    pen.font = pen.font.replace("11px", "13px");
    pen.fillText(name, left + 2, end - height - 14, 70);
    const shades = pen.createLinearGradient(0, end, 0, end - height);
    for (let i = 0; i < 256; i += 15) shades.addColorStop(i / 255, `rgb(${settings.colourMap[i]})`);
    pen.fillStyle = shades;
    pen.fillRect(left, end - height, 12, height);
  }

  // The place under a point of the canvas, and how many pixels a unit of length has. Null off the mesh.
  placeAt(x, y) {
    const pixel =
      this.raster?.pixelAt(this.fine * (x - this.box.x), this.fine * (y - this.box.y)) ?? -1;
    if (pixel < 0 || this.raster.piece[pixel] < 0) return null;
    const [low, high] = this.frame.bounds;
    const at = low.map(
      (start, a) =>
        start + (high[a] - start) * this.raster.valueAt(pixel, this.shares, low.length, a),
    );
    return { at, scale: this.scale };
  }

  async pictures() {
    return [this.element];
  }
}
