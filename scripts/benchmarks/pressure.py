"""score.py's `bp` and `bp-taught`, with each record scored by models that never saw its person.

The shipped models have seen every shared record, so this trains five more pairs: about 15 minutes.
"""

import shutil
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest.mock import patch

from scripts.benchmarks import DATA, Figures, scorer
from scripts.models import bp, icu
from streamer.models import chosen


def _rows(work: Path, folds: dict[tuple[str, str], int], job: tuple[Path, bool]) -> list:
    record = job[0]
    chosen.SHIPPED = work / str(folds[record.parent.name, record.name])
    return scorer().pressure_rows(job)


def left_out(work: Path) -> Figures:
    """`work` holds each fold's models."""
    score = scorer()
    for fold in range(icu.FOLDS):
        for path in chosen.SHIPPED.glob("pwv-*"):
            shutil.copy(path, work / str(fold))
    rows = partial(_rows, work, icu.folds(DATA))
    with (
        ProcessPoolExecutor(2) as pool,
        patch.object(score, "each", lambda _, jobs: list(pool.map(rows, jobs))),
    ):
        for title, taught in (("one cuff", False), ("taught", True)):
            for label, value, low, high in score.bp(DATA, taught):
                yield f"{title}: {label}", value, f"(target {low} to {high})"


def run() -> Figures:
    with tempfile.TemporaryDirectory() as work:
        records = icu.load(DATA)
        bp.fit_folds(records, list(bp.pairs(records)), Path(work))
        yield from left_out(Path(work))
