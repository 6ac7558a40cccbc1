"""Escapes text so that a spreadsheet does not run it as a formula."""

import re

# Also after a semicolon or a line break, where a spreadsheet that expects semicolons would start a new cell.
_FORMULA = re.compile(r'(^|[;\t\r\n])(?=[ "\u00a0]*[=+\-@＝＋－＠])|^(?=[\t\r\n])')


def escape_formula(text: str) -> str:
    return _FORMULA.sub(r"\g<0>'", text)
