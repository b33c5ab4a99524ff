// The pointer on the view: it brushes, or turns a surface or a volume.

import { $ } from "dom.js";
import { ask } from "link.js";

// A press that moves fewer pixels than this is a click.
const CLICK = 4;
const rounded = (x, unit) => Number((Math.round(x / unit) * unit).toPrecision(12));

// `present` gives the view, its frame and the species; `report` takes an answer.
export function watchPointer(present, redraw, report) {
  const area = $("view");
  let stroke = null;

  const pointOf = (event) => {
    const corner = area.getBoundingClientRect();
    return [event.clientX - corner.left, event.clientY - corner.top];
  };
  const radiusOf = ({ bounds }) =>
    $("brush-size").value * Math.max(...bounds[1].map((high, a) => high - bounds[0][a]));

  // The amount is set as the stroke begins, or each dab would make the next one larger.
  function dab(points) {
    const { view, frame, species } = present(),
      places = points.map((point) => view.placeAt(...point)).filter(Boolean);
    if (!places.length) return;
    const sizes = frame.low.map((low, s) => Math.max(-low, frame.high[s]));
    stroke.amount ??=
      stroke.sign * $("brush-strength").value * (sizes[frame.shown] || Math.max(...sizes) || 1);
    const dabs = places.map(({ at }) => {
      const entry = { species: species[frame.shown], add: Number(stroke.amount.toPrecision(3)) };
      if (!at.length) return entry;
      const radius = Number(radiusOf(frame).toPrecision(3)),
        unit = 10 ** Math.floor(Math.log10(radius / 30));
      return { ...entry, at: at.map((x) => rounded(x, unit)), radius };
    });
    ask("brush", { dabs, goes_on: stroke.hasDabbed }).then(report);
    stroke.hasDabbed = true;
  }

  area.addEventListener(
    "contextmenu",
    (event) => event.target.closest("#messages") || event.preventDefault(),
  );
  area.addEventListener("pointerdown", (event) => {
    if (!present().frame || event.target.closest("#messages")) return;
    area.setPointerCapture(event.pointerId);
    const start = pointOf(event);
    stroke = {
      start,
      last: start,
      sign: event.shiftKey || event.button === 2 ? -1 : 1,
      hasDabbed: false,
    };
    if (!present().view.turns) dab([start]);
  });

  area.addEventListener("pointermove", (event) => {
    const { view, frame } = present(),
      point = pointOf(event);
    const place = frame?.bounds && view.placeAt(...point),
      pixels = place ? radiusOf(frame) * place.scale : 0;
    $("ring").hidden = !place || Boolean(stroke?.hasTurned);
    Object.assign($("ring").style, {
      left: `${point[0]}px`,
      top: `${point[1]}px`,
      width: `${2 * pixels}px`,
      height: `${2 * pixels}px`,
    });
    if (!stroke) return;
    const dx = point[0] - stroke.last[0],
      dy = frame.bounds?.[0].length > 1 ? point[1] - stroke.last[1] : 0;
    if (view.turns) {
      stroke.hasTurned ||= Math.hypot(dx, dy) > CLICK;
      if (!stroke.hasTurned) return;
      view.turn(dx, dy);
      stroke.last = point;
      redraw();
    } else if (place) {
      // Dabs that lie one and a half radii apart make an even line.
      const share = (1.5 * pixels) / Math.hypot(dx, dy),
        [x, y] = stroke.last;
      const points = Array.from({ length: Math.floor(1 / share) }, (_, i) => [
        x + (i + 1) * share * dx,
        y + (i + 1) * share * dy,
      ]);
      stroke.last = points.at(-1) ?? stroke.last;
      dab(points);
    }
  });

  area.addEventListener("pointerup", () => {
    if (stroke && present().view.turns && !stroke.hasTurned) dab([stroke.start]);
    stroke = null;
  });
  area.addEventListener("pointercancel", () => (stroke = null));
  area.addEventListener("pointerleave", () => ($("ring").hidden = true));
}
