"""The language of formulas, which is a small part of R's. A formula is parsed into a tree, and is never run as code."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, NoReturn

from cpue_core.support.text import listing, quoted, suggestion

LONGEST = 1_000  # characters
DEEPEST = 30  # brackets, functions, signs and powers within each other
MOST_ARGUMENTS = 50
# The fewest and the most arguments of each function.
FUNCTIONS = {
    **dict.fromkeys(("exp", "log10", "log1p", "sqrt", "abs", "floor", "ceiling", "sin", "cos", "is.na"), (1, 1)),
    **dict.fromkeys(("log", "round"), (1, 2)),
    **dict.fromkeys(("min", "max"), (2, MOST_ARGUMENTS)),
    "ifelse": (3, 3),
}
DATE = re.compile(r"\d{4}-\d\d-\d\d")

_CONSTANTS = {"TRUE": 1.0, "FALSE": 0.0, "NA": math.nan, "pi": math.pi}
_OTHER_FUNCTION_NAMES = {"pmin": "min", "pmax": "max", "if_else": "ifelse"}
_OTHER_SPELLINGS = {"and": "&", "&&": "&", "or": "|", "||": "|", "not": "!", "**": "^", "−": "-", "×": "*"}
# Each comparison, and the one that says the same with its sides exchanged.
_MIRRORED = {"==": "==", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
# How tightly each operator binds, as in R's help page "Syntax".
_BINARY = {"|": 1, "&": 2, **dict.fromkeys(_MIRRORED, 4), "+": 5, "-": 5, "*": 6, "/": 6}
_BINARY |= {"%%": 7, "%/%": 7, "%in%": 7, "^": 9}
_UNARY = {"!": 3, "-": 8, "+": 8}
_TOKEN = re.compile(
    r"""(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)
    |(?P<word>[^\W\d][\w.]*)
    |(?P<header>`[^`]+`)
    |(?P<text>"[^"]*"|'[^']*')
    |(?P<symbol>%in%|%/%|%%|\*\*|&&|\|\||[=!<>]=|[-−+*×/^<>!&|(),])""",
    re.VERBOSE,
)
_STRAY_REMEDIES = {
    "=": "Write == to compare, and leave out the names of the new column and of arguments",
    "%": "Write %% for a remainder",
    **dict.fromkeys("\"'`", "Close it with the same mark"),
    **dict.fromkeys("“”‘’", 'Use the straight quotation mark, "'),
}
_ABOUT_HEADERS = "Put a header that has spaces or symbols between backticks, as in `soak (h)`"


@dataclass(frozen=True)
class Value:
    """A number or a quoted text, and where it is written."""

    value: float | str
    start: int
    end: int


@dataclass(frozen=True)
class Column:
    name: str
    start: int
    end: int


@dataclass(frozen=True)
class Comparison:
    """A column compared with a written value. With `==` there may be several values, of which it is to equal one."""

    column: Column
    operator: str
    values: tuple[Value, ...]

    @property
    def names_levels(self) -> bool:
        return self.operator in ("==", "!=")


@dataclass(frozen=True, eq=False)
class Call:
    """A function or an operator, with its arguments."""

    function: str
    arguments: tuple["Node", ...]


Node = Value | Column | Comparison | Call


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


@lru_cache(maxsize=256)
def parse(expression: str) -> Node:
    """Return the tree of a formula. A fault raises ValueError, with its place."""
    if len(expression) > LONGEST:
        raise ValueError(
            f"the formula has {len(expression):,} characters, and the limit is {LONGEST:,}. "
            "Divide it among several columns"
        )
    return _Parser(expression).formula()


def bottom_up(tree: Node) -> list[Node]:
    """Return the nodes with each one's arguments before it. A long sum is too deep a tree for recursion."""
    nodes = []
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        nodes.append(node)
        if isinstance(node, Call):
            waiting += node.arguments
    return nodes[::-1]


def with_replaced(expression: str, replacements: dict[Value | Column, str]) -> str:
    """Return a formula with new text in the place of some of its values and columns."""
    for node in sorted(replacements, key=lambda node: -node.start):
        expression = expression[: node.start] + replacements[node] + expression[node.end :]
    return expression


def written(name: str) -> str:
    """Return a column's name as a formula has to write it."""
    is_plain = re.fullmatch(r"[^\W\d][\w.]*", name) and name not in (*_CONSTANTS, *_OTHER_SPELLINGS)
    return name if is_plain else f"`{name}`"


def _fault(position: int, cause: str, remedy: str) -> NoReturn:
    raise ValueError(f"at character {position + 1}, {cause}. {remedy}")


def _tokens(expression: str) -> Iterator[_Token]:
    position = 0
    while position < len(expression):
        letter = expression[position]
        if letter.isspace():
            position += 1
            continue
        if DATE.match(expression, position):
            _fault(position, "a date would be read as a subtraction", "Put it between quotation marks")
        match = _TOKEN.match(expression, position)
        if match is None:
            _fault(position, f"the symbol {letter} cannot be read", _STRAY_REMEDIES.get(letter, _ABOUT_HEADERS))
        kind = "symbol" if match[0] in _OTHER_SPELLINGS else str(match.lastgroup)
        yield _Token(kind, _OTHER_SPELLINGS.get(match[0], match[0]), *match.span())
        position = match.end()
    yield _Token("end", "", position, position)


