"""Numbers as people type them."""

from __future__ import annotations

import math
import re
from argparse import ArgumentParser, ArgumentTypeError


def number(text: str) -> float:
    """A finite number, or a multiple or part of pi."""
    plain = text.strip().replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"[-+]?\d*,\d+(e[-+]?\d+)?", plain, re.IGNORECASE):
        raise ArgumentTypeError(
            f"{text!r} has a comma. Write one number with a decimal point, as in {plain.replace(',', '.')}"
        )
    try:
        value = _parsed(plain)
    except (ValueError, ZeroDivisionError):
        raise ArgumentTypeError(f"{text!r} is not a number such as 1.5, 2e-3 or pi/2") from None
    if not math.isfinite(value) or "_" in plain:
        raise ArgumentTypeError(f"{text!r} is not a finite number such as 1.5")
    return value


def _parsed(text: str) -> float:
    multiple = re.fullmatch(r"(-?)([\d.]*)\*?pi(?:/([\d.]+))?", text)
    if multiple is None:
        return float(text)
    sign, factor, divisor = multiple.groups()
    return float(sign + (factor or "1")) * math.pi / float(divisor or "1")


def count(text: str) -> int:
    if not text.strip().isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not a whole number of 1 or more; put spaces between several")
    return int(text)


def assignment(text: str) -> tuple[str, float]:
    name, equals, value = text.partition("=")
    if not (equals and name.strip()):
        raise ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE, such as r=1.5")
    if "=" in value:
        raise ArgumentTypeError(f"{text!r} sets several parameters. Give --set once for each")
    try:
        return name.strip(), number(value)
    except ArgumentTypeError as error:
        raise ArgumentTypeError(f"in {text!r}, {error}") from None


def seconds(text: str) -> float:
    """Seconds, or hours:minutes:seconds."""
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d)", text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
    if ":" in text or number(text) < 0:
        raise ArgumentTypeError(f"{text!r} is neither seconds nor HOURS:MM:SS")
    return number(text)


def allow_negative_numbers(parser: ArgumentParser) -> None:
    """argparse would take -1e-3 and -pi for options."""
    parser._negative_number_matcher = re.compile(r"^-(\.?\d|pi)")  # noqa: SLF001


def tag(text: str) -> int | str:
    """The number or the name of a physical group."""
    if text.isdecimal():
        return int(text)
    return text
