"""Frames a second, and the delay of a slider, on the live page of turing-square in Chromium.

Both are measured in the browser, which shares the machine with the server.
"""

import statistics
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from browsing import browser, served

LEAST_FRAMES, LONGEST_DELAY = 15, 0.3
SECONDS, MOVES = 10, 20

_HELPERS = """
const next = () => new Promise((done) => document.addEventListener("frame", (e) => done(e.detail), { once: true }));
const slider = document.querySelector("[type=range][name=a]");
const move = (value) => { slider.value = value; slider.dispatchEvent(new Event("input")); };
"""
# Only frames that show a new time count. In a drag the slider moves before every paint.
_RATE = """
const [seconds, drags] = arguments, started = performance.now();
let count = 0, time = (await next()).time;
const drag = drags && setInterval(() => move(11 + 0.3 * Math.sin(performance.now() / 500)), 16);
while (performance.now() - started < 1000 * seconds) {
  const frame = await next();
  count += frame.time > time;
  time = frame.time;
}
clearInterval(drag);
return (1000 * count) / (performance.now() - started);
"""
# Until a frame is drawn that has steps with the new value, and until the equilibria have changed.
_DELAY = """
const before = (await next()).answered, table = document.getElementById("equilibria"), old = table.textContent;
const started = performance.now(), since = () => (performance.now() - started) / 1000;
const analysed = new Promise((done) => {
  new MutationObserver(() => table.textContent !== old && done(since())).observe(table, { childList: true });
});
move(arguments[0]);
let frame;
while ((frame = await next()).answered === before);
const changed = frame.time;
while ((await next()).time === changed);
return [since(), await analysed];
"""


def main() -> int:
    with served("turing-square") as (url, _), browser() as page:
        page.open(url)
        page.until(lambda: page.text("#equilibria"))
        page.answered(page.find("#restart").click)
        run = page.driver.execute_script
        playing = run(_HELPERS + _RATE, SECONDS, False)
        delays = [run(_HELPERS + _DELAY, 10.5 + 0.1 * (move % 7)) for move in range(MOVES)]
        dragging = run(_HELPERS + _RATE, SECONDS / 2, True)
    shown, analysed = zip(*delays, strict=True)
    print("| On turing-square | Measured | Target |\n|---|---|---|")
    print(f"| Frames a second | {playing:.1f} | {LEAST_FRAMES} |")
    print(f"| The same, while a slider is dragged | {dragging:.1f} | |")
    for what, times, target in (
        ("solution", shown, f"{LONGEST_DELAY} s"),
        ("analysis", analysed, ""),
    ):
        spread = f"{statistics.median(times):.2f} s, at most {max(times):.2f} s"
        print(f"| From a slider's move to its effect on the {what} | {spread} | {target} |")
    return int(playing < LEAST_FRAMES or max(shown) > LONGEST_DELAY)


if __name__ == "__main__":
    sys.exit(main())
