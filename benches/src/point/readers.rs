//! What each reader of single rows gains over the more general one that could do its work.

use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::array::{ArrayRef, Int32Array, RecordBatch};
use datafusion::common::{JoinType, ScalarValue};
use datafusion_merged_index::{Database, Lookup, Options, Snapshot};
use futures::TryStreamExt;
use rand::prelude::*;

use super::design::{Design, Kind};
use crate::data::tpcc::{self, Size};
use crate::digest::Digest;
use crate::engine::quantile;
use crate::report::Report;
use crate::settings::{Result, Settings};

const KEYS: usize = 5000;
const STOCK_KEY: [&str; 2] = ["s_w_id", "s_i_id"];

#[derive(Clone, Copy)]
enum Way<'a> {
    /// All the primary keys in one call.
    Together,
    KeyByKey(&'a Lookup),
    /// A scan for each key.
    Scans(&'a Lookup),
}

impl Way<'_> {
    async fn read(self, snapshot: &Snapshot, keys: &[[i32; 2]]) -> Result<Digest> {
        let mut digest = Digest::default();
        let mut add = |rows: RecordBatch| digest.add(rows.columns(), rows.num_rows());
        let values = keys.iter().map(|key| key.map(ScalarValue::from));
        match self {
            Self::Together => {
                let column =
                    |place: usize| Arc::new(keys.iter().map(|key| key[place]).collect::<Int32Array>()) as ArrayRef;
                let keys = RecordBatch::try_from_iter(STOCK_KEY.into_iter().zip([column(0), column(1)]))?;
                add(snapshot.get_all("stock", &keys).await?);
            }
            Self::KeyByKey(lookup) => {
                for key in values {
                    add(lookup.key(snapshot, &key).await?);
                }
            }
            Self::Scans(lookup) => {
                for key in values {
                    let batches: Vec<_> = lookup.range(snapshot, &key[..]..=&key[..])?.try_collect().await?;
                    batches.into_iter().for_each(&mut add);
                }
            }
        }
        Ok(digest)
    }
}

/// At a tenth of the usual size, which the cache holds in every form.
pub async fn run(settings: &Settings) -> Result<()> {
    let settings = &settings.at_scale(settings.scale / 10.0)?;
    let folder = Design::USUAL.load(Kind::Merged, settings, &tpcc::tables(settings)?).await?;
    let database = Database::open(&folder, Options::default()).await?;
    let (snapshot, size, mut random) = (database.snapshot(), Size::of(settings.scale), StdRng::seed_from_u64(1));
    let key = |_| [random.random_range(1..=size.warehouses), random.random_range(1..=size.items)];
    let keys: Vec<_> = (0..KEYS.min(size.items as usize / 20)).map(key).collect();
    let stock = snapshot.prepare_rows("stock", &STOCK_KEY, &[])?;
    let join = snapshot.prepare_join("stock_lines", JoinType::Inner, &[])?;

    let mut report = Report::new("readers", &["µs for each key", "Its own way", "The general way"]);
    for (name, ways) in [
        ("Many primary keys at once, beside key by key", [Way::Together, Way::KeyByKey(&stock)]),
        ("One key's rows, beside a scan of that key", [Way::KeyByKey(&stock), Way::Scans(&stock)]),
        ("One key's join, beside the scan's join", [Way::KeyByKey(&join), Way::Scans(&join)]),
    ] {
        if ways[0].read(&snapshot, &keys).await? != ways[1].read(&snapshot, &keys).await? {
            return Err(format!("{name}: the two ways disagree").into());
        }
        let mut times = [Vec::new(), Vec::new()];
        for _ in 0..settings.runs {
            for (way, times) in ways.iter().zip(&mut times) {
                let start = Instant::now();
                way.read(&snapshot, &keys).await?;
                times.push(start.elapsed().as_secs_f64() * 1e6 / keys.len() as f64);
            }
        }
        report.times(name, &times.map(|times| quantile(times, 0.5)));
    }
    report.finish(settings)
}
