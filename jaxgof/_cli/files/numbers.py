"""Numbers as people write them. One decimal mark is settled for the whole column."""

import re
import unicodedata
from typing import Any

import numpy as np

from .collector import Table
from .shapes import Written, WrongKind, transformed

_NUMBER = {
    point: re.compile(
        rf"[-+]?(?=[{point}]?\d)([1-9]\d{{0,2}}([{group}]\d{{2,3}})*[{group}]\d{{3}}|\d*)"
        rf"([{point}]\d*)?([eEdD][-+]?\d+)?"
    )
    for point, group in ((".", ", '"), (",", ". '"))
}
_PLAIN_SIGNS = str.maketrans("\u2212\u00a0\u202f\u2009\u2019", "-   '") | {
    wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)
}
_CURRENCIES = "".join(
    chr(code) for code in range(0xAA00) if unicodedata.category(chr(code)) == "Sc"
)
_UNITS = re.compile(f"[%{_CURRENCIES}\ufdfc\ufe69\uff04\uffe0\uffe1\uffe5\uffe6]")


def bare(cell: Any) -> str:
    """Without currency and percent signs, typographic marks, or accountants' parentheses."""
    text = _UNITS.sub("", str(cell).translate(_PLAIN_SIGNS)).strip().lstrip("'")
    return f"-{text[1:-1].strip()}" if text[:1] + text[-1:] == "()" else text


def readings(text: str) -> set[str]:
    """The decimal marks under which this is a number."""
    return {point for point, pattern in _NUMBER.items() if pattern.fullmatch(text)}


def parse_numbers(cells: Written, decimal: str | None, table: Table) -> np.ndarray:
    shapes = cells.shapes()
    distinct = dict.fromkeys(shapes)
    units = {"".join(_UNITS.findall(shape)): shape for shape in distinct}
    if len(units) > 1:
        lines = " and ".join(
            str(cells.lines[shapes.index(shape)]) for shape in [*units.values()][:2]
        )
        raise ValueError(f"lines {lines}: {cells.name} mixes different currency or percent signs")
    cells.notation.unit += "".join(units)
    texts = (
        cells.texts
        if all(bare(shape) == shape for shape in distinct)
        else [*map(bare, cells.texts)]
    )

    points = {decimal} if decimal else {".", ","}
    # No thousands follow a zero, which a shape does not show.
    after_zero = re.search(r"\0[-+]?0[.,]", "\0" + "\0".join(texts))
    for shape in distinct:
        possible = readings(bare(shape))
        if not possible & points:
            if not possible:
                raise cells.complaint(shapes.index(shape), "is not a number", WrongKind)
            raise cells.complaint(shapes.index(shape), "uses another decimal mark than expected")
        points &= possible
    if after_zero:
        points &= {after_zero[0][-1]}
        if not points:
            row = after_zero.string.count("\0", 0, after_zero.start())
            raise cells.complaint(row, "uses another decimal mark than expected")

    unclear = next((shape for shape in distinct if "." in shape or "," in shape), None)
    if len(points) > 1 and unclear is not None:
        inherited = cells.notation.decimal
        points = _decimal_mark_of_file(table, unclear, _look_like_thousands(texts), inherited)
        if inherited and points == {inherited} and inherited not in unclear:
            table.notes.append(
                f"{cells.texts[shapes.index(unclear)]!r} in {cells.name} is read with a thousands "
                f"mark, since the data's decimal mark is {inherited!r}"
            )
        if len(points) != 1:
            raise cells.complaint(
                shapes.index(unclear),
                'may have a decimal or a thousands mark: say which with --decimal "." or '
                '--decimal ","',
            )
    point = points.pop()
    if unclear is not None:
        cells.notation.decimal = point
    plain = str.maketrans(
        {mark: "." if mark == point else None for mark in ".,' "} | {"d": "e", "D": "e"}
    )
    return np.array(transformed(texts, lambda text: text.translate(plain)), dtype=float)


def _look_like_thousands(texts: list[str]) -> bool:
    """As 1.234 does beside 847: as decimals, they would be far below the whole numbers."""
    some = texts[:: len(texts) // 1000 + 1]
    dotted = [abs(float(text)) for text in some if re.fullmatch(r"[-+]?\d+\.\d{3}", text)]
    whole = [abs(float(text)) for text in some if re.fullmatch(r"[-+]?\d{1,3}", text)]
    return bool(dotted and whole and np.median(whole) > 5 * np.median(dotted))


def _decimal_mark_of_file(
    table: Table, example: str, like_thousands: bool, inherited: str | None
) -> set[str]:
    """Return the decimal marks that the file's other numbers imply.

    Failing those, new rows have the data's mark, and others a point, except between semicolons.
    """
    others = [readings(bare(cell)) for cell in table.sample if isinstance(cell, str)]
    settled = {point for reading in others if len(reading) == 1 for point in reading}
    is_between_commas = "." in example and table.delimiter == ","
    if inherited and not settled and not is_between_commas:
        return {inherited}
    if like_thousands:
        return settled - {"."}
    if is_between_commas:
        return {"."}
    return settled or ({"."} if "." in example and table.delimiter != ";" else set())
