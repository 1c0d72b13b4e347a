"""One self-contained HTML page for a manager."""

from __future__ import annotations

import base64
import io
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape
from importlib import resources
from pathlib import Path
from typing import Any

from ..common.clock import Clock
from ..engine.evaluation import CannotOperate, Evaluation, evaluate
from ..engine.result import MESSAGES, Result
from ..errors import ReliableLocationError, require, some
from ..files.network import NetworkFile
from ..files.text import replacing
from ..studies import compare, frontier
from ..studies.comparison import plain
from ..studies.outlook import Outlook, outlook
from ..studies.running import label
from ..studies.subject import Subject, subject_of
from .charts import plot_frontier, plot_scenarios
from .explorer import explorer

_GAMMAS = (0, 0.1, 0.2, 0.4, 0.7, 1)
_SECONDS_FOR_A_STUDY = 10.0  # for each solve that only gives context, unless a limit is given
_WORST_SHOWN = 6


def check_extras() -> None:
    require("matplotlib.figure", "plot")
    require("pandas", "plot")


def write_report(
    path: str | Path, source: NetworkFile, result: Result, **solver_options: Any
) -> None:
    """Write the recommendation `result` for a network, with the studies that put it in context."""
    check_extras()
    if result.total is None:
        raise ReliableLocationError(f"There is no design to report. {MESSAGES[result.status]}")
    subject = subject_of(source.network)
    if solver_options.get("time_limit") is None:
        spent = result.progress[-1].seconds if result.progress else 0.0
        solver_options["time_limit"] = max(_SECONDS_FOR_A_STUDY, 3 * spent)
    table = compare(subject, progress=False, **solver_options)
    clock = Clock(solver_options.get("time_limit"))
    chosen = outlook(subject, subject.design(result.open_sites), clock)
    usual_sites = table["open"].iloc[0]
    usual = None if usual_sites is None else outlook(subject, subject.design(usual_sites), clock)
    try:
        worst = evaluate(plain(subject.problem, "worst_case"), chosen.x, clock)
    except CannotOperate:
        worst = None
    sections = [
        "<h1>Reliable network design</h1>",
        _recommendation(result, chosen, usual),
        explorer(source, chosen, usual),
        _sites(chosen),
        _comparison(table),
        _scenarios(worst),
        _frontier(frontier(subject, _GAMMAS, progress=False, **solver_options)),
        _footer(subject, source, result),
    ]
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>Reliable network design</title><style>{_asset('page.css')}</style></head><body>\n"
        + "\n".join(sections)
        + f"\n<script>{_asset('explorer.js')}</script></body></html>\n"
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")


def _amount(value: float | None) -> str:
    if value is None or math.isnan(value):
        return "not found"
    return (
        "cannot operate"
        if math.isinf(value)
        else f"{value:,.{0 if abs(value) >= 1000 or value == round(value) else 2}f}"
    )


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    return "<table>" + line("th", header) + "".join(line("td", row) for row in rows) + "</table>"


def _picture(
    draw: Callable[[Any], Any], description: str, size: tuple[float, float] = (7.5, 3.8)
) -> str:
    figure = require("matplotlib.figure", "plot").Figure(figsize=size, layout="constrained")
    draw(figure.subplots())
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables have every name in full
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    encoded = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{encoded}">'


def _caution(statuses: Iterable[str]) -> str:
    others = sorted(set(statuses) - {"optimal", "exact"})
    if not others:
        return ""
    causes = ", ".join(others).replace("_", " ")
    return f'<p class="caution">Not all of these figures are proven or exact ({causes}).</p>'


def _recommendation(result: Result, chosen: Outlook, usual: Outlook | None) -> str:
    sites = result.open_sites
    listed = f": {escape(some(sites, 30))}" if sites else ""
    text = f"<b>Open {len(sites)} site{'s' * (len(sites) != 1)}{listed}.</b> "
    text += _against_the_usual_design(chosen, usual)
    cautions = [f'<p class="caution">{escape(line)}</p>' for line in chosen.explanations()]
    if result.status != "optimal":
        gap = f" The gap is {result.gap:.2%}." if math.isfinite(result.gap) else ""
        cautions.insert(0, f'<p class="caution">{MESSAGES[result.status]}{gap}</p>')
    return f'<p class="lead">{text}</p>{"".join(cautions)}{_caution([chosen.status])}'


