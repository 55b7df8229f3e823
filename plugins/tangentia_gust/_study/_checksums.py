"""The SHA-256 of what a study reads."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import tangentia as tg
from tangentia_gust._aircraft._case import ModelFile
from tangentia_gust._study._specification import Specification


def of_files(paths: Iterable[Path]) -> dict[str, str]:
    """By the file's name, with as many folders as tell it from the others. One that is missing has none."""
    found, files = {}, [path for path in dict.fromkeys(map(Path.resolve, paths)) if path.is_file()]
    for path in files:
        tails = (path.parts[-length:] for length in range(1, len(path.parts) + 1))
        own = next(tail for tail in tails if sum(each.parts[-len(tail) :] == tail for each in files) == 1)
        with path.open("rb") as stream:
            found["/".join(own)] = hashlib.file_digest(stream, "sha256").hexdigest()
    return found


def of_study(study: Specification) -> dict[str, str]:
    """Its files, and the matrices of each model and law that it holds in memory."""
    models = {f"the model of “{name}”": case.model for name, case in study.cases.items()}
    files = of_files(each.path for each in models.values() if isinstance(each, ModelFile))
    held = models | {"the given law": study.controller, "the stabiliser": study.stabiliser}
    held |= {f"the rival “{name}”": law for name, law in study.rivals.items()}
    given = study.checksums or {}
    return {
        **given,
        **{name: digest for name, digest in files.items() if digest not in given.values()},
        **{
            name: of_system(each)
            for name, each in held.items()
            if isinstance(each, tg.System | tg.DelaySystem)
        },
    }


def of_system(system: tg.System | tg.DelaySystem) -> str:
    """Of the shapes and the non-zero entries of its matrices, with its period and its delays."""
    core: Any = getattr(system, "core", system)
    digest = hashlib.sha256(np.array([core.dt, *getattr(system, "delays", ())], "<f8").tobytes())
    for matrix in (each for each in (core.A, core.B, core.C, core.D, core.E) if each is not None):
        for numbers in (matrix.shape, *sparse.find(matrix)):
            digest.update(np.array(numbers, "<f8").tobytes())
    return digest.hexdigest()
