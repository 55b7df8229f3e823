"""A call packed for another machine, with every file that it holds as a `Path`."""

import io
import tempfile
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

from tangentia._verbs._files import files_behind

# Where each packed path is on the machine that is opening the parcel.
_places: ContextVar[dict[str, Path]] = ContextVar("places")


class _Luggage(NamedTuple):
    """A file and its side files, or those of a folder, by their names within the sender's `folder`."""

    folder: str
    name: str
    contents: dict[str, bytes]

    def is_here(self) -> bool:
        try:
            return all(Path(self.folder, name).read_bytes() == each for name, each in self.contents.items())
        except OSError:
            return False

    def unpack(self, folder: Path) -> None:
        for name, content in self.contents.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)


class Parcel:
    """Being opaque, it also keeps Dask from rebuilding the dataclasses among a call's arguments."""

    def __init__(self, call: Callable[[], Any]) -> None:
        import cloudpickle

        luggage: dict[str, _Luggage] = {}

        class Packer(cloudpickle.Pickler):
            def reducer_override(self, value: Any) -> Any:
                if isinstance(value, Path) and (str(value) in luggage or _pack(value, luggage)):
                    return _arrived, (str(value),)
                return super().reducer_override(value)

        stream = io.BytesIO()
        Packer(stream).dump(call)
        self._call, self._luggage = stream.getvalue(), luggage

    def run(self) -> Any:
        """Make the call. A file that this machine has too, as on a shared disk, is used where it is."""
        import cloudpickle

        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            places = {}
            for index, (path, luggage) in enumerate(self._luggage.items()):
                folder = Path(luggage.folder)
                if not luggage.is_here():
                    luggage.unpack(folder := Path(scratch, str(index)))
                places[path] = folder / luggage.name
            _places.set(places)
            outcome = cloudpickle.loads(self._call)()
        # The reason for a failure should name the user's file, and not its copy.
        for path, place in places.items() if isinstance(outcome, str) else ():
            outcome = outcome.replace(str(place), path)
        return outcome


def _pack(path: Path, luggage: dict[str, _Luggage]) -> bool:
    whole = path.absolute()
    files = [each for each in files_behind(whole) if each.is_relative_to(whole.parent)]
    if files:
        contents = {each.relative_to(whole.parent).as_posix(): each.read_bytes() for each in files}
        luggage[str(path)] = _Luggage(str(whole.parent), whole.name, contents)
    return bool(files)


def _arrived(path: str) -> Path:
    return _places.get()[path]
