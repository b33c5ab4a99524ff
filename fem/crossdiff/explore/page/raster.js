// Finds, for each pixel, the nearest piece of a mesh and the weights of its corners. A frame is
// then one pass over the pixels. Plotly has no colour map on a mesh, and needs WebGL in 3D.

const LINE_RADIUS = 3;

export class Raster {
  // `places` holds each corner's column, row and depth; `pieces` has 2 or 3 `corners` each.
  constructor(width, height, places, pieces, corners) {
    Object.assign(this, { width, height, pieces, corners });
    this.piece = new Int32Array(width * height).fill(-1);
    this.second = new Float32Array(width * height);
    this.third = new Float32Array(width * height);
    this.depth = new Float32Array(width * height).fill(-Infinity);
    for (let p = 0; p < pieces.length; p += corners) {
      if (corners === 3) this.addTriangle(p, places);
      else this.addSegment(p, places);
    }
  }

  mark(pixel, p, depth, second, third) {
    if (depth <= this.depth[pixel]) return;
    this.depth[pixel] = depth;
    this.piece[pixel] = p;
    this.second[pixel] = second;
    this.third[pixel] = third;
  }

  addTriangle(p, places) {
    const a = 3 * this.pieces[p],
      b = 3 * this.pieces[p + 1],
      c = 3 * this.pieces[p + 2];
    const x = places[a],
      y = places[a + 1],
      z = places[a + 2];
    const bx = places[b] - x,
      by = places[b + 1] - y,
      cx = places[c] - x,
      cy = places[c + 1] - y;
    const area = bx * cy - by * cx,
      slack = 1e-4;
    if (!area) return;
    const left = Math.max(Math.floor(x + Math.min(0, bx, cx)), 0),
      right = Math.min(x + Math.max(0, bx, cx), this.width - 1);
    const top = Math.max(Math.floor(y + Math.min(0, by, cy)), 0),
      bottom = Math.min(y + Math.max(0, by, cy), this.height - 1);
    for (let row = top; row <= bottom; row++) {
      for (let column = left; column <= right; column++) {
        const dx = column + 0.5 - x,
          dy = row + 0.5 - y;
        const second = (dx * cy - dy * cx) / area,
          third = (bx * dy - by * dx) / area;
        if (second < -slack || third < -slack || second + third > 1 + slack) continue;
        const depth = z + second * (places[b + 2] - z) + third * (places[c + 2] - z);
        this.mark(row * this.width + column, p, depth, second, third);
      }
    }
  }

  addSegment(p, places) {
    const a = 3 * this.pieces[p],
      b = 3 * this.pieces[p + 1];
    const count = Math.ceil(Math.hypot(places[b] - places[a], places[b + 1] - places[a + 1])) || 1;
    for (let share = 0, i = 0; i <= count; share = ++i / count) {
      const [x, y, z] = [0, 1, 2].map(
        (k) => places[a + k] + share * (places[b + k] - places[a + k]),
      );
      for (let dy = -LINE_RADIUS; dy <= LINE_RADIUS; dy++) {
        for (let dx = -LINE_RADIUS; dx <= LINE_RADIUS; dx++) {
          const pixel = this.pixelAt(x + dx, y + dy),
            away = Math.hypot(dx, dy);
          if (pixel >= 0 && away <= LINE_RADIUS) this.mark(pixel, p, z - away, share, 0);
        }
      }
    }
  }

  pixelAt(x, y) {
    const isInside = x >= 0 && y >= 0 && x < this.width && y < this.height;
    return isInside ? Math.floor(y) * this.width + Math.floor(x) : -1;
  }

  // `values` has `stride` numbers for each corner, of which the one at `offset` is wanted.
  valueAt(pixel, values, stride = 1, offset = 0) {
    const p = this.piece[pixel],
      first = values[stride * this.pieces[p] + offset];
    const second = values[stride * this.pieces[p + 1] + offset];
    const third = values[stride * this.pieces[p + this.corners - 1] + offset];
    return first + this.second[pixel] * (second - first) + this.third[pixel] * (third - first);
  }

  // Each value becomes the colour number `slope * value + shift`. `light` dims each piece.
  paint(image, values, slope, shift, colours, light) {
    const bytes = image.data;
    for (let pixel = 0; pixel < this.piece.length; pixel++) {
      const p = this.piece[pixel];
      if (p < 0) continue;
      const entry =
        3 * Math.min(Math.max(Math.round(slope * this.valueAt(pixel, values) + shift), 0), 255);
      const dim = light ? light[p / 3] : 1;
      bytes[4 * pixel] = dim * colours[entry];
      bytes[4 * pixel + 1] = dim * colours[entry + 1];
      bytes[4 * pixel + 2] = dim * colours[entry + 2];
      bytes[4 * pixel + 3] = 255;
    }
  }
}
