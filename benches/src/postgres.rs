//! Following a PostgreSQL on loopback, and serving its clients beside it.

use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Float64Type;
use datafusion_merged_index::{Database, Options, Session};
use merged_index_postgres::{Listener, Server, ServerOptions, follow};
use tempfile::TempDir;

use crate::data::tpch;
use crate::engine::quantile;
use crate::keys::Declared;
use crate::load::copies;
use crate::postgres_server::{Postgres, client_of};
use crate::report::{Report, figure};
use crate::settings::{Result, Settings};
use crate::{hierarchy, keys, queries};

const TUNING: [&str; 7] = [
    "wal_level=logical",
    "fsync=on",
    "shared_buffers=3GB",
    "work_mem=512MB",
    "max_wal_size=8GB",
    "random_page_cost=1.1",
    "checkpoint_timeout=1h",
];
const WRITERS: [&str; 7] = ["-n", "-M", "prepared", "-c", "8", "-j", "2"];
const PROBE: &str = "INSERT INTO probes (sent) VALUES (extract(epoch FROM clock_timestamp()))";
/// The join that our merged index has, as a table that each transaction keeps fresh.
const VIEW: &str = "
    CREATE TABLE fresh AS SELECT aid, delta, mtime, abalance FROM pgbench_history JOIN pgbench_accounts USING (aid);
    CREATE INDEX ON fresh (aid);
    CREATE FUNCTION add_entry() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO fresh SELECT aid, NEW.delta, NEW.mtime, abalance FROM pgbench_accounts WHERE aid = NEW.aid; RETURN NULL; END $$;
    CREATE FUNCTION set_balance() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        UPDATE fresh SET abalance = NEW.abalance WHERE aid = NEW.aid; RETURN NULL; END $$;
    CREATE TRIGGER keep AFTER INSERT ON pgbench_history FOR EACH ROW EXECUTE FUNCTION add_entry();
    CREATE TRIGGER keep AFTER UPDATE ON pgbench_accounts FOR EACH ROW EXECUTE FUNCTION set_balance();";
const NO_VIEW: &str = "DROP FUNCTION add_entry, set_balance CASCADE; DROP TABLE fresh";

fn printed(command: &mut Command) -> Result<String> {
    let output = command.output()?;
    if output.status.success() {
        Ok(String::from_utf8(output.stdout)?)
    } else {
        Err(String::from_utf8(output.stderr)?.into())
    }
}

fn psql(port: u16, sql: &str) -> Result<String> {
    printed(client_of("psql", port).args(["-XAtc", sql]))
}

/// It runs for ten rounds, and at least a second.
fn start_pgbench(settings: &Settings, port: u16, flags: &[&str]) -> Result<Child> {
    let seconds = (10.0 * settings.round).ceil().to_string();
    Ok(client_of("pgbench", port).args(["-T", &seconds]).args(flags).stdout(Stdio::piped()).spawn()?)
}

fn figure_after(label: &str, report: &str) -> Result<f64> {
    Ok(report.split_once(label).and_then(|own| own.1.split_whitespace().next()).ok_or("pgbench has failed")?.parse()?)
}

fn rate_of(pgbench: Child) -> Result<f64> {
    let output = pgbench.wait_with_output()?;
    figure_after("tps = ", &String::from_utf8(output.stdout)?)
        .and_then(|own| Ok(output.status.success().then_some(own).ok_or("pgbench has failed")?))
}

fn make_accounts(settings: &Settings, port: u16) -> Result<()> {
    printed(client_of("pgbench", port).args(["-iq", "-s", &(10.0 * settings.scale).ceil().to_string()])).map(drop)
}

struct Ours {
    session: Session,
    server: Server,
    _folder: TempDir,
}

impl Ours {
    async fn start(settings: &Settings) -> Result<Self> {
        let folder = tempfile::tempdir_in(settings.path(""))?;
        let database = follow(Database::open(folder.path(), Options::default()).await?);
        let server = Listener::bind("127.0.0.1:0", ServerOptions::default())?.serve(&database)?;
        Ok(Self { session: database.session()?, server, _folder: folder })
    }

    fn port(&self) -> u16 {
        self.server.address().port()
    }

