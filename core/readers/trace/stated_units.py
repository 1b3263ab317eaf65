"""Finds the unit that a file states for a column: in its cells, its heading or nearby lines."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from ...arrays import Floats
from ..table.cells import excerpt, is_missing, split_unit, uncommented
from ..table.columns import Cells, Table, without_unit
from ..table.layout import MAX_PREAMBLE_LINES
from ..table.lines import PackedStrings
from ..units import Quantity, StatedUnit, Unit, normalise_spelling, parse_unit, units_in

_BRACKETED = re.compile(r"[(\[]([^()\[\]]+)[)\]]")
_SAYS_UNIT = re.compile(r"(?<![a-z])(units?|unités?|einheit(en)?|unidad)(?![a-z])", re.IGNORECASE)
_ELECTRICAL = re.compile(r"curr|volt|strom|spannung|batt|\b[iuv](sc|oc|pv)?[ _]", re.IGNORECASE)
_FACTOR = re.compile(r"^(in )?[x×*]? ?\d[\d.,^e*-]* ?$|^ ?[x×*] ?\d", re.IGNORECASE)
_LEADING_FACTOR = re.compile(r"^(in )?[x×*]? ?\d[\d.,^*-]*(e[-+]?\d+)?", re.IGNORECASE)
_LOOKS_COMPOUND = re.compile(r"(?!packets)[^:]*([^\W\d] ?/ ?[^\W\d]|[^\W\d](\^|-[12]\b))[^:]*")
_UNIT_LIKE = re.compile(r"(?!packets|linear)[^\s:]{2,}", re.IGNORECASE)
_INCIDENTAL = ("%", "°C", "°F")  # Files often mention these without meaning the column.
_MAX_LINE_LENGTH = 1000


def unit_column(table: Table, index: int) -> list[int]:
    """Return the index of the column that gives each row's unit, in a list that may be empty."""
    shape, names = table.shape, table.names
    headed = [i for i, name in enumerate(names) if _SAYS_UNIT.match(name) and shape.has_units(i)]
    if len(headed) == 1 and len(set(table.value_columns) - {0}) <= 1:
        return headed
    following = index + 1
    is_unnamed = following < len(names) and not names[following] and shape.has_units(following)
    return [following] if following in headed or is_unnamed else []


def separate_unit(
    table: Table, cells: Cells, units: Cells | None, notes: list[str]
) -> tuple[Cells, Floats | float, StatedUnit | None]:
    """Return the cells without units, the factors that convert them to one unit, and that unit."""
    spellings = units.texts if units else ()
    if table.has_quantities(cells.index):
        spellings = PackedStrings(split_unit(text)[1] for text in cells.texts)
        cells = replace(cells, texts=PackedStrings(split_unit(text)[0] for text in cells.texts))
    used: dict[str, int] = {}  # The first line on which each spelling occurs.
    for spelling, text, line in zip(spellings, cells.texts, cells.lines, strict=False):
        if spelling not in used and not is_missing(text, table.shape.markers):
            used[spelling] = line
    known = {spelling: unit for spelling in used if (unit := parse_unit(spelling))}
    if not known:
        stated = _in_headings(table, cells) or _around_table(table, cells)
        unknown = [*filter(None, used), *_BRACKETED.findall(cells.heading)]
        if not stated and (words := [text for text in unknown if _UNIT_LIKE.fullmatch(text)]):
            notes.append(f"{excerpt(words[0])} is no unit that racnet knows, and is not applied")
        return cells, 1.0, stated

    common = min(known.values(), key=lambda unit: abs(np.log(unit.size)))
    names = list(dict.fromkeys(unit.name for unit in known.values()))
    for spelling, line in used.items():
        fits = known[spelling].converts_to(common) if spelling in known else len(names) == 1
        if not fits or (spelling and spelling not in known):
            here = excerpt(spelling) if spelling else "no unit"
            cause = f"{cells.title} is in {here} here, and in {common.name} elsewhere"
            hint = "correct it, or choose one series with where"
            raise table.error_at("column", line, cause, hint)
    stated = StatedUnit(f"{cells.title}, by its rows,", (common,))
    if len(names) == 1:
        return cells, 1.0, stated
    notes.append(f"the rows are in {' and '.join(names)}, and are all converted to {common.name}")
    factors = {spelling: unit.size / common.size for spelling, unit in known.items()}
    return cells, np.fromiter((factors.get(s, 1) for s in spellings), float), stated


def _in_headings(table: Table, cells: Cells) -> StatedUnit | None:
    """Find the unit in a heading such as "Power (mW)", "power_mw", or "Power" above "mW"."""
    headings = table.headings_of(cells.index)
    name, *others = (normalise_spelling(text[:_MAX_LINE_LENGTH]) for text in headings)
    heading = " ".join([name, *others])
    is_electrical, brackets = _ELECTRICAL.search(heading) is not None, _BRACKETED.findall(heading)
    words = [name, *(text for text in others if not _is_scaled(text) and not _is_prose(text))]
    unit = next(
        chain(
            map(_unknown, filter(_is_scaled, brackets)),
            filter(None, map(parse_unit, (*brackets, *others))),
            (unit for text in words for unit, _ in _unambiguous_units(text, is_electrical)),
            filter(None, map(parse_unit, re.split(",|/| in ", without_unit(name))[1:][-1:])),
            map(_unknown, filter(_is_scaled, others)),
            map(_unknown, filter(_LOOKS_COMPOUND.fullmatch, (*brackets, *others))),
        ),
        None,
    )
    if unit is None:
        return None
    is_doubtful = unit.base in ("?", *_INCIDENTAL) or (unit.name == "A" and not is_electrical)
    return StatedUnit(excerpt(cells.heading), (unit,), not is_doubtful)


