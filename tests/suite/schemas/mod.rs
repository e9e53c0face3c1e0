//! Constraints, definitions, dumps and exports, most of them judged by PostgreSQL.

mod dumps;
mod model;
mod pair;
mod stored;

use crate::fixture::{Fixture, KINDS, files_under, options};
use crate::postgres::Postgres;
use pair::Pair;

#[tokio::test(flavor = "multi_thread")]
async fn each_statement_gives_what_it_gives_in_postgres() {
    let (server, mut faults) = (Postgres::start(), Vec::new());
    for file in files_under("tests/schemas/statements".as_ref()) {
        let text = std::fs::read_to_string(&file).unwrap();
        for (store, layout) in [KINDS[0], KINDS[3]] {
            let ours = Fixture::with(options(|own| (own.store, own.layout) = (Some(store), Some(layout))), "").await;
            let pair = Pair::afresh(ours, &server).await;
            for statement in datafusion_merged_index::split_script(&text).statements {
                faults.extend(pair.compare(statement).await.err().map(|fault| format!("{}: {fault}", file.display())));
            }
            pair.ours.run("VERIFY").await;
            if !faults.is_empty() {
                break;
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