    async fn subscribe(&self, source: &Postgres, name: &str, tables: &str) -> Result<()> {
        psql(source.port, &format!("CREATE PUBLICATION {name} FOR TABLE {tables}"))?;
        let connection = format!("host=127.0.0.1 port={} user=test dbname=postgres", source.port);
        self.session.sql(&format!("CREATE SUBSCRIPTION {name} CONNECTION '{connection}' PUBLICATION {name}")).await?;
        Ok(())
    }

    /// Waits for a probe, and returns the seconds since the source made it.
    async fn lag_of(&self, probe: i64) -> Result<f64> {
        for _ in 0..60_000 {
            let found =
                self.session.execute("SELECT sent FROM probes WHERE id = ?", &[probe.into()]).await?.collect().await?;
            if let Some(sent) =
                found.iter().find_map(|own| own.column(0).as_primitive::<Float64Type>().iter().flatten().next())
            {
                return Ok(SystemTime::now().duration_since(UNIX_EPOCH)?.as_secs_f64() - sent);
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        Err("the subscription has not caught up".into())
    }

    /// Returns the number of the last probe.
    async fn catch_up(&self, source: &Postgres) -> Result<i64> {
        let probe = psql(source.port, &format!("WITH own AS ({PROBE} RETURNING id) TABLE own"))?.trim().parse()?;
        self.lag_of(probe).await.map(|_| probe)
    }
}

fn script(settings: &Settings, sql: &str) -> Result<String> {
    let file = settings.path("pgbench.sql");
    Ok(std::fs::write(&file, sql).map(|()| file.to_string_lossy().into())?)
}

/// The rates of the source's writers, our lag behind them, and our rate at catching up.
async fn following(settings: &Settings, source: &Postgres, ours: &Ours) -> Result<()> {
    let (mut figures, mut lags) = (<[Vec<f64>; 4]>::default(), Vec::new());
    let write = || start_pgbench(settings, source.port, &WRITERS);
    for _ in 0..settings.runs.min(3) {
        ours.session.sql("ALTER SUBSCRIPTION bank DISABLE").await?;
        let (start, alone) = (Instant::now(), rate_of(write()?)?);
        let behind = start.elapsed();
        ours.session.sql("ALTER SUBSCRIPTION bank ENABLE").await?;
        let mut probe = ours.catch_up(source).await?;
        let catching_up = alone * behind.div_duration_f64(start.elapsed() - behind);

        let probes = start_pgbench(settings, source.port, &["-n", "-R", "50", "-f", &script(settings, PROBE)?])?;
        let (writers, start) = (write()?, Instant::now());
        while start.elapsed() < settings.round().mul_f64(9.5) {
            probe += 1;
            lags.push(1e3 * ours.lag_of(probe).await?);
        }
        let followed = rate_of(probes).and(rate_of(writers))?;

        ours.catch_up(source).await?;
        ours.session.sql("ALTER SUBSCRIPTION bank DISABLE").await?;
        psql(source.port, VIEW)?;
        let with_view = rate_of(write()?)?;
        psql(source.port, NO_VIEW)?;
        ours.session.sql("ALTER SUBSCRIPTION bank ENABLE").await?;
        ours.catch_up(source).await?;
        figures.iter_mut().zip([alone, followed, with_view, catching_up]).for_each(|(all, own)| all.push(own));
    }
    let books = "SELECT count(*), sum(delta), sum(abalance) FROM pgbench_history JOIN pgbench_accounts USING (aid)";
    (psql(source.port, books)? == psql(ours.port(), books)?).then_some(()).ok_or("the followed tables differ")?;
    let mut report = Report::new("following", &["", "Transactions a second", "Median lag, ms", "99th percentile, ms"]);
    let names = [
        "The source alone",
        "The source while we follow",
        "The source with a view kept by triggers",
        "Our catching up",
    ];
    let rates = figures.map(|own| quantile(own, 0.5));
    for (place, (name, rate)) in names.into_iter().zip(rates).enumerate() {
        let lags =
            [0.5, 0.99].map(|share| if place == 1 { figure(quantile(lags.clone(), share)) } else { String::new() });
        report.row(name, [format!("{} ({}x)", figure(rate), figure(rate / rates[0]))].into_iter().chain(lags));
    }
    report.finish(settings)
}

/// The mean milliseconds of a few runs on each, after one that compares their answers.
fn race(settings: &Settings, ports: [u16; 2], sql: &str) -> Result<[f64; 2]> {
    let answer =
        |port| psql(port, sql).map(|own| own.lines().map(String::from).collect::<std::collections::BTreeSet<_>>());
    (answer(ports[0])? == answer(ports[1])?).then_some(()).ok_or_else(|| format!("the answers to {sql} differ"))?;
    let flags = ["-n", "-t", &settings.runs.min(3).to_string(), "-f", &script(settings, sql)?];
    let time = |port| figure_after("latency average = ", &printed(client_of("pgbench", port).args(flags))?);
    Ok([time(ports[0])?, time(ports[1])?])
}

async fn first_copy(settings: &Settings, source: &Postgres, ours: &Ours) -> Result<[f64; 2]> {
    let parquet = tpch::all(settings)?;
    keys::fill_postgres(source, &Declared::all(&parquet, &copies(settings, &parquet, "csv", false)?).await?, 1)?;
    for statement in ["CREATE INDEX ON orders (o_custkey)", "VACUUM (FREEZE, ANALYZE)", "CHECKPOINT"] {
        psql(source.port, statement)?;
    }
    let (names, start) = (Vec::from_iter(parquet.iter().map(|table| table.name)), Instant::now());
    for name in &names {
        printed(client_of("psql", source.port).args(["-Xc", &format!("COPY {name} TO STDOUT")]).stdout(Stdio::null()))?;
    }
    let theirs = start.elapsed();
    ours.subscribe(source, "tpch", &names.join(", ")).await?;
    Ok([start.elapsed() - theirs, theirs].map(|own| own.as_secs_f64()))
}

pub async fn run(settings: &Settings) -> Result<()> {
    let (source, ours) = (Postgres::start_with(&TUNING), Ours::start(settings).await?);
    source.wait_until_ready();
    make_accounts(settings, source.port)?;
    psql(source.port, "CREATE TABLE probes (id bigserial PRIMARY KEY, sent float8)")?;
    ours.subscribe(&source, "bank", "pgbench_accounts, pgbench_branches, pgbench_tellers, pgbench_history, probes")
        .await?;
    ours.session.sql("CREATE MERGED INDEX entries ON pgbench_accounts (aid), pgbench_history (aid)").await?;
    if settings.selects("Following") {
        following(settings, &source, &ours).await?;
    }

    let mut report = Report::new("serving", &["", "Ours", "PostgreSQL"]);
    if settings.selects("Joins") {
        ours.session.sql("ALTER SUBSCRIPTION bank DISABLE").await?;
        report.times("The first copy of TPC-H beside `COPY … TO`, s", &first_copy(settings, &source, &ours).await?);
        ours.session.sql(tpch::SALES).await?;
        ours.session.sql("ALTER SUBSCRIPTION bank ENABLE").await?;
        ours.catch_up(&source).await?;
        let mut writers =
            client_of("pgbench", source.port).args(["-n", "-R", "200", "-T", "3600"]).stdout(Stdio::null()).spawn()?;
        let mut joins = queries::headline().into_iter().take(2).chain(hierarchy::queries().into_iter().take(4));
        let raced = joins.try_for_each(|query| {
            race(settings, [ours.port(), source.port], &query.sql)
                .map(|times| report.times(&format!("{}, ms", query.name), &times))
        });
        writers.kill().and_then(|()| writers.wait())?;
        raced?;
    }
    drop(ours);
    if settings.selects("pgbench") {
        let (ours, mut times) = (Ours::start(settings).await?, [Vec::new(), Vec::new()]);
        let ports = [ours.port(), source.port];
        ports.iter().try_for_each(|&port| make_accounts(settings, port))?;
        for side in [0, 1].repeat(settings.runs.min(3)) {
            times[side].push(1e6 / rate_of(start_pgbench(settings, ports[side], &WRITERS)?)?);
        }
        report.times("`pgbench`, µs for each transaction", &times.map(|own| quantile(own, 0.5)));
    }
    report.finish(settings)
}
