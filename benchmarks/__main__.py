"""Run every `bench_*.py`, or those named. Each has `rows()`, which yields `Row`s."""

import importlib
import sys
from pathlib import Path

from benchmarks.measure import Skipped


def main(names: list[str]) -> None:
    known = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
    if unknown := set(names) - set(known):
        sys.exit(f"no benchmark {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    for name in names or known:
        print(f"\n## {name}\n\n| work | measured | target | met | agreement |\n| --- | --- | --- | --- | --- |")
        try:
            for row in importlib.import_module(f"benchmarks.bench_{name}").rows():
                verdict = "" if row.met is None else "yes" if row.met else "MISSED"
                print(f"| {row.work} | {row.measured} | {row.target} | {verdict} | {row.agreement} |", flush=True)
        except Skipped as reason:
            print(f"skipped: {reason}")


if __name__ == "__main__":
    main(sys.argv[1:])
