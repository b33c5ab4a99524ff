"""Makes the pictures of docs/gallery.md: crossdiff's own figures, shrunk."""

from pathlib import Path

from PIL import Image

import crossdiff

ROOT = Path(__file__).resolve().parents[1]
RUNS, PICTURES = ROOT / "runs" / "gallery", ROOT / "docs" / "pictures"
_WIDTH = 760


def keep(figure: Path, name: str) -> None:
    image = Image.open(figure).convert("RGB")
    image.thumbnail((_WIDTH, _WIDTH), Image.Resampling.LANCZOS)
    image.quantize(160, dither=Image.Dither.NONE).save(PICTURES / f"{name}.png", optimize=True)


def run(case: str, figure: str = "snapshots") -> None:
    result = crossdiff.simulate(case, RUNS / case, overwrite=True, plots=False)
    crossdiff.plot(result, times=[result.time])
    keep(result.folder / "figures" / f"{figure}.png", case)


def printed_case(page: str, number: int = 1) -> Path:
    """One that a page of the manual prints."""
    text = (
        (ROOT / "docs" / f"{page}.md").read_text("utf-8").split("```toml\n")[number].split("```")[0]
    )
    RUNS.mkdir(parents=True, exist_ok=True)
    (path := RUNS / f"{page}.toml").write_text(text, "utf-8")
    return path


def wave_page() -> None:
    for case, name in ((printed_case("waves"), "wave-front"), ("klausmeier", "wave-train")):
        wave = crossdiff.travelling_wave(case, RUNS / name, overwrite=True)
        keep(wave.folder / "figures" / "wave.png", name)
    stripes = printed_case("waves", 2)
    crossdiff.busse_balloon(stripes, "r", (-0.05, 0.6), RUNS / "balloon", overwrite=True)
    keep(RUNS / "balloon" / "figures" / "balloon.png", "balloon")


def orbit_page() -> None:
    name = "li-wang-2023/orbits"
    uniform = crossdiff.periodic_orbit(name, RUNS / "uniform", overwrite=True)
    kick = {"initial": {"from": str(uniform.folder), "u": "u + 0.1*cos(pi*x/5)"}}
    kicked = crossdiff.simulate(crossdiff.load_case(name, kick), RUNS / "kicked", overwrite=True)
    case = crossdiff.load_case(name, {"initial": {"from": str(kicked.folder)}})
    orbit = crossdiff.periodic_orbit(case, RUNS / "pattern", overwrite=True)
    keep(orbit.folder / "figures" / "orbit.png", "orbit")
    case, out = crossdiff.load_case(name, {"d21": 0.62}), RUNS / "orbits"
    crossdiff.follow_branches(case, "d21", (0.6, 0.66), out, orbits=True, overwrite=True)
    keep(out / "figures" / "diagram.png", "orbit-branches")


def two_parameter_page() -> None:
    case, second = printed_case("two-parameters"), ("d", (3, 10))
    plane = crossdiff.follow_branches(
        case, "b", (2, 6), RUNS / "curves", second=second, overwrite=True
    )
    keep(plane.folder / "figures" / "curves.png", "curves")


def delay_page() -> None:
    path = printed_case("delays")
    scan = crossdiff.scan(path, "tau", (0, 1.5), RUNS, second=("d2", (0.05, 0.6)))
    keep(scan.files[-1], "delay-regions")
    case = crossdiff.load_case(path, {"d2": 0.45})
    result = crossdiff.simulate(case, RUNS / "delayed", overwrite=True)
    keep(result.folder / "figures" / "space-time.png", "delay-pattern")


if __name__ == "__main__":
    PICTURES.mkdir(exist_ok=True)
    demo = crossdiff.simulate("labyrinth", RUNS / "labyrinth", overwrite=True)
    keep(demo.folder / "figures" / "snapshots.png", "labyrinth")
    for name in (
        "example-4-1",
        "cold-spots",
        "lake",
        "sphere",
        "swift-hohenberg",
        "cahn-hilliard",
    ):
        run(name)
    for name in (
        "case-2",
        "klausmeier",
        "kuramoto-sivashinsky",
        "schnakenberg-growing",
        "hutchinson",
        "nonlocal-fisher",
    ):
        run(name, "space-time")
    keep(crossdiff.analyze("example-4-1", RUNS).files[-1], "dispersion")
    keep(crossdiff.floquet("case-2", RUNS).files[-1], "floquet")
    scan = crossdiff.scan("example-3-5-figure-5", "c", (0.6, 1.6), RUNS, second=("d2", (0.05, 1)))
    keep(scan.files[1], "scan")
    keep(scan.files[2], "regions")
    delay_page()
    wave_page()
    orbit_page()
    two_parameter_page()
    diagram = crossdiff.follow_branches(
        "branches", "d2", (0.2, 1.5), RUNS / "branches", overwrite=True
    )
    keep(diagram.folder / "figures" / "diagram.png", "branches")
