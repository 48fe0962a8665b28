"""Print the lowest version of each dependency that pyproject.toml allows, as requirements for pip."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))
for requirement in sorted({*project["build-system"]["requires"], *project["project"]["dependencies"]}):
    print(requirement.replace(">=", "=="))
