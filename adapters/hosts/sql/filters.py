"""The expressions that SQL can compute. The engine computes the others on the rows that it returns.

A test has three outcomes, and SQL's NULL is not quite SPARQL's error. So a test is translated for
one outcome at a time, into a condition that holds just when the test has that outcome.
"""

from __future__ import annotations

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Protocol

import sqlalchemy as sa

from kgopt.adapters.hosts.sql.databases.database import Column, Database
from kgopt.algebra.expressions import (
    CONNECTIVES,
    Binary,
    Call,
    Expression,
    membership,
    variables_of,
)
from kgopt.algebra.rdf.kinds import Kind
from kgopt.algebra.rdf.terms import IRI, XSD_STRING, Literal, Term, Variable
from kgopt.algebra.rdf.values import classify

_COMPARISONS: dict[str, Callable[[Any, Any], Column]] = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_WHOLE_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_HELD_BY_A_DOUBLE = (Kind.INTEGER, Kind.DECIMAL, Kind.DOUBLE)
_TAG = re.compile(r"[a-z0-9-]+")
# What XPath, PostgreSQL, RE2, PCRE and Java all read alike.
_PORTABLE_REGEX = re.compile(
    r"(?:[\w ,;/'^$.|)-][?*+]?|\((?!\?)|\[\^?[\w .,-]+\][?*+]?)+", re.ASCII
)
_AS_REGEX = {"CONTAINS": "{}", "STRSTARTS": "^{}", "STRENDS": "{}$"}


class Untranslatable(Exception):
    """SQL cannot compute this as SPARQL does."""


class Sort(Enum):
    """What a variable's column holds, where it is not NULL."""

    NODE = auto()  # A stored term that is no literal.
    TERM = auto()  # Any stored term.
    WHOLE = auto()  # A computed integer.
    RESULT = auto()  # Any other aggregate, which only kgopt can read.


class Scope(Protocol):
    """The columns of some variables. Each method raises `Untranslatable` for another."""

    @property
    def database(self) -> Database: ...

    def sort(self, variable: Variable) -> Sort: ...

    def term(self, variable: Variable) -> Column:
        """The cell, or the integer."""

    def number(self, variable: Variable) -> Column: ...

    def text(self, variable: Variable) -> Column:
        """The term as N-Triples spell it."""

    def is_among(self, variable: Variable, terms: list[Term]) -> Column: ...


@dataclass(frozen=True, slots=True)
class MayMatch(Call):
    """A search in a text, which SQL fails only for a plain text in which `regex` is not found.

    To all else, such as an estimator, it is the call that it was made from.
    """

    regex: str


def implied(test: Expression) -> MayMatch | None:
    """For a search in a text. The engine repeats it on what passes, such as texts with escapes."""
    match test:
        case Call("REGEX", (subject, Literal() as regex, *flags)):
            pattern, folds = regex.lexical, flags == [Literal("i")]
            if not _PORTABLE_REGEX.fullmatch(pattern) or (flags and not folds):
                return None
        case Call(function, (subject, Literal() as part)) if function in _AS_REGEX:
            if not re.fullmatch(r"[\w ,;/'-]+", part.lexical, re.ASCII):
                return None
            pattern, folds = _AS_REGEX[function].format(part.lexical), False
        case _:
            return None
    while isinstance(subject, Call) and subject.function in ("STR", "LCASE", "UCASE"):
        folds |= subject.function != "STR"
        subject = subject.arguments[0]
    assert isinstance(test, Call)
    if not isinstance(subject, Variable) or (folds and "[^" in pattern):
        return None
    try:
        re.compile(pattern)
    except re.error:
        return None
    return MayMatch(test.function, test.arguments, "(?i)" * folds + pattern)


def translate(test: Expression, scope: Scope, outcome: bool = True) -> Column:
    if outcome and (listed := membership(test)) and _is_stored(listed[0], scope):
        return scope.is_among(*listed)
    match test:
        case Binary(connective, left, right) if connective in CONNECTIVES:
            combine = sa.and_ if (connective == "&&") == outcome else sa.or_
            return combine(translate(left, scope, outcome), translate(right, scope, outcome))
        case Call("!", (operand,)):
            return translate(operand, scope, not outcome)
        case Call("BOUND", (Variable() as variable,)):
            column = scope.term(variable)
            return column.is_not(None) if outcome else column.is_(None)
        case MayMatch() if outcome and scope.database.has_regexes:
            return _may_match(test, scope)
        case Call("ISIRI" | "ISBLANK" | "ISLITERAL" as function, (Variable() as variable,)):
            return _with(outcome, _is_of_kind(function, _text(variable, scope)))
        case Call("SAMETERM", (left, right)):
            return _with(outcome, _same(left, right, scope))
        case Binary(symbol, left, right) if symbol in _COMPARISONS:
            return _comparison(symbol, left, right, scope, outcome)
    return _language_test(test, scope, outcome)


