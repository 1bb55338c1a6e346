"""Text from outside (a file, a broker, any device in range) may hold a terminal's escape codes."""

# A spreadsheet takes text that begins with one of these for a formula.
FORMULA_SIGNS = tuple("=+-@＝＋－＠")


def printable(text: str, longest: int | None = None) -> str:
    """With a space for whatever does not print, and none at the ends."""
    kept = text[: 4 * longest] if longest else text
    return "".join(c if c.isprintable() else " " for c in kept).strip()[:longest]
