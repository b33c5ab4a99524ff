"""Abaqus input files. meshio keeps one block of nodes, and gives sets to the wrong elements."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from crossdiff.arrays import Array, Indices
from crossdiff.errors import InputError, located
from crossdiff.mesh.formats.contents import FileContents, rows_of

# The names of elements, whose group is the number of nodes (of a beam: its interpolation).
_SOLID = {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron"}
_SOLID |= {10: "tetra10", 15: "wedge15", 20: "hexahedron20"}
_PLANE = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
_ELEMENTS = {
    r"(?:[AD]?C|DCC)3D(\d+)": _SOLID,
    r"(?:CPS|CPEG?|D?CAX|[AD]C2D|DCC2D|(?:SF)?M3D|R3D|D?S|STRI)(\d)": _PLANE,
    r"(?:T[23]D|DC1D|R2D)(\d)": {2: "line", 3: "line3"},
}
_BEAM = r"B[23]([123])"
# Keywords that make or move nodes and elements by rules of their own.
_REFUSED = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "IMPORT")
# And those that say something of the mesh that is not taken over.
_UNUSED = ("SURFACE", "TIE", "MPC", "EQUATION")
_DEEPEST_INCLUDE = 16


@dataclass(frozen=True)
class _Card:
    """A keyword with its parameters, and its lines of data."""

    place: str
    keyword: str
    parameters: dict[str, str]
    rows: list[list[str]] = field(default_factory=list)


@dataclass
class _Part:
    """A part, an instance of one, or the model outside them. Each has labels of its own.

    Sets are by "NSET" or "ELSET", then by name in lower case.
    """

    nodes: dict[int, list[float]] = field(default_factory=dict)
    blocks: list[tuple[str, Indices]] = field(default_factory=list)
    sets: dict[tuple[str, str], list[int]] = field(default_factory=dict)
    placement: list[list[str]] = field(default_factory=list)


def read_abaqus(path: Path) -> FileContents:
    model = _Model()
    for card in _cards(path):
        with located(f"{card.place}, *{card.keyword}"):
            try:
                model.take(card)
            except KeyError as error:
                raise InputError(f"{error} is missing.") from None
            except (ValueError, IndexError):
                raise InputError("its data are not the numbers that it takes.") from None
    return model.contents()


def _lines(path: Path, depth: int = 0) -> Iterator[_Card | list[str]]:
    """Keywords and rows of data, with those of the files that they name in their place."""
    if depth > _DEEPEST_INCLUDE or not path.is_file():
        raise InputError(f"the included file {path} is missing, or includes itself.")
    lines = enumerate(path.read_text("utf-8-sig", "replace").splitlines(), 1)
    for number, line in lines:
        if (line := line.strip()).startswith("**") or not line:
            continue
        if not line.startswith("*"):
            yield [word.strip().strip('"') for word in line.rstrip(", ").split(",")]
            continue
        while line.endswith(",") and (more := next(lines, (0, ""))[1].strip()):
            if not re.match(r"[A-Za-z]", more):
                raise InputError(f"line {number} of {path.name} ends in a comma.")
            line += more
        keyword, *words = line[1:].split(",")
        pairs = (word.partition("=") for word in words)
        parameters = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        card = _Card(f"line {number} of {path.name}", " ".join(keyword.upper().split()), parameters)
        if card.keyword != "INCLUDE":
            yield card
        if "INPUT" in parameters and card.keyword in ("INCLUDE", "NODE", "ELEMENT"):
            yield from _lines(path.parent / parameters["INPUT"], depth + 1)


def _cards(path: Path) -> list[_Card]:
    cards: list[_Card] = []
    for line in _lines(path):
        if isinstance(line, _Card):
            cards.append(line)
        elif cards:
            cards[-1].rows.append(line)
    return cards


class _Model:
    def __init__(self) -> None:
        self.top = self.current = _Part()
        self.parts: dict[str, _Part] = {}
        self.instances: dict[str, _Part] = {}
        self.spellings: dict[str, str] = {}
        self.unused: dict[str, None] = {}

    def take(self, card: _Card) -> None:
        given = card.parameters
        match card.keyword:
            case "PART":
                self.current = self.parts[given["NAME"].lower()] = _Part()
            case "INSTANCE":
                part = self.parts[given["PART"].lower()]
                sets = {key: list(members) for key, members in part.sets.items()}
                self.current = _Part(dict(part.nodes), list(part.blocks), sets, card.rows)
                self.instances[given["NAME"].lower()] = self.current
                _placed(np.zeros((1, 3)), card.rows)  # a fault is reported with its line
            case "END PART" | "END INSTANCE":
                self.current = self.top
            case "NODE":
                self._nodes(card)
            case "ELEMENT":
                kind, rows = _elements(card)
                self.current.blocks.append((kind, rows))
                if "ELSET" in given:
                    self._set(self.current, "ELSET", given["ELSET"]).extend(rows[:, 0].tolist())
            case "NSET" | "ELSET":
                self._members(card)
            case keyword if keyword in _REFUSED and (card.rows or keyword != "SYSTEM"):
                raise InputError("this keyword is not supported. Export plain nodes and elements.")
            case keyword if keyword in _UNUSED:
                self.unused[f"*{keyword}"] = None

    def _set(self, part: _Part, kind: str, name: str) -> list[int]:
        self.spellings.setdefault(name.lower(), name)
        return part.sets.setdefault((kind, name.lower()), [])

    def _nodes(self, card: _Card) -> None:
        if card.parameters.get("SYSTEM", "R").upper() != "R":
            raise InputError("only rectangular coordinates are supported.")
        nodes = {int(label): _floats(place, 3) for label, *place in card.rows}
        self.current.nodes |= nodes
        if "NSET" in card.parameters:
            self._set(self.current, "NSET", card.parameters["NSET"]).extend(nodes)

    def _members(self, card: _Card) -> None:
        kind, given = card.keyword, card.parameters
        part = self.instances[given["INSTANCE"].lower()] if "INSTANCE" in given else self.current
        members = self._set(part, kind, given[kind])
        if kind == "NSET" and "ELSET" in given:
            elements = part.sets["ELSET", given["ELSET"].lower()]
            for _, rows in part.blocks:
                members += rows[np.isin(rows[:, 0], elements), 1:].ravel().tolist()
        for row in card.rows:
            if "GENERATE" in given:
                first, last, step = [*map(int, row), 1][:3]
                labels = part.nodes if kind == "NSET" else _element_labels(part).tolist()
                members += [label for label in labels if label in range(first, last + 1, step)]
                continue
            for word in filter(None, row):
                self._add_member(part, kind, given[kind], word.lower())

    def _add_member(self, part: _Part, kind: str, name: str, word: str) -> None:
        """`word` is a label or a set's name, perhaps after an instance's name and a dot."""
        instance, _, rest = word.partition(".")
        if instance in self.instances and rest:
            part, word = self.instances[instance], rest
        if word.isdigit():
            self._set(part, kind, name).append(int(word))
            return
        parts = [part, *self.instances.values()] if part is self.top else [part]
        if not (holders := [each for each in parts if (kind, word) in each.sets]):
            raise InputError(f"there is no set {word[:60]!r} before this line.")
        for holder in holders:
            self._set(holder, kind, name).extend(list(holder.sets[kind, word]))

    def contents(self) -> FileContents:
        contents = FileContents(np.empty((0, 3)))
        for part in (self.top, *(self.instances or self.parts).values()):
            self._add_part(contents, part)
        if self.unused:
            contents.warnings.append(
                f"the mesh file's {', '.join(self.unused)} definitions are not used. Boundaries "
                "are its node sets, and cells meet only where they share nodes."
            )
        return contents

    def _add_part(self, contents: FileContents, part: _Part) -> None:
        offset, first, labels = len(contents.points), contents.count, np.array([*part.nodes], int)
        points = _placed(np.reshape([*part.nodes.values()], (-1, 3)), part.placement)
        contents.points = np.vstack([contents.points, points])
        for kind, rows in part.blocks:
            nodes = offset + rows_of(rows[:, 1:], labels, "node")
            contents.add_cells(kind, nodes[:, [0, 2, 1]] if kind == "line3" else nodes)
        for (kind, key), listed in part.sets.items():
            name, members = self.spellings[key], np.array(listed, int)
            with located(f"*{kind} {name}"):
                if kind == "ELSET":
                    found = rows_of(members, _element_labels(part), "element")
                    contents.add_group(name, first + found)
                else:
                    found = offset + rows_of(members, labels, "node")
                    contents.point_sets[name] = np.append(
                        found, contents.point_sets.get(name, found)
                    )


def _element_labels(part: _Part) -> Indices:
    return np.concatenate([np.empty(0, int), *(rows[:, 0] for _, rows in part.blocks)])


def _floats(words: list[str], count: int) -> list[float]:
    """Fortran's way: a number that is left out is zero, and an exponent may start with D."""
    return [float(word.upper().replace("D", "E") or 0) for word in (words + [""] * count)[:count]]


