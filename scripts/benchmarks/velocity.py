"""score.py's `pwv`, with each person scored by models that never saw them: about 5 minutes."""

import shutil
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest.mock import patch

import numpy as np

from scripts.benchmarks import DATA, Figures, scorer
from scripts.models import pwv
from streamer.models import chosen
from streamer.models.file import load_models, save_models


def _last_pwv(folder: Path, job: tuple) -> float:
    chosen.SHIPPED = folder
    return scorer().last_pwv(job)


def _train_folds(work: Path) -> None:
    cohorts = pwv.simulated_wrists(DATA), pwv.clipped_fingers(DATA), pwv.recorded_fingers(DATA)
    for fold in range(pwv.FOLDS):
        folder = shutil.copytree(chosen.SHIPPED, work / str(fold))
        for name in pwv.CARDS:
            path = folder / f"pwv-{name}.json"
            model = pwv.FITS[name](*pwv.without_fold(fold, cohorts))
            model.meta = load_models(path)["cfpwv"].meta  # the basis and the interval
            save_models([model], path)


def run() -> Figures:
    score = scorer()
    clips = np.load(DATA / "ppgbp/signals.npz")["ppg"]
    fingers = np.flatnonzero([bool(score.whole_pulses(each)) for each in clips])
    with tempfile.TemporaryDirectory() as work:
        _train_folds(Path(work))

        def each(_: object, jobs: list[tuple]) -> list[float]:
            people = np.arange(len(jobs)) // pwv.TWINS if jobs[0][1] == "wrist" else fingers
            folders = [Path(work) / str(person % pwv.FOLDS) for person in people]
            with ProcessPoolExecutor(2) as pool:
                return list(pool.map(_last_pwv, folders, jobs))

        with patch.object(score, "each", each):
            for label, value, low, high in score.pwv(DATA):
                yield label, value, f"(target {low} to {high})"
