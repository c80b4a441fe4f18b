"""A formula's text as a syntax tree, and errors that point into the text."""

import ast
import re
import string
from collections.abc import Mapping

from fraclap.errors import InputError

MAX_LENGTH = 100_000
# The characters that a message shows on each side of a fault.
_CONTEXT = 40
_ALLOWED = frozenset(string.ascii_letters + string.digits + "_.+-*/%()[],:<>=! ")
# Python's ^ binds more loosely than +, so it is respelt before parsing.
_SPELLINGS = {"^": "**", "²": "**2", "³": "**3", "−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="}
_SPELLINGS |= {"π": "pi", "α": "alpha"}
# Python's & and | bind more tightly than <. A lone bar could also open or close a size.
_CONNECTIVE = re.compile(r"&&?|\|\||(?:(?<=\))|(?<=\) ))\|(?= ?\()")
_CHARACTER_HINTS = {
    "|": "write abs(x1), norm(x) or r for a size, and (a) | (b) or `or` between conditions",
    "~": "write `not` before a condition",
    "λ": "write lam, and give it a value in `parameters`",
    "@": "write dot(a, b)",
    "{": "group with ( and )",
    "\\": "write sin(x1), not LaTeX",
    "'": "the quotes belong around the formula, not in it",
    '"': "the quotes belong around the formula, not in it",
}
_MISSING_PRODUCT = re.compile(
    r"(?:(?<![\w.])(?>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?) *|[)\]] *|\b(?!(?:and|or|not)\b)\w+ +)"
    r"(?!(?:and|or|not|if|else)\b)(?=\w)"
)


class Source:
    """The text of the formula called `name`, and its syntax `tree`."""

    def __init__(self, text: str, name: str) -> None:
        if not isinstance(text, str) or not text.strip():
            raise InputError(f"{name} must be a formula such as 'sin(pi*x1)', got {text!r}")
        if len(text) > MAX_LENGTH:
            raise InputError(f"{name} has {len(text):,} characters: a formula may have {MAX_LENGTH:,}")
        self.name = name
        self.text = " ".join(text.split())
        pieces = [_SPELLINGS.get(character, character) for character in self.text]
        for match in _CONNECTIVE.finditer(self.text):
            word = " and " if "&" in match[0] else " or "
            pieces[match.start() : match.end()] = [word] + [""] * (len(match[0]) - 1)
        self._python = "".join(pieces)
        self._origins = [index for index, piece in enumerate(pieces) for _ in piece] + [len(self.text)]
        self.tree = self._parse()

    def _parse(self) -> ast.expr:
        for index, character in enumerate(self._python):
            if character not in _ALLOWED:
                hint = f": {_CHARACTER_HINTS[character]}" if character in _CHARACTER_HINTS else ""
                raise self._error_between(index, index + 1, f"{character!r} is not allowed{hint}")
        try:
            return ast.parse(self._python, mode="eval").body
        except SyntaxError as error:
            raise self._explain(error) from None
        except (RecursionError, MemoryError):
            raise InputError(f"{self.name} has too many terms or is nested too deeply") from None

    def with_values(self, parameters: Mapping[str, float]) -> tuple[str, dict[str, float]]:
        """Returns the text with the numbers in the place of their names, and the parameters that it uses."""
        names = [each for each in ast.walk(self.tree) if isinstance(each, ast.Name) and each.id in parameters]
        called = {each.func for each in ast.walk(self.tree) if isinstance(each, ast.Call)}
        names, text = [each for each in names if each not in called], self.text
        for node in sorted(names, key=lambda node: -node.col_offset):
            start, end = (self._origins[node.col_offset + k] for k in (0, len(node.id)))
            number = repr(float(parameters[node.id])).removesuffix(".0")
            text = text[:start] + (f"({number})" if number[0] == "-" else number) + text[end:]
        return text, {name: parameters[name] for name in sorted(node.id for node in names)}

    def error(self, node: ast.expr, message: str) -> InputError:
        return self._error_between(node.col_offset, node.end_col_offset or node.col_offset, message)

    def _explain(self, error: SyntaxError) -> InputError:
        if word := re.search(r"\blambda\b(?!.*:)", self._python):
            message = "lambda is a keyword of Python: write lam, and give it a value in `parameters`"
            return self._error_between(word.start(), word.end(), message)
        if gap := _MISSING_PRODUCT.search(self._python):
            return self._error_between(gap.end(), gap.end(), "an operator is missing: write 2*x1, not 2x1")
        if equals := re.search(r"(?<![<>=!])=(?!=)", self._python):
            message = "give only the right-hand side, and compare with =="
            return self._error_between(equals.start(), equals.end(), message)
        start = error.offset - 1 if error.offset else len(self._python)
        return self._error_between(start, start, error.msg.split(". Perhaps")[0][:100])

    def _error_between(self, start: int, end: int, message: str) -> InputError:
        start, end = (self._origins[min(index, len(self._python))] for index in (start, end))
        end = min(max(end, start + 1), start + _CONTEXT)
        first, last = max(start - _CONTEXT, 0), end + _CONTEXT
        before = ("..." if first else "") + self.text[first:start]
        rest = self.text[start:last] + ("..." if last < len(self.text) else "")
        shown = "".join(character if character.isprintable() else "?" for character in before + rest)
        carets = " " * len(before) + "^" * (end - start)
        return InputError(f"in the formula for {self.name}, {message}\n    {shown}\n    {carets}")
