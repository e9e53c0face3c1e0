"""The dialect as programs use it: the ORM, reflection and pandas. SQLAlchemy's own suite is in sqlalchemy_suite."""

import datetime
import decimal
import enum
import importlib
import re
import uuid
from concurrent.futures import ThreadPoolExecutor

import datafusion_merged_index
import pandas
import pytest
import sqlalchemy as sa
from datafusion_merged_index.dialect import MergedIndexDialect
from helpers import ROOT
from sqlalchemy import orm
from sqlalchemy.dialects import postgresql

pytestmark = pytest.mark.filterwarnings("error::sqlalchemy.exc.SAWarning")


class Status(enum.Enum):
    open = 1
    paid = 2


class Base(orm.DeclarativeBase):
    pass


class Order(Base):
    __tablename__ = "order"
    id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    customer: orm.Mapped[str] = orm.mapped_column(sa.String(20), unique=True)
    status: orm.Mapped[Status] = orm.mapped_column(server_default="open")
    version: orm.Mapped[int] = orm.mapped_column()
    lines: orm.Mapped[list["Line"]] = orm.relationship(cascade="all, delete-orphan", order_by="Line.item")
    __mapper_args__ = {"version_id_col": version}  # noqa: RUF012


class Line(Base):
    __tablename__ = "line"
    id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    order_id: orm.Mapped[int] = orm.mapped_column(sa.ForeignKey("order.id"))
    item: orm.Mapped[str] = orm.mapped_column(index=True)
    price: orm.Mapped[decimal.Decimal] = orm.mapped_column(sa.Numeric(9, 2), sa.CheckConstraint("price >= 0"))


@pytest.fixture
def shop(engine):
    Base.metadata.create_all(engine)
    with engine.begin() as connection:
        connection.exec_driver_sql('CREATE MERGED INDEX order_lines ON "order" (id), line (order_id)')
    return engine


def run(engine, *statements):
    with engine.begin() as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)


