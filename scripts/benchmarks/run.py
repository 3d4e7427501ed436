"""Run the benchmarks that are named, or all of them."""

import argparse
import importlib

NAMES = [
    "lookups",
    "jit",
    "acts",
    "fitting",
    "resolution",
    "alignment",
    "sensors",
    "production",
    "files",
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"there is no benchmark {unknown.pop()}: choose from {', '.join(NAMES)}")
    for name in names:
        print(f"\n## {name}", flush=True)
        importlib.import_module(name).main()
