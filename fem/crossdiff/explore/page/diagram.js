// The bifurcation diagram. A click on it goes to the nearest state.

import { $, colour, literal, make, plot, settings, short, showError, showLines } from "dom.js";
import { ask, tell } from "link.js";
import { rangeOf } from "parameters.js";

const MARKS = { fold: "square", hopf: "triangle-up" };
// More special points than this would hide their branches, and are drawn as dots.
const MOST_MARKS = 25;
let diagram,
  about,
  shown = 0,
  namesKey,
  drawnKey;

function suggestRange() {
  const name = $("varied").value;
  if (!name) return;
  const [low, high] = rangeOf(name),
    quarter = (high - low) / 4;
  [$("low").value, $("high").value] = [low + quarter, high - quarter].map((x) =>
    Number(x.toPrecision(4)),
  );
}

function traces(species) {
  const place = (points) => ({
    x: points.map((p) => p?.value ?? null),
    y: points.map((p) => p?.top[species] ?? null),
  });
  const word = (p) => p.kind || { true: "stable", false: "unstable", null: "undecided" }[p.stable];
  const isCrowded = diagram.lines.flat().filter((p) => p.kind).length > MOST_MARKS;
  return diagram.lines.flatMap((points, branch) => {
    // A piece is stable if one end is, and neither is unstable; a special point is undecided.
    const isStable = (a, b) =>
      [a, b].some((p) => p.stable) && [a, b].every((p) => p.stable !== false || p.kind);
    const runs = (stable) =>
      points.flatMap((p, i) => {
        const before = i > 0 && isStable(points[i - 1], p) === stable,
          after = i + 1 < points.length && isStable(p, points[i + 1]) === stable;
        return after ? [p] : before ? [p, null] : [];
      });
    const color = branch ? colour((branch - 1) % (settings.colours.length - 1)) : "#1d2630";
    const marker = {
      size: isCrowded ? 2.5 : 7,
      color: isCrowded ? color : "white",
      opacity: points.map((p) => (p.kind ? 1 : 0)),
      symbol: points.map((p) => MARKS[p.kind] ?? "circle"),
      line: { color: "#1d2630", width: isCrowded ? 0 : 1 },
    };
    const text = points.map((p) => literal(`${diagram.name} = ${short(p.value, 5)}: ${word(p)}`));
    return [
      { ...place(runs(true)), mode: "lines", line: { color, width: 2.5 }, hoverinfo: "skip" },
      {
        ...place(runs(false)),
        mode: "lines",
        line: { color, width: 1.2, dash: "3px,2px" },
        hoverinfo: "skip",
      },
      {
        ...place(points),
        mode: "markers",
        marker,
        text,
        hoverinfo: "text",
        customdata: points.map((p) => ({ branch, point: p.point })),
      },
    ];
  });
}

function draw(report) {
  const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
  const belongs =
    diagram && about && same(diagram.species, about.species) && diagram.title === about.title;
  $("draw").textContent = diagram?.growing ? "Stop" : "Draw";
  $("diagram").hidden = !belongs || !diagram.lines.length;
  showError($("diagram-error"), belongs ? diagram.error : null);
  $("diagram-warnings").hidden = !belongs || !diagram.notes.length;
  if (!belongs) return showLines($("diagram-notes"), []);
  const others = ({ parameters, equations }) => [
    parameters.filter((p) => p.name !== diagram.name && !p.formula).map((p) => p.value),
    equations,
  ];
  const lines = [
    ...(diagram.growing ? ["Following the branches…"] : []),
    ...(same(others(diagram), others(about))
      ? []
      : ["The model has changed since. A click goes back to the diagram's."]),
    ...(diagram.lines.length ? ["Solid: stable. Click a point to go there."] : []),
  ];
  showLines($("diagram-notes"), lines);
  $("diagram-warnings").firstChild.textContent = `${diagram.notes.length} warning(s)`;
  showLines($("diagram-warnings").lastChild, diagram.notes);
  if ($("diagram").hidden) return;
  const now = about.parameters.find((p) => p.name === diagram.name)?.value,
    species = Math.min(shown, diagram.species.length - 1);
  const shapes = [
    {
      type: "line",
      x0: now,
      x1: now,
      yref: "paper",
      y0: 0,
      y1: 1,
      line: { color: "#9aa5b1", width: 1 },
    },
  ];
  const x = { name: diagram.name, range: diagram.range },
    y = { name: `${diagram.has_domain ? "maximum of " : ""}${diagram.species[species]}` };
  plot($("diagram"), traces(species), x, y, { shapes, hovermode: "closest", hoverdistance: 40 });
  $("diagram").removeAllListeners("plotly_click");
  $("diagram").on("plotly_click", ({ points }) => ask("go", points[0].customdata).then(report));
}

export function showDiagram(news, report) {
  const wasHidden = $("diagram").hidden;
  diagram = news.diagram ?? diagram;
  about = news.case ?? about;
  shown = news.frame?.shown ?? shown;
  const key = JSON.stringify([about?.title, about?.parameters.map(({ name }) => name)]);
  if (about && key !== namesKey) {
    $("varied").replaceChildren(
      ...about.parameters.map(({ name }) => make("option", { value: name }, name)),
    );
    suggestRange();
  }
  namesKey = key;
  if (news.diagram || news.case || news.resized || shown !== drawnKey) draw(report);
  drawnKey = shown;
  if (wasHidden && !$("diagram").hidden) $("diagram-notes").scrollIntoView({ block: "nearest" });
}

$("varied").onchange = suggestRange;
$("ask-diagram").onsubmit = (event) => {
  event.preventDefault();
  if (diagram?.growing) tell("stop diagram");
  else
    tell("diagram", {
      name: $("varied").value,
      low: $("low").valueAsNumber,
      high: $("high").valueAsNumber,
    });
};
