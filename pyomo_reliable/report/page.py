"""One self-contained HTML page for a manager."""

from __future__ import annotations

import base64
import io
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from ..errors import ReliableLocationError, require, some
from ..evaluation import CannotOperate, Evaluation, evaluate
from ..files.network import NetworkFile
from ..files.text import replacing
from ..outcome import MESSAGES, Result
from ..studies import compare, frontier, site_shares
from ..studies.comparison import plain, total_under
from ..studies.running import label
from ..studies.subject import Subject, subject_of
from .charts import plot_frontier, plot_scenarios
from .map import plot_network

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 56rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; font-size: 1.25rem; border-bottom: 1px solid #d5dae1 }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .8rem; text-align: right; border-bottom: 1px solid #e5e8ec }
th:first-child, td:first-child { text-align: left }
img { max-width: 100% }
.lead { background: #eef4fa; border-left: 4px solid #1f6fb2; padding: .8rem 1rem }
.caution { background: #fdf3e7; border-left: 4px solid #d9730d; padding: .8rem 1rem }
footer { color: #5b6472; font-size: .85rem; margin-top: 2.5rem }
"""
_GAMMAS = (0, 0.1, 0.2, 0.4, 0.7, 1)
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
    table = compare(subject, progress=False, **solver_options)
    x = subject.design(result.open_sites)
    normal = total_under(subject.problem, x, "none")[0]
    try:
        worst = evaluate(plain(subject.problem, "worst_case"), x)
    except CannotOperate:
        worst = None
    sections = [
        "<h1>Reliable network design</h1>",
        _recommendation(subject, result, table, normal, worst),
        _map(subject, source, result),
        _comparison(table),
        _scenarios(worst),
        _frontier(frontier(subject, _GAMMAS, progress=False, **solver_options)),
        _footer(subject, source, result),
    ]
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>Reliable network design</title><style>{_STYLE}</style></head><body>\n"
        + "\n".join(sections)
        + "\n</body></html>\n"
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


def _recommendation(
    subject: Subject, result: Result, comparison: Any, normal: float, worst_case: Evaluation | None
) -> str:
    sites = result.open_sites
    worst, status = (worst_case.total, worst_case.status) if worst_case else (math.inf, "exact")
    text = (
        f"<b>Open {len(sites)} site{'s' * (len(sites) != 1)}: {escape(some(sites, 30))}.</b> "
        f"With nothing down this costs {_amount(normal)}."
    )
    if status != "exact":
        text += f" Its worst case is not known exactly, and costs at least {_amount(worst)}."
    elif math.isfinite(worst):
        text += f" However failures are correlated, the expected cost is at most {_amount(worst)}."
    usual = comparison[comparison["designed for"] == label("none")].set_index("actual law")["total"]
    usual_normal, usual_worst = (usual.astype(float)[label(law)] for law in ("none", "worst_case"))
    if (
        status == "exact"
        and math.isfinite(usual_worst - worst)
        and usual_worst > worst * (1 + 1e-9)
    ):
        text += (
            f" Against the design that ignores failures, that is "
            f"{_amount(normal - usual_normal)} more in normal times, and "
            f"{_amount(usual_worst - worst)} less in the worst case."
        )
    caution = ""
    if result.status != "optimal":
        gap = f" The gap is {result.gap:.2%}." if math.isfinite(result.gap) else ""
        caution = f'<p class="caution">{MESSAGES[result.status]}{gap}</p>'
    shares = site_shares(subject, sites).itertuples(index=False)
    rows = [(site, f"{q:.2%}", f"{share:.1f}%") for site, q, share in shares]
    table = _table(["Site", "Chance of being down", "Share of demand"], rows)
    return f'<h2>Recommendation</h2>{caution}<p class="lead">{text}</p>{table}'


def _map(subject: Subject, source: NetworkFile, result: Result) -> str:
    if not source.customer_positions:
        return "<h2>Map</h2><p>The input has no coordinates, so there is no map.</p>"

    def draw(ax: Any) -> None:
        plot_network(
            subject,
            source.site_positions,
            result.open_sites,
            ax=ax,
            customer_positions=source.customer_positions,
            geographic=source.geographic,
        )

    return "<h2>Map</h2>" + _picture(
        draw, "Open sites and the customers that they serve", (8.5, 4.2)
    )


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
    return f"<footer>{escape(' '.join(facts))} Method: Lu, Ran and Shen (2015).</footer>"
