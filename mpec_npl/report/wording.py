"""Times, shares and lists as a report writes them."""

import math
from collections.abc import Sequence


def duration(seconds: float) -> str:
    """A time to about two digits, with its unit."""
    if not math.isfinite(seconds):
        return "–"
    value, unit = (1000 * seconds, "ms") if seconds < 0.9995 else (seconds, "s")
    return f"{value:,.0f} {unit}" if value >= 9.95 else f"{value:.1f} {unit}"


def percent(share: float) -> str:
    """A share that never rounds to none or to all unless it is."""
    for digits in range(6):
        text = f"{share:.{digits}%}"
        if share in (0, 1) or float(text[:-1]) not in (0, 100):
            break
    return text


def listed(items: Sequence[str]) -> str:
    """Items between commas, or between semicolons if they hold unquoted commas of their own."""
    ambiguous = any(", " in item and not item.endswith("”") for item in items)
    return ("; " if ambiguous else ", ").join(items)
