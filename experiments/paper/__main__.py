import argparse
import importlib
from pathlib import Path

from experiments.paper.study import STUDIES


def main() -> None:
    parser = argparse.ArgumentParser(description="Run the paper's studies, each to a plot and a table.")
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--full", action="store_true", help="the sizes that the manual reports")
    parser.add_argument("--output", type=Path, default=Path("results"))
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"unknown study {min(unknown)}")
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in arguments.studies or STUDIES:
        print(f"== {name}", flush=True)
        rows, figure = importlib.import_module(f"experiments.paper.{name}").run(arguments.full)
        rows.save(arguments.output / f"{name}.csv")
        figure.savefig(arguments.output / f"{name}.png", dpi=100)


if __name__ == "__main__":
    main()
