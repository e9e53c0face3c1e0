//! What is ours alone: what lasts when a database is opened again, what is rewritten, and what is suggested.

use datafusion::prelude::SessionContext;
use datafusion_merged_index::{Change, ConstraintKind, violation};

use crate::fixture::{Fixture, KINDS, copy_folder, files_under, options};

const SHOP: &str = "CREATE TABLE customer (id INT PRIMARY KEY, email TEXT UNIQUE);
    CREATE TABLE orders (id INT PRIMARY KEY, customer INT NOT NULL REFERENCES customer ON DELETE CASCADE, note TEXT);
    CREATE TABLE lines (orders INT REFERENCES orders ON DELETE CASCADE, n INT CHECK (n >= 0), PRIMARY KEY (orders, n));";

async fn shop(fixture: &Fixture, customers: usize) {
    let rows = format!(
        "INSERT INTO customer SELECT value, 'c' || value FROM range({customers});
         INSERT INTO orders SELECT value, value / 2, 'o' || value FROM range({});
         INSERT INTO lines SELECT value / 3, value % 3 FROM range({})",
        2 * customers,
        6 * customers
    );
    fixture.run(&format!("{SHOP} {rows}")).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_violation_at_the_end_of_a_statement_that_spills_changes_nothing() {
    let small = options(|own| (own.sort_bytes, own.checkpoint_bytes, own.block_rows) = (64 << 10, 16 << 10, 512));
    let fixture = Fixture::with(small, "").await;
    shop(&fixture, 5000).await;
    fixture.run("CREATE MERGED INDEX sales ON customer JOIN orders ON orders.customer = customer.id JOIN lines ON lines.orders = orders.id").await;
    fixture.run("CREATE TABLE claim (orders INT, n INT, FOREIGN KEY (orders, n) REFERENCES lines); INSERT INTO claim VALUES (9999, 2)").await;
    let all = "SELECT count(*), sum(id), count(DISTINCT email), (SELECT count(*) FROM orders), (SELECT sum(n) FROM lines) FROM customer";
    let before = fixture.rows(all).await;
    let faulty = [
        ("DELETE FROM customer", "claim_orders_n_fkey"),
        ("INSERT INTO lines SELECT value, 7 FROM range(10001)", "lines_orders_fkey"),
        ("INSERT INTO lines SELECT value, CASE value WHEN 9999 THEN -1 ELSE 7 END FROM range(10000)", "lines_n_check"),
        ("UPDATE customer SET email = 'd' || (id % 4999)", "customer_email_key"),
        ("UPDATE orders SET id = id + 1", "lines_orders_fkey"),
    ];
    for (sql, name) in faulty {
        assert_eq!(violation(&fixture.try_rows(sql).await.unwrap_err()).unwrap().name, name);
        assert_eq!(fixture.rows(all).await, before, "{sql}");
    }
    fixture.run("DELETE FROM customer WHERE id < 4999; VERIFY").await;
    assert_eq!(fixture.rows(all).await, ["1 4999 1 2 6"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn every_way_of_writing_keeps_the_constraints() {
    let fixture = Fixture::new("").await;
    shop(&fixture, 3).await;
    std::fs::write(fixture.path("lines.csv"), "orders,n\n99,0\n").unwrap();
    let statements = [
        &format!("COPY lines FROM '{}'", fixture.path("lines.csv")),
        "INSERT OR REPLACE INTO lines VALUES (99, 0)",
        "INSERT OVERWRITE lines VALUES (99, 0)",
        "MERGE INTO lines USING (VALUES (99)) v (o) ON o = orders WHEN NOT MATCHED THEN INSERT VALUES (o, 0)",
        "CREATE TABLE more (orders BIGINT REFERENCES orders) AS SELECT 99",
    ];
    let mut errors = Vec::new();
    for sql in statements {
        errors.push(fixture.try_rows(sql).await.unwrap_err());
    }
    let orphan = fixture.session.sql("SELECT 99 AS orders, 0 AS n").await.unwrap().collect().await.unwrap().remove(0);
    let plain = SessionContext::new();
    plain.register_table("lines", fixture.session.context().table_provider("lines").await.unwrap()).unwrap();
    errors.push(plain.sql("INSERT INTO lines VALUES (99, 0)").await.unwrap().collect().await.unwrap_err());
    errors.push(
        fixture.database.apply_changes("feed", 1, &[Change::Upsert("lines".into(), orphan.clone())]).await.unwrap_err(),
    );
    let mut transaction = fixture.database.begin().await.unwrap();
    errors.push(transaction.insert("lines", &orphan).await.unwrap_err());
    for error in errors {
        assert_eq!(violation(&error).map(|own| own.kind), Some(ConstraintKind::ForeignKey), "{error}");
        assert!(error.to_string().contains("(orders) = (99)"), "{error}");
    }
    let first = fixture.session.sql("SELECT 0 AS id").await.unwrap().collect().await.unwrap().remove(0);
    transaction.delete("customer", &first).await.unwrap();
    transaction.commit().await.unwrap();
    assert_eq!(fixture.rows("SELECT count(*) FROM lines").await, ["12"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn renaming_and_dropping_a_column_write_no_rows() {
    let fixture = Fixture::with(options(|own| own.block_rows = 16), "").await;
    shop(&fixture, 100).await;
    fixture.run("ALTER TABLE orders ADD COLUMN rank INT; UPDATE orders SET rank = -id; CREATE MERGED INDEX m ON orders (id), lines (orders); OPTIMIZE").await;
    let fixture = fixture.reopen().await;
    let runs = || files_under(&fixture.folder.path().join("db/runs"));
    let before = runs();
    fixture.run("ALTER TABLE orders DROP COLUMN note, ADD COLUMN note INT; ALTER TABLE orders RENAME id TO k; ALTER TABLE orders RENAME TO sale").await;
    assert!(!before.is_empty() && runs().iter().all(|file| before.contains(file)));
    let query = "SELECT k, rank, note, n FROM sale JOIN lines ON k = orders WHERE rank BETWEEN -8 AND -7 AND n = 1";
    assert_eq!(fixture.sorted(query).await, ["7 -7 NULL 1", "8 -8 NULL 1"]);
    fixture.run("UPDATE sale SET note = 5 WHERE k = 8; OPTIMIZE; VERIFY").await;
    assert_eq!(fixture.reopen().await.sorted(query).await, ["7 -7 NULL 1", "8 -8 5 1"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sequence_gives_no_number_again_after_a_crash() {
    for (store, layout) in KINDS {
        let settings = options(|own| (own.store, own.layout, own.sync_commits) = (Some(store), Some(layout), true));
        let fixture =
            Fixture::with(settings.clone(), "CREATE TABLE t (id SERIAL, v INT); CREATE SEQUENCE s START 10").await;
        fixture.run("INSERT INTO t (v) VALUES (1), (2); DELETE FROM t; SELECT nextval('s')").await;
        // The files as a killed process would leave them.
        let copy = tempfile::tempdir().unwrap();
        copy_folder(fixture.folder.path(), copy.path());
        let copy = Fixture::open(copy, settings).await;
        assert_eq!(copy.rows("INSERT INTO t (v) VALUES (nextval('s')) RETURNING *").await, ["3 11"]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_program_may_declare_its_views_and_schemas_at_each_start() {
    let start = |limit| {
        format!(
            "DROP TABLE IF EXISTS t; CREATE TABLE t AS SELECT value AS n FROM range(9); CREATE VIEW v AS SELECT * FROM t WHERE n < {limit};
             CREATE SCHEMA scratch; CREATE TABLE scratch.x AS SELECT {limit} AS n; CREATE VIEW scratch.w AS SELECT n FROM v;
             CREATE TEMP TABLE own AS SELECT 1 AS n; CREATE VIEW mine AS SELECT * FROM own JOIN t USING (n)"
        )
    };
    let all = "SELECT (SELECT count(*) FROM scratch.w), (SELECT n FROM scratch.x)";
    let fixture = Fixture::new(&start(3)).await;
    assert!(fixture.error("CREATE VIEW v AS SELECT 1").await.contains("already exists"));
    let fixture = fixture.reopen().await;
    assert_eq!(fixture.rows(all).await, ["3 3"]);
    assert!(fixture.error("SELECT * FROM mine").await.contains("not found"));
    fixture.run(&start(5)).await;
    assert_eq!(fixture.rows(all).await, ["5 5"]);

    fixture.database.session().unwrap().sql("CREATE VIEW v AS SELECT * FROM t").await.unwrap();
    assert_eq!(fixture.rows(all).await, ["5 5"], "a session keeps the view that it declared");
    let fixture = fixture.reopen().await;
    assert_eq!(fixture.rows(all).await, ["9 3"], "the stored table was hidden, and not replaced");
    fixture.run("DROP TABLE t; SELECT * FROM information_schema.columns").await;
    assert!(fixture.error("SELECT * FROM v").await.contains("table t was dropped"));

    let reader = Fixture::open(fixture.close(), options(|own| own.read_only = true)).await;
    reader.run("CREATE VIEW v AS SELECT 7 AS n; CREATE SCHEMA scratch; CREATE TABLE scratch.y AS SELECT 1; CREATE SCHEMA other").await;
    assert_eq!(reader.rows("SELECT * FROM v, scratch.y").await, ["7 1"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn suggested_indexes_run_and_serve_the_joins() {
    let fixture = Fixture::new("CREATE TABLE state (id INT PRIMARY KEY); INSERT INTO state VALUES (1)").await;
    shop(&fixture, 200).await;
    fixture
        .run("ALTER TABLE customer ADD state INT REFERENCES state; ALTER TABLE lines ADD buyer INT REFERENCES customer")
        .await;
    let suggestions = fixture.session.sql("SUGGEST MERGED INDEXES").await.unwrap().collect().await.unwrap();
    let [suggestion] = &crate::fixture::cells(&suggestions)[..] else { panic!("{suggestions:?}") };
    assert!(
        suggestion[1].contains("lines (1200 rows) refers to orders (400 rows)") && !suggestion[0].contains("state")
    );
    fixture.run(&suggestion[0]).await;
    let plan = fixture
        .plan("SELECT email, note, n FROM customer c JOIN orders o ON o.customer = c.id JOIN lines ON orders = o.id")
        .await;
    assert!(plan.contains("MergedIndexJoinExec") && !plan.contains("HashJoin"), "{plan}");
    assert!(fixture.rows("SUGGEST MERGED INDEXES").await.is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_join_that_a_foreign_key_proves_is_not_run() {
    let fixture = Fixture::new("").await;
    shop(&fixture, 3).await;
    let query = "SELECT c.id, note FROM orders o JOIN customer c ON c.id = o.customer";
    fixture.run(&format!("PREPARE own AS {query}")).await;
    assert!(
        !fixture.plan(query).await.contains("Join")
            && fixture.plan(&format!("{query} WHERE email > 'c1'")).await.contains("Join")
    );
    let rows = fixture.sorted(query).await;
    fixture
        .run("ALTER TABLE orders DROP CONSTRAINT orders_customer_fkey; INSERT INTO orders VALUES (50, 50, 'lost')")
        .await;
    fixture.run("ALTER TABLE orders ADD FOREIGN KEY (customer) REFERENCES customer NOT VALID").await;
    assert_eq!((rows.len(), &rows), (6, &fixture.sorted("EXECUTE own").await));
}
