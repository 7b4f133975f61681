"""Each row's fit, residual, PIT and quantiles, as a CSV file."""

import csv
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

from jaxgof._check.display.saving import atomic_write

from .reading import note, read_columns

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def check_output_flags(arguments: Namespace, is_one_test: bool) -> None:
    output, quantiles = arguments.output, arguments.quantiles or ()
    if output is None:
        if quantiles or arguments.at or arguments.moments or arguments.new_groups:
            raise ValueError(
                "--quantiles, --moments, --at and --new-groups need --output, to say where to write"
            )
        return
    if not is_one_test:
        raise ValueError("--output is for one test: give one law and one --y, without --by")
    if arguments.moments and arguments.log:
        raise ValueError(
            "--log has no --moments on the file's own scale: use --quantiles or, if the "
            "responses are exact and no series, --box-cox 0 in place of --log"
        )
    if not all(0 < q < 1 for q in quantiles):
        raise ValueError("--quantiles must lie strictly between 0 and 1")


def write_rows(
    arguments: Namespace,
    result: Any,
    roles: dict[str, list[str]],
    columns: dict[str, Any],
    response: Any,
) -> None:
    """Write the rows. `fit` is the fitted law's median. With --log, all is on the file's scale."""
    import numpy as np
    from scipy.special import ndtr

    wanted = {
        role: roles[role] for role in ("covariate", "factor", "groups", "time") if roles[role]
    }
    options: dict[str, Any] = {"new_groups": arguments.new_groups}
    if arguments.at:
        if not wanted:
            raise ValueError("--at needs covariates: a plain sample has one law for all rows")
        of_bars = {role: roles[role] for role in ("scale", "error_bars") if roles[role]}
        others = {"file": arguments.at, "sheet": None, "drop_missing": False}
        columns = read_columns(Namespace(**vars(arguments) | others), wanted | of_bars)
        for role in of_bars:
            (options["error_bars"],) = columns[role].values()
    given = {name: cells for role in wanted for name, cells in columns[role].items()}
    lines = columns[next(iter(wanted))].labels if arguments.at else response.labels
    with warnings.catch_warnings(record=True, action="always") as caught:
        x = type(response)(given, lines, "line") if arguments.at else None
        law = result.predict(x, **options)
    for each in caught:
        note(str(each.message).replace("try another, or empirical=True", "try another"))
    used = (
        np.arange(len(lines)) if arguments.at else np.delete(np.arange(len(lines)), result.omitted)
    )
    table = {"line": lines[used], **{name: cells[used] for name, cells in given.items()}}
    restored = np.exp if arguments.log else np.asarray
    added = {"fit": restored(law.quantile(0.5))}
    if not arguments.at:
        ((name, recorded),), ((_, column),) = columns["response"].items(), response.items()
        table[name] = recorded[used]
        exact = np.equal(*column.bounds[used].T)
        # With an entry, only the law beyond it makes the PITs uniform.
        pits = ndtr(result.residuals) if arguments.entry else law.cdf(column.values[used])
        added |= {"residual": result.residuals, "pit": np.where(exact, pits, np.nan)}
    added |= {f"q{q:g}": restored(law.quantile(q)) for q in arguments.quantiles or ()}
    if arguments.moments:
        added |= {"mean": law.mean(), "sd": law.std()}
    for name, values in added.items():
        table[f"{name} (jaxgof)" if name in table else name] = values
    _save(arguments.output, table)


def _cell(value: Any) -> str:
    """A spreadsheet would run text that starts like a formula, so that gets an apostrophe."""
    if isinstance(value, float):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    text = str(value)
    return (
        f"'{text}"
        if isinstance(value, str) and text.lstrip(" ").startswith(_STARTS_A_FORMULA)
        else text
    )


def _save(path: Path, table: dict[str, Any]) -> None:
    with atomic_write(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, table))
        writer.writerows(map(_cell, row) for row in zip(*table.values(), strict=True))
