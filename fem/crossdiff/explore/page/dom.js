// Small helpers. Text reaches the page only as text nodes, and Plotly only through `literal`.

export const $ = (id) => document.getElementById(id);
export const settings = JSON.parse($("settings").textContent);
export const colour = (index) => settings.colours[index % settings.colours.length];

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// Plotly reads tags and entities in its labels.
export const literal = (text) => String(text).replace(/[&<>]/g, (c) => `&#${c.charCodeAt(0)};`);

// The lines after the first of an error point at a spot, and need letters of one width.
export function showError(element, text) {
  const [first, ...rest] = (text ?? "").split("\n");
  const spot = rest.map((line) => line.replace(/^ {4}/, "")).join("\n");
  element.replaceChildren(sentence(first), ...(spot ? [make("code", {}, spot)] : []));
  element.hidden = !text;
}

// A message may start with a name, whose case must stay.
export const sentence = (text) =>
  text.replace(
    /^(the|this|there|a|so|no|nothing|only|blow-up|cancelled)\b/,
    (word) => word[0].toUpperCase() + word.slice(1),
  );

export function showLines(element, lines) {
  const key = JSON.stringify(lines);
  if (element.dataset.shown === key) return;
  element.dataset.shown = key;
  element.replaceChildren(...lines.map((line) => make("p", {}, sentence(line))));
}

export function short(value, digits = 4) {
  const size = Math.abs(value),
    rounded = Number(value.toPrecision(digits));
  return (size && (size < 1e-3 || size >= 1e6) ? rounded.toExponential() : String(rounded))
    .replace("-", "−")
    .replace("e+", "e");
}

export function unpacked(text, Kind) {
  const letters = atob(text),
    bytes = new Uint8Array(letters.length);
  for (let i = 0; i < letters.length; i++) bytes[i] = letters.charCodeAt(i);
  return new Kind(bytes.buffer);
}

export const LEVELS = 65535;

// Widened if need be, so that round-off is never painted as a pattern.
export function visibleRange(low, high) {
  const size = Math.max(Math.abs(low), Math.abs(high)) || 1;
  const margin = high - low < 1e-9 * size ? 0.01 * size : 0;
  return [low - margin, high + margin];
}

export function download(blob, title, suffix) {
  const stem =
    title
      .toLowerCase()
      .match(/[a-z0-9]+/g)
      ?.slice(0, 6)
      .join("-") ?? "case";
  const link = make("a", { href: URL.createObjectURL(blob), download: `${stem}.${suffix}` });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

const axis = {
  gridcolor: "#e6eaee",
  zerolinecolor: "#9aa5b1",
  linecolor: "#9aa5b1",
  showline: true,
  fixedrange: true,
  exponentformat: "e",
};

// `x` and `y` hold an axis's `name`, and any of Plotly's own settings.
export function plot(element, traces, x, y, layout = {}) {
  const titled = ({ name, ...rest }) => ({
    ...axis,
    title: { text: literal(name), standoff: 4, font: { size: 12 } },
    ...rest,
  });
  const whole = {
    xaxis: titled(x),
    yaxis: titled(y),
    showlegend: false,
    dragmode: false,
    margin: { l: 54, r: 8, t: 8, b: 36 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "white",
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: "#1d2630" },
    width: element.clientWidth,
    height: element.clientHeight,
    ...layout,
  };
  return Plotly.react(element, traces, whole, {
    displayModeBar: false,
    staticPlot: layout.hovermode === false,
  });
}
