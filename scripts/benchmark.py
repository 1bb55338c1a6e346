"""The figures of docs/accuracy.md: python -m scripts.benchmark [PART ...]

It needs the `dev` and `bench` extras, Mosquitto, and the public recordings in ../shared.
"""

import argparse
from importlib import import_module

PARTS = (
    *("beats", "ecg", "points", "decomposition"),
    *("monitor", "process", "serve", "pressure", "velocity"),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}; choose from {', '.join(PARTS)}")
    for part in parts:
        print(f"\n{part}")
        for label, value, unit in import_module(f"scripts.benchmarks.{part}").run():
            print(f"  {label}: {value:.4g} {unit}", flush=True)


if __name__ == "__main__":
    main()
