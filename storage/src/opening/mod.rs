//! The three ways to open a database: to write in a folder, to write at a URL, and to read.

mod checks;
mod folder;
mod local_folder;
mod reader;
mod recovery;
mod takeover;
mod trial;

use std::path::Path;

use merged_index_columns::Result;
use tokio::sync::mpsc::UnboundedSender;

use checks::not_a_database;
pub(crate) use reader::load_version;

use crate::engine::Engine;
use crate::environment::Garbage;
use crate::files::{Files, Remote, is_url};
use crate::options::Options;

pub(crate) async fn open(location: &Path, options: Options, garbage: UnboundedSender<Garbage>) -> Result<Engine> {
    let remote = is_url(location).then(|| Remote::new(location, &options.storage_options)).transpose()?;
    match (remote, options.read_only) {
        (None, false) => folder::open(location, options, garbage).await,
        (Some(remote), false) => takeover::open(remote, options, garbage).await,
        (Some(remote), true) => reader::open(Files::remote(remote)?, options, garbage).await,
        (None, true) if location.is_dir() => {
            reader::open(Files::local(&folder::full_path(location)?)?, options, garbage).await
        }
        (None, true) => Err(not_a_database(location.display(), "there is no such folder")),
    }
}