def _is_prose(cell: str) -> bool:
    """Whether a header cell is really part of a title that has commas in it."""
    return cell.count(" ") >= 2


def _is_scaled(text: str) -> bool:
    """Whether a unit comes with a factor, as in "0.1 mW", "10pA" and "mW x 10"."""
    if (factor := _LEADING_FACTOR.match(text)) and parse_unit(text[factor.end() :]):
        return True
    sides = ((text[: found.start()], text[found.end() :]) for _, found in units_in(text))
    return any(map(_FACTOR.search, chain.from_iterable(sides)))


def _unknown(text: str) -> Unit:
    return Unit(excerpt(text), Quantity.OTHER, 1, base="?")


def _unambiguous_units(
    text: str, is_electrical: bool = False
) -> Iterator[tuple[Unit, re.Match[str]]]:
    """Yield the words that can only be units, unlike the A of "node A" or the cal of "a_cal"."""
    for unit, found in units_in(text):
        word, is_last = found[0], not text[found.end() :].strip(")] ")
        if len(word) == 1:
            is_usual = unit.name == "W" or (is_electrical and unit.name in "AV")
            is_evident = is_usual and is_last and found.start() > 0
        elif unit.quantity is not Quantity.OTHER or "/" in unit.name or "dB" in unit.name:
            is_evident = True
        elif unit.base in ("A", "V", "Ah"):
            is_evident = is_electrical or word == unit.name or len(word) > 3
        else:
            is_evident = unit.base == "mol" and unit.name != "mol"
        if is_evident:
            yield unit, found


def _around_table(table: Table, cells: Cells) -> StatedUnit | None:
    """Find the unit in the lines above and below the table.

    It is sure if the line names this column or says "Unit: mW". Any other mention is a guess.
    """
    layout, guesses = table.layout, list[StatedUnit]()
    own = _any_name([cells.name])
    others = _any_name([table.names[i] for i in table.value_columns if i != cells.index])
    below = range(layout.stop, len(table.lines))[:MAX_PREAMBLE_LINES]
    titles = {
        i for i, row in layout.headings.items() if any(map(_is_prose, row[cells.index :][:1]))
    }
    names = set(layout.headings) - (titles - {layout.header})
    for index in (*range(layout.start), *below):
        line = normalise_spelling(uncommented(table.lines[index][:_MAX_LINE_LENGTH]))
        if index in names or not (mentions := list(_mentions(line))):
            continue
        subject = f"{cells.title}, by line {index + 1} ({table.quote(index + 1)}),"
        row, says_unit = layout.shape.cells(line), _SAYS_UNIT.search(line) is not None
        has_one_for_each = says_unit and len(row) >= len(table.names) > 2 and len(mentions) > 1
        if has_one_for_each and (unit := parse_unit(row[cells.index])):
            return StatedUnit(subject, (unit,))
        if named := own.search(line):
            following = others.search(line, named.end())
            end = following.start() if following else len(line)
            for unit, start, is_set_apart in mentions:
                if named.end() <= start < end:
                    is_sure = is_set_apart and unit.name not in _INCIDENTAL
                    return StatedUnit(subject, (unit,), is_sure)
        elif not others.search(line):
            units = tuple(unit for unit, *_ in mentions if unit.name not in _INCIDENTAL)
            if units:
                guesses.append(StatedUnit(subject, units, is_sure=says_unit))
    if not guesses:
        return None
    guesses = [guess for guess in guesses if guess.is_sure] or guesses
    units = tuple(dict.fromkeys(unit for guess in guesses for unit in guess.units))
    return StatedUnit(guesses[0].subject, units, guesses[0].is_sure and len(units) == 1)


def _mentions(line: str) -> Iterator[tuple[Unit, int, bool]]:
    """Yield each unit in prose, its position, and whether it is set apart as in "(mW)".

    A unit after a number is left out: the W of "a 5 W panel" says nothing about a column.
    """
    evident = {found.start() for _, found in _unambiguous_units(line) if len(found[0]) > 1}
    for unit, found in units_in(line):
        before, after = line[: found.start()], line[found.end() :]
        is_introduced = re.search(r"([(\[]|\bin )$", before) or _SAYS_UNIT.search(before)
        is_set_apart = is_introduced and re.match(r"\s*($|[)\],;\t\"])", after)
        if (found.start() in evident or is_set_apart) and not re.search(r"\b[\d.]+ ?$", before):
            yield unit, found.start(), bool(is_set_apart)


def _any_name(names: list[str]) -> re.Pattern[str]:
    """Return a pattern for any of the names as a word. Short names keep their case: Q is not q."""
    names = [normalise_spelling(without_unit(name)) for name in names]
    words = (re.escape(n) if len(n) < 3 else f"(?i:{re.escape(n)})" for n in names if n)
    return re.compile(rf"(?<![\w/])(?:{'|'.join(words) or '(?!)'})(?![\w/])")
