"""The family of the model, and the columns that give its amounts and its rules."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ReliableLocationError, some
from .columns import role_by_words
from .doubts import doubt
from .draft import Draft
from .headers import parsed, simplified
from .nodes import NodeTable

_STATUS = {
    "must_open": "existing current required mustopen open operating",
    "must_close": "closed excluded unavailable inactive mustclose",
    "free": "candidate potential optional proposed planned possible new active",
}
_OF_CUSTOMERS = ("demand", "penalty", "surge")


def choose_family(draft: Draft, family: str | None, options: dict[str, Any]) -> str:
    given = {**draft.data, **options}
    has_capacity = "capacity" in given or bool(draft.sites and draft.sites.has("capacity"))
    implied = "hub" if "flow" in given else "capacitated" if has_capacity else None
    family = family or implied or ("p-median" if "p" in given else "ufl")
    for needs, present, remedy in (
        ("hub", "flow" in given, "flows. Give them with --flows FILE"),
        ("capacitated", has_capacity, "capacities. Add a capacity column, or give --capacity"),
        ("p-median", "p" in given, "the number of sites. Give it with --p"),
    ):
        if family == needs and not present:
            raise ReliableLocationError(f"The {family} model needs {remedy}.")
    for name, needs in (
        ("capacity", "capacitated"),
        ("single_source", "hub" if family == "hub" else "capacitated"),
        ("factors", "hub"),
        ("flow", "hub"),
    ):
        stray = given.get(name) if name == "flow" else options.get(name)
        if family != needs and stray is not None and stray is not False:
            raise ReliableLocationError(
                f"{name} belongs to the {needs} model, but this is a {family} model. Drop one."
            )
    if family != "capacitated":
        draft.data.pop("capacity", None)
    return family


def fill_amounts(
    draft: Draft,
    family: str,
    options: dict[str, Any],
    path: str | Path,
    drops_fixed_costs: bool | None,
) -> None:
    """With a number of sites, fixed costs are dropped. `drops_fixed_costs` is None if unsaid."""
    data, sites, customers = draft.data, draft.sites, draft.customers
    counted = ("p" in data or "p" in options) and family != "ufl" and drops_fixed_costs is not False
    wanted = {
        "demand": None if family == "hub" else customers,
        "penalty": customers,
        "surge": customers,
        "capacity": sites if family == "capacitated" else None,
        "fixed_cost": None if counted else sites,
    }
    for role, table in wanted.items():
        if table is not None and table.has(role) and role not in options:
            data[role] = table.amounts(role)
    if sites and sites.has("kept_share") and "kept_share" not in options:
        data["kept_share"] = sites.probabilities("kept_share")
    if counted and "fixed_cost" not in options:
        _drop_fixed_costs(draft, quietly=bool(drops_fixed_costs))
    elif not {"fixed_cost", "p"} & {*data, *options}:
        otherwise = "give --fixed-cost, or the number of sites with --p"
        if sites:
            raise sites.missing("fixed_cost", otherwise)
        raise ReliableLocationError(f"{path}: there are no fixed costs, so {otherwise}.")
    if family != "hub" and "demand" not in {*data, *options}:
        if customers and customers.unused_numbers:
            raise customers.missing("demand", "give every customer the same with --demand 1")
        draft.notes.append("Every customer has a demand of 1.")
    if sites and sites.has("handling_cost"):
        if family == "hub":
            doubt(
                f"A hub model has no handling costs, so {sites.title('handling_cost')!r} is "
                "not used."
            )
        else:
            data["cost"] = data["cost"] + sites.amounts("handling_cost")
            draft.notes.append(
                f"{sites.title('handling_cost')!r} is added to the cost of each unit."
            )
    if sites and sites.has("status"):
        _take_status(draft, sites, options)
    _compare_periods({role: t for role, t in wanted.items() if t and t.has(role) and role in data})
    _account_for_the_rest(draft, {*data, *options})


def _drop_fixed_costs(draft: Draft, quietly: bool) -> None:
    dropped, sites = draft.data.pop("fixed_cost", None), draft.sites
    if sites and sites.has("fixed_cost"):
        dropped = sites.texts("fixed_cost")
    if dropped is not None:
        draft.notes.append(
            said := "The number of sites is given, so their fixed costs are left out."
        )
        if len(set(np.ravel(dropped))) > 1 and not quietly:
            doubt(
                f"{said} To count them, pass --with-fixed-costs; to confirm, --no-with-fixed-costs."
            )


def _take_status(draft: Draft, sites: NodeTable, options: dict[str, Any]) -> None:
    meaning = {word: rule for rule, words in _STATUS.items() for word in words.split()} | {
        "": "free"
    }
    texts, title = sites.texts("status"), sites.title("status")
    rules = [meaning.get(simplified(text)) for text in texts]
    if None not in rules:
        draft.existing = [
            s for s, rule in zip(sites.ids, rules, strict=True) if rule == "must_open"
        ]
    if None in rules or set(rules) == {"must_open"}:
        cause = (
            f"{texts[rules.index(None)]!r} is not known" if None in rules else "it leaves no choice"
        )
        return doubt(
            f"{sites.sheet.path}: the column {title!r} is not used, as {cause}. Write existing, "
            f"candidate or closed, or pass --ignore {title!r}."
        )
    flagged = {str(site) for rule in ("must_open", "must_close") for site in options.get(rule, ())}
    for rule, verb in (("must_open", "stay open"), ("must_close", "stay closed")):
        own = [
            site
            for site, r in zip(sites.ids, rules, strict=True)
            if r == rule and site not in flagged
        ]
        if own:
            options[rule] = [*options.get(rule, ()), *own]
            draft.notes.append(f"By the column {title!r}, these {verb}: {some(own, 10)}.")


def _compare_periods(tables: dict[str, NodeTable]) -> None:
    titles = [table.title(role) for role, table in tables.items()]
    periods = {parsed(title).period: title for title in titles if parsed(title).period}
    if len(periods) > 1:
        said = " and ".join(f"{title!r} is per {period}" for period, title in periods.items())
        doubt(f"{said}, but the numbers are used as they stand. Put them on one period.")


def _account_for_the_rest(draft: Draft, filled: set[str]) -> None:
    tables = list(dict.fromkeys(table for table in (draft.sites, draft.customers) if table))
    for table in tables:
        for title in table.unused_numbers:
            role = role_by_words(title)[0]
            owner = draft.customers if role in _OF_CUSTOMERS else draft.sites
            if role is None or table is not owner or role in ("latitude", "longitude"):
                continue
            if role == "fixed_cost" and table.has(role) and "fixed" not in parsed(title).words:
                role = "handling_cost"  # a second cost
            if not (table.has(role) or role in filled):
                doubt(
                    f"{table.sheet.path}: the column {title!r} is not used. If it holds the "
                    f"{role.replace('_', ' ')}, pass --column {role}={title!r}; if not, --ignore "
                    f"{title!r}."
                )
    if unused := sorted({title for table in tables for title in table.unused}):
        draft.notes.append(f"Columns not used: {some(unused, 10)}.")


def check_counts(options: dict[str, Any], sites: int) -> None:
    """Name what no design can meet. The solve then reports that there is none."""
    p = options.get("p")
    opened, closed = (len(set(options.get(rule, ()))) for rule in ("must_open", "must_close"))
    if p is not None and p > sites - closed:
        left = f"{sites} sites" + f", of which {closed} must close" * bool(closed)
        doubt(f"--p is {p}, but there are only {left}. Lower --p to {sites - closed} or less.")
    elif p is not None and p < opened:
        doubt(f"--p is {p}, but {opened} sites must open. Raise --p, or drop a --must-open.")