def a_days_work(engine):
    with orm.Session(engine) as session:
        for n, customer in enumerate(["Ada", "Bo", "Cy", "Di"]):
            lines = [Line(item=item, price=decimal.Decimal(n) + len(item)) for item in ["tea", "milk", "honey"][:n]]
            session.add(Order(customer=customer, lines=lines))
        session.commit()
        session.get(Order, 2).status = Status.paid
        last = session.get(Order, 4)
        last.lines.pop()
        session.delete(session.get(Order, 3))
        with pytest.raises(sa.exc.IntegrityError), session.begin_nested():
            session.add(Order(customer="Ada"))
        session.execute(sa.update(Line).where(Line.item.like("%e%")).values(price=Line.price * 2))
        session.execute(sa.insert(Line), [{"order_id": 1, "item": f"jam {n}", "price": n} for n in range(3)])
        session.commit()
        for load in orm.joinedload, orm.selectinload, orm.subqueryload, orm.lazyload:
            session.expunge_all()
            orders = session.scalars(sa.select(Order).options(load(Order.lines)).order_by(Order.id).limit(3)).unique()
            yield [(own.id, own.status, own.version, [(line.item, line.price) for line in own.lines]) for own in orders]
        size = sa.func.length(Line.item) + 1
        for query in [
            sa.select(Order.customer, sa.func.sum(Line.price)).outerjoin(Line).group_by(Order.customer),
            sa.select(Order.customer).where(Order.lines.any(Line.price > 5), Order.status.in_([*Status])),
            sa.select(Order.id, sa.select(sa.func.count()).where(Line.order_id == Order.id).scalar_subquery()),
            sa.select(size, sa.func.count()).group_by(size),
            sa.select(sa.cast(Order.id / 3 * 10**6, sa.Integer), Order.id // 3).with_for_update(),
            sa.select(Order.customer + "!", sa.case((Order.id > 1, "late"), else_="early")).where(Order.id.not_in([])),
        ]:
            yield sorted(session.execute(query))


@pytest.mark.filterwarnings("ignore:.*does .not. support Decimal")
def test_the_orm_does_what_it_does_on_sqlite(shop):
    lite = sa.create_engine("sqlite://")
    Base.metadata.create_all(lite)
    assert [*a_days_work(shop)] == [*a_days_work(lite)]
    lite.dispose()
    Base.metadata.drop_all(shop)
    assert sa.inspect(shop).get_table_names() == []


@pytest.mark.parametrize("escape", ["/", "\\", "'", "."])
def test_like_escapes_as_in_sqlite(engine, escape):
    texts = [f"a{own}b" for own in ["%", "_", "x", "\\", "\\\\", "\\%", escape, escape + "%", "\n", "1"]]
    table = sa.Table("t", sa.MetaData(), column := sa.Column("v", sa.Text))

    def found(engine):
        with engine.begin() as connection:
            table.create(connection)
            connection.execute(table.insert(), [{"v": text} for text in texts])
            for text in texts:
                for test in column.contains, column.istartswith:
                    yield sorted(connection.scalars(table.select().where(test(text, escape=escape, autoescape=True))))

    assert [*found(engine)] == [*found(sa.create_engine("sqlite://", poolclass=sa.NullPool))]


def test_an_orm_join_is_merged_and_holds_the_rows(shop):
    query = sa.select(Order.customer, Line.item).join(Line).compile(shop)
    with shop.connect() as connection:
        assert "MergedIndexJoinExec" in str(connection.exec_driver_sql(f"EXPLAIN {query}").all())
        assert {*connection.scalars(sa.text("SELECT stored_in FROM merged_index.tables"))} == {"order_lines"}


def test_many_new_objects_each_get_their_own_key(shop):
    with orm.Session(shop, expire_on_commit=False) as session:
        session.add_all(orders := [Order(customer=str(n)) for n in range(1200)])
        session.commit()
        assert dict(session.execute(sa.select(Order.id, Order.customer)).all()) == {o.id: o.customer for o in orders}


def test_postgresqls_upsert_works(shop):
    insert = postgresql.insert(Order).values(customer="Ada", version=1)
    upsert = insert.on_conflict_do_update(index_elements=["customer"], set_={"version": Order.version + 1})
    with shop.begin() as connection:
        assert [connection.scalar(upsert.returning(Order.version)) for _ in range(2)] == [1, 2]
        assert connection.execute(insert.on_conflict_do_nothing()).rowcount == 0


def test_postgresqls_json_operators_work(engine):
    document = sa.cast({"a": [1, 2]}, postgresql.JSONB)
    query = sa.select(document.has_key("a"), document.has_key("b"), document.contains({"a": [2]}), document["a"][1])
    with engine.connect() as connection:
        assert connection.execute(query).one() == (True, False, True, 2)


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (sa.SmallInteger(), 7),
        (sa.Float(), 0.1),
        (sa.Numeric(), decimal.Decimal("0.1")),
        (sa.CHAR(3), "abc"),
        (sa.LargeBinary(), b"\0"),
        (sa.DateTime(), datetime.datetime.fromisoformat("9999-12-31 23:59:59.999999")),
        (sa.DateTime(timezone=True), datetime.datetime.fromisoformat("2024-01-01 01:00:00+05:30")),
        (sa.Interval(), datetime.timedelta(days=1, microseconds=2)),
        (sa.Uuid(), uuid.UUID(int=7)),
        (sa.Enum("it's", "b, c)", name="odd"), "it's"),
        (postgresql.ENUM("a", "b", name="named"), "b"),
        (sa.JSON(), {"a": [1, None]}),
        (postgresql.JSONB(), {"a": [1, None]}),
        (sa.ARRAY(sa.Integer, dimensions=2), [[1], [2]]),
    ],
    ids=repr,
)
def test_a_reflected_column_has_its_models_type_and_values(engine, kind, value):
    model = sa.Table("t", sa.MetaData(), sa.Column("v", kind))
    model.create(engine)
    reflected = sa.Table("t", sa.MetaData(), autoload_with=engine)
    assert reflected.c.v.type.compile(engine.dialect) == kind.compile(engine.dialect)
    with engine.begin() as connection:
        for table in model, reflected:
            connection.execute(table.insert(), {"v": value})
        assert connection.scalars(model.select()).all() == connection.scalars(reflected.select()).all() == [value] * 2
    model.drop(engine)


