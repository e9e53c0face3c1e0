"""Alembic's operations, and what it finds when it compares a model with a database."""

import contextlib
import textwrap

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.operations import Operations

pytestmark = pytest.mark.filterwarnings("error::sqlalchemy.exc.SAWarning")


@contextlib.contextmanager
def operations(engine):
    with engine.begin() as connection:
        yield Operations(MigrationContext.configure(connection))


def differences(engine, model):
    with engine.connect() as connection:
        found = compare_metadata(MigrationContext.configure(connection, opts={"compare_server_default": True}), model)
    return sorted(own[0] for group in found for own in (group if isinstance(group, list) else [group]))


def select(engine, sql):
    with engine.connect() as connection:
        return connection.exec_driver_sql(sql).all()


@pytest.fixture
def model(engine):
    model = sa.MetaData()
    sa.Table(
        "orders",
        model,
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("customer", sa.String(20), nullable=False, unique=True),
        sa.Column("status", sa.Enum("open", "paid", name="status"), server_default="open"),
        sa.Column("placed", sa.DateTime, server_default=sa.func.now(), index=True),
        sa.Column("is_gift", sa.Boolean, server_default=sa.false()),
    )
    sa.Table(
        "lines",
        model,
        sa.Column("order_id", sa.ForeignKey("orders.id", ondelete="CASCADE")),
        sa.Column("item", sa.Unicode),
        sa.Column("quantity", sa.Integer, server_default="1"),
        sa.Column("weight", sa.Float),
        sa.Column("price", sa.Numeric),
        sa.Index("one_item", "order_id", "item", unique=True),
    )
    model.create_all(engine)
    with engine.begin() as connection:
        connection.exec_driver_sql("CREATE MERGED INDEX order_lines ON orders (id), lines (order_id)")
        connection.exec_driver_sql("INSERT INTO orders (customer) VALUES ('Ada')")
        connection.exec_driver_sql("INSERT INTO lines (order_id, item) VALUES (1, 'tea')")
    return model


def test_each_operation_makes_its_difference_and_its_reverse_removes_it(engine, model):
    def alter(table, column, **change):
        return lambda op: op.alter_column(table, column, **change)

    assert differences(engine, model) == []
    for change, found, reverse in [
        (
            lambda op: op.add_column("lines", sa.Column("note", sa.Text, nullable=False, server_default="")),
            ["remove_column"],
            lambda op: op.drop_column("lines", "note"),
        ),
        (
            lambda op: op.create_table("notes", sa.Column("id", sa.Integer, primary_key=True)),
            ["remove_table"],
            lambda op: op.drop_table("notes"),
        ),
        (
            lambda op: op.create_index("by_item", "lines", ["item"]),
            ["remove_index"],
            lambda op: op.drop_index("by_item", "lines"),
        ),
        (
            lambda op: op.create_unique_constraint("one_weight", "lines", ["weight"]),
            ["remove_constraint"],
            lambda op: op.drop_constraint("one_weight", "lines"),
        ),
        (
            lambda op: op.drop_constraint("lines_order_id_fkey", "lines", type_="foreignkey"),
            ["add_fk"],
            lambda op: op.create_foreign_key(None, "lines", "orders", ["order_id"], ["id"], ondelete="CASCADE"),
        ),
        (alter("lines", "item", nullable=False), ["modify_nullable"], alter("lines", "item", nullable=True)),
        (
            alter("lines", "quantity", server_default=None),
            ["modify_default"],
            alter("lines", "quantity", server_default="1"),
        ),
        (
            alter("lines", "weight", new_column_name="Mass"),
            ["add_column", "remove_column"],
            alter("lines", "Mass", new_column_name="weight"),
        ),
        (
            alter("orders", "customer", type_=sa.String(40)),
            ["modify_type"],
            alter("orders", "customer", type_=sa.String(20), postgresql_using="upper(customer)"),
        ),
        (
            alter("orders", "status", type_=sa.Enum("open", "paid", "sent")),
            ["modify_type"],
            alter("orders", "status", type_=sa.Enum("open", "paid")),
        ),
    ]:
        for step, expected in (change, found), (reverse, []):
            with operations(engine) as op:
                step(op)
            assert differences(engine, model) == expected
    assert select(engine, "SELECT customer, item FROM orders JOIN lines ON id = order_id") == [("ADA", "tea")]


