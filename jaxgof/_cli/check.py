"""`jaxgof check`."""

import json
from argparse import Namespace
from typing import Any

import jaxgof
from jaxgof._cli.files.headers import name_key

from .output import check_output_flags, write_rows
from .reading import given_options, named_or_loaded, note, read_columns


def run_check_command(arguments: Namespace) -> str:
    laws, many = arguments.law or ["normal"], arguments.by or len(arguments.y) > 1
    several_laws = len(laws) > 1 or laws == ["all"]
    if many and several_laws:
        raise ValueError("give one law with --by or with several --y")
    for flag in ("power", "coefficients"):
        if getattr(arguments, flag) and (many or several_laws):
            raise ValueError(f"--{flag} is for one test: give one law and one --y, without --by")
    if arguments.scale is not None and arguments.scale_column:
        raise ValueError("give --scale or --scale-column, not both")
    check_output_flags(arguments, is_one_test=not (many or several_laws))
    coded = set(map(name_key, arguments.factor))
    single = {
        "by": arguments.by,
        "groups": arguments.groups,
        "time": arguments.time,
        "event": arguments.event,
        "entry": arguments.entry,
        "scale": arguments.scale_column,
        "error_bars": arguments.error_bars,
    }
    # A column that holds the groups or the time is no covariate as well.
    taken = {name_key(name) for name in (arguments.groups, arguments.time) if name}
    roles = {
        "covariate": [name for name in arguments.x if name_key(name) not in coded | taken],
        "factor": [name for name in arguments.factor if name_key(name) not in taken],
        **{role: [name] if name else [] for role, name in single.items()},
        "coordinates": arguments.coordinates,
        "response": arguments.y,
    }
    columns, seen_as = _read_with_event(arguments, roles)
    from .responses import responses

    x, y = (
        {**(columns["covariate"] or {}), **(columns["factor"] or {})} or None,
        responses(arguments, columns, seen_as),
    )
    options = given_options(
        arguments, "model", "scale", "shape", "dependent", "location", "box_cox"
    )
    options |= {
        role: columns[role]
        for role in ("scale", "groups", "time", "error_bars", "coordinates")
        if columns[role]
    }

    import jax

    from jaxgof._api.collection import remarks_of

    with jax.enable_x64(True):  # also for constants in the user's own files
        named = {text: named_or_loaded(text) for text in laws}
        options |= {"model": named_or_loaded(options["model"])} if "model" in options else {}
    first, second = (x, y) if x else (y, None)
    law = {"law": named[laws[0]]} if arguments.law else {}  # a likelihood takes none
    found: Any
    if many:
        found = jaxgof.check_each(x, y, **law, by=columns["by"], **options)
    elif several_laws:
        found = jaxgof.compare(first, second, "all" if laws == ["all"] else named, **options)
    else:
        found = jaxgof.check(first, second, **law, **options)
    if arguments.output:
        write_rows(arguments, found, roles, columns, y)

    power = found.power(seed=options.get("seed", 0)) if arguments.power else None
    if arguments.plot:
        from jaxgof._check.display.figures import save

        save(found.plot(), arguments.plot)
    further = {"coefficients": found.coefficients} if arguments.coefficients else {}
    if not arguments.json:
        from jaxgof._check.display.tables import describe_coefficients

        tables = [describe_coefficients(rows).text() for rows in further.values()]
        return "\n\n".join([repr(found), *tables, *([str(power)] if power else [])])
    for remark in found.notes if hasattr(found, "notes") else remarks_of(found):
        note(remark)
    return json.dumps(
        found.to_dict() | further | ({"power": power.table} if power else {}), indent=2
    )


def _read_with_event(
    arguments: Namespace, roles: dict[str, list[str]]
) -> tuple[dict[str, Any], str | None]:
    """With the VALUE of --event COL=VALUE. A column's own name may hold an equals sign too."""
    name, _, value = (arguments.event or "").rpartition("=")
    if not name:
        return read_columns(arguments, roles), None
    from .files.sources import read_bytes
    from .files.tables import NoSuchColumn

    content = read_bytes(arguments.file)
    try:
        return read_columns(arguments, roles, content), None
    except NoSuchColumn:
        return read_columns(arguments, roles | {"event": [name]}, content), value
