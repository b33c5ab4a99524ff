"""The folder of a Busse balloon: its summary, with its edges and its trains as tables."""

import csv
import io
from dataclasses import astuple, fields

from crossdiff.branches.waves.balloon import Balloon, BalloonTrain, Edge
from crossdiff.case.case import Case
from crossdiff.case.loading import case_text
from crossdiff.results.documents import jsonable
from crossdiff.results.layout import CASE, SUMMARY, write_json, write_text
from crossdiff.results.output_folder import OutputFolder


def store_balloon(folder: OutputFolder, case: Case, balloon: Balloon) -> None:
    def write() -> None:
        document = {k: v for k, v in jsonable(balloon).items() if k not in ("folder", "trains")}
        write_json(folder.path / SUMMARY, document | {"kind": "balloon"})
        write_text(folder.path / CASE, case_text(case))
        tables = ("points.csv", Edge, balloon.edges), ("branches.csv", BalloonTrain, balloon.trains)
        for name, kind, rows in tables:
            writer = csv.writer(text := io.StringIO(), lineterminator="\n")
            writer.writerow(each.name for each in fields(kind))
            writer.writerows(
                [int(x) if isinstance(x, bool) else x for x in astuple(r)] for r in rows
            )
            write_text(folder.path / name, text.getvalue())

    folder.once(write)
