"""Steps composed, and run over one model or a whole family."""

from tangentia.pipeline._family import FamilyResult, map_family
from tangentia.pipeline._pipeline import Pipeline
from tangentia.pipeline._step import Step
from tangentia.pipeline._workers import shared_workers

__all__ = ["FamilyResult", "Pipeline", "Step", "map_family", "shared_workers"]
