"""Running a command, and turning its outcome into an exit code."""

from __future__ import annotations

import contextlib
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..arrays.highs import SolverFailure
from ..disruption.distributions import Mixture, Sample
from ..errors import MissingExtraError, ReliableLocationError
from ..files import NetworkFile, read_network
from ..files.writing import write_csv
from ..outcome import MESSAGES, Result
from ..report.page import check_extras, write_report
from ..studies.comparison import comparison_rows, total_under
from ..studies.design import share_rows
from ..studies.running import Solver, label, worst_status
from ..studies.subject import subject_of
from .arguments import parse
from .demo import demo
from .export import export
from .output import amount, print_json, print_table, printable

SOLVED, BAD_INPUT, INFEASIBLE, STOPPED = 0, 2, 3, 4
_PASSED_ON = (
    "format family customers costs flows history confidence epicenter alpha theta units "
    "west_positive trust_coordinates sheet skip_rows encoding decimal p demand fixed_cost capacity "
    "single_source factors must_open must_close penalty failure cvar rows labels value"
)


def main(arguments: Sequence[str] | None = None) -> int:
    options = parse(sys.argv[1:] if arguments is None else arguments)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    said: set[str] = set()

    def show(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            print(f"warning: {printable(message)}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        try:
            return demo() if options.command == "demo" else _run(options)
        except (ReliableLocationError, MissingExtraError) as error:
            print(f"error: {printable(error)}", file=sys.stderr)
            return BAD_INPUT
        except (SolverFailure, MemoryError, KeyboardInterrupt) as error:
            print(f"stopped: {error or type(error).__name__}", file=sys.stderr)
            return STOPPED
        except BrokenPipeError:  # as under `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return STOPPED


def _run(options: Namespace) -> int:
    _check_outputs(options)
    source = _read(options)
    if options.command == "export":
        model = export(source.network, options.output, options.max_size)
        _describe(source)
        print(f"Wrote {printable(options.output)}, with {len(model.reliable.scenarios)} scenarios.")
        return SOLVED
    solving = {
        "mip_solver": options.solver,
        "rel_gap": options.gap,
        "time_limit": options.time_limit,
    }
    return (_solve if options.command == "solve" else _compare)(options, source, solving)


def _check_outputs(options: Namespace) -> None:
    """Before the work, which may be long."""
    given = vars(options)
    inputs = [given[name] for name in ("file", "customers", "costs", "flows", "history")]
    taken = {Path(path).resolve() for path in inputs if path}
    for path in filter(None, map(given.get, ("report", "csv", "output"))):
        target = Path(path).resolve()
        if target in taken:
            raise ReliableLocationError(
                f"{path}: this would overwrite another file of this run. Choose another name."
            )
        if target.is_dir() or not target.parent.is_dir():
            raise ReliableLocationError(
                f"{path}: cannot be written. Name a file in a folder that exists."
            )
        taken.add(target)
    if given.get("report"):
        check_extras()


def _read(options: Namespace) -> NetworkFile:
    if options.beta is not None and options.law:
        raise ReliableLocationError("--beta and --law both choose the law. Give one of them.")
    law = options.law if options.beta is None else Mixture(options.beta)
    if options.sample is not None:
        law = Sample(law or "worst_case", options.sample)
    passed = {name: getattr(options, name) for name in _PASSED_ON.split()}
    return read_network(
        options.file,
        columns=dict(options.column),
        distribution=law,
        conservativeness=options.gamma,
        **passed,
    )


def _describe(source: NetworkFile) -> None:
    network = source.network
    print(
        f"{source.family}: {len(network.customers):,} customers, {len(network.sites):,} candidate "
        f"sites. Distances: {source.units}."
    )
    for note in source.notes:
        print(printable(note))


def _facts(source: NetworkFile) -> dict[str, Any]:
    return {
        "model": source.family,
        "units": source.units,
        "forbidden_pairs": source.forbidden_pairs,
        "notes": source.notes,
    }


def _exit_code(status: str) -> int:
    return {"optimal": SOLVED, "infeasible": INFEASIBLE}.get(status, STOPPED)


def _recommend(options: Namespace, source: NetworkFile, solving: dict[str, Any]) -> Result:
    with contextlib.redirect_stdout(sys.stderr):  # Pyomo logs to standard output
        result = source.network.solve(**solving)
        if options.report and result.total is not None and result.status != "interrupted":
            write_report(options.report, source, result, **solving)
        elif options.report:
            print(f"No report was written. {MESSAGES[result.status]}")
    return result


def _solve(options: Namespace, source: NetworkFile, solving: dict[str, Any]) -> int:
    result, subject = _recommend(options, source, solving), subject_of(source.network)
    problem, shares, normal = subject.problem, [], None
    if result.total is not None:
        shares = share_rows(subject, result.open_sites)
        normal = total_under(problem, subject.design(result.open_sites), "none")[0]
    header = ("site", "failure probability", "share of demand %")
    if options.csv and result.total is not None:
        write_csv({options.csv: [header, *shares]})
    if options.json:
        content = {
            "status": result.status,
            "total": result.total,
            "open": result.open_sites,
            "lower_bound": result.lower_bound,
            "upper_bound": result.upper_bound,
            "gap": result.gap,
            "confidence_interval": result.interval,
            "normal_total": normal,
            "law": options.law or label(problem.distribution).replace(" ", "_"),
            "gamma": problem.conservativeness,
            "cvar": problem.cvar,
        }
        print_json(content | _facts(source))
        return _exit_code(result.status)
    _describe(source)
    print(f"{result.status.replace('_', ' ')}: {MESSAGES[result.status]}\n")
    if shares:
        print_table([header, *((site, f"{q:.4f}", f"{share:.1f}") for site, q, share in shares)])
        print()
    if result.status != "infeasible":
        gap = f"{result.gap:.4%}" if result.gap < float("inf") else "-"
        bounds = [("lower bound", amount(result.lower_bound)), ("gap", gap)]
        if result.interval:
            bounds = [("95% confidence interval", " to ".join(map(amount, result.interval)))]
        print_table(
            [
                (f"total ({label(problem.distribution)})", amount(result.total)),
                *bounds,
                ("total with nothing down", amount(normal)),
            ]
        )
    return _exit_code(result.status)


def _compare(options: Namespace, source: NetworkFile, solving: dict[str, Any]) -> int:
    problem = subject_of(source.network).problem
    laws = list(dict.fromkeys(["none", "independent", "worst_case", problem.distribution]))
    with contextlib.redirect_stdout(sys.stderr):
        rows = comparison_rows(problem, laws, Solver(**solving), None, sys.stderr.isatty())
    if options.report:
        _recommend(options, source, solving)
    if options.csv:
        write_csv({options.csv: [list(rows[0]), *(list(row.values()) for row in rows)]})
    infeasible = any(str(row.get("error")).startswith("infeasible") for row in rows)
    status = "infeasible" if infeasible else worst_status([row["status"] for row in rows])
    if options.json:
        renamed = [
            {k.replace(" %", "_percent").replace(" ", "_"): v for k, v in row.items()}
            for row in rows
        ]
        print_json({"status": status, "comparison": renamed} | _facts(source))
        return _exit_code(status)
    _describe(source)
    print()
    lines = [
        (
            row["designed for"],
            row["actual law"],
            row["status"],
            amount(row["total"]),
            amount(row["regret"]),
            amount(row["regret %"]),
        )
        for row in rows
    ]
    print_table(
        [("designed for", "actual law", "status", "total", "regret", "regret %"), *lines], left=3
    )
    print()
    for row in rows[:: len(laws)]:
        print(printable(f"{row['designed for']}: {row.get('error') or ', '.join(row['open'])}"))
    return _exit_code(status)
