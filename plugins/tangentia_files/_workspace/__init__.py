"""Files of named variables (MAT, NPZ, Matrix Market): finding the system among them, and the reverse."""

from tangentia_files._workspace._as_variables import as_variables
from tangentia_files._workspace._finding import read_workspace
from tangentia_files._workspace._format import WorkspaceFormat
from tangentia_files._workspace._objects import MODEL_CLASSES
from tangentia_files._workspace._options import WorkspaceOptions
from tangentia_files._workspace._variables import CLASS, Struct, cell_array, simplified

__all__ = [
    "CLASS",
    "MODEL_CLASSES",
    "Struct",
    "WorkspaceFormat",
    "WorkspaceOptions",
    "as_variables",
    "cell_array",
    "read_workspace",
    "simplified",
]
