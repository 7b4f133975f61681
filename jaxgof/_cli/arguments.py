"""The command line's grammar. Nothing here imports JAX."""

import argparse
import math
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from jaxgof import __version__
from jaxgof._cli.files.date_formats import check_format

_PICTURE_FORMATS = (".png", ".pdf", ".svg")
_CHECK_EXAMPLES = """examples:
  jaxgof check example:engel --x income --y foodexp --plot fit.png
  jaxgof check data.csv --x dose age site --y response --law t
  jaxgof check data.xlsx --x date --y level --law normal t gumbel
  jaxgof check data.csv --x dose --y height weight --by species
  jaxgof check trial.csv --x day --y reaction --groups subject
  jaxgof check example:nile --y volume --time year
  jaxgof check lives.csv --x age --y days --event died --log --law normal gumbel_min
  jaxgof check residuals.csv --y residual      (no --x: a plain sample)
"""
_EXAMPLES = """examples:
  jaxgof test example:engel --x income --y foodexp --scale local
  jaxgof test data.csv --x dose age --y response --law t:5 --plot fit.png
  jaxgof test data.xlsx --x date --y level --law normal logistic laplace
  jaxgof test data.csv --x dose --y response --law mylaw.py:logpdf --json
  jaxgof test residuals.csv --y residual      (no --x: a plain sample)
"""


class _Parser(argparse.ArgumentParser):
    def _parse_optional(self, arg_string: str) -> Any:
        """All flags but -h have two dashes, so a word with one is a value, such as -logP."""
        is_a_value = arg_string != "-h" and not arg_string.startswith("--")
        return None if is_a_value else super()._parse_optional(arg_string)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"jaxgof: error: {message}\nSee '{self.prog} --help'.\n")


def _word_or_number(*words: str) -> Callable[[str], str | float]:
    def convert(text: str) -> str | float:
        try:
            return text if text in words else float(text)
        except ValueError:
            raise argparse.ArgumentTypeError(
                f"{text!r} is not {', '.join(words)} or a number"
            ) from None

    return convert


def _finite(text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(text)):
            return value
    raise argparse.ArgumentTypeError(f"{text!r} is not a number")


def _positive(text: str) -> float:
    if (value := _finite(text)) <= 0:
        raise argparse.ArgumentTypeError(f"{text} is not positive")
    return value


def _line_range(text: str) -> tuple[int, int | None]:
    if not (ends := re.fullmatch(r"(\d*):(\d*)", text.strip())):
        raise argparse.ArgumentTypeError(f"write {text!r} as FIRST:LAST, such as 9:120, 9: or :120")
    first, last = int(ends[1] or 1), int(ends[2]) if ends[2] else None
    if first < 1 or (last is not None and last < first):
        raise argparse.ArgumentTypeError(f"{text} must count from 1, and not end before it starts")
    return first, last


def _order_or_format(text: str) -> str:
    if text in ("dmy", "mdy", "ymd"):
        return text
    if "%" not in text:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not dmy, mdy, ymd or a strptime format, such as %Y%m%d:%H%M"
        )
    try:
        check_format(pattern := _column(text).strip())
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return pattern


def _column(text: str) -> str:
    """In an ASCII locale, a UTF-8 name arrives as escaped bytes."""
    return text.encode("utf-8", "surrogateescape").decode("utf-8", "replace")


_COLUMNS: dict[str, Any] = {"nargs": "+", "action": "extend", "type": _column, "metavar": "COL"}


def _picture(text: str) -> Path:
    path = Path(text)
    if path.suffix.lower() not in _PICTURE_FORMATS:
        raise argparse.ArgumentTypeError(f"{text} must end in {', '.join(_PICTURE_FORMATS)}")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"there is no folder {path.parent}")
    return path