class _Parser:
    """A parser by precedence climbing."""

    def __init__(self, expression: str) -> None:
        self._tokens = list(_tokens(expression))[::-1]
        self._depth = 0

    @property
    def _next(self) -> _Token:
        return self._tokens[-1]

    def _takes(self, symbol: str) -> bool:
        if self._next.text != symbol:
            return False
        self._tokens.pop()
        return True

    def formula(self) -> Node:
        tree = self._expression()
        if self._next.kind != "end":
            self._unexpected()
        return _without_text(tree)

    def _unexpected(self) -> NoReturn:
        token = self._next
        if token.kind == "end":
            _fault(token.start, "the formula ends with a bracket still open", "Close the bracket")
        if token.text == ")":
            _fault(token.start, "a bracket is closed that was not opened", "Remove it, or add the opening one")
        if token.text == ",":
            _fault(token.start, "there is a comma outside a function", "Write numbers with a decimal point, as in 2.5")
        _fault(token.start, "an operator such as * or + is missing", _ABOUT_HEADERS)

    def _expression(self, loosest: int = 0) -> Node:
        """Read as far as the operators bind more tightly than `loosest`."""
        left = self._operand()
        while _BINARY.get(self._next.text, 0) > loosest:
            operator = self._tokens.pop()
            if operator.text == "%in%":
                left = self._membership(left, operator)
                continue
            # Only the power groups from the right: 2^3^2 is 2^9.
            binding = _BINARY[operator.text]
            right = self._nested(binding - 1) if operator.text == "^" else self._expression(binding)
            if operator.text not in _MIRRORED:
                left = Call(operator.text, (_without_text(left), _without_text(right)))
            elif self._next.text in _MIRRORED:
                _fault(self._next.start, "one comparison follows another", "Join two with &, as in 1 < x & x < 5")
            else:
                left = _compared(left, operator.text, right)
        return left

    def _nested(self, loosest: int = 0) -> Node:
        if self._depth == DEEPEST:
            cause = f"the formula is nested more than {DEEPEST} deep, which is the limit"
            _fault(self._next.start, cause, "Divide it among several columns")
        self._depth += 1
        inner = self._expression(loosest)
        self._depth -= 1
        return inner

    def _operand(self) -> Node:
        token = self._tokens.pop()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                _fault(token.start, "the number is too large", "Correct it")
            return Value(float(token.text), token.start, token.end)
        if token.kind == "text":
            return Value(token.text[1:-1], token.start, token.end)
        if token.kind == "header":
            return Column(token.text[1:-1], token.start, token.end)
        if token.kind == "word":
            if self._takes("("):
                return self._call(token)
            if token.text in _CONSTANTS:
                return Value(_CONSTANTS[token.text], token.start, token.end)
            return Column(token.text, token.start, token.end)
        if token.text in _UNARY:
            is_negative_number = token.text == "-" and self._next.kind == "number"
            operand = _without_text(self._nested(_UNARY[token.text]))
            if is_negative_number and isinstance(operand, Value):
                return Value(-float(operand.value), token.start, operand.end)
            return Call(token.text, (operand,))
        if token.text != "(":
            _fault(token.start, "a number or a column is missing", "Complete the formula")
        inner = self._nested()
        if not self._takes(")"):
            self._unexpected()
        return inner

    def _arguments(self) -> list[Node]:
        arguments = [self._nested()]
        while self._takes(","):
            arguments.append(self._nested())
        if not self._takes(")"):
            self._unexpected()
        return arguments

    def _call(self, name: _Token) -> Call:
        function = _OTHER_FUNCTION_NAMES.get(name.text, name.text)
        if function not in FUNCTIONS:
            remedy = f"{suggestion(function, FUNCTIONS)} The functions are {listing(sorted(FUNCTIONS), 50)}"
            _fault(name.start, f"{quoted(name.text)} is not a known function", f"{remedy.strip()}. {_ABOUT_HEADERS}")
        arguments = tuple(map(_without_text, self._arguments()))
        fewest, most = FUNCTIONS[function]
        if not fewest <= len(arguments) <= most:
            takes = str(most) if fewest == most else f"{fewest} to {most}"
            cause = f"{function} takes {takes} argument{'s' * (most > 1)}, and has {len(arguments)}"
            _fault(name.start, cause, "A function works on one record at a time, and commas separate its arguments")
        return Call(function, arguments)

    def _membership(self, left: Node, operator: _Token) -> Comparison:
        items = self._arguments() if self._takes("c") and self._takes("(") else []
        values = tuple(item for item in items if isinstance(item, Value) and not _is_blank(item))
        if not isinstance(left, Column) or not items or len(values) < len(items):
            _fault(operator.start, "%in% needs a column and a list of values", 'Write it as in gear %in% c("LL", "PS")')
        return Comparison(left, "==", values)


def _is_blank(node: Node) -> bool:
    return isinstance(node, Value) and isinstance(node.value, float) and math.isnan(node.value)


def _without_text(node: Node) -> Node:
    if isinstance(node, Value) and isinstance(node.value, str):
        remedy = f'Compare it with a column, as in gear == "LL". {_ABOUT_HEADERS}'
        _fault(node.start, "there is a quoted text, but a formula works with numbers", remedy)
    return node


def _compared(left: Node, operator: str, right: Node) -> Node:
    if isinstance(left, Value) and isinstance(right, Column):
        return _compared(right, _MIRRORED[operator], left)
    if not (isinstance(left, Column) and isinstance(right, Value)):
        return Call(operator, (_without_text(left), _without_text(right)))
    if _is_blank(right):
        _fault(right.start, "a comparison with NA is always blank", "Use is.na() to find the blanks")
    comparison = Comparison(left, operator, (right,))
    if isinstance(right.value, str) and not comparison.names_levels and not DATE.fullmatch(right.value):
        _fault(right.start, "a text has no order", 'Compare it with == or !=, or write a date as "2005-06-30"')
    return comparison
