"""Where the results of a family wait: in a folder, one file for each, or in memory."""

import uuid
import zipfile
from pathlib import Path
from typing import Any

from tangentia._base._atomic import atomic_path
from tangentia.archive._container import from_bytes
from tangentia.errors import FileFormatError


class Store:
    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._in_memory: dict[str, bytes] = {}
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)

    def put(self, key: str | None, content: bytes) -> str:
        """Keep an archive under `key`, or under a key that no later run asks for."""
        key = key or f"unkeyed-{uuid.uuid4().hex}"
        if self._folder is None:
            self._in_memory[key] = content
        else:
            with atomic_path(self._folder / f"{key}.tgn") as temporary:
                temporary.write_bytes(content)
        return key

    def get(self, key: str) -> Any:
        return from_bytes(
            self._in_memory[key] if self._folder is None else (self._folder / f"{key}.tgn").read_bytes()
        )

    def find(self, key: str | None) -> Any:
        """What is stored under `key`, or None if that is missing or fails its checksums."""
        try:
            return None if key is None or self._folder is None else self.get(key)
        except (OSError, FileFormatError, zipfile.BadZipFile):
            return None
