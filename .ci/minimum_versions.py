"""Print each lower bound in pyproject.toml as an exact version, for pip's --constraint."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
# The extras `test` and `dev` are our own tools, and promise nothing to users.
extras = [needs for name, needs in project["optional-dependencies"].items() if name not in ("test", "dev")]
for requirement in (each for needs in (project["dependencies"], *extras) for each in needs):
    if bound := re.match(r"([\w.-]+)\S*?>=([\w.]+)", requirement):
        print(f"{bound[1]}=={bound[2]}")
