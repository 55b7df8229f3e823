"""What every format of named variables does once it has them."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import tangentia as tg
from tangentia_files._workspace._finding import parametric_family, read_workspace, workspace_family
from tangentia_files._workspace._options import WorkspaceOptions
from tangentia_files._workspace._polynomial_family import MARK, stored_family
from tangentia_files._workspace._ports import without_ports
from tangentia_files._workspace._variables import Readers, Reading, Struct


@dataclass(frozen=True, kw_only=True)
class WorkspaceFormat(WorkspaceOptions, tg.FileFormat):
    """A format whose files hold named variables."""

    takes_families = True

    @abstractmethod
    def _variables(self, path: Path) -> tuple[Struct, list[str]]:
        """The file's variables, and notes on any that were left unread."""

    def read(self, path: Path) -> tuple[Any, list[str]]:
        variables, notes = self._variables(path)
        if MARK in variables:
            return stored_family(variables), notes
        variables, with_ports = without_ports(variables)
        source, told = (parametric_family if self.parametric else read_workspace)(variables, self)
        return with_ports(source), told + notes

    def read_family(self, path: Path) -> Readers:
        variables, notes = self._variables(path)
        if MARK in variables or self.parametric:
            return {path.stem: partial(self.read, path)}
        variables, with_ports = without_ports(variables)
        members = workspace_family(variables, self, path.stem)

        def read(name: str) -> Reading:
            source, told = members[name]()
            return with_ports(source), told + notes

        return {name: partial(read, name) for name in members}