def test_postgresqls_kinds_of_index_make_no_lasting_difference(engine, model):
    lines = model.tables["lines"]
    indexes = [
        sa.Index("newest", lines.c.price.desc(), "item", postgresql_include=["weight"]),
        sa.Index("heavy", lines.c.weight, postgresql_where=lines.c.weight > 9),
        sa.Index("one_spelling", sa.func.lower(lines.c.item), lines.c.quantity + 1, unique=True),
        sa.Index("not_built", sa.func.upper(lines.c.item)),
        sa.Index("nor_this", lines.c.item, postgresql_using="gin"),
    ]
    for index in indexes:
        index.create(engine)
    assert differences(engine, model) == [] and len(sa.inspect(engine).get_indexes("lines")) == 4
    for index in indexes:
        index.drop(engine)
    assert differences(engine, model) == ["add_index"] * 3
    with operations(engine) as op:
        op.create_index("one_spelling", "lines", [sa.text("upper(item)")], unique=True)
    assert differences(engine, model) == ["add_index"] * 3 + ["remove_index"]


def test_keys_checks_names_and_rows_can_be_changed(engine):
    with operations(engine) as op:
        op.execute("CREATE SCHEMA other")
        table = op.create_table("t", sa.Column("n", sa.Integer, nullable=False), schema="other")
        op.bulk_insert(table, [{"n": 1}, {"n": 2}])
        op.rename_table("t", "u", schema="other")
        op.create_primary_key("key", "u", ["n"], schema="other")
        op.create_check_constraint("small", "u", sa.column("n") < 5, schema="other")
    for name, n in ("key", 1), ("small", 5):
        with pytest.raises(sa.exc.IntegrityError, match=name), operations(engine) as op:
            op.execute(f"INSERT INTO other.u VALUES ({n})")
        with operations(engine) as op:
            op.drop_constraint(name, "u", schema="other")
            op.execute(f"INSERT INTO other.u VALUES ({n})")
    assert select(engine, "SELECT sum(n) FROM other.u") == [(9,)]


@pytest.mark.parametrize("recreate", ["auto", "always"])
def test_a_batch_written_for_sqlite_runs(engine, recreate):
    with operations(engine) as op:
        op.create_table("t", sa.Column("id", sa.Integer, primary_key=True), sa.Column("a", sa.Text, unique=True))
        op.execute("INSERT INTO t (a) VALUES ('x')")
        with op.batch_alter_table("t", recreate=recreate) as batch:
            batch.alter_column("a", new_column_name="b", nullable=False)
            batch.add_column(sa.Column("c", sa.Integer, server_default="7"))
        op.execute("INSERT INTO t (b) VALUES ('y')")
    assert select(engine, "SELECT * FROM t ORDER BY id") == [(1, "x", 7), (2, "y", 7)]


def test_generated_revisions_go_up_and_down_and_a_failed_one_leaves_nothing(engine, model, tmp_path):
    config = Config(tmp_path / "alembic.ini")
    command.init(config, str(tmp_path / "migrations"))
    environment = """
        from alembic import context
        engine, model = context.config.attributes["given"]
        with engine.connect() as connection:
            context.configure(connection, target_metadata=model)
            with context.begin_transaction():
                context.run_migrations()
    """
    (tmp_path / "migrations/env.py").write_text(textwrap.dedent(environment))
    config = Config(tmp_path / "alembic.ini", attributes={"given": (engine, model)})
    model.drop_all(engine)
    command.revision(config, autogenerate=True)
    command.upgrade(config, "head")
    assert differences(engine, model) == []
    command.downgrade(config, "base")
    assert differences(engine, sa.MetaData()) == []

    failing = tmp_path / "migrations/versions" / command.revision(config).path
    failing.write_text(failing.read_text().replace("pass", "op.drop_table('absent')"))
    with pytest.raises(sa.exc.ProgrammingError, match="absent"):
        command.upgrade(config, "head")
    assert differences(engine, sa.MetaData()) == [] and select(engine, "SELECT * FROM alembic_version") == []
