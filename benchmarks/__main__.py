"""Runs the named benchmarks, or all. The exit code is 1 if a target is missed."""

import argparse
import importlib
import os
import sys
from pathlib import Path

_HELPERS = ("floors", "measuring", "rivals")
NAMES = [path.stem for path in sorted(Path(__file__).parent.glob("[!_]*.py")) if path.stem not in _HELPERS]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"there is no benchmark {unknown.pop()}; choose from {', '.join(NAMES)}")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ["TESTBED_COMPILE"] = "first"
    missed = False
    print("| Figure | Measured | Target | From |\n| --- | --- | --- | --- |")
    for name in names:
        for figure in importlib.import_module(f"benchmarks.{name}").figures():
            print(figure, flush=True)
            missed |= figure.missed
    sys.exit(int(missed))


if __name__ == "__main__":
    main()
