"""What every format of named variables does once it has them."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import tangentia as tg
from tangentia_files._workspace._finding import read_workspace, workspace_family
from tangentia_files._workspace._options import WorkspaceOptions
from tangentia_files._workspace._variables import Readers, Reading, Struct


@dataclass(frozen=True, kw_only=True)
class WorkspaceFormat(WorkspaceOptions, tg.FileFormat):
    """A format whose files hold named variables."""

    @abstractmethod
    def _variables(self, path: Path) -> tuple[Struct, list[str]]:
        """The file's variables, and notes on any that were left unread."""

    def read(self, path: Path) -> Reading:
        variables, notes = self._variables(path)
        source, told = read_workspace(variables, self)
        return source, told + notes

    def read_family(self, path: Path) -> Readers:
        variables, notes = self._variables(path)
        members = workspace_family(variables, self, path.stem)

        def read(name: str) -> Reading:
            source, told = members[name]()
            return source, told + notes

        return {name: partial(read, name) for name in members}
