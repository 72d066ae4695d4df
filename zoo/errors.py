"""The exception for a user's mistake, and checks of options that raise it."""

from collections.abc import Collection


class UserError(ValueError):
    """A bad file or option. The message names it, the cause and the remedy; commands print only that."""


def check_choice(option: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value that is not one of ``choices``."""
    if not any(value == choice for choice in choices):
        raise UserError(f"{option}={value} is not known. Choose from: {', '.join(map(str, choices))}.")


def check_number(
    option: str, value: object, low: float, high: float = float("inf"), *, whole: bool = False
) -> None:
    """Refuse anything but a finite number from ``low`` to ``high``."""
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float)
        or (whole and not isinstance(value, int))
        or not low <= value <= high
        or value == float("inf")
    ):
        least, most = (f"{end:.0f}" if whole else f"{end:g}" for end in (low, high))
        span = f"of at least {least}" if high == float("inf") else f"from {least} to {most}"
        raise UserError(f"{option}={value} must be a {'whole ' if whole else ''}number {span}.")


def check_numbers(
    option: str, values: object, count: int, low: float, high: float = float("inf"), *, whole: bool = False
) -> None:
    """Refuse anything but a list of ``count`` numbers that pass ``check_number``."""
    if not isinstance(values, list | tuple) or len(values) != count:
        raise UserError(f"{option}={values} must be a list of {count} numbers, written as [a,b,...].")
    for value in values:
        check_number(option, value, low, high, whole=whole)
