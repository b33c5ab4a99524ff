"""Follows the steady states for the page's diagram. This runs in a process of its own."""

from pathlib import Path

from crossdiff.api.follow_branches import follow_branches
from crossdiff.api.scan import scan
from crossdiff.case.case import Case
from crossdiff.case.ranges import parameter_range
from crossdiff.explore.diagram import Lines
from crossdiff.explore.documents import Document, as_case, with_entry

# More would crowd the page, and take long. `continue` has no such limit.
_MOST_BRANCHES = 8


class Follower:
    def follow(
        self, document: Document, name: str, low: float, high: float, folder: Path
    ) -> tuple[Lines | None, list[str]]:
        """The lines and the warnings. With a domain, the lines are in the folder's table instead."""
        case = as_case(document)
        name, low, high = parameter_range(case, name, (low, high))
        if case.domain is None:
            return _equilibria(case, name, low, high)
        if not low <= case.parameters[name] <= high:
            nearest = min(max(case.parameters[name], low), high)
            case = as_case(with_entry(document, "parameters", name, nearest))
        diagram = follow_branches(
            case, name, (low, high), folder, max_branches=_MOST_BRANCHES, plots=False
        )
        return None, list(diagram.warnings)


def _equilibria(case: Case, name: str, low: float, high: float) -> tuple[Lines, list[str]]:
    found = scan(case, name, (low, high), orbits=False, plots=False)
    stable = {"stable": True, "unstable by diffusion": True, "unstable": False}
    lines: Lines = [
        [
            {
                "value": float(value),
                "point": point,
                "stable": stable.get(kind),
                "kind": "",
                "top": list(state.values()),
            }
            for point, (value, state, kind) in enumerate(
                zip(
                    branch.values,
                    branch.states,
                    (*branch.stability, *branch.stability[-1:]),
                    strict=False,
                )
            )
        ]
        for branch in found.branches
    ]
    lines += [
        [
            {
                "value": p.value,
                "point": 0,
                "stable": None,
                "kind": p.kind,
                "top": list(p.state.values()),
            }
        ]
        for p in found.points
        if not p.kind.startswith(("mode", "turing", "wave", "long"))
    ]
    return lines, list(found.warnings)
