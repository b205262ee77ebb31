"""What differs among SQL engines. The defaults are portable SQL."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from enum import Enum, auto
from typing import Any, TypeAlias

import sqlalchemy as sa

from kgopt.adapters.hosts.sql.spelling import NUMBER
from kgopt.algebra.contracts.execution import Deadline
from kgopt.algebra.contracts.joins import JoinCosts
from kgopt.algebra.errors import HostError
from kgopt.optimizer.pushdown.prices import HostPrices

Column: TypeAlias = sa.ColumnElement[Any]
Statement: TypeAlias = "sa.Select[*tuple[Any, ...]] | sa.CompoundSelect[*tuple[Any, ...]]"
Batch: TypeAlias = Sequence[Sequence[Any]]

_LONGEST_COMPLAINT = 300


class Control(Enum):
    """How much of a statement's plan is ours."""

    NOTHING = auto()
    ORDER = auto()  # Tables are joined in the order written.
    METHODS = auto()  # And by hashing, except where LATERAL asks for look-ups.


class Database(ABC):
    name: str
    prices: HostPrices
    join_costs: JoinCosts
    dialect: sa.Dialect  # The one that `script` writes.

    batch_rows = 20_000
    can_hash = False  # Whether it defines `hashed`, which sampling needs.
    can_parse = True  # Whether `number` works.
    can_pin = True  # Whether it heeds `Control`.
    can_rank = True  # Whether it has window functions.
    # Whether a recursive UNION runs to its end, by hashing. MariaDB stops at a depth of 1,000
    # with a mere warning, and Spark has only UNION ALL.
    can_recurse = False
    has_regexes = True  # Whether `regexp_match` and `lexical` work.
    longest_list = 10_000  # Of values in one statement.
    has_lateral = False

    @property
    def has_indexes(self) -> bool:
        return math.isfinite(self.prices.lookup)

    @abstractmethod
    def batches(
        self, statement: Statement, control: Control, deadline: Deadline, streamed: bool = False
    ) -> Iterator[Batch]:
        """Run a statement, and leave every setting as it was. Stream what may be large."""

    def script(self, statement: Statement, control: Control) -> str:
        """SQL that a user can run as it is, to the same effect as `batches`."""
        return with_literals(statement, self.dialect)

    def exact(self, text: Column) -> Column:
        """The text, under a collation by which only the same characters are equal."""
        return text

    def number(self, text: Column) -> Column:
        """The value of the literal that `text` spells, as a double; NULL if it is no number."""
        return sa.case((text.regexp_match(NUMBER), self.to_double(self.lexical(text))))

    def lexical(self, text: Column) -> Column:
        """What a literal that has no escapes holds between its quotes."""
        return sa.func.split_part(text, '"', 2)

    def by_code_point(self, text: Column) -> Column:
        """The text, under a collation that sorts as SPARQL does."""
        return self.exact(text)

    def null(self, kind: sa.types.TypeEngine[Any]) -> Column:
        """For a branch of a UNION whose other branches have this type."""
        return sa.null()

    def to_whole(self, number: Column) -> Column:
        """A double that is a whole number below 10^15, ready for exact sums."""
        return self.widened(sa.cast(number, sa.BigInteger))

    def to_double(self, lexical: Column) -> Column:
        return sa.cast(lexical, sa.Double)

    def widened(self, count: Column) -> Column:
        """Products of counts outgrow 64 bits."""
        return sa.cast(count, sa.Numeric(38, 0))

    def hashed(self, value: Column, salt: Column) -> Column:
        """A hash of 63 bits or more, of either sign, whose `salt` is a 64-bit integer."""
        raise NotImplementedError

    def numbers_below(self, count: int) -> sa.FromClause:
        """A table of one column, from 0 up."""
        return sa.func.generate_series(0, count - 1).table_valued("id").render_derived()

    def among(self, column: Column, values: Sequence[Any]) -> Column:
        if not values:
            return sa.false()
        inline = isinstance(values[0], int)  # Thousands of parameters are slow to pass.
        return column.in_(sa.bindparam(None, values, expanding=True, literal_execute=inline))

    def close(self) -> None:  # noqa: B027
        """Release what was opened for us."""

    def random_below(self, bound: Column | int, salt: int, *values: Column) -> Column:
        """A whole number from 0 up to `bound`, which the salt and the values decide."""
        mixed: Column = sa.literal(salt, sa.BigInteger)
        for value in values:
            mixed = self.hashed(value, mixed)
        return sa.func.abs(mixed % bound)

    def failure(self, error: BaseException) -> HostError:
        complaint = str(error).strip().partition("\n")[0][:_LONGEST_COMPLAINT]
        return HostError(
            f"{self.name} reports: {complaint} (Check the database's address, and the table and "
            "columns named in the SqlTable.)"
        )


def with_literals(statement: Statement, dialect: sa.Dialect) -> str:
    """The statement with its values written in."""
    # Otherwise some versions of SQLAlchemy take a %(name)s inside a text for a parameter.
    dialect = copy(dialect)
    dialect.positional = False
    return str(statement.compile(dialect=dialect, compile_kwargs={"literal_binds": True}))
