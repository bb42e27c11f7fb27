"""The command `solve`, which runs QuEnc on an optimisation problem."""

import csv
import re
import sys
import time
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

import quenc_tn as qt
from quenc_tn.cli import options
from quenc_tn.cli.output import progress_bar, report, shortened
from quenc_tn.cli.output_files import check_outputs, write_plot
from quenc_tn.errors import InputError

if TYPE_CHECKING:
    from quenc_tn.problems.quadratic import Problem


def problem_from(source: str, seed: int, kind: str | None, *table: Any) -> tuple["Problem", dict[str, str]]:
    """Read or generate a problem, and return it with a description of how its file was read.

    `table` holds the options --columns, --header and --layout.
    """
    from quenc_tn.cli.inputs import is_generator
    from quenc_tn.problems.random_graphs import GRAPHS
    from quenc_tn.problems.reading import read_with_summary
    from quenc_tn.support.checks import generator, one_of

    if not is_generator(source):
        problem, description = read_with_summary(source, kind, *table)
        if sys.stderr.isatty():
            print(f"read {description}", file=sys.stderr)  # before solving, so the user can stop a misread file
        return problem, {"read": description}
    name, _, size = source.partition(":")
    build = GRAPHS[one_of(name, "graph", GRAPHS)]
    if not re.fullmatch(r"[1-9]\d{0,30}", size) or kind not in (None, "maxcut") or set(table) != {None}:
        raise InputError(f"a built-in graph is a MaxCut with no file to read, written as NAME:NODES, such as {name}:64")
    return build(int(size), generator(seed)), {}


def _constraint_pairs(given: list[str], problem: "Problem") -> list[list[int]]:
    """Turn each --constraint A,B from node names, as the file has them, into a pair of indices."""
    index = {str(name): number for number, name in enumerate(problem.names)} if given else {}
    pairs = [[name.strip() for name in next(csv.reader([" ".join(text.split())]), [])] for text in given]
    for text, pair in zip(given, pairs, strict=True):
        if len(pair) != 2 or not all(name in index for name in pair):
            known = f"{problem.names[0]} to {problem.names[-1]}"
            raise InputError(f"--constraint {text} must be A,B with two of the problem's node names, from {known}")
    return [[index[name] for name in pair] for pair in pairs]


def solve(
    source: Annotated[str, Argument(metavar="PROBLEM", help="A file, or complete:NODES, star:NODES or sparse:NODES.")],
    kind: options.Kind = None,
    constraint: Annotated[list[str] | None, Option(help="Two node names that must differ, as A,B. Repeatable.")] = None,
    start: Annotated[str | None, Option(help="Bits to start from, first variable first, or a file of them.")] = None,
    polish: Annotated[str | None, Option(help="Hand the answer to local, anneal, tabu, cplex or scip.")] = None,
    polish_seconds: Annotated[float, Option(help="The time limit of a MIP solver.")] = 60,
    compare: Annotated[
        list[str] | None, Option(help="Also run random, local, anneal, brute-force or goemans-williamson. Repeatable.")
    ] = None,
    ansatz: Annotated[str | None, Option(help="sequential, simultaneous, or warm-start with --start.")] = None,
    layers: Annotated[int | None, Option(help="By default, chosen from the size.")] = None,
    cost: Annotated[str, Option(help="annealed, or the paper's plain.")] = "annealed",
    optimizer: Annotated[str, Option(help="adam, or gd for gradient descent.")] = "adam",
    steps: options.Steps = None,
    learning_rate: options.LearningRate = None,
    restarts: options.Restarts = None,
    shots: Annotated[int | None, Option(help="Train on this many shots a circuit.")] = None,
    target: Annotated[float | None, Option(help="Stop once the value is this good.")] = None,
    max_seconds: options.TrainingSeconds = None,
    record_bond: Annotated[int | None, Option(help="Record the largest bond every so many steps.")] = None,
    seed: options.Seed = 0,
    max_memory: options.Memory = None,
    scheduler: options.Scheduler = None,
    checkpoint: options.Checkpoint = None,
    save: options.Save = None,
    plot: options.Plot = None,
    table: options.Table = None,
    as_json: options.Json = False,
    columns: options.Columns = None,
    header: options.Header = None,
    layout: options.Layout = None,
    block_size: Annotated[int | None, Option(help="Solve in blocks of so many variables.")] = None,
    sweeps: Annotated[int | None, Option(help="Passes of blocks over the problem.")] = None,
    penalty: Annotated[
        float | None, Option(help="The weight of a model's constraints. By default many are tried.")
    ] = None,
) -> None:
    """Solve a MaxCut, QUBO or Ising problem, or an LP or MPS model, with QuEnc."""
    from quenc_tn.support.files import is_file, read_text

    check_outputs(save=save, plot=plot, tables=(table,))
    problem, reading = problem_from(source, seed, kind, columns, header, layout)
    pairs = _constraint_pairs(constraint or [], problem)
    if start is not None:
        start = re.sub(r"#.*|[\s,;\[\]]", "", read_text(start) if is_file(start) else start)
    others = {method: qt.baseline(problem, method, seed, pairs).value for method in compare or []}
    began = time.perf_counter()
    with progress_bar("training") as progress:
        solution = qt.solve(
            problem,
            layers,
            seed,
            pairs,
            start,
            shots,
            polish,
            ansatz=ansatz,
            cost=cost,
            optimizer=optimizer,
            steps=steps,
            learning_rate=learning_rate,
            restarts=restarts,
            target=target,
            max_seconds=max_seconds,
            polish_seconds=polish_seconds,
            record_bond=record_bond,
            max_memory=max_memory,
            executor=scheduler,
            checkpoint=checkpoint,
            progress=progress,
            block_size=block_size,
            sweeps=sweeps,
            penalty=penalty,
        )
    if save is not None:
        solution.save(save)
    if table is not None:
        qt.Table({"node": name, "bit": bit} for name, bit in solution.assignment.items()).save(table)
    write_plot(plot, solution)
    report_solution(solution, as_json, {"seconds": time.perf_counter() - began, "baselines": others} | reading)
    if solution.stop == "interrupted":
        raise Exit(130)


def report_solution(solution: Any, as_json: bool, more: dict[str, Any]) -> None:
    problem, assignment = solution.problem, solution.assignment
    result: dict[str, Any] = {"kind": problem.kind, "variables": len(assignment)}
    result |= {"value": solution.value, "quenc_value": solution.quenc_value}
    result |= {"local_search_value": solution.local_search_value, "method": solution.method}
    if isinstance(problem, qt.Model):
        result |= {"sense": "maximise" if problem.maximises else "minimise", "feasible": solution.feasible}
        result |= {"quenc_feasible": not problem.violations(solution.quenc_bits), "penalty": problem.penalty}
        result |= {"violations": problem.violations(solution.bits)}
    result |= {"blocks": len(solution.blocks)} if solution.method == "blocks" else {}
    encoding = solution._widest_encoding
    result |= {"qubits": encoding.num_qubits + len(encoding.substitution.pairs), "layers": encoding.layers}
    result |= {"pass_probability": solution.pass_probability, "stop": solution.stop}
    result |= {"bits": solution.bits[: len(assignment)], "assignment": assignment, "history": solution.history} | more
    ones = ", ".join(str(name) for name, bit in result["assignment"].items() if bit)
    lines = ["", f"bits: {shortened(''.join(map(str, assignment.values())))}", f"set to 1: {shortened(ones)}"]
    report(result, as_json, lines + [f"{method}: {value:.12g}" for method, value in more.get("baselines", {}).items()])
