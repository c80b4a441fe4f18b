"""`fraclap eigen`, which is `fraclap train problem=eigen` with shorter keys."""

from fraclap.cli.status import Status
from fraclap.cli.train import run_or_sweep, train_parser

_EXAMPLES = """\
  fraclap eigen domain=lshape alpha=1 k=4
  fraclap eigen d=3 alpha=1.5 "c='10*r^2'"
  fraclap eigen -m domain=cube alpha=0.5,1,1.5"""


def main(words: list[str]) -> Status:
    arguments = train_parser("eigen", _EXAMPLES).parse_intermixed_args(words)
    return run_or_sweep(arguments, problem="eigen", short_keys=("k", "c"))
