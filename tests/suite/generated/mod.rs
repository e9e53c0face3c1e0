//! Wide SQL from a seeded generator, judged by PostgreSQL and by its own parts.
//!
//! Each seed is one database and a hundred statements. `SEEDS=0..2500` makes a long run. A fault is
//! shrunk to a case file in `target/faults`. With `KEEP_DATA=1` only its statement is, which is quicker.

mod answers;
mod choices;
mod conditions;
mod expressions;
mod judge;
mod queries;
mod reports;
mod setup;
mod shrinking;
mod sources;
mod tables;
mod totals;
mod trials;
mod writer;

use judge::{Judge, Verdict};
use setup::Setup;
use shrinking::Fault;
use trials::Trial;

use crate::fixture::seeds;
use crate::postgres::Postgres;

const STATEMENTS: u64 = 100;

/// An unoptimized build needs more stack for the deepest of them than a test's thread has. This is a main thread's.
#[test]
fn generated_statements_give_the_rows_that_postgresql_gives() {
    let judge = || tokio::runtime::Runtime::new().unwrap().block_on(judge_all());
    std::thread::Builder::new().stack_size(8 << 20).spawn(judge).unwrap().join().unwrap();
}

async fn judge_all() {
    let server = Postgres::start();
    let (oracle, second_oracle) = (server.connect().await, server.connect().await);
    let (mut agreed, mut refused, mut unjudged, mut faults) = (0, 0, 0, Vec::new());
    for seed in seeds(12) {
        let setup = Setup::new(seed);
        let judge = Judge::new(&setup, &oracle).await.unwrap();
        for number in seed * STATEMENTS..(seed + 1) * STATEMENTS {
            let choices = Trial::choices(number);
            match judge.verdict(&Trial::of(&choices)).await {
                Verdict::Agreed => agreed += 1,
                Verdict::Refused => refused += 1,
                Verdict::Unjudged => unjudged += 1,
                verdict => {
                    let mut fault = Fault { setup: setup.clone(), choices, verdict };
                    // Each try at a statement that hangs would take long.
                    if !matches!(fault.verdict, Verdict::Hung) {
                        fault.shrink_statement(&judge).await;
                        if std::env::var_os("KEEP_DATA").is_none() {
                            fault.shrink_setup(&second_oracle).await;
                        }
                    }
                    let path = format!("target/faults/{number}.slt");
                    std::fs::create_dir_all("target/faults")
                        .and_then(|()| std::fs::write(&path, fault.case_file()))
                        .unwrap();
                    faults.push(path);
                }
            }
        }
    }
    println!("{agreed} agreed, {refused} refused, {unjudged} unjudged");
    assert!(faults.is_empty(), "see {faults:?}");
    assert!(agreed > 4 * (refused + unjudged), "too few statements were compared");
}
