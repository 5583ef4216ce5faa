"""Print pip constraints that hold each dependency at the lowest version that is declared."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"]:
    name, version = requirement.partition(",")[0].split(">=")
    print(f"{name}=={version}")
