// The views that Plotly draws: a curve with its space-time plot, and the course of an ODE.

import { $, LEVELS, colour, literal, plot, settings, unpacked, visibleRange } from "dom.js";

const COLUMNS = 300,
  ROWS = 240,
  MOST_POINTS = 3000;
// The lower chart costs more than the upper, and changes less.
const LOWER_MILLISECONDS = 200;
const MARGIN = { l: 62, r: 84, t: 22, b: 36 };
const SHADES = settings.colourMap.flatMap((rgb, i) => (i % 15 ? [] : [[i / 255, `rgb(${rgb})`]]));
const STILL = { hovermode: false, margin: MARGIN };
const LEGEND = {
  ...STILL,
  showlegend: true,
  legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
};

// The past outlasts a change of mesh, and so is not a view's own. Its entries have a `time`.
const past = { start: null, entries: [] };

function remember(frame, entries, gap) {
  if (past.start !== frame.start) Object.assign(past, { start: frame.start, entries: [] });
  const kept = past.entries.filter(
    ({ time }) => time < entries[0].time && time >= frame.time - 1.05 * frame.span,
  );
  for (const entry of entries) {
    // The last entry is always the present; it stays only if it is far enough from the one before.
    if (kept.length > 1 && kept.at(-1).time - kept.at(-2).time < gap) kept.pop();
    kept.push(entry);
  }
  past.entries = kept;
}

const timeRange = (frame) => [
  Math.max(frame.time - frame.span, 0),
  Math.max(frame.time, frame.span),
];

class Charts {
  constructor() {
    this.element = $("charts");
    this.lowerAt = 0;
  }

  draw(frame, species) {
    this.frame = frame;
    this.drawUpper(frame, species);
    clearTimeout(Charts.timer);
    this.finish = () => {
      this.lowerAt = performance.now();
      return this.drawLower(frame, species);
    };
    Charts.timer = setTimeout(this.finish, this.lowerAt + LOWER_MILLISECONDS - performance.now());
  }

  async pictures() {
    await this.finish();
    return Promise.all(
      ["upper", "lower"].map(async (id) => {
        const image = new Image();
        image.src = await Plotly.toImage($(id), {
          format: "png",
          width: $(id).clientWidth,
          height: $(id).clientHeight,
          scale: 2,
        });
        await image.decode();
        return image;
      }),
    );
  }
}

export class LineView extends Charts {
  constructor(mesh) {
    super();
    this.how = "Drag to add, with Shift to remove.";
    this.shares = unpacked(mesh.points, Float32Array);
  }

  note(frame) {
    const levels = unpacked(frame.values, Uint16Array),
      count = this.shares.length;
    this.curves = frame.low.map((low, s) =>
      Float64Array.from(
        levels.subarray(s * count, (s + 1) * count),
        (level) => low + (level * (frame.high[s] - low)) / LEVELS,
      ),
    );
    const rows = this.curves.map((curve) => {
      let i = 0;
      return Float64Array.from({ length: COLUMNS }, (_, column) => {
        const share = (column + 0.5) / COLUMNS;
        while (i < count - 2 && this.shares[i + 1] < share) i++;
        const within = (share - this.shares[i]) / (this.shares[i + 1] - this.shares[i] || 1);
        return curve[i] + within * (curve[i + 1] - curve[i]);
      });
    });
    remember(
      frame,
      [{ time: frame.time, rows, ends: frame.bounds.flat(), low: frame.low, high: frame.high }],
      frame.span / ROWS / 2,
    );
  }

  // A growing line is shown within the largest that it has lately been.
  ends() {
    return [
      Math.min(...past.entries.map((e) => e.ends[0])),
      Math.max(...past.entries.map((e) => e.ends[1])),
    ];
  }

  drawUpper(frame, species) {
    const [left, right] = frame.bounds.flat(),
      x = Float64Array.from(this.shares, (share) => left + share * (right - left));
    // Only species of about the chosen one's size share its axis; the others would flatten it, or lie flat.
    const size = (s) => Math.max(-frame.low[s], frame.high[s]),
      own = size(frame.shown);
    const drawn = [...species.keys()].filter(
      (s) => s === frame.shown || (size(s) < 4 * own && size(s) > own / 20),
    );
    const traces = drawn.map((s) => ({
      x,
      y: this.curves[s],
      name: literal(species[s]),
      mode: "lines",
      line: { color: colour(s), width: s === frame.shown ? 2.5 : 1.2, simplify: false },
    }));
    const recent = past.entries.slice(-ROWS / 4);
    const [low, high] = visibleRange(
      Math.min(...recent.flatMap((e) => drawn.map((s) => e.low[s]))),
      Math.max(...recent.flatMap((e) => drawn.map((s) => e.high[s]))),
    );
    const pad = 0.06 * (high - low);
    plot(
      $("upper"),
      traces,
      { name: "", range: this.ends(), zeroline: false },
      { name: "", range: [low - pad, high + pad] },
      { ...LEGEND, margin: { ...MARGIN, b: 20 } },
    );
  }

