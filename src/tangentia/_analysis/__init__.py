"""Measuring systems: norms, sampled responses, the discretisation error, and the check of a result."""

from tangentia._analysis._norms import h2_norm, hinf_norm, linf_norm, sample

__all__ = ["h2_norm", "hinf_norm", "linf_norm", "sample"]
