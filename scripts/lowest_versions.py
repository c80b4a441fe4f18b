"""Prints pip constraints that pin each dependency to its lower bound in pyproject.toml."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = [
        line for name, lines in project["optional-dependencies"].items() if name != "dev" for line in lines
    ]
    for requirement in project["dependencies"] + extras:
        bound = re.fullmatch(r"([\w-]+)(?:\[.*\])?>=([\d.]+)(?:,<[\d.]+)?", requirement)
        if bound is None:
            raise SystemExit(f"{requirement} has no lower bound")
        print(f"{bound[1]}=={bound[2]}")