  drawLower(frame, species) {
    const [start, end] = timeRange(frame),
      [left, right] = this.ends(),
      dy = (end - start) / ROWS,
      dx = (right - left) / COLUMNS;
    const entries = past.entries,
      z = [];
    for (
      let row = 0, i = 0;
      row < ROWS && (!row || start + (row + 0.5) * dy <= frame.time);
      row++
    ) {
      const time = start + (row + 0.5) * dy;
      while (i + 1 < entries.length && entries[i + 1].time - time < time - entries[i].time) i++;
      const { rows, ends } = entries[i],
        isKnown = time > entries[0].time - dy;
      z.push(
        Array.from(
          { length: COLUMNS },
          (_, column) =>
            (isKnown
              ? rows[frame.shown][
                  Math.floor(
                    (COLUMNS * (left + (column + 0.5) * dx - ends[0])) / (ends[1] - ends[0]),
                  )
                ]
              : null) ?? null,
        ),
      );
    }
    const [zmin, zmax] = visibleRange(
      Math.min(...entries.map((e) => e.low[frame.shown])),
      Math.max(...entries.map((e) => e.high[frame.shown])),
    );
    const colorbar = {
      thickness: 12,
      outlinewidth: 0,
      exponentformat: "e",
      title: { text: literal(species[frame.shown]) },
    };
    const map = {
      type: "heatmap",
      z,
      x0: left + dx / 2,
      dx,
      y0: start + dy / 2,
      dy,
      zmin,
      zmax,
      zsmooth: "fast",
      colorscale: SHADES,
      colorbar,
    };
    const plain = { showgrid: false, zeroline: false, ticks: "outside" };
    return plot(
      $("lower"),
      [map],
      { name: "x", range: [left, right], ...plain },
      { name: "time", range: [start, end], ...plain },
      { ...STILL, margin: { ...MARGIN, t: 6, b: 42, autoexpand: false } },
    );
  }

  placeAt(x) {
    const [left, right] = this.ends(),
      scale = (this.element.clientWidth - MARGIN.l - MARGIN.r) / (right - left);
    const at = left + (x - MARGIN.l) / scale;
    return at >= this.frame.bounds[0][0] && at <= this.frame.bounds[1][0]
      ? { at: [at], scale }
      : null;
  }
}

export class SeriesView extends Charts {
  how = "Click to add, with Shift to remove.";

  note(frame) {
    remember(
      frame,
      frame.series.map(([time, ...state]) => ({ time, state })),
      frame.span / MOST_POINTS,
    );
  }

  drawUpper(frame, species) {
    const x = past.entries.map((entry) => entry.time);
    const traces = species.map((name, s) => ({
      x,
      y: past.entries.map((entry) => entry.state[s]),
      name: literal(name),
      mode: "lines",
      line: { color: colour(s), width: s === frame.shown ? 2.5 : 1.2 },
    }));
    plot($("upper"), traces, { name: "time", range: timeRange(frame) }, { name: "" }, LEGEND);
  }

  // The phase plane of the chosen species and the next. One species is drawn against time.
  drawLower(frame, species) {
    const first = frame.shown,
      second = (first + 1) % species.length,
      isAlone = first === second;
    const x = past.entries.map((entry) => (isAlone ? entry.time : entry.state[first])),
      y = past.entries.map((entry) => entry.state[second]);
    const traces = [
      { x, y, mode: "lines", line: { color: colour(2), width: 1.5 } },
      { x: x.slice(-1), y: y.slice(-1), mode: "markers", marker: { color: colour(1), size: 9 } },
    ];
    return plot(
      $("lower"),
      traces,
      { name: isAlone ? "time" : species[first] },
      { name: species[second] },
      STILL,
    );
  }

  placeAt() {
    return { at: [] };
  }
}
