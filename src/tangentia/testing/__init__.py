"""Conformance checks that every first-party method passes, for plugin authors to run on theirs."""

from tangentia.testing._suite import check_method, checks_for

__all__ = ["check_method", "checks_for"]