def _against_the_usual_design(chosen: Outlook, usual: Outlook | None) -> str:
    """Two sentences: on normal times, and on failures."""
    normal = f"In normal times that costs {_amount(chosen.normal_total)}"
    law = label(chosen.subject.problem.distribution)
    failing = f"Allowing for failures ({escape(law)}), it costs {_amount(chosen.total)} on average"
    if usual is None:
        return f"{normal}. {failing}."
    if usual.open_sites == chosen.open_sites:
        return f"{normal}, and it is also the usual design, which ignores failures. {failing}."

    def change(ours: float, theirs: float, words: tuple[str, str]) -> str:
        share = f" ({abs(ours / theirs - 1):.1%})" if theirs else ""
        return f"{_amount(abs(ours - theirs))}{share} {words[ours < theirs]}"

    normal += f", which is {change(chosen.normal_total, usual.normal_total, ('more', 'less'))}"
    normal += " than the usual design that ignores failures."
    if math.isinf(usual.total):
        return f"{normal} {failing}, where the usual design cannot always operate."
    saving = change(chosen.total, usual.total, ("more", "less"))
    return f"{normal} {failing}, which is {saving} than the usual design."


def _sites(chosen: Outlook) -> str:
    rows = [
        (site, f"{q:.2%}", _amount(load), f"{share:.1f}%")
        for site, q, load, share in chosen.loads()
    ]
    table = _table(["Site", "Chance of being down", "Load", "Share of demand"], rows)
    return f"<h2>Open sites</h2>{table}<p>{escape(chosen.unserved_sentence())}</p>"


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def _comparison(table: Any) -> str:
    rows = [
        (
            name,
            _amount(group["sites"].astype(float).iloc[0]),
            *map(_amount, group["total"].astype(float)),
        )
        for name, group in table.groupby("designed for", sort=False)
    ]
    return (
        "<h2>Designs compared</h2><p>Each row is the best design for one assumption. Each column "
        "is its expected cost if that assumption holds. The worst case is the most costly way in "
        "which failures with these probabilities can coincide.</p>"
        + _caution(table["status"])
        + _table(
            ["Designed for", "Sites", "No failures", "Independent failures", "Worst case"], rows
        )
    )


def _scenarios(evaluation: Evaluation | None) -> str:
    if evaluation is None:
        return "<h2>The worst scenarios</h2><p>Some failures leave demand that cannot be met.</p>"
    worst = sorted(evaluation.scenarios, key=lambda scenario: -scenario.cost)[:_WORST_SHOWN]
    rows = [
        (some(s.down, 8) or "none", f"{100 * s.probability:.3g}%", _amount(s.cost)) for s in worst
    ]
    return (
        "<h2>The worst scenarios</h2><p>For the recommended design, in the worst case.</p>"
        + _caution([evaluation.status])
        + _table(["Sites down", "Probability", "Operating cost"], rows)
        + _picture(lambda ax: plot_scenarios(evaluation, ax), "Operating cost against probability")
    )


def _frontier(table: Any) -> str:
    columns = table[["gamma", "sites", "cost", "benefit"]].astype(float).itertuples(index=False)
    rows = [
        (f"{g:g}", f"{n:g}", _amount(cost), _amount(benefit)) for g, n, cost, benefit in columns
    ]
    return (
        "<h2>How much caution pays</h2><p>Gamma weighs the cost under failures against the normal "
        "cost: 0 ignores failures, and 1 plans fully for them.</p>"
        + _caution(table["status"])
        + _table(["Gamma", "Sites", "Extra normal cost", "Saved under failures"], rows)
        + _picture(lambda ax: plot_frontier(table, ax), "Benefit and cost against gamma")
    )


def _footer(subject: Subject, source: NetworkFile, result: Result) -> str:
    problem, network = subject.problem, source.network
    facts = [
        f"Model: {source.family}, with {len(network.customers):,} customers and "
        f"{len(network.sites):,} candidate sites.",
        f"Distances: {source.units}.",
        f"Optimised for: {label(problem.distribution)}, gamma {problem.conservativeness:g}"
        + (f", CVaR at {problem.cvar:g}" if problem.cvar else "")
        + f"; objective {_amount(result.total)}.",
        *source.notes,
    ]
    credit = " Outlines: Natural Earth." * source.geographic
    return f"<footer>{escape(' '.join(facts))} Method: Lu, Ran and Shen (2015).{credit}</footer>"