def build_parser() -> argparse.ArgumentParser:
    # No abbreviations: an option added later must not break a command that works today.
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = _Parser(
        prog="jaxgof",
        description="Do the errors of my regression follow this law?",
        epilog=_CHECK_EXAMPLES,
        **style,
    )
    parser.add_argument("--version", action="version", version=f"jaxgof {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _add_check(
        commands.add_parser(
            "check",
            help="test the errors of a regression in a file",
            epilog=_CHECK_EXAMPLES,
            **style,
        )
    )
    _add_test(
        commands.add_parser(
            "test",
            help="the paper's test, with every choice in your hands",
            epilog=_EXAMPLES,
            **style,
        )
    )

    laws = commands.add_parser("laws", help="list the built-in laws, or diagnose one", **style)
    laws.add_argument(
        "law", nargs="*", metavar="LAW", help="check these against the theory's conditions"
    )

    reproduce = commands.add_parser(
        "reproduce", help="recompute Table 1 of Khmaladze and Koul (2009)", **style
    )
    reproduce.add_argument(
        "--replications", type=int, default=10_000, metavar="N", help="default: 10000"
    )
    reproduce.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    reproduce.add_argument(
        "--leverage",
        action="store_true",
        help="correct the residuals for leverage, as the paper does not",
    )
    reproduce.add_argument("--json", action="store_true", help="print the rows as JSON")
    reproduce.add_argument("--plot", type=_picture, metavar="OUT.png", help="draw figures 1 to 4")
    return parser


def _add_data(command: argparse.ArgumentParser, covariates: str) -> Callable[..., Any]:
    add = command.add_argument_group("data").add_argument
    add(
        "file",
        metavar="FILE",
        help="a text table, workbook, Parquet, Stata or SPSS file; - for standard input",
    )
    add("--x", default=[], help=f"covariates: {covariates}", **_COLUMNS)
    add("--drop-missing", action="store_true", help="leave out rows with a missing cell")
    add("--missing", nargs="+", action="extend", metavar="CODE", help="such as -999, in any column")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add(
        "--lines",
        type=_line_range,
        metavar="FIRST:LAST",
        help="the table's lines, with any header; they count from 1, and either may be left out",
    )
    add("--encoding", metavar="NAME", help="such as cp1252; by default detected")
    add(
        "--decimal", choices=(".", ","), metavar="MARK", help=". or , if the file leaves it unclear"
    )
    add(
        "--dates",
        type=_order_or_format,
        metavar="FORMAT",
        help="their order (dmy, mdy or ymd), or a strptime format such as %%Y%%m%%d:%%H%%M",
    )
    return add


def _add_calibration(add: Callable[..., Any]) -> None:
    add("--replications", type=int, metavar="N", help="default: 999")
    add("--seed", type=int, metavar="N", help="default: 0")
    add("--alpha", type=float, metavar="LEVEL", help="default: 0.05")


