"""DuckDB. Each statement has a cursor of its own, so several can stream at once."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, cast

import duckdb
import duckdb_sqlalchemy
import sqlalchemy as sa

from kgopt.adapters.hosts.interrupts import interrupted_at
from kgopt.adapters.hosts.sql.databases.database import Batch, Column, Control, Database, Statement
from kgopt.algebra.contracts.execution import Deadline
from kgopt.algebra.contracts.joins import JoinCosts
from kgopt.algebra.errors import HostError
from kgopt.algebra.interrupts import interruptible
from kgopt.optimizer.pushdown.prices import HostPrices

_SETTING = "disabled_optimizers"
_REORDERING = "join_order"
# The setting belongs to the whole database, so only one statement at a time may borrow it.
_PINNING = threading.Lock()


class DuckDB(Database):
    name = "duckdb"
    prices = HostPrices(request=8e-3, scan=1e-8, row=2e-8, transfer=5e-6)
    join_costs = JoinCosts(lookup=1.0, row=1e-8, scan=1e-8)
    can_hash = can_recurse = True

    def __init__(self, target: sa.URL | sa.Engine | duckdb.DuckDBPyConnection) -> None:
        self.dialect = duckdb_sqlalchemy.Dialect(paramstyle="numeric_dollar")
        try:
            self._root = _connection(target)
        except (duckdb.Error, sa.exc.DBAPIError) as error:
            raise self.failure(error) from error

    def batches(
        self, statement: Statement, control: Control, deadline: Deadline, streamed: bool = False
    ) -> Iterator[Batch]:
        compiled = statement.compile(dialect=self.dialect).construct_expanded_state()
        try:
            with (
                interruptible(),
                self._root.cursor() as cursor,
                interrupted_at(deadline, cursor.interrupt),
            ):
                with nullcontext() if control is Control.NOTHING else self._order_pinned():
                    cursor.execute(compiled.statement, compiled.positional_parameters)
                while batch := cursor.fetchmany(self.batch_rows):
                    yield batch
        except duckdb.Error as error:
            raise self.failure(error) from error

    def script(self, statement: Statement, control: Control) -> str:
        text = super().script(statement, control)
        if control is Control.NOTHING:
            return text
        return f"SET {_SETTING} = '{_REORDERING}';\n{text};\nRESET {_SETTING};"

    def hashed(self, value: Column, salt: Column) -> Column:
        # With several arguments `hash` only folds their hashes together, so mix them again.
        mixed = sa.func.hash(sa.func.hash(value, salt), type_=sa.BigInteger)
        return sa.cast(mixed.bitwise_rshift(1), sa.BigInteger)

    def close(self) -> None:
        self._root.close()

    @contextmanager
    def _order_pinned(self) -> Iterator[None]:
        with _PINNING, self._root.cursor() as cursor:
            ((before,),) = cursor.execute("SELECT current_setting(?)", [_SETTING]).fetchall()
            try:
                cursor.execute(f"SET {_SETTING} = ?", [f"{before},{_REORDERING}"])
            except duckdb.InvalidInputException:  # The configuration is locked: its order stands.
                yield
                return
            try:
                yield
            finally:
                cursor.execute(f"SET {_SETTING} = ?", [before])


def _connection(
    target: sa.URL | sa.Engine | duckdb.DuckDBPyConnection,
) -> duckdb.DuckDBPyConnection:
    """One of our own, to the same database."""
    if isinstance(target, duckdb.DuckDBPyConnection):
        return target.cursor()
    if isinstance(target, sa.Engine):
        with target.connect() as connection:
            return cast(duckdb.DuckDBPyConnection, connection.connection.duplicate())
    path = Path(target.database or "")
    if not path.is_file():
        raise HostError(f"There is no DuckDB file {path}. Check the URL's path.")
    config: dict[str, Any] = dict(target.query)
    try:
        return duckdb.connect(path, read_only=True, config=config)
    except (
        duckdb.ConnectionException
    ):  # This process has it open for writing, and modes cannot mix.
        return duckdb.connect(path, config=config)