def _elements(card: _Card) -> tuple[str, Indices]:
    """The kind, and rows of a label and its nodes. An element's nodes may go on in the next line."""
    name = card.parameters["TYPE"].upper()
    if beam := re.match(_BEAM, name):
        name = "T3D3" if beam[1] == "2" else "T3D2"
    for pattern, kinds in _ELEMENTS.items():
        if (found := re.match(pattern, name)) and (size := int(found[1])) in kinds:
            break
    else:
        raise InputError(f"elements of the type {name[:60]} are not supported.")
    rows: list[list[int]] = []
    for row in card.rows:
        if not rows or len(rows[-1]) > size:
            rows.append([])
        rows[-1] += map(int, row)
    # A beam may have one more node, which only gives its direction.
    kept = [row[: size + 1] for row in rows] if beam else rows
    return kinds[size], np.array(kept, dtype=np.int64).reshape(len(rows), size + 1)


def _placed(points: Array, placement: list[list[str]]) -> Array:
    """An instance is moved by its first line, then turned about the axis in its second."""
    if placement:
        points = points + _floats(placement[0], 3)
    if placement[1:]:
        start, end, (degrees,) = np.split(np.array(_floats(placement[1], 7)), [3, 6])
        axis = (end - start) / (np.linalg.norm(end - start) or 1)
        points = start + Rotation.from_rotvec(degrees * axis, degrees=True).apply(points - start)
    return points
