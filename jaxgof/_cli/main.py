"""The `jaxgof` command. Heavy imports wait until the arguments and the file have been read."""

import inspect
import json
import os
import runpy
import sys
import warnings
from argparse import Namespace
from contextlib import redirect_stdout
from typing import Any

import jaxgof

from .._display.report import Report, compare_results, describe_rows
from .arguments import build_parser

_SMOOTHER_OPTIONS = ("bandwidth", "degree", "kernel", "leverage", "smoother")
_TEST_OPTIONS = (
    "scale",
    "robust",
    "statistic",
    "direction",
    "weight",
    "calibration",
    "replications",
    "seed",
    "alpha",
)


def main(argv: list[str] | None = None) -> int:
    """Exit with 0 whatever the verdict, and with 2 after an error."""
    arguments = build_parser().parse_args(argv)
    command = {"test": _test, "laws": _laws, "reproduce": _reproduce}[arguments.command]
    try:
        with warnings.catch_warnings(action="ignore"):  # results hold them, as notes
            output = command(arguments)
        encoding = sys.stdout.encoding or "utf-8"
        print(output.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        print(f"jaxgof: error: {_explain(error)}", file=sys.stderr)
        return 2
    return 0


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename2 or error.filename}: {error.strerror}"
    message = str(error).strip().partition("\n")[0]
    return message if type(error) is ValueError else f"{type(error).__name__}: {message}"


def _test(arguments: Namespace) -> str:
    given = {name: getattr(arguments, name) for name in (*_SMOOTHER_OPTIONS, *_TEST_OPTIONS)}
    options = {name: value for name, value in given.items() if value is not None}
    sensitivity = arguments.sensitivity is not None
    needs_x = [name for name in _SMOOTHER_OPTIONS if name in options] + [
        "sensitivity"
    ] * sensitivity
    if needs_x and not arguments.x:
        raise ValueError(f"--{needs_x[0]} needs --x")
    x, y = _read(arguments)

    import jax

    if len(options.get("bandwidth", ())) == 1:
        (options["bandwidth"],) = options["bandwidth"]
    with jax.enable_x64(True):  # also for constants in the user's own files
        options |= {
            name: _load(options[name]) for name in ("smoother", "weight") if name in options
        }
        laws = [_law(text) for text in arguments.law or ["normal"]]
    options["nan_policy"] = "omit" if arguments.drop_missing else "raise"

    found: list[Any]
    if sensitivity:
        grid = arguments.sensitivity or None
        found = [
            jaxgof.bandwidth_sensitivity(x, y, law, bandwidths=grid, **options) for law in laws
        ]
    elif x:
        found = [jaxgof.error_test(x, y, law, **options) for law in laws]
    else:
        found = [jaxgof.residual_test(y, law, **options) for law in laws]
    results = [each.result for each in found] if sensitivity else found

    if arguments.plot:
        from .._display.figures import save
        from .._display.plots import plot_results, plot_sensitivities

        if sensitivity:
            save(plot_sensitivities([each._path() for each in found]), arguments.plot)
        else:
            save(plot_results([each._panels() for each in found]), arguments.plot)
    if arguments.json:
        for note in dict.fromkeys(note for result in results for note in result.notes):
            print(f"jaxgof: note: {note}", file=sys.stderr)
        dicts = [each.to_dict() for each in found]
        return json.dumps(dicts if len(dicts) > 1 else dicts[0], indent=2)
    comparison = [compare_results([result._summary() for result in results])] * (len(results) > 1)
    return "\n\n".join([*map(repr, found), *(report.text() for report in comparison)])


def _read(arguments: Namespace) -> tuple[dict[str, Any], dict[str, Any]]:
    import numpy as np

    from .._files.cells import parse_column
    from .._files.tables import read_table

    table = read_table(
        arguments.file, [*arguments.x, arguments.y], arguments.encoding, arguments.sheet
    )
    covariates = len(arguments.x)
    columns = [
        parse_column(table, j, arguments.decimal, arguments.dates, dates_allowed=j < covariates)
        for j in range(covariates + 1)
    ]
    gaps = np.array([np.isnan(column) for column in columns])
    if lines := [table.lines[row] for row in np.flatnonzero(gaps.any(axis=0))]:
        names = " or ".join(name for name, gap in zip(table.names, gaps, strict=True) if gap.any())
        more = f" and {len(lines) - 20:,} more" * (len(lines) > 20)
        where = f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:20]))}{more}"
        if not arguments.drop_missing:
            raise ValueError(f"{names} is missing on {where}: fill it in, or use --drop-missing")
        print(f"jaxgof: note: dropped {where}, where {names} is missing", file=sys.stderr)
    return dict(zip(table.names, columns[:-1], strict=False)), {table.names[-1]: columns[-1]}


def _load(reference: str) -> Any:
    """The object NAME from FILE.py:NAME, which is run as Python."""
    path, _, name = reference.rpartition(":")
    if not path.endswith(".py"):
        raise ValueError(f"write {reference!r} as FILE.py:NAME, such as mylaw.py:logpdf")
    try:
        with redirect_stdout(sys.stderr):  # standard output is the result's alone
            names = runpy.run_path(path)
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot run {path}: {type(error).__name__}: {error}") from error
    if name not in names:
        raise ValueError(f"{path} does not define {name!r}")
    return names[name]


def _law(text: str) -> Any:
    return jaxgof.as_law(_load(text) if ".py" in text else text)


def _laws(arguments: Namespace) -> str:
    if arguments.law:
        import jax

        with jax.enable_x64(True):
            return "\n\n".join(repr(jaxgof.diagnose_law(_law(text))) for text in arguments.law)
    from .._inputs.adapters import BUILT_IN

    rows = [["law", "density, up to a constant"]]
    for name, family in BUILT_IN.items():
        shapes = list(inspect.signature(family).parameters.values())[:-2]
        usage = "".join(f":{s.name}" if s.default is s.empty else f"[:{s.name}]" for s in shapes)
        rows.append([name + usage, str(inspect.getdoc(family)).rstrip(".")])
    return (
        f"{Report(table=rows).text()}\n\n"
        "t:5 is short for student_t:5. For a law of your own or a mixture, use FILE.py:NAME."
    )


def _reproduce(arguments: Namespace) -> str:
    from .._api.paper import paper_study, table_one

    found = paper_study(arguments.replications, arguments.seed, leverage=arguments.leverage)
    if arguments.plot:
        from .._display.figures import save
        from .._display.paper_figures import plot_paper

        save(plot_paper(found.distributions, jaxgof.limit_pvalue), arguments.plot)
    rows = table_one(found)
    if arguments.json:
        return json.dumps(rows, indent=2)
    return (
        f"Table 1 of Khmaladze and Koul (2009), from {arguments.replications:,} replications\n\n"
        f"{describe_rows(rows).text()}\n\n"
        "paper_V and paper_W are the printed values. power_V and power_W use empirical critical\n"
        "values; power_W_limit uses those of the limit law, and size_W_limit is that test's size."
    )
