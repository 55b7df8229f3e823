"""Command-line options that every command over a family of models shares."""

from argparse import ArgumentParser


def add_family_arguments(parser: ArgumentParser) -> None:
    """Add `--workers` and `--scheduler`, to pass on to `map_family` as `workers` and `client`."""
    parser.add_argument(
        "--workers", type=int, metavar="N", help="local processes for a family (default: all cores)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run the family on this Dask scheduler")
