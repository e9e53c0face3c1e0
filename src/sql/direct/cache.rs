//! A session's compiled statements, by their templates. It empties itself when anything that they rest on changes.

use std::collections::{BTreeSet, HashMap};
use std::sync::atomic::Ordering;
use std::sync::{Arc, LazyLock};

use datafusion::config::{ConfigOptions, Dialect};
use datafusion::execution::SessionState;
use merged_index_dialect::built_in_state;
use merged_index_optimizer_rules::MergedIndexConfig;
use merged_index_storage::Catalog;
use parking_lot::Mutex;

use super::compiled::Compiled;
use crate::runner::Runner;

const MAX_TEMPLATES: usize = 512;
const MAX_TEXT_BYTES: usize = 1 << 20;
/// Of one template, for values of different types.
const MAX_VARIANTS: usize = 16;

pub(crate) type Cache = Mutex<Entries>;

#[derive(Default)]
pub(crate) struct Entries {
    basis: Option<Basis>,
    entries: HashMap<String, Entry>,
    text_bytes: usize,
    /// Counts the uses of all entries.
    clock: u64,
}

/// Whoever changes the catalog or the options must copy them, because this holds them.
struct Basis {
    catalog: Arc<Catalog>,
    options: Arc<ConfigOptions>,
    rules: [usize; 2],
    definitions: u64,
    allows_direct: bool,
}

#[derive(Default)]
pub(super) struct Entry {
    /// The newest is last.
    pub variants: Vec<Arc<Compiled>>,
    compilations: u64,
    uses: u64,
    last_use: u64,
    is_declined: bool,
}

impl Entry {
    /// Not if most of its uses have needed that.
    pub fn is_worth_compiling(&self) -> bool {
        !self.is_declined && (self.compilations < 4 * MAX_VARIANTS as u64 || 2 * self.compilations < self.uses)
    }

    pub fn add(&mut self, compiled: Option<Arc<Compiled>>) {
        self.compilations += 1;
        // Where other values have been compiled, the fault is in these.
        self.is_declined = compiled.is_none() && self.variants.is_empty();
        self.variants.extend(compiled);
        self.variants.drain(..self.variants.len().saturating_sub(MAX_VARIANTS));
    }
}

/// A program's own rule could change what a statement means, so it must see each one.
fn allows_direct(state: &SessionState) -> bool {
    fn rules_of(state: &SessionState) -> impl Iterator<Item = &str> {
        state.analyzer().rules.iter().map(|rule| rule.name()).chain(state.optimizers().iter().map(|rule| rule.name()))
    }
    static USUAL: LazyLock<BTreeSet<String>> =
        LazyLock::new(|| rules_of(&crate::planning::with_our_planning(built_in_state())).map(String::from).collect());
    let options = state.config_options();
    MergedIndexConfig::runs_directly(options)
        && matches!(options.sql_parser.dialect, Dialect::Generic | Dialect::PostgreSQL)
        && !options.sql_parser.parse_float_as_decimal
        && !options.optimizer.expand_views_at_output
        && rules_of(state).all(|name| USUAL.contains(name))
}

impl Entries {
    /// `None` if the session runs no statement directly.
    pub(super) fn entry(
        &mut self,
        text: &str,
        catalog: &Arc<Catalog>,
        state: &SessionState,
        runner: &Runner,
    ) -> Option<&mut Entry> {
        let definitions = runner.definitions.load(Ordering::Relaxed);
        let (options, rules) = (state.config_options(), [state.analyzer().rules.len(), state.optimizers().len()]);
        let holds = |own: &Basis| {
            Arc::ptr_eq(&own.catalog, catalog)
                && Arc::ptr_eq(&own.options, options)
                && own.rules == rules
                && own.definitions == definitions
        };
        if !self.basis.as_ref().is_some_and(holds) {
            *self = Self::default();
        }
        let basis = self.basis.get_or_insert_with(|| Basis {
            catalog: catalog.clone(),
            options: options.clone(),
            rules,
            definitions,
            allows_direct: allows_direct(state),
        });
        if !basis.allows_direct {
            return None;
        }
        if !self.entries.contains_key(text) {
            self.make_room();
            self.text_bytes += text.len();
            self.entries.insert(text.to_owned(), Entry::default());
        }
        let entry = self.entries.get_mut(text)?;
        self.clock += 1;
        (entry.uses, entry.last_use) = (entry.uses + 1, self.clock);
        Some(entry)
    }

    /// Forgets the half that has gone longest without use.
    fn make_room(&mut self) {
        if self.entries.len() >= MAX_TEMPLATES || self.text_bytes > MAX_TEXT_BYTES {
            let mut uses: Vec<_> = self.entries.values().map(|entry| entry.last_use).collect();
            let median = *uses.select_nth_unstable(self.entries.len() / 2).1;
            self.entries.retain(|_, entry| entry.last_use > median);
            self.text_bytes = self.entries.keys().map(String::len).sum();
        }
    }
}
