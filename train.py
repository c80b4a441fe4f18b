"""Solves a problem, or a sweep of them: `python train.py problem=ex2 alpha=1.9 d=5`.

The command ends in `@hydra.main`, so Hydra's flags work as its docs say.
"""

import sys

from fraclap.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
