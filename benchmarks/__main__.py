"""Runs the benchmarks, which print the tables of docs/ as Markdown.

python -m benchmarks                      lists them
python -m benchmarks all                  runs all, each in a process of its own
python -m benchmarks NAME [TABLE ...]     runs one; NAME --help names its tables
"""

import argparse
import ast
import importlib
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.selection import Selection

# Each is a module whose TABLES maps names to functions of a Selection. If it repeats its rows over seeds,
# its SEEDED names the tables that do.
NAMES = (
    "accuracy",
    "commands",
    "error_bars",
    "gradients",
    "hard_data",
    "high_dimension",
    "ingredients",
    "reactions",
    "coulomb",
    "rough_data",
    "rough_solves",
    "quadrature",
    "time",
    "transport",
    "operators",
    "reuse",
    "walk",
    "drift_walks",
    "paper_departures",
    "lattice_eigenvalues",
)
_FOLDER = Path(__file__).parent


def _summary(name: str) -> str:
    """Returns the first line of a benchmark's docstring, without the seconds that its imports take."""
    source = (_FOLDER / f"{name}.py").read_text(encoding="utf-8")
    return (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0]


def _run_all() -> int:
    failed = []
    for name in NAMES:
        print(f"\n## {name}", flush=True)
        if subprocess.call([sys.executable, "-m", "benchmarks", name], cwd=_FOLDER.parent):
            failed.append(name)
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


def _run(name: str, words: Sequence[str]) -> int:
    benchmark = importlib.import_module(f"benchmarks.{name}")
    tables, seeded = benchmark.TABLES, getattr(benchmark, "SEEDED", ())
    parser = argparse.ArgumentParser(f"python -m benchmarks {name}", description=benchmark.__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(tables)}; all by default")
    parser.add_argument(
        "--only", action="append", default=[], metavar="TEXT", help="rows whose name has this; repeatable"
    )
    parser.set_defaults(seeds=None, seed=0)
    if seeded:
        parser.add_argument(
            "--seeds",
            type=int,
            metavar="N",
            help=f"seeds a row, in {', '.join(seeded)}; a bare N says the same",
        )
        parser.add_argument("--seed", type=int, default=0, metavar="FIRST", help="0 by default")
    arguments = parser.parse_intermixed_args(words)
    chosen = []
    for word in arguments.tables:
        if word in tables:
            chosen.append(word)
        elif seeded and word.isdecimal():
            arguments.seeds = int(word)
        else:
            parser.error(f"there is no table {word!r}: choose from {', '.join(tables)}")
    if arguments.seed < 0 or (arguments.seeds is not None and arguments.seeds < 1):
        parser.error("--seeds must be at least 1, and --seed at least 0")
    for table in chosen or tables:
        tables[table](Selection(arguments.only, arguments.seeds, arguments.seed))
    return 0


def main(words: Sequence[str]) -> int:
    if not words or words[0] in ("-h", "--help"):
        print(__doc__)
        for name in NAMES:
            print(f"{name:21}{_summary(name)}")
        return 0
    if list(words) == ["all"]:
        return _run_all()
    if words[0] in NAMES:
        return _run(words[0], words[1:])
    print(f"Give `all` alone, or one of {', '.join(NAMES)}.", file=sys.stderr)
    return 2


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
