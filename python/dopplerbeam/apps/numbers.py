"""Numbers as text."""


def format_number(value: float, layout: str) -> str:
    """As `format`, but what rounds to zero has no minus sign."""
    text = format(value, layout)
    return format(abs(value), layout) if text.startswith("-") and not text.strip("-0.") else text
