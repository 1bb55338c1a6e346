"""The models that the user chose in place of the shipped ones."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from devices.errors import InputError

if TYPE_CHECKING:
    from streamer.models.file import Model


def load_chosen(paths: Sequence[Path], names: Sequence[str]) -> dict[str, "Model"]:
    """Target -> model. Each is checked against the features that this version computes."""
    chosen: dict[str, Model] = {}
    for path in paths:
        from streamer.models.file import load_models

        for target, model in load_models(path).items():
            if target in chosen:
                raise InputError(f"two models give {target}; leave out {path} or the other")
            model.bind(names)
            chosen[target] = model
    return chosen
