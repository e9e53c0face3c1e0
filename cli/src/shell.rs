//! Runs one statement and shows its result.

use std::sync::Arc;
use std::time::Instant;

use datafusion::error::Result;
use datafusion_cli::object_storage::instrumented::InstrumentedObjectStoreRegistry;
use datafusion_cli::print_options::PrintOptions;
use datafusion_merged_index::{Database, Session};

use crate::arguments::Arguments;
use crate::context::build_context;
use crate::{outside, progress};

pub struct Shell {
    pub session: Session,
    pub printing: PrintOptions,
    /// How many scripts are running, each included by the last.
    pub script_depth: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    GoOn,
    Quit,
}

impl Shell {
    pub async fn new(database: &Database, arguments: &Arguments) -> Result<Self> {
        let stores =
            Arc::new(InstrumentedObjectStoreRegistry::new().with_profile_mode(arguments.object_store_profiling));
        let context = build_context(arguments, stores.clone())?;
        context.refresh_catalogs().await?;
        let Arguments { format, quiet, maxrows, color, .. } = *arguments;
        Ok(Self {
            session: database.install(&context)?,
            printing: PrintOptions { format, quiet, maxrows, color, instrumented_registry: stores },
            script_depth: 0,
        })
    }

    pub fn print_notes(&self) {
        self.session.take_notes().iter().for_each(|note| eprintln!("Note: {note}"));
    }

    pub async fn run_statement(&self, sql: &str) -> Result<()> {
        let start = Instant::now();
        let frame = match outside::run(&self.session, sql, &self.printing).await? {
            Some(frame) => frame,
            None => progress::shown(self.session.sql(sql)).await?,
        };
        self.print_notes();
        let is_listing = sql.get(..4).is_some_and(|word| word.eq_ignore_ascii_case("show"));
        self.print(frame, is_listing, start).await
    }
}
