"""Large sparse models, which are reduced through a Krylov projection."""

from tangentia_h2._sparse._job import SparseJob

__all__ = ["SparseJob"]
