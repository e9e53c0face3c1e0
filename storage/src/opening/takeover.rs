//! Opens a database at a URL for writing, which takes it from any writer that it has.

use merged_index_columns::{Error, ErrorKind, Result};
use tokio::sync::mpsc::UnboundedSender;

use super::checks::{check_kind, not_a_database};
use super::local_folder::{adopt_folder, lock_folder, usual_folder};
use super::recovery::{Start, recover};
use crate::block::RUNS;
use crate::blocking::unblock;
use crate::engine::Engine;
use crate::environment::Garbage;
use crate::files::{Files, Remote};
use crate::manifest::Manifest;
use crate::options::{Layout, Options};

/// Is created twice, to see that the store refuses it.
const PROBE: &str = "PROBE";
const ATTEMPTS: usize = 10;

pub(super) async fn open(remote: Remote, options: Options, garbage: UnboundedSender<Garbage>) -> Result<Engine> {
    if options.layout == Some(Layout::Rows) {
        return Err(Error::invalid("the rows layout keeps every row on the local disk, so it cannot be at a URL"));
    }
    let (url, files) = (remote.url.clone(), Files::remote(remote)?);
    if Manifest::newest(&files).await?.is_none() && files.has_other_files_than(PROBE).await? {
        return Err(not_a_database(url, "it holds other files, and no manifest"));
    }
    if files.create(PROBE, "probe".into()).await? && files.create(PROBE, "probe".into()).await? {
        files.remove(PROBE).await;
        return Err(files.lacks_conditional_writes());
    }

    let mut set_aside = Vec::new();
    for _ in 0..ATTEMPTS {
        // Listed before the claim: a later writer's runs must not be taken for leftovers.
        let runs = files.list(RUNS).await?;
        let newest = Manifest::newest(&files).await?;
        let fresh = || (0, Manifest::empty(options.store.unwrap_or_default(), Layout::Columns));
        let (number, mut manifest) = newest.map_or_else(fresh, |(number, manifest)| (number + 1, manifest));
        check_kind(&manifest, &options, &files)?;

        let (writer, identity) = (rand::random_range(1..u64::MAX), manifest.identity);
        let (previous, given, url) =
            (std::mem::replace(&mut manifest.writer, writer), options.local_folder.clone(), url.clone());
        let settle_in = move || {
            let (folder, stranded) =
                given.map_or_else(|| usual_folder(&url, identity, previous), |given| Ok((given, Vec::new())))?;
            let (folder, lock) = lock_folder(&folder)?;
            Ok((adopt_folder(&folder, &lock, url, previous, writer)?, stranded, folder, lock))
        };
        let (warning, stranded, folder, lock) = unblock(settle_in).await?;
        set_aside.extend(warning);
        if manifest.claim(&files, number).await? == Some(number) {
            let mut engine = recover(Start { folder, lock, files, number, manifest, runs }, options, garbage).await?;
            engine.warnings = [set_aside, stranded].concat();
            engine.warnings.iter().for_each(|warning| log::warn!("{warning}"));
            return Ok(engine);
        }
    }
    Err(Error::new(ErrorKind::Busy, format!("cannot take over database {url}: other writers keep coming first")))
}