def test_a_reflected_schema_makes_the_same_tables(engine, tmp_path):
    run(
        engine,
        "CREATE SCHEMA other",
        """CREATE TABLE other."a, ""b"" (" (
            id BIGINT GENERATED ALWAYS AS IDENTITY (START WITH 5 INCREMENT BY 2) CONSTRAINT k PRIMARY KEY,
            "check" CHARACTER VARYING(19) NOT NULL DEFAULT 'a''; NOT NULL, (', "X y" INT DEFAULT 1 + 2,
            twice INT GENERATED ALWAYS AS ("X y" * 2) STORED,
            CONSTRAINT same CHECK ("X y" < 9 AND "check" <> ')'), UNIQUE NULLS NOT DISTINCT ("X y", "check"))""",
        """CREATE TABLE child (
            id INT NOT NULL AUTOINCREMENT, parent BIGINT, name TEXT, CONSTRAINT own_key PRIMARY KEY (id),
            CONSTRAINT same CHECK (id > 0),
            FOREIGN KEY (parent) REFERENCES other."a, ""b"" (" MATCH FULL ON UPDATE CASCADE ON DELETE SET NULL
                DEFERRABLE INITIALLY DEFERRED)""",
        "CREATE INDEX by_name ON child (name, id) INCLUDE (parent)",
        "CREATE UNIQUE INDEX one_name ON child (lower(name), parent) WHERE id > 5",
    )
    copy, tables = sa.create_engine(f"merged_index:///{tmp_path}/copy.db"), sa.MetaData()
    tables.reflect(engine)
    run(copy, "CREATE SCHEMA other")
    tables.create_all(copy)
    with engine.connect() as first, copy.connect() as second:
        for name in "child", 'other."a, ""b"" ("':
            definitions = [own.exec_driver_sql(f"SHOW CREATE TABLE {name}").one()[3] for own in (first, second)]
            assert sorted(re.split(r"[, ;\n()]+", definitions[0])) == sorted(re.split(r"[, ;\n()]+", definitions[1]))
    copy.dispose()


def test_tables_from_sql_are_reflected(engine):
    run(
        engine,
        "CREATE TYPE mood AS ENUM ('sad', 'glad')",
        "CREATE TABLE a (id SERIAL PRIMARY KEY, mood mood, n INT UNSIGNED, pair STRUCT<x INT, y TEXT>, at TIMESTAMPTZ)",
        "CREATE TABLE b (id INT)",
        "CREATE MERGED INDEX both_tables ON a (id), b (id)",
        "CREATE VIEW v AS SELECT id, at, 1.5::DECIMAL(4, 1) AS d, ['a'] AS list FROM a",
    )
    inspector = sa.inspect(engine)
    with pytest.warns(sa.exc.SAWarning, match="STRUCT"):
        key, mood, n, pair, at = inspector.get_columns("a")
    assert key["autoincrement"] and mood["type"].enums == ["sad", "glad"] and at["type"].timezone
    assert (str(n["type"]), str(pair["type"])) == ("BIGINT", "NULL")
    assert inspector.get_indexes("a") == []
    in_view = [column["type"].compile(engine.dialect) for column in inspector.get_columns("v")]
    assert in_view == ["INTEGER", "TIMESTAMP(6) WITH TIME ZONE", "DECIMAL(4, 1)", "TEXT[]"]
    assert inspector.get_view_definition("v").startswith("SELECT id")
    run(engine, "ALTER TABLE a RENAME TO c")
    run(engine, f"ALTER TABLE c DROP CONSTRAINT {inspector.get_pk_constraint('c')['name']}")


