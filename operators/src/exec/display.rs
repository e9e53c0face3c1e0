//! A read as `EXPLAIN` shows it.

use std::fmt;

use datafusion::physical_expr_common::physical_expr::fmt_sql;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType};

use super::IndexExec;
use crate::side::Expression;

impl<const JOINS: bool> DisplayAs for IndexExec<JOINS> {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let read = &self.read;
        let list = |items: Vec<String>| (!items.is_empty()).then(|| format!("[{}]", items.join(", ")));
        let sql = |filter: &Expression| fmt_sql(filter.as_ref()).to_string();
        let mut details = vec![("index".to_owned(), Some(read.index.name.clone().unwrap_or_else(|| "primary".into())))];
        let mut add = |name: &str, value| details.push((name.to_owned(), value));
        match &read.join {
            None => add("table", Some(read.sides[0].table.name.clone())),
            Some(join) => {
                let key = |side: usize, place: usize| {
                    let side = &read.sides[side ^ usize::from(join.is_mirrored())];
                    format!("{}.{}", side.table.name, side.table.column_name(side.place.member().key[place]))
                };
                add("join_type", Some(join.join_type.to_string()));
                add(
                    "on",
                    list((0..join.prefix).map(|place| format!("({}, {})", key(0, place), key(1, place))).collect()),
                );
                add(
                    "nulls",
                    join.nulls_match.then(|| "equal".into()).or_else(|| join.null_aware.then(|| "aware".into())),
                );
                add("filter", join.filter.as_ref().map(|filter| sql(&filter.expression)));
            }
        }
        add("seek_ranges", (!read.ranges.is_all()).then(|| read.ranges.as_slice().len().to_string()));
        for side in &read.sides {
            let name = |what: &str| if JOINS { format!("{}_{what}", side.table.name) } else { what.to_owned() };
            add(&name("filters"), list(side.early_filters.iter().chain(&side.late_filters).map(sql).collect()));
            add(
                &name("fetched"),
                list(side.fetched.iter().map(|&column| side.table.column_name(column).to_owned()).collect()),
            );
        }
        add("dynamic_filters", (!self.dynamic_filters.is_empty()).then(|| self.dynamic_filters.len().to_string()));
        add("order", self.descending.then(|| "descending".into()));
        add("fetch", self.fetch.map(|fetch| fetch.to_string()));
        add("projection", list(read.schema.fields().iter().map(|field| field.name().clone()).collect()));

        let details: Vec<_> =
            details.into_iter().filter_map(|(name, value)| Some(format!("{name}={}", value?))).collect();
        match format {
            DisplayFormatType::TreeRender => writeln!(f, "{}", details.join("\n")),
            DisplayFormatType::Default | DisplayFormatType::Verbose => {
                write!(f, "{}: {}", Self::NAME, details.join(", "))
            }
        }
    }
}
