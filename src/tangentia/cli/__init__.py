"""The `tangentia` command."""

from tangentia.cli._main import main

__all__ = ["main"]
