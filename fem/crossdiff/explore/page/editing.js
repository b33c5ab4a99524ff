// The typeset equations, which open for editing in place, and the editor of the whole case.

import { $, make, settings, showError } from "dom.js";
import { ask } from "link.js";

// An equation shrinks to its panel, but to no less than this share; then it scrolls.
const SIZE = 0.85,
  SMALLEST = 0.55;
const TOO_LONG = {
  error: `the text is larger than the limit of ${settings.mostBytes.toLocaleString("en")} bytes.`,
};
let rows = [],
  shownKey,
  typeset = { texts: [], pictures: [] },
  caseText = "",
  isTyped = false;

const send = (kind, entries) =>
  new Blob([entries.text]).size > settings.mostBytes ? TOO_LONG : ask(kind, entries);

function makeRow({ table, name }, report) {
  const shown = make("button", { className: "typeset", title: "Click to edit" });
  const text = make("textarea", {
    rows: 4,
    spellcheck: false,
    ariaLabel: `The equation of ${name}`,
  });
  const left = table === "equations" ? `∂${name}/∂t =` : "0 =";
  const error = make("pre", { className: "error", role: "alert", hidden: true });
  const close = make("button", { type: "button", className: "small" }, "Close");
  const bar = make(
    "div",
    { className: "bar" },
    make("span", { className: "hint" }, left),
    make("button", { className: "small main" }, "Apply"),
    close,
  );
  const form = make("form", { hidden: true }, bar, text, error);
  const row = { element: make("div", { className: "equation" }, shown, form), shown, left };

  shown.onclick = () => {
    if (form.hidden) {
      text.value = row.text;
      showError(error, null);
    }
    form.hidden = false;
    text.focus();
  };
  close.onclick = () => (form.hidden = true);
  text.onkeydown = (event) => {
    if (event.key === "Escape") form.hidden = true;
    if (event.key !== "Enter" || event.shiftKey) return;
    event.preventDefault();
    form.requestSubmit();
  };
  form.onsubmit = async (event) => {
    event.preventDefault();
    const answer = await send("equation", { table, name, text: text.value });
    showError(error, answer.error);
    form.hidden = !answer.error;
    if (!answer.error) report(answer);
  };
  return row;
}

// Until its picture has come, an equation is shown as it was typed.
function showPictures() {
  rows.forEach((row, i) => {
    const picture = typeset.texts[i] === row.text ? typeset.pictures[i] : null,
      key = picture ?? row.text;
    if (row.key === key) return;
    row.key = key;
    const plain = `${row.left} ${row.text}`;
    const onload = ({ target }) =>
      Object.assign(target.style, {
        width: `${SIZE * target.naturalWidth}px`,
        maxWidth: "100%",
        minWidth: `${SMALLEST * target.naturalWidth}px`,
      });
    row.shown.replaceChildren(
      picture
        ? make("img", { onload, src: `data:image/svg+xml;base64,${picture}`, alt: plain })
        : make("span", {}, plain),
    );
  });
}

export function showTypeset(message) {
  typeset = message;
  showPictures();
}

export function showEquations({ title, equations, text }, report) {
  const key = JSON.stringify([title, equations.map(({ table, name }) => [table, name])]);
  if (key !== shownKey) {
    rows = equations.map((equation) => makeRow(equation, report));
    $("equations").replaceChildren(...rows.map((row) => row.element));
  }
  shownKey = key;
  rows.forEach((row, i) => (row.text = equations[i].text));
  showPictures();
  // What the user has typed is never replaced.
  if (!isTyped) $("text").value = text;
  caseText = text;
}

// Selects the line that an error names by its number, or by its table and key.
function pointAt(error) {
  const lines = $("text").value.split("\n"),
    [, table, key] = error.match(/^\[([^\]]+)\] ?([^:]*):/) ?? [];
  let found = Number(error.match(/^line (\d+)/)?.[1] ?? 0) - 1;
  if (table) {
    const header = lines.findIndex((line) => line.trim() === `[${table}]`);
    const entry = lines.findIndex(
      (line, i) => i > header && line.split("=")[0].trim().replaceAll('"', "") === key,
    );
    found = key && entry >= 0 && header >= 0 ? entry : header;
  }
  if (found < 0 || found >= lines.length) return;
  const start = lines.slice(0, found).reduce((sum, line) => sum + line.length + 1, 0);
  $("text").setSelectionRange(start, start + lines[found].length);
  $("text").blur();
  $("text").focus();
}

export function watchEditor(report) {
  const open = (isOpen) => {
    [$("editor").hidden, $("tuning").hidden] = [!isOpen, isOpen];
    $("text").value = caseText;
    isTyped = false;
    showError($("edit-error"), null);
  };
  $("open-editor").onclick = () => open(true);
  $("close-editor").onclick = () => open(false);
  $("apply").onclick = async () => {
    const answer = await send("edit", { text: $("text").value });
    showError($("edit-error"), answer.error);
    isTyped = Boolean(answer.error);
    if (answer.error) pointAt(answer.error);
    else report({ note: "Applied.", ...answer });
  };
  $("text").oninput = () => (isTyped = true);
  $("text").onkeydown = (event) =>
    event.key === "Enter" && (event.ctrlKey || event.metaKey) && $("apply").click();
}
