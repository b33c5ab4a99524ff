// Joins the parts of the page to the server's messages.

import { watchPointer } from "brush.js";
import { LineView, SeriesView } from "charts.js";
import { showDiagram } from "diagram.js";
import { $, download, make, short, showError, showLines, unpacked } from "dom.js";
import { showEquations, showTypeset, watchEditor } from "editing.js";
import { FieldView } from "field.js";
import { ask, connect, tell } from "link.js";
import { showParameters } from "parameters.js";
import { showTheory } from "theory.js";

const NOTE_MILLISECONDS = 5000;
let about,
  view,
  frame,
  status = {},
  noteTimer;
let unseen = 0,
  undrawn = null;

function report({ error, note, joined }) {
  if (joined) return;
  clearTimeout(noteTimer);
  $("notice").className = error ? "error" : "message";
  showError($("notice"), error ?? note);
  if (!error) noteTimer = setTimeout(() => showError($("notice"), null), NOTE_MILLISECONDS);
}

const look = (species = frame.shown) =>
  ask("look", { species, cut: Number($("cut").value) }).then(report);

function showCase() {
  document.title = `${about.title} – crossdiff`;
  $("title").textContent = $("title").title = about.title;
  const key = JSON.stringify(about.species);
  if ($("species").dataset.shown !== key) {
    $("species").replaceChildren(
      ...about.species.map((name, s) =>
        make("button", { onclick: () => look(s), title: `Show and brush ${name}` }, name),
      ),
    );
  }
  $("species").dataset.shown = key;
  showEquations(about, report);
  showParameters(about, report);
}

function useMesh(mesh) {
  view = new ([SeriesView, LineView][mesh.axes] ?? FieldView)(mesh);
  for (const element of [$("field"), $("charts")]) element.hidden = element !== view.element;
  $("how").textContent = view.how;
  $("size-tool").hidden = !mesh.axes;
  $("cut-tool").hidden = mesh.dimension < 3;
}

function showStatus() {
  $("play").textContent = status.playing ? "Pause" : "Play";
  $("busy").hidden = !status.busy;
  $("cancel").hidden = !status.can_cancel;
  $("busy").firstChild.textContent = `${status.busy}…`;
  const advice = frame
    ? " This is the last good state: undo, change something, or restart."
    : " Mend the case, or open another.";
  showError($("failure"), status.error && status.error.replace(/$/m, advice));
}

function drawFrame() {
  view.draw(frame, about.species);
  $("time").textContent =
    `t = ${frame.time.toFixed(Math.min(Math.max(3 - Math.floor(Math.log10(frame.span)), 0), 20))}`;
  [...$("species").children].forEach((button, s) => (button.ariaPressed = s === frame.shown));
  $("undo").disabled = !frame.undos;
  if (document.activeElement !== $("speed")) $("speed").value = frame.speed;
  if (document.activeElement !== $("cut")) $("cut").value = frame.cut;
  const [low, high, mean] = [frame.low, frame.high, frame.mean].map((values) =>
    short(values[frame.shown]),
  );
  const name = about.species[frame.shown],
    error = frame.error ? `error in space ${frame.error.toExponential(0).replace("-", "−")}` : "";
  const parts = frame.bounds
    ? [
        `${name} from ${low} to ${high}, mean ${mean}`,
        `${frame.unknowns.toLocaleString("en")} unknowns`,
        error,
      ]
    : [`${name} = ${mean}`];
  $("numbers").textContent = [...parts, `${frame.steps} steps`].filter(Boolean).join("  ·  ");
  showLines($("warnings"), frame.warnings);
  document.dispatchEvent(new CustomEvent("frame", { detail: frame }));
}

// All that has come since the last paint is drawn once. In a hidden tab that never happens, and so
// the server, which is not told that its frames were seen, waits.
function schedule(news) {
  if (!undrawn) requestAnimationFrame(paint);
  undrawn = { ...undrawn, ...news };
}

function paint() {
  const news = undrawn;
  undrawn = null;
  for (; unseen; unseen--) tell("seen");
  if (frame && (news.frame || news.resized || news.turned)) drawFrame();
  if (news.theory || news.resized) showTheory(news.theory);
  showDiagram(news, report);
}

function onMessage(news) {
  if (news.case) {
    about = news.case;
    showCase();
  }
  if (news.typeset) showTypeset(news.typeset);
  if (news.mesh) useMesh(news.mesh);
  if (news.frame) {
    frame = news.frame;
    view.note?.(frame);
    unseen++;
  }
  if (news.status) {
    status = news.status;
    showStatus();
  }
  schedule(news);
}

function onClose() {
  showError(
    $("failure"),
    "The connection to the server is lost. If it still runs, reload this page.",
  );
  for (const control of document.querySelectorAll("button:not(#picture), input, select"))
    control.disabled = true;
}

async function saveCase() {
  const answer = await ask("save");
  if (answer.file)
    download(new Blob([unpacked(answer.file, Uint8Array)]), about.title, answer.suffix);
  const file = answer.suffix === "zip" ? "the case in this archive" : "this file";
  report({
    note: `Saved. \`crossdiff run\` on ${file} ${frame?.time ? "ends on" : "starts from"} the state that was shown.`,
    ...answer,
  });
}

async function savePicture() {
  if (!frame) return;
  const captions = [
    `${about.title}, ${$("time").textContent}`,
    about.parameters.map(({ name, value }) => `${name} = ${short(value, 5)}`).join(", "),
  ];
  const parts = await view.pictures(),
    width = parts[0].width,
    unit = width / $("view").clientWidth;
  const sheet = make("canvas", {
      width,
      height: parts.reduce((sum, part) => sum + part.height, 48 * unit),
    }),
    pen = sheet.getContext("2d");
  pen.fillStyle = "white";
  pen.fillRect(0, 0, width, sheet.height);
  Object.assign(pen, { fillStyle: "#1d2630", textAlign: "center" });
  captions.forEach((text, line) => {
    pen.font = `${(line ? 10 : 13) * unit}px ${getComputedStyle(document.body).fontFamily}`;
    pen.fillText(text, width / 2, (20 + 17 * line) * unit, 0.96 * width);
  });
  parts.reduce((top, part) => (pen.drawImage(part, 0, top), top + part.height), 44 * unit);
  sheet.toBlob((blob) => download(blob, about.title, "png"));
}

$("play").onclick = () => tell(status.playing ? "pause" : "play");
$("cancel").onclick = () => tell("cancel");
$("restart").onclick = () => ask("restart").then(report);
$("undo").onclick = () => ask("undo").then(report);
$("speed").onchange = () => ask("speed", { value: Number($("speed").value) }).then(report);
$("cut").oninput = () => look();
$("save").onclick = saveCase;
$("picture").onclick = savePicture;
$("notice").onclick = () => report({});
$("pick").onchange = () => {
  ask("pick", { name: $("pick").value }).then(
    (answer) => (answer.error || tell("play"), report(answer)),
  );
  $("pick").value = "-";
  $("pick").blur();
};
document.addEventListener("keydown", (event) => {
  if (event.key !== " " || event.target.closest("button, textarea, select")) return;
  event.preventDefault();
  $("play").click();
});
new ResizeObserver(() => schedule({ resized: true })).observe($("view"));
watchEditor(report);
watchPointer(
  () => ({ view, frame, species: about?.species }),
  () => schedule({ turned: true }),
  report,
);
connect(onMessage, onClose);
