"""The checkpoint of `continue`: nested dataclasses as JSON, and their arrays on the mesh by rank.

Reading one runs no code that it names: it only fills dataclasses of the package.
"""

import dataclasses
import importlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.spectrum import Spectrum
from crossdiff.discrete.problem import Problem
from crossdiff.discrete.system import System
from crossdiff.errors import InputError
from crossdiff.results import layout
from crossdiff.results.fields import StoredField, reading, write_patch
from crossdiff.results.meshes import read_layout, write_layout
from crossdiff.runtime.ranks import on_root, together

_STATE, _PACKAGE = "diagram.json", "crossdiff.branches."


class _Packer:
    """Makes JSON of a value. The arrays on the mesh become `columns`, each once."""

    def __init__(self, system: System, root: Path) -> None:
        self.size, self.root = system.space.owned * system.width, root
        self.columns: list[Array] = []
        self._seen: dict[int, Any] = {}

    def pack(self, value: Any, is_nodal: bool = False) -> Any:
        if isinstance(value, np.ndarray):
            if is_nodal and id(value) not in self._seen:
                self._seen[id(value)] = self._on_mesh(value)
            return self._seen[id(value)] if is_nodal else _plain(value)
        if dataclasses.is_dataclass(value):
            return self._object(value)
        if isinstance(value, list | tuple):
            items = [self.pack(item, is_nodal) for item in value]
            return items if isinstance(value, list) else {"tuple": items}
        if isinstance(value, Mapping):
            return {"table": {key: self.pack(item, is_nodal) for key, item in value.items()}}
        if isinstance(value, complex):
            return {"complex": [value.real, value.imag]}
        if isinstance(value, Path):
            return {"path": value.relative_to(self.root).as_posix()}
        return value.item() if isinstance(value, np.generic) else value

    def _object(self, value: Any) -> Any:
        fields = {
            f.name: self.pack(getattr(value, f.name), "Nodal" in str(f.type))
            for f in dataclasses.fields(value)
            if not (isinstance(value, Spectrum) and f.name in ("vectors", "scaling"))
        }
        if isinstance(value, Spectrum):  # its scaling is by cell, and has served
            fields["vectors"] = self.pack(value.vectors, True)
        return {"class": [type(value).__module__, type(value).__name__], "fields": fields}

    def _on_mesh(self, array: Array) -> Any:
        if np.iscomplexobj(array):
            return {"parts": [self._on_mesh(array.real), self._on_mesh(array.imag)]}
        first = len(self.columns)
        self.columns += [array[index][: self.size] for index in np.ndindex(array.shape[:-1])]
        return {"columns": [first, len(self.columns)], "shared": _plain(array[..., self.size :])}


def _plain(array: Any) -> Any:
    if np.iscomplexobj(array):
        return {"parts": [_plain(array.real), _plain(array.imag)]}
    return {"array": array.ravel().tolist(), "shape": array.shape, "type": array.dtype.name}


def _unpacked(packed: Any, columns: Array, root: Path) -> Any:
    def unpack(item: Any) -> Any:
        match item:
            case list():
                return [*map(unpack, item)]
            case {"class": [module, name], "fields": fields}:
                return _dataclass(module, name)(**{k: unpack(v) for k, v in fields.items()})
            case {"array": values, "shape": shape, "type": kind}:
                return np.array(values, kind).reshape(shape)
            case {"columns": [first, last], "shared": shared}:
                own = columns[first:last].reshape(*shared["shape"][:-1], columns.shape[1])
                return np.concatenate([own, unpack(shared)], axis=-1)
            case {"parts": [real, imaginary]}:
                return unpack(real) + 1j * unpack(imaginary)
            case {"tuple": items}:
                return tuple(unpack(items))
            case {"table": table}:
                return {key: unpack(value) for key, value in table.items()}
            case {"complex": parts}:
                return complex(*parts)
            case {"path": path}:
                return root / path
        return item

    try:
        return unpack(packed)
    except (TypeError, ValueError, AttributeError, ImportError):
        raise InputError(
            f"the checkpoint in {root} is damaged, or is from another version of crossdiff. Pass "
            "--overwrite in place of --resume to start again."
        ) from None


