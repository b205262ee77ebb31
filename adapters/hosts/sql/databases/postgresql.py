"""PostgreSQL. Each statement has a read-only transaction, with which its settings end."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql

from kgopt.adapters.hosts.interrupts import interrupted_at
from kgopt.adapters.hosts.protocol import IncompleteReply
from kgopt.adapters.hosts.sql.databases.database import Batch, Column, Control, Statement
from kgopt.adapters.hosts.sql.databases.portable import PortableDatabase
from kgopt.algebra.contracts.execution import Deadline
from kgopt.algebra.contracts.joins import JoinCosts
from kgopt.algebra.errors import HostError
from kgopt.optimizer.pushdown.prices import HostPrices

# It would join sides that it takes for a row or two by trying all pairs.
_ORDER = {"join_collapse_limit": "1", "enable_material": "off", "jit": "off"}
_SETTINGS = {
    Control.NOTHING: {},
    Control.ORDER: _ORDER,
    # It often takes a grouped sub-query for one row, and a nested loop over that is quadratic.
    Control.METHODS: _ORDER | {"enable_nestloop": "off"},
}
# A cursor is otherwise planned for its first rows, and a repeated statement for any parameters.
_ALWAYS = {"cursor_tuple_fraction": "1", "plan_cache_mode": "force_custom_plan"}
_LONGEST_TIMEOUT_MS = 2**31 - 1
_LARGEST = "1.7976931348623158e308"
_UNSTREAMED = {"stream_results": False, "yield_per": None}
_LONGEST_LIST = 8  # More values are sent as one array.


class PostgreSQL(PortableDatabase):
    prices = HostPrices(request=3e-3, scan=1e-7, row=1.2e-7, transfer=8e-6, lookup=2.5e-6)
    join_costs = JoinCosts(lookup=2.5e-6, row=2e-7, scan=2e-7)
    can_hash = can_parse = can_pin = can_rank = can_recurse = has_regexes = has_lateral = True
    longest_list = 50_000

    def __init__(self, engine: sa.Engine, owned: bool) -> None:
        options = {"isolation_level": "READ COMMITTED", "postgresql_readonly": True}
        super().__init__(engine.execution_options(**options), owned)
        self.dialect = postgresql.dialect(paramstyle="named")  # type: ignore[no-untyped-call]
        # SQLAlchemy 2.0 doubles the backslashes of a text until it has seen a server's settings.
        self.dialect._backslash_escapes = False

    def _run(
        self, connection: sa.Connection, statement: Statement, control: Control, deadline: Deadline
    ) -> Iterator[Batch]:
        settings = _ALWAYS | _SETTINGS[control]
        if deadline.remaining * 1000 < _LONGEST_TIMEOUT_MS:
            settings["statement_timeout"] = str(max(math.ceil(deadline.remaining * 1000), 1))
        changes = ", ".join(f"set_config('{k}', '{v}', true)" for k, v in settings.items())
        connection.exec_driver_sql(f"SELECT {changes}", execution_options=_UNSTREAMED)
        driver: Any = connection.connection.driver_connection
        with interrupted_at(deadline, lambda: driver.cancel()):  # A deadline may come early.
            yield from super()._run(connection, statement, control, deadline)

    def script(self, statement: Statement, control: Control) -> str:
        changes = [f"SET LOCAL {name} = {value};" for name, value in _SETTINGS[control].items()]
        text = super().script(statement, control)
        return "\n".join(["BEGIN;", *changes, f"{text};", "COMMIT;"]) if changes else text

    def failure(self, error: BaseException) -> HostError:
        if type(error).__name__ == "QueryCanceled":
            return IncompleteReply(f"postgresql stopped the query: {str(error).strip()}.")
        return super().failure(error)

    def to_double(self, lexical: Column) -> Column:
        """A cast raises on 1e-400 and 1e400, which are 0 and infinity to SPARQL."""
        capped = sa.func.regexp_replace(lexical, "([eE][+-]?)0*[1-9][0-9]{3,}", r"\1999")
        number = sa.cast(capped, sa.Numeric)
        infinity = sa.cast(sa.literal_column("'Infinity'"), sa.Double)
        return sa.case(
            (~lexical.regexp_match("[eE][+-]?[0-9]{3}|[0-9]{200}"), sa.cast(lexical, sa.Double)),
            (sa.func.abs(number) < sa.literal_column("2.5e-324"), sa.literal_column("0")),
            (sa.func.abs(number) > sa.literal_column(_LARGEST), sa.func.sign(number) * infinity),
            else_=sa.cast(number, sa.Double),
        )

    def by_code_point(self, text: Column) -> Column:
        return sa.cast(text, sa.Text).collate("C")

    def null(self, kind: sa.types.TypeEngine[Any]) -> Column:
        return sa.cast(sa.null(), kind)

    def hashed(self, value: Column, salt: Column) -> Column:
        return sa.func.hashtextextended(sa.cast(value, sa.Text), salt, type_=sa.BigInteger)

    def among(self, column: Column, values: Sequence[Any]) -> Column:
        if len(values) <= _LONGEST_LIST:
            return super().among(column, values)
        # Untyped, the array takes the column's type, without which it is searched and not hashed.
        quoted = (
            '"' + str(value).replace("\\", "\\\\").replace('"', '\\"') + '"' for value in values
        )
        return column == sa.any_(sa.type_coerce("{" + ",".join(quoted) + "}", sa.types.NullType))
