//! The names of columns and fields: those of a new table, and finding them among known ones.

use std::collections::{HashMap, HashSet};

use datafusion::arrow::datatypes::Fields;

/// How names are compared when no two are exactly alike.
pub fn folded(name: &str) -> String {
    name.trim().to_lowercase()
}

/// DataFusion folds a bare name in a query to lower case, and would not find `Price`.
pub fn inferred(name: &str) -> String {
    let name = name.trim();
    if name.chars().all(|letter| letter.is_alphanumeric() || letter == '_') { name.to_lowercase() } else { name.into() }
}

/// Names the blank ones by their place, and numbers those that repeat.
pub fn made_distinct(names: Vec<String>) -> Vec<String> {
    let mut taken: HashSet<_> = names.iter().cloned().collect();
    let (mut given, mut uses) = (HashSet::new(), HashMap::<String, usize>::new());
    let distinct = |(place, name): (usize, String)| {
        if !name.is_empty() && given.insert(name.clone()) {
            return name;
        }
        let stem = if name.is_empty() { format!("column_{}", place + 1) } else { name };
        let count = uses.entry(stem.clone()).or_default();
        loop {
            *count += 1;
            let name = if *count == 1 { stem.clone() } else { format!("{stem}_{count}") };
            if taken.insert(name.clone()) {
                return name;
            }
        }
    };
    names.into_iter().enumerate().map(distinct).collect()
}

/// Finds a name as it is written, or else the only one that differs by letter case or spaces.
#[derive(Default)]
pub struct Finder {
    exact: HashMap<String, usize>,
    alike: HashMap<String, Option<usize>>,
}

impl Finder {
    pub fn of(fields: &Fields) -> Self {
        let mut finder = Self::default();
        fields.iter().enumerate().for_each(|(place, field)| finder.add(field.name(), place));
        finder
    }

    pub fn add(&mut self, name: &str, place: usize) {
        self.exact.insert(name.into(), place);
        self.alike.entry(folded(name)).and_modify(|only| *only = None).or_insert(Some(place));
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        let exact = self.exact.get(name).or_else(|| self.exact.get(name.trim())).copied();
        exact.or_else(|| *self.alike.get(&folded(name))?)
    }
}

pub fn listed(fields: &Fields) -> String {
    const SHOWN: usize = 30;
    let names = fields.iter().take(SHOWN).map(|field| field.name().as_str());
    names.chain((fields.len() > SHOWN).then_some("…")).collect::<Vec<_>>().join(", ")
}

/// The refusal of a column, or of a struct's field, that has no place to go.
pub fn no_place_for(what: &str, fields: &Fields) -> String {
    format!("{what} is none of {}: to leave it out, use the option (extra_columns 'ignore')", listed(fields))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_made_up_name_never_takes_a_given_one() {
        let names = ["a", "", "a", "a_2", "column_2", "a"].map(String::from).to_vec();
        assert_eq!(super::made_distinct(names), ["a", "column_2_2", "a_3", "a_2", "column_2", "a_4"]);
    }
}