def _add_check(check: argparse.ArgumentParser) -> None:
    add = _add_data(check, "numbers, dates, or text as factors")
    add("--y", required=True, help="the response, or several; without --x, a sample", **_COLUMNS)
    add("--factor", default=[], help="covariates whose numbers are codes", **_COLUMNS)
    add("--by", type=_column, metavar="COL", help="test each group of this column by itself")

    add = check.add_argument_group("rows that are not independent").add_argument
    add(
        "--groups",
        type=_column,
        metavar="COL",
        help="repeated measures: test the errors within these groups",
    )
    add("--time", type=_column, metavar="COL", help="a series: test its innovations")
    add("--coordinates", default=[], help="sites in space: test the marginal law", **_COLUMNS)
    add(
        "--dependent",
        action="store_true",
        default=None,
        help="test the marginal law, though rows near in order or in one group depend",
    )

    add = check.add_argument_group("the response").add_argument
    add("--log", action="store_true", help="take logs of it, and of its limits")
    add(
        "--event",
        type=_column,
        metavar="COL[=VALUE]",
        help="1, true, yes or VALUE where it was seen; else it is right-censored",
    )
    add(
        "--censored-below",
        type=_finite,
        metavar="V",
        help="values up to V are known only to be at most V",
    )
    add(
        "--censored-above",
        type=_finite,
        metavar="V",
        help="values from V on are known only to be at least V",
    )
    add("--entry", type=_column, metavar="COL", help="a row was seen only because it exceeds this")
    add(
        "--box-cox",
        nargs="?",
        const=True,
        type=_finite,
        metavar="POWER",
        help="test it at a power, which is estimated unless given",
    )
    add("--rounded", type=_positive, metavar="STEP", help="it was rounded to the nearest STEP")

    add = check.add_argument_group("test").add_argument
    add(
        "--law",
        nargs="+",
        action="extend",
        metavar="LAW",
        help="normal (default), t:5, a family such as t, FILE.py:NAME; several, or all, to compare",
    )
    add(
        "--model",
        metavar="MODEL",
        help="smooth (default), linear, or FILE.py:NAME of a Curve, a Likelihood, a function or "
        "an estimator",
    )
    add(
        "--scale",
        type=_word_or_number("auto", "constant", "local"),
        help="auto (default), constant, local, or a known number",
    )
    add(
        "--shape",
        choices=("constant", "smooth", "linear"),
        help="how the shape of a family may follow the covariates (default: constant)",
    )
    add("--location", type=_finite, metavar="V", help="of a plain sample, if it is known")
    add("--scale-column", type=_column, metavar="COL", help="known scales, one a row")
    add(
        "--error-bars",
        type=_column,
        metavar="COL",
        help="quoted sds, for which a factor and a floor (jitter) are estimated",
    )
    _add_calibration(add)

    add = check.add_argument_group("output").add_argument
    add("--output", type=Path, metavar="OUT.csv", help="write each row's fit, residual and PIT")
    add(
        "--quantiles", nargs="+", action="extend", type=_finite, metavar="Q", help="write these too"
    )
    add("--moments", action="store_true", help="write each row's mean and sd too")
    add("--at", metavar="FILE", help="write them for the rows of this file")
    add("--new-groups", action="store_true", help="predict for groups that the data do not have")
    add("--coefficients", action="store_true", help="print the fitted model's estimates")
    add("--power", action="store_true", help="say what this test could have found")
    add("--json", action="store_true", help="print JSON alone")
    add("--plot", type=_picture, metavar="OUT.png", help="save a figure as png, pdf or svg")


def _add_test(test: argparse.ArgumentParser) -> None:
    add = _add_data(test, "numbers or dates")
    add(
        "--y",
        required=True,
        type=_column,
        metavar="COL",
        help="the response; without --x, residuals or a sample",
    )

    add = test.add_argument_group("hypothesis").add_argument
    add(
        "--law",
        nargs="+",
        action="extend",
        metavar="LAW",
        help="normal (default), t:5, FILE.py:NAME, ...; see 'jaxgof laws'",
    )
    add(
        "--scale",
        type=_word_or_number("constant", "local"),
        help="constant (default), local, or a known number",
    )

    add = test.add_argument_group("smoother").add_argument
    add(
        "--bandwidth",
        nargs="+",
        type=_word_or_number("cv"),
        metavar="H",
        help="cv (default), a number, or one a covariate; days for dates",
    )
    add("--degree", type=int, choices=range(4), help="of the local polynomial (default: 1)")
    add("--kernel", choices=("gaussian", "epanechnikov", "box"), help="default: gaussian")
    add("--robust", action=argparse.BooleanOptionalAction, help="default: for heavy-tailed laws")
    add(
        "--leverage",
        action=argparse.BooleanOptionalAction,
        help="correct residuals for it (default: yes)",
    )
    add("--smoother", metavar="FILE.py:NAME", help="your own JAX function (x, y) -> fitted")

    add = test.add_argument_group("test").add_argument
    add("--statistic", metavar="NAME", help="cvm (default), omnibus, sup, ks, ..., or FILE.py:NAME")
    add("--direction", choices=("both", "forward", "backward"), help="default: both")
    add("--weight", metavar="FILE.py:NAME", help="a JAX function of t = F(error) to stress")
    add("--calibration", choices=("auto", "refit", "limit"), help="default: auto")
    _add_calibration(add)

    add = test.add_argument_group("output").add_argument
    add(
        "--sensitivity",
        nargs="*",
        type=float,
        metavar="H",
        help="repeat along these bandwidths (default: half to twice the test's own), with one "
        "p-value for them all",
    )
    add("--json", action="store_true", help="print JSON alone; a list for several laws")
    add("--plot", type=_picture, metavar="OUT.png", help="save a figure as png, pdf or svg")
