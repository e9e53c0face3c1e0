//! What a read is likely to cost, and to yield.

use crate::index_read::IndexRead;
use crate::placed::Step;
use crate::side::Side;
use crate::tree::{Join, Kind, Node};

/// Finding one row by its key costs about as much as scanning this many.
pub const FETCH_COST: f64 = 100.0;
/// The share of rows that a filter is taken to pass, until a sample says otherwise.
const FILTER_GUESS: f64 = 0.1;

impl IndexRead {
    pub(crate) fn with_guesses(mut self) -> Self {
        self.level_share = self.level_share_of(&self.root);
        let is_tested = |side: &Side| side.has_filters() && (!self.seeks() || !side.late_filters.is_empty());
        self.selectivity = self.sides.iter().map(|side| if is_tested(side) { FILTER_GUESS } else { 1.0 }).collect();
        self
    }

    fn level_share_of(&self, node: &Node) -> f64 {
        let join = match node {
            Node::Join(join) => join,
            Node::Side(side) => {
                let levels = self.sides[*side].narrowed_levels(&self.sides[*side].domains);
                return levels
                    .map(|(level, domains)| self.snapshot.share_at(&self.index, level, domains))
                    .fold(1.0, f64::min);
            }
        };
        let [left, right] = join.inputs.each_ref().map(|input| self.level_share_of(input));
        match join.kind {
            Kind::Inner | Kind::Semi => left.min(right),
            Kind::Full => (left + right).min(1.0),
            Kind::Left | Kind::Anti | Kind::Mark => left,
        }
    }

    fn share(&self) -> f64 {
        self.snapshot.share_in(&self.index, &self.ranges).min(self.level_share)
    }

    /// The rows of `side` that the read passes over.
    pub(super) fn scanned_rows(&self, side: usize) -> f64 {
        self.snapshot.row_count(&self.sides[side].table) as f64 * self.share()
    }

    /// In rows scanned.
    pub fn cost(&self) -> f64 {
        let cost = |(number, side): (usize, &Side)| {
            let has_other_filters = !side.early_filters.is_empty() && !self.seeks();
            // A side whose rows count only with a partner is fetched only where the other input has rows left.
            let own_join = self.root.path_to(number).last().filter(|(join, input)| join.kind.needs_partner(*input));
            let partners = own_join.into_iter().flat_map(|(join, input)| join.inputs[1 - input].sides());
            let share = if has_other_filters { FILTER_GUESS } else { 1.0 }
                * partners.map(|partner| self.selectivity[partner]).fold(1.0, f64::min);
            self.scanned_rows(number) * if side.fetched.is_empty() { 1.0 } else { 1.0 + FETCH_COST * share }
        };
        self.sides.iter().enumerate().map(cost).sum()
    }

    /// The pairs of rows that share a key in the topmost join.
    pub fn estimated_pairs(&self) -> f64 {
        self.root
            .as_join()
            .map_or(0.0, |join| self.pairs_of(join, join.inputs.each_ref().map(|input| self.rows_of(input))))
    }

    fn pairs_of(&self, join: &Join, [left, right]: [f64; 2]) -> f64 {
        let anchors = join.anchors.iter().map(|&side| &self.sides[side]);
        let keys = anchors.map(|side| self.snapshot.distinct_prefixes(&side.placement, &side.table, join.key.end));
        left * right / (keys.fold(1.0, f64::max) * self.share()).max(1.0)
    }

    pub fn estimated_rows(&self) -> f64 {
        self.rows_of(&self.root)
    }

    fn rows_of(&self, node: &Node) -> f64 {
        let join = match node {
            Node::Side(side) => return self.scanned_rows(*side) * self.selectivity[*side],
            Node::Join(join) => join,
        };
        let [left, right] = join.inputs.each_ref().map(|input| self.rows_of(input));
        let partners = self.pairs_of(join, [left, right]) / left.max(f64::EPSILON);
        let rows = match join.kind {
            Kind::Inner => left * partners,
            Kind::Left => left * partners.max(1.0),
            Kind::Full => (left * partners.max(1.0)).max(right),
            Kind::Semi => left * partners.min(1.0),
            Kind::Anti => left * (1.0 - partners).max(0.25),
            Kind::Mark => left,
        };
        if join.steps.iter().any(|step| matches!(step, Step::Filter(..))) { rows * FILTER_GUESS } else { rows }
    }
}