def test_a_temporary_table_is_listed_apart(engine):
    with engine.connect() as connection:
        connection.exec_driver_sql("CREATE TEMPORARY TABLE t (n INT NOT NULL)")
        inspector = sa.inspect(connection)
        assert (inspector.get_table_names(), inspector.get_temp_table_names()) == ([], ["t"])
        assert [(own["name"], own["nullable"]) for own in inspector.get_columns("t")] == [("n", False)]


@pytest.mark.parametrize("method", [None, "multi"])
def test_pandas_writes_and_reads(engine, method):
    frame = pandas.DataFrame(
        {
            "n": [1, 2**40, 3],
            "Share %": [0.1, None, 1e300],
            "name": ["Ada", None, "ü"],
            "is_new": [True, False, True],
            "at": pandas.to_datetime(["2024-01-01 01:02:03.000004", None, "1900-01-01 00:00:00.0"]).as_unit("us"),
        }
    )
    frame["instant"] = frame["at"].dt.tz_localize("UTC")
    assert frame.to_sql("t", engine, method=method) == 3
    assert frame.to_sql("t", engine, method=method, if_exists="replace", chunksize=2) == 3
    for source in "t", "SELECT * FROM t":
        found = pandas.read_sql(source, engine, index_col="index").sort_index().rename_axis(None)
        pandas.testing.assert_frame_equal(found, frame, check_dtype=False)
    frame.to_sql("t", engine, method=method, if_exists="append")
    chunks = pandas.read_sql(sa.text("SELECT n FROM t WHERE n < :most"), engine, params={"most": 9}, chunksize=3)
    assert [len(chunk) for chunk in chunks] == [3, 1]
    assert pandas.read_sql("SELECT name FROM t WHERE n = ?", engine, params=(1,))["name"].tolist() == ["Ada"] * 2


def test_a_pool_serves_threads_beside_a_context(shop, folder):
    def add(n):
        with orm.Session(shop) as session, session.begin():
            session.add(Order(customer=str(n)))

    with datafusion_merged_index.connect(folder) as ctx, ThreadPoolExecutor(8) as pool:
        [*pool.map(add, range(40))]
        assert ctx.table('"order"').count() == 40


def test_a_pool_replaces_a_closed_connection(shop, folder):
    engine = sa.create_engine(f"merged_index:///{folder}", pool_pre_ping=True)
    with engine.connect() as connection:
        first = connection.connection.dbapi_connection
    first.close()
    with engine.connect() as connection:
        assert not connection.connection.dbapi_connection.in_transaction
        assert connection.scalars(sa.select(Order.id)).all() == []
    engine.dispose()


def test_a_url_has_a_path_and_settings():
    def arguments(url):
        return MergedIndexDialect().create_connect_args(sa.make_url(url))

    assert arguments("merged_index://") == ([":memory:"], {})
    assert arguments("merged_index:///s3://bucket/shop") == (["s3://bucket/shop"], {})
    settings = {"read_only": True, "memory_limit": 9, "write_timeout": 0.5}
    assert arguments("merged_index:////a/b?read_only=true&memory_limit=9&write_timeout=.5") == (["/a/b"], settings)
    for wrong in "shop.db", "/a?timeout=1", "/a?cache_bytes=much", "/a?store=sled&store=fjall":
        with pytest.raises(sa.exc.ArgumentError):
            arguments(f"merged_index://{wrong}")


def test_a_database_in_memory_outlasts_a_checkout():
    engine = sa.create_engine("merged_index://")
    Base.metadata.create_all(engine)
    assert sa.inspect(engine).get_table_names() == ["line", "order"]
    engine.dispose()


def test_the_entry_point_names_the_dialect():
    module, name = re.search(r'(?m)^merged_index = "(.+):(.+)"', (ROOT / "python/pyproject.toml").read_text()).groups()
    assert getattr(importlib.import_module(module), name) is MergedIndexDialect
