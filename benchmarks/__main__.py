"""python -m benchmarks [NAME...]: prints one Markdown table, and exits 1 if a target is missed."""

import importlib
import sys

from stream.cli.interpreter import tune_interpreter

NAMES = (
    "delay",
    "footprint",
    "live",
    "flood",
    "epidemic",
    "close",
    "topic",
    "replay",
    "methods",
    "console",
    "cases",
    "trends",
)


def main(names: list[str]) -> int:
    if unknown := set(names) - set(NAMES):
        print(f"There is no benchmark {', '.join(sorted(unknown))}. Choose from {', '.join(NAMES)}.", file=sys.stderr)
        return 2
    print("| work | episignal | baseline | result | target | met |\n|---|---|---|---|---|---|", flush=True)
    tune_interpreter()  # As every command does. The baselines in this process gain from it too.
    missed = False
    for name in names or NAMES:
        for *cells, met in importlib.import_module(f"benchmarks.{name}").rows():
            print(f"| {' | '.join(cells)} | {'' if met is None else 'yes' if met else '**no**'} |", flush=True)
            missed |= met is not None and not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
