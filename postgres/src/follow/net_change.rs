//! What many changes of one table come to: stored rows that go, and rows that come.

use foldhash::HashMap;

use super::pgoutput::{Cell, Tuple};

/// Its tuples have the table's columns, in the table's order.
#[derive(Default)]
pub struct NetChange {
    /// The columns by which the source names an old row. Several rows may be equal in them.
    pub identity: Vec<usize>,
    pub removed: Vec<Tuple>,
    /// `None` for one that has gone again.
    pub added: Vec<Option<NewRow>>,
    /// The places in `added`, by identity. It is built only once a row has to be found.
    places: HashMap<Vec<u8>, Vec<usize>>,
    indexed: usize,
}

pub struct NewRow {
    pub cells: Tuple,
    /// The place in `removed` of the row that has its unchanged values.
    pub origin: Option<usize>,
}

impl NetChange {
    pub fn new(identity: Vec<usize>) -> Self {
        Self { identity, ..Self::default() }
    }

    pub fn insert(&mut self, cells: Tuple) {
        self.added.push(Some(NewRow { cells, origin: None }));
    }

    pub fn delete(&mut self, old: Tuple) {
        if self.take_added(&old).is_none() {
            self.removed.push(old);
        }
    }

    pub fn update(&mut self, old: Option<Tuple>, mut cells: Tuple) {
        let fill = |cells: &mut Tuple, from: &Tuple, column: usize| {
            if let Cell::Unchanged = cells[column] {
                cells[column] = from[column].clone();
            }
        };
        if let Some(old) = &old {
            self.identity.iter().for_each(|&column| fill(&mut cells, old, column));
        }
        let origin = match self.take_added(old.as_ref().unwrap_or(&cells)) {
            Some(earlier) => {
                (0..cells.len()).for_each(|column| fill(&mut cells, &earlier.cells, column));
                earlier.origin
            }
            None => {
                self.removed.push(old.unwrap_or_else(|| cells.clone()));
                Some(self.removed.len() - 1)
            }
        };
        self.added.push(Some(NewRow { cells, origin }));
    }

    fn take_added(&mut self, old: &Tuple) -> Option<NewRow> {
        for place in std::mem::replace(&mut self.indexed, self.added.len())..self.added.len() {
            let key = self.key_of(&self.added[place].as_ref()?.cells);
            self.places.entry(key).or_default().push(place);
        }
        let key = self.key_of(old);
        self.added[self.places.get_mut(&key)?.pop()?].take()
    }

    fn key_of(&self, cells: &Tuple) -> Vec<u8> {
        let mut key = Vec::new();
        for &column in &self.identity {
            // Neither byte is in any of PostgreSQL's text.
            match &cells[column] {
                Cell::Text(text) => key.extend_from_slice(text),
                Cell::Null | Cell::Unchanged => key.push(0xff),
            }
            key.push(0);
        }
        key
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn row(cells: [&'static str; 2]) -> Tuple {
        cells.map(|own| if own == "same" { Cell::Unchanged } else { Cell::Text(own.into()) }).into()
    }

    #[test]
    fn an_unchanged_value_follows_its_row_through_new_keys() {
        let mut change = NetChange::new(vec![0]);
        change.update(Some(row(["1", ""])), row(["2", "same"]));
        change.insert(row(["1", "fresh"]));
        change.update(Some(row(["2", ""])), row(["3", "same"]));
        change.update(None, row(["1", "same"]));
        change.insert(row(["4", "brief"]));
        change.delete(row(["4", ""]));
        let added: Vec<_> = change.added.iter().flatten().collect();
        assert_eq!((change.removed.len(), added.len()), (1, 2));
        assert!(matches!(added[0], NewRow { cells, origin: Some(0) } if matches!(cells[1], Cell::Unchanged)));
        assert!(
            matches!(added[1], NewRow { cells, origin: None } if matches!(&cells[1], Cell::Text(own) if own == "fresh"))
        );
    }
}