def whole(expression: Expression, scope: Scope) -> Column:
    """An integer made of counts and constants; NULL for an error."""
    match expression:
        case Variable() if scope.sort(expression) is Sort.WHOLE:
            return scope.term(expression)
        case Literal() if classify(expression)[0] is Kind.INTEGER:
            return sa.literal_column(str(int(expression.lexical)))
        case Binary(symbol, left, right) if symbol in _WHOLE_ARITHMETIC:
            first = scope.database.widened(whole(left, scope))
            return _WHOLE_ARITHMETIC[symbol](first, whole(right, scope))  # type: ignore[no-any-return]
        case Call("COALESCE", (_, _, *_) as options):
            return sa.func.coalesce(*(whole(option, scope) for option in options))
        case Call("IF", (test, *branches)):
            tests = (translate(test, scope, outcome) for outcome in (True, False))
            return sa.case(*zip(tests, (whole(each, scope) for each in branches), strict=True))
    raise Untranslatable


def _with(outcome: bool, condition: Column) -> Column:
    """For a condition that is NULL just where the test is an error."""
    return condition if outcome else ~condition


def _is_stored(part: Expression, scope: Scope) -> bool:
    return isinstance(part, Variable) and scope.sort(part) in (Sort.NODE, Sort.TERM)


def _text(variable: Variable, scope: Scope) -> Column:
    if not _is_stored(variable, scope):
        raise Untranslatable
    return scope.text(variable)


def _same(left: Expression, right: Expression, scope: Scope) -> Column:
    one, other = (left, right) if isinstance(left, Variable) else (right, left)
    if not (isinstance(one, Variable) and _is_stored(one, scope)):
        raise Untranslatable
    if isinstance(other, Term):
        return sa.case((scope.term(one).is_not(None), scope.is_among(one, [other]))) == sa.true()
    if isinstance(other, Variable) and _is_stored(other, scope):
        return scope.term(one) == scope.term(other)
    raise Untranslatable


def _comparison(
    symbol: str, left: Expression, right: Expression, scope: Scope, outcome: bool
) -> Column:
    sides = left, right
    # Literals are equal by value, but a node is equal only to itself.
    nodes = (
        isinstance(s, IRI) or (isinstance(s, Variable) and scope.sort(s) is Sort.NODE)
        for s in sides
    )
    if symbol in ("=", "!=") and any(nodes):
        return _with(outcome == (symbol == "="), _same(left, right, scope))
    if any(isinstance(side, Call) and side.function == "LANG" for side in sides):
        return _language_test(Binary(symbol, left, right), scope, outcome)
    stored = [_is_stored(side, scope) for side in sides]
    if not any(stored):
        values = (_constant(s) if isinstance(s, Literal) else whole(s, scope) for s in sides)
        return _with(outcome, _COMPARISONS[symbol](*values))
    # NULL stands for NaN as well as for no number, and only NaN makes a comparison false.
    if all(stored) or symbol == "!=" or not outcome or not scope.database.can_parse:
        raise Untranslatable
    numbers = (scope.number(s) if isinstance(s, Variable) else _constant(s) for s in sides)
    return _COMPARISONS[symbol](*numbers)


def _constant(side: Expression) -> Column:
    kind, value = classify(side) if isinstance(side, Literal) else (Kind.OTHER, 0.0)
    if kind not in _HELD_BY_A_DOUBLE or not abs(value) < float("inf"):
        raise Untranslatable
    return sa.literal(value, sa.Double)


def _is_of_kind(function: str, text: Column) -> Column:
    literal, blank = sa.func.substr(text, 1, 1) == '"', sa.func.substr(text, 1, 2) == "_:"
    return {"ISLITERAL": literal, "ISBLANK": blank}.get(function, ~(literal | blank))


def _language_test(test: Expression, scope: Scope, outcome: bool) -> Column:
    match test:
        case Binary("=", Call("LANG", (Variable() as variable,)), Literal() as tag) | Binary(
            "=", Literal() as tag, Call("LANG", (Variable() as variable,))
        ):
            name, is_range = tag.lexical, False
        case Call("LANGMATCHES", (Call("LANG", (Variable() as variable,)), Literal() as tag)):
            name, is_range = tag.lexical.lower(), True
        case _:
            raise Untranslatable
    if tag.language or tag.datatype != XSD_STRING or not _TAG.fullmatch(name):
        raise Untranslatable
    text = _text(variable, scope)
    lower = sa.func.lower(text)
    tagged: Column = lower.like(f'%"@{name}')
    if is_range:  # What follows the last quote is the tag.
        tagged |= lower.like(f'%"@{name}-%') & ~lower.like(f'%"@{name}-%"%')
    return tagged if outcome else ~tagged & _is_of_kind("ISLITERAL", text)


def _may_match(test: MayMatch, scope: Scope) -> Column:
    (variable,) = variables_of(test)
    text = scope.database.exact(_text(variable, scope))
    found = scope.database.lexical(text).regexp_match(test.regex)
    return sa.or_(found, ~_is_of_kind("ISLITERAL", text), text.regexp_match(r"[\\]"))
