// The equilibria, the verdict on the chosen one, and its dispersion curve with the domain's modes.

import { $, colour, literal, make, plot, sentence, short, showLines } from "dom.js";

let latest,
  chosen = 0;

function drawCurve({ curve, modes }) {
  const part = (isTurning, dash) => ({
    x: curve.k,
    mode: "lines",
    line: { color: colour(0), width: 2, dash },
    hoverinfo: "skip",
    y: curve.rate.map((rate, i) =>
      curve.turning[i] === isTurning || curve.turning[i - 1] === isTurning ? rate : null,
    ),
  });
  const marks = (grow, marker) => {
    const some = modes.filter(([, rate]) => rate > 0 === grow);
    const text = some.map(([k, rate, label]) =>
      literal(`mode ${label}: k = ${short(k)}, rate ${short(rate)}`),
    );
    return {
      x: some.map(([k]) => k),
      y: some.map(([, rate]) => rate),
      text,
      mode: "markers",
      marker,
      hoverinfo: "text",
    };
  };
  const size = modes.length > 60 ? 4 : 6;
  const traces = [
    part(false, "solid"),
    part(true, "dot"),
    marks(false, { color: "#7d8996", size }),
    marks(true, { color: colour(1), size }),
  ];
  // Fast decay must not flatten a small hump above zero.
  const top = Math.max(...curve.rate, ...modes.map(([, rate]) => rate)),
    bottom = Math.min(...curve.rate, 0);
  const low = top > 0 ? Math.max(bottom, -5 * top) : bottom,
    pad = 0.08 * (Math.max(top, 0) - low) || 1;
  plot(
    $("dispersion"),
    traces,
    { name: "wavenumber k", range: [0, curve.k.at(-1)] },
    { name: "growth rate", range: [low - pad, Math.max(top, 0) + pad] },
    { margin: { l: 50, r: 6, t: 6, b: 34 } },
  );
}

function drawEigenvalues({ eigenvalues }) {
  const x = eigenvalues.map(([real]) => real),
    y = eigenvalues.map(([, imaginary]) => imaginary);
  const marker = { size: 8, color: x.map((real) => colour(real > 0 ? 1 : 0)) };
  plot(
    $("dispersion"),
    [{ x, y, mode: "markers", marker, hoverinfo: "x+y" }],
    { name: "real part of the eigenvalue", rangemode: "tozero" },
    { name: "imaginary part" },
  );
}

export function showTheory(theory = latest) {
  if (!theory) return;
  const equilibria = theory.equilibria ?? [];
  if (theory.equilibria && equilibria.length !== latest?.equilibria?.length) chosen = 0;
  latest = theory;
  const found = equilibria[chosen];
  $("verdict").textContent =
    found?.verdict ?? sentence(theory.refusal ?? "No isolated equilibrium.");
  $("verdict").className = { true: "stable", false: "unstable" }[found?.stable] ?? "";
  const cells = (tag, texts) => texts.map((text) => make(tag, {}, text));
  const rows = equilibria.map((each, i) => {
    const onclick = () => {
      chosen = i;
      showTheory();
    };
    return make(
      "tr",
      { onclick, title: each.verdict, ariaSelected: i === chosen },
      ...cells("td", [...Object.values(each.state).map((x) => short(x)), each.type]),
    );
  });
  $("equilibria").replaceChildren(
    ...(found
      ? [
          make(
            "tr",
            {},
            ...cells("th", [
              ...Object.keys(found.state),
              found.curve ? "without transport" : "type",
            ]),
          ),
        ]
      : []),
    ...rows,
  );
  showLines($("theory-notes"), theory.notes ?? []);
  const key = [
    found?.modes?.length && "Points: the domain's modes.",
    found?.curve?.turning.includes(true) && "Dotted: oscillating.",
  ];
  $("key").textContent = key.filter(Boolean).join(" ");
  $("dispersion").hidden = !found?.eigenvalues.length;
  if (found?.curve) drawCurve(found);
  else if (found?.eigenvalues.length) drawEigenvalues(found);
}
