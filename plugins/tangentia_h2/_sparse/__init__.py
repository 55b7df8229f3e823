"""Large sparse models, which are reduced through a Krylov projection, and meshed structures of any size."""

from tangentia_h2._sparse._routing import matrix_job

__all__ = ["matrix_job"]
