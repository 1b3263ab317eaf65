"""A sweep as one HTML page: its comparison, in plots and in tables."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle, islice
from math import nan
from pathlib import Path, PurePath
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...analysis.presentation.html import Html, escape, table_html, tag
from ...analysis.reporting import page
from .comparison import (
    Comparison,
    Estimate,
    as_shown,
    comparison_tables,
    failure_reasons,
    headline,
    measures_of,
)
from .grid import Label

_MOST_FIGURES = 12
_MOST_REASONS = 50
_HOW_TO_READ = (
    "Lower is better in all figures. At each seed all policies meet the same fading, noise and "
    "harvest. Intervals are Student's t over seeds."
)


def write_report(folder: Path, origin: str, seeds: range, comparisons: list[Comparison]) -> None:
    title = f"Sweep of {PurePath(origin).name}"
    with page.figure_style():
        body = [tag("h1", title)]
        for section in (_overview, _plots, _tables):
            body += section(comparisons, seeds)
    page.write_page(folder / "report.html", title, body)


def _overview(comparisons: list[Comparison], seeds: range) -> Iterator[Html]:
    span = f"Seed {seeds[0]}" if len(seeds) == 1 else f"Seeds {seeds[0]} to {seeds[-1]}"
    yield tag("p", f"{span}. The rows are in table.parquet and table.csv.", class_="faint")
    missed = sum(each.missed for each in comparisons)
    verdict = (
        f"In {missed:,} of them a loop missed a requirement." if missed else "No verdict is missed."
    )
    if unclear := sum(each.unclear for each in comparisons):
        verdict += f" In {unclear:,}{' more' if missed else ''} a verdict is unclear."
    tone = "missed" if missed else "unclear" if unclear or failure_reasons(comparisons) else "met"
    yield tag("div", tag("p", tag("b", headline(comparisons)), " ", verdict), class_=f"box {tone}")
    yield tag("p", _HOW_TO_READ)


def _tables(comparisons: list[Comparison], seeds: range) -> Iterator[Html]:
    for table in comparison_tables(comparisons, len(seeds)):
        yield tag("h2", table.caption)
        breakable = [Html(re.sub("[._]", r"\g<0><wbr>", escape(text))) for text in table.headers]
        yield table_html(replace(table, headers=breakable, caption=""))
    if reasons := failure_reasons(comparisons):
        yield tag("h2", "Runs that did not finish")
        for reason in reasons[:_MOST_REASONS]:
            yield tag("p", reason, style="white-space: pre-wrap")
    if len(reasons) > _MOST_REASONS:
        yield tag("p", f"The table has {len(reasons) - _MOST_REASONS:,} more reasons.")


def _groups(comparisons: list[Comparison]) -> tuple[str | None, dict[str, list[Comparison]]]:
    """Return the key with the most values, for the x axis, and each figure's comparisons."""
    keys = comparisons[0].values
    along = max(keys, key=lambda key: len({c.values[key] for c in comparisons}), default=None)
    groups = defaultdict[str, list[Comparison]](list)
    for each in as_shown(comparisons):
        others = (f"{key} = {value}" for key, value in each.values.items() if key != along)
        groups[", ".join(others)].append(each)
    usual = f"By {along or 'policy'}"
    return along, {title or usual: g for title, g in groups.items() if any(c.means for c in g)}


def figures_of(comparisons: list[Comparison]) -> dict[str, Figure]:
    along, groups = _groups(comparisons) if comparisons else (None, {})
    with page.figure_style():
        shown = islice(groups.items(), _MOST_FIGURES)
        return {title: page.finished(_figure(group, along)) for title, group in shown}


def _plots(comparisons: list[Comparison], seeds: range) -> Iterator[Html]:
    along, drawn = _groups(comparisons)
    if drawn:
        yield tag("h2", "Plots")
    for title, group in islice(drawn.items(), _MOST_FIGURES):
        caption = "Means with 95% intervals." if len(seeds) > 1 else "One seed."
        if any(each.differences for each in group):
            caption += f" Below them, each policy less {group[0].policy}, seed by seed."
        if any(each.missed for each in group):
            caption += " A cross marks where a verdict was missed."
        yield page.figure_html(_figure(group, along), title, caption)
    if len(drawn) > _MOST_FIGURES:
        yield tag("p", f"These are the first {_MOST_FIGURES} of {len(drawn):,} figures.")


def _figure(group: list[Comparison], along: str | None) -> Figure:
    def label_of(each: Comparison) -> Label:
        return each.values[along] if along else _short_name(each.policy, policies)

    policies = list(dict.fromkeys(each.policy for each in group))
    measures = measures_of(group)
    paired = any(each.differences for each in group)
    figure = page.new_figure(4.8 if paired else 2.8)
    panels = figure.subplots(1 + paired, len(measures), squeeze=False, sharex=True)
    measured = [each for each in group if each.means]
    labels = list(dict.fromkeys(map(label_of, measured)))
    numeric = type(labels[0]) in (int, float)
    places = {label: float(label) if numeric else index for index, label in enumerate(labels)}

    entries = []
    for policy, colour, marker in zip(policies, cycle(page.PALETTE), cycle("osD^v")):
        own = sorted((c for c in measured if c.policy == policy), key=lambda c: places[label_of(c)])
        xs = [places[label_of(each)] for each in own]
        style = {"color": colour, "marker": marker, "markersize": 4, "ls": "-" if numeric else ""}
        for column, name in enumerate(measures):
            _draw(panels[0, column], xs, [each.means.get(name) for each in own], style)
            if paired:
                _draw(panels[1, column], xs, [each.differences.get(name) for each in own], style)
            for x, each in zip(xs, own, strict=True):
                if each.missed and name in each.means:
                    panels[0, column].plot(x, each.means[name].mean, "x", color=colour, ms=10)
        (sample,) = panels[0, 0].plot([], [], **style)
        entries.append((sample, page.shortened(_short_name(policy, policies))))

    for column, (name, measure) in enumerate(measures.items()):
        panels[0, column].set_title(measure.title)
        if spans_decades([each.means[name].mean for each in measured if name in each.means], 100):
            panels[0, column].set_yscale("log")
        if paired:
            panels[1, column].set_title(f"difference in {measure.title}")
            panels[1, column].axhline(0, color=page.FAINT, linewidth=0.8)
        mark_axis(panels[-1, column], places, numeric)
    if along:
        figure.supxlabel(along, fontsize="medium")
    page.legend(figure, entries)
    return figure


def _draw(axes: Axes, xs: list[float], estimates: list[Estimate | None], style: Any) -> None:
    means = [each.mean if each else nan for each in estimates]
    widths = [(each and each.half_width) or 0.0 for each in estimates]
    axes.errorbar(xs, means, widths, elinewidth=0.9, **style)


def mark_axis(axes: Axes, places: dict[Label, float], numeric: bool) -> None:
    xs, texts = list(places.values()), [page.shortened(str(label), 22) for label in places]
    if not numeric:
        axes.set_xticks(xs, texts, rotation=35, ha="right", rotation_mode="anchor")
        axes.set_xlim(-0.5, len(xs) - 0.5)
        return
    if spans_decades(xs, 15):
        axes.set_xscale("log")
        axes.minorticks_off()
    if len(xs) <= 4:
        axes.set_xticks(xs, texts)


def spans_decades(values: list[float], ratio: float) -> bool:
    return 0 < min(values) * ratio < max(values)


def _short_name(policy: str, policies: list[str]) -> str:
    """Return a policy's name without its folder, unless only that tells it from another."""
    name = PurePath(policy).name
    return name if sum(PurePath(other).name == name for other in policies) == 1 else policy
