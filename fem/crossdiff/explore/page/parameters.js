// A slider and a number box for each parameter.

import { $, make, showError } from "dom.js";
import { ask, isWaiting } from "link.js";

const GREEK = {
  alpha: "α",
  beta: "β",
  gamma: "γ",
  delta: "δ",
  epsilon: "ε",
  zeta: "ζ",
  eta: "η",
  theta: "θ",
  kappa: "κ",
  lambda: "λ",
  mu: "μ",
  nu: "ν",
  xi: "ξ",
  rho: "ρ",
  sigma: "σ",
  tau: "τ",
  phi: "φ",
  chi: "χ",
  psi: "ψ",
  omega: "ω",
};
const NOTCHES = 200;
const rows = new Map();
let shownKey,
  latest = [];

// As in the typeset equations.
function parts(name) {
  const [, stem, index] = name.match(/^(.+?)_?(\d*)$/u);
  return [Object.hasOwn(GREEK, stem) ? GREEK[stem] : stem, index];
}

// From zero to about twice the value, so that the value lies in the middle.
function fitSlider(slider, value) {
  const reach = Number((2 * Math.abs(value)).toPrecision(2)) || 1,
    step = 10 ** Math.floor(Math.log10(reach / NOTCHES));
  Object.assign(slider, {
    min: value > 0 ? 0 : -reach,
    max: value < 0 ? 0 : reach,
    step: step.toPrecision(1),
  });
  slider.title = `${slider.min} to ${slider.max}. Type a number for another range.`;
}

export const rangeOf = (name) => [rows.get(name).slider.min, rows.get(name).slider.max].map(Number);

function makeRow({ name, value }, report) {
  const slider = make("input", { type: "range", name, ariaLabel: name });
  const box = make("input", { type: "number", name, step: "any", ariaLabel: name });
  const [stem, index] = parts(name),
    label = make("label", {}, stem, make("sub", {}, index));
  let isDragging = false;

  async function send(number, goes_on) {
    const answer = await ask("set", { name, value: number, goes_on });
    if (answer.joined) return;
    showError(
      $("parameter-error"),
      answer.error && `${name} = ${number} was not taken. ${answer.error}`,
    );
    if (answer.error) showValues();
    else report(answer);
  }

  fitSlider(slider, value);
  slider.oninput = () => {
    box.value = slider.value;
    send(Number(slider.value), isDragging);
    isDragging = true;
  };
  slider.onchange = () => (isDragging = false);
  box.oninput = () => (box.dataset.typing = "yes");
  box.onblur = () => delete box.dataset.typing;
  box.onchange = () => {
    delete box.dataset.typing;
    if (!Number.isFinite(box.valueAsNumber)) return showValues();
    if (box.valueAsNumber) fitSlider(slider, box.valueAsNumber);
    slider.value = box.value;
    send(box.valueAsNumber, false);
  };
  const element = make("div", { className: "parameter" }, label, slider, box);
  return { element, label, slider, box, isDragging: () => isDragging };
}

function showValues() {
  for (const { name, value, meaning, formula } of latest) {
    const { element, label, slider, box, isDragging } = rows.get(name);
    label.title = [name, meaning].filter(Boolean).join(": ");
    box.title = formula && `${name} = ${formula}, until you change it here`;
    element.classList.toggle("derived", Boolean(formula));
    if (isDragging() || box.dataset.typing) continue;
    if (value < slider.min || value > slider.max) fitSlider(slider, value);
    slider.value = value;
    box.value = Number(value.toPrecision(7));
  }
}

export function showParameters({ title, parameters }, report) {
  const key = JSON.stringify([title, parameters.map(({ name }) => name)]);
  latest = parameters;
  if (key !== shownKey) {
    rows.clear();
    for (const parameter of parameters) rows.set(parameter.name, makeRow(parameter, report));
    const longest = Math.max(2, ...parameters.map(({ name }) => parts(name).join("").length));
    $("parameters").style.setProperty("--name-width", `${Math.min(10 * longest + 4, 110)}px`);
    $("parameters").replaceChildren(...[...rows.values()].map((row) => row.element));
    showError($("parameter-error"), null);
  }
  if (key !== shownKey || !isWaiting("set")) showValues();
  shownKey = key;
}
