"""How a column is written, which new rows inherit from the data."""

from dataclasses import dataclass, field


@dataclass
class Notation:
    """The choices that were made in reading a column.

    The parsers fill it in. A choice that is there already settles what the cells leave open, as
    a few new rows often do: 01/02/2024 has no order of its own.
    """

    unit: str = ""  # a word such as mg, or a currency or percent sign
    decimal: str | None = None
    date_order: str | None = None
    middle_year: int | None = None  # of the run of two-digit years
    has_short_days: bool = False  # whether six digits are a day, and not a month
    fits_format: bool = False  # whether the format of --dates was used
    is_clock: bool = False  # whether these are times of day, without dates
    zone: str | None = None  # "+" for offsets, or a name
    is_shifted: bool = False  # whether an offset moved any time
    by_own_clock: bool | None = None  # whether offsets are left aside, as in a series of days
    levels: dict[str, str | None] = field(default_factory=dict)  # by spelling; None if missing
    is_numbered: bool = False  # whether 1.1 and 1.10 are two levels
    labels: dict[str, str] = field(default_factory=dict)  # Stata's or SPSS's, by their codes