def _dataclass(module: str, name: str) -> Any:
    if not (module.startswith(_PACKAGE) or module == "crossdiff.mesh.size_field"):
        raise ImportError
    kind = getattr(importlib.import_module(module), name)
    if not (dataclasses.is_dataclass(kind) and kind.__module__ == module):
        raise TypeError
    return kind


def _save_side_by_side(path: Path, fields: list[Array]) -> None:
    """As np.save of their hstack, which would copy them twice and hide that the disk is full."""
    shape = (len(fields[0]), sum(field.shape[1] for field in fields)) if fields else (0,)
    with path.open("wb") as file:
        header = {"descr": np.dtype(float).str, "fortran_order": True, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        for field in fields:
            file.write(field.astype(float, copy=False).tobytes("F"))


def write_checkpoint(root: Path, parts: Mapping[str, tuple[Any, System]], files: Any) -> None:
    """`parts` are values by name, each with its mesh. `files` says how far the other files had come."""
    folder, comm = root / layout.CHECKPOINT, next(iter(parts.values()))[1].comm

    def fresh_name() -> str:
        earlier = [int(path.name) for path in folder.glob("*") if path.name.isdigit()]
        return str(max(earlier, default=0) + 1)

    name, packed = on_root(comm, fresh_name), {}
    for part, (value, system) in parts.items():
        packer, space, own = _Packer(system, root), system.space, folder / name / part
        packed[part] = {"value": packer.pack(value), "columns": len(packer.columns)}
        fields = [space.on_patch(column.reshape(-1, system.width)) for column in packer.columns]
        with together(comm):
            own.mkdir(parents=True, exist_ok=True)
            if len(space.patch().cells):
                write_patch(own, comm.rank, space.patch())
                with layout.replacing(own / f"values_{comm.rank}.npy") as draft:
                    _save_side_by_side(draft, fields)
            if space.layout and comm.rank == 0:
                write_layout(own, space.layout)
    with together(comm):
        layout.flush_written(root)

    def commit() -> None:
        document = {"name": name, "parts": packed, "files": files}
        layout.write_text(folder / _STATE, json.dumps({"format": layout.FORMAT} | document), True)
        layout.remove(path for path in folder.iterdir() if path.name not in (name, _STATE))

    on_root(comm, commit)


class DiagramCheckpoint:
    def __init__(self, root: Path, comm: Any) -> None:
        self.root, self.comm = root, comm
        self._document = on_root(comm, lambda: layout.read_json(root / layout.CHECKPOINT / _STATE))
        with reading(root / layout.CHECKPOINT / _STATE):
            self.files, self.parts = self._document["files"], self._document["parts"]

    @classmethod
    def of(cls, root: Path, comm: Any) -> "DiagramCheckpoint | None":
        exists = on_root(comm, (root / layout.CHECKPOINT / _STATE).exists)
        return cls(root, comm) if exists else None

    def _folder(self, part: str) -> Path:
        return self.root / layout.CHECKPOINT / str(self._document["name"]) / part

    def on_its_mesh(self, part: str, problem: Problem) -> Any:
        with together(self.comm):
            mesh = read_layout(self._folder(part))
        return problem.on(mesh) if mesh else problem

    def value(self, part: str, system: System) -> Any:
        folder, space, count = self._folder(part), system.space, self.parts[part]["columns"]

        def values(rank: int) -> Array:
            with reading(path := folder / f"values_{rank}.npy"):
                return np.asarray(np.load(path))

        with together(self.comm):
            nodal: Array | None = np.zeros((space.owned, 0))
            if count and len(space.patch().cells):
                stored = StoredField(folder, values, count * system.width, is_box=False)
                nodal = stored.on_same_mesh(space.patch())
            if nodal is None:
                raise InputError(
                    f"[domain]: the mesh differs from that of the diagram in {self.root}."
                )
            by_column = (
                nodal[: space.owned].reshape(space.owned, count, system.width).swapaxes(0, 1)
            )
            columns = by_column.reshape(count, space.owned * system.width)
            return _unpacked(self.parts[part]["value"], columns, self.root)
