//! A read as `EXPLAIN` shows it.

use std::fmt;

use datafusion::physical_plan::{DisplayAs, DisplayFormatType};

use super::IndexExec;
use crate::details::{Details, list, shown, sql, write_details};
use crate::index_read::IndexRead;
use crate::placed::Step;
use crate::tree::Join;

impl<const JOINS: bool> DisplayAs for IndexExec<JOINS> {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let read = &self.read;
        let mut details = vec![("index".to_owned(), Some(read.index.name.clone().unwrap_or_else(|| "primary".into())))];
        details.extend(read.root.as_join().map(|join| of_join(read, join)).unwrap_or_default());
        let mut add = |name: &str, value| details.push((name.to_owned(), value));
        add("table", (!JOINS).then(|| read.sides[0].table.name.clone()));
        let beneath = read.root.as_join().into_iter().flat_map(|join| &join.inputs).flat_map(|input| input.joins());
        add("after", list(beneath.map(|join| format!("{{{}}}", shown(of_join(read, join)).join(", ")))));
        add("seek_ranges", (!read.ranges.is_all()).then(|| read.ranges.as_slice().len().to_string()));
        for side in &read.sides {
            let name = |what: &str| if JOINS { format!("{}_{what}", side.table.name) } else { what.to_owned() };
            let sought = side.narrowed_levels(&side.domains).filter(|_| read.level_share < 1.0);
            let sought = sought.filter_map(|(level, _)| side.placement.member().columns_at(&side.table, level));
            add(&name("seek_by"), list(sought.map(|columns| side.table.column_names(columns))));
            add(&name("filters"), list(side.early_filters.iter().chain(&side.late_filters).map(sql)));
            add(&name("fetched"), list(side.fetched.iter().map(|&column| side.table.column_name(column).to_owned())));
        }
        add("dynamic_filters", (!self.filters.dynamic.is_empty()).then(|| self.filters.dynamic.len().to_string()));
        let filtered =
            self.filters.of_keys.iter().map(|(side, column, _)| read.sides[*side].read_schema.field(*column));
        add("key_filters", list(filtered.map(|column| column.name().clone())));
        add("order", self.descending.then(|| "descending".into()));
        add("fetch", self.fetch.map(|fetch| fetch.to_string()));
        add("projection", list(read.schema.fields().iter().map(|field| field.name().clone())));
        if let Some(grouping) = &self.grouping {
            add("group_by", list(grouping.aggregation.key_names()));
            add("aggregates", list(grouping.aggregation.call_names()));
        }
        write_details(Self::NAME, details, format, f)
    }
}

fn of_join(read: &IndexRead, join: &Join) -> Details {
    let key = |input: usize, place: usize| {
        let side = &read.sides[join.anchors[input ^ usize::from(join.is_mirrored())]];
        let column = read.index.key_columns(side.placement.member, &side.table).find(|(own, _)| *own == place);
        format!("{}.{}", side.table.name, column.map_or("", |(_, column)| side.table.column_name(column)))
    };
    let filters =
        join.steps.iter().filter_map(|step| if let Step::Filter(filter, _) = step { Some(sql(filter)) } else { None });
    let details = [
        ("join_type", Some(join.join_type.to_string())),
        ("on", list(join.key.clone().map(|place| format!("({}, {})", key(0, place), key(1, place))))),
        ("nulls", join.nulls_match.then(|| "equal".into()).or_else(|| join.null_aware.map(|_| "aware".into()))),
        ("filter", join.filter.as_ref().map(|filter| sql(&filter.expression))),
        ("then", list(filters)),
    ];
    details.map(|(name, value)| (name.to_owned(), value)).into()
}
