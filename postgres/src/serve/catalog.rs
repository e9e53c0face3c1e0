//! Describes the database to `pg_catalog`, and turns that catalog's answers into batches.

use std::collections::{BTreeMap, HashSet};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, BooleanArray, Int64Array, ListArray, RecordBatch, RecordBatchOptions, StringArray,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::{ScalarValue, TableReference};
use datafusion_merged_index::{Session, bindings};
use merged_index_dialect::{Declared, quoted};
use merged_index_pg_catalog::{self as pg, CatalogQuery, Description, Relation, RelationKind, Value};
use merged_index_storage::{
    Action, Catalog, Constraint, Generated, Rule, Sequence, Snapshot, Table, Timing, UserType, are_same_columns,
};

use super::failure::Result;
use super::settings::Settings;
use super::types::type_of;

/// Those below are PostgreSQL's own.
const FIRST_OID: u32 = 16384;

/// An object's number comes from its name, so that it stays the same from query to query.
#[derive(Default)]
struct Oids(BTreeMap<[String; 3], u32>, HashSet<u32>);

impl Oids {
    fn of(&mut self, kind: &str, owner: &str, name: &str) -> u32 {
        *self.0.entry([kind, owner, name].map(String::from)).or_insert_with_key(|key| {
            let start = FIRST_OID + (BuildHasherDefault::<DefaultHasher>::default().hash_one(key) >> 34) as u32;
            (start..).find(|oid| self.1.insert(*oid)).unwrap_or(start)
        })
    }

    fn of_relation(&mut self, name: &str) -> u32 {
        self.of("relation", "", name)
    }
}

struct Describer<'a> {
    snapshot: &'a Snapshot,
    catalog: &'a Catalog,
    oids: Oids,
    relations: Vec<Relation>,
}

pub async fn describe(session: &Session, settings: &Settings, process: u32) -> Result<Description> {
    bindings::show_schemas(session)?;
    let snapshot = bindings::connection(session).snapshot();
    let (catalog, objects) = (&**snapshot.catalog(), snapshot.catalog().objects());
    let mut own = Describer { snapshot: &snapshot, catalog, oids: Oids::default(), relations: Vec::new() };
    catalog.tables().iter().for_each(|table| own.add_table(table));
    for (name, view) in &objects.views {
        let (schema, bare) = own.place_of(name);
        // One whose tables have been dropped has no columns.
        let fields = session
            .context()
            .table_provider(TableReference::partial(schema, bare))
            .await
            .map(|own| own.schema().fields().clone());
        let columns =
            fields.iter().flatten().map(|field| pg::Column { not_null: false, ..own.column(field) }).collect();
        own.add(name, RelationKind::View(view.query.clone()), columns, Vec::new());
    }
    for (name, &Sequence { start, step, least, greatest, cycles, .. }) in &objects.sequences {
        own.add(name, RelationKind::Sequence { start, step, least, greatest, cycles }, Vec::new(), Vec::new());
    }
    let mut enums = Vec::new();
    for (name, kind) in &objects.types {
        let (UserType::Enum(labels), (schema, bare)) = (kind.clone(), own.place_of(name)) else { continue };
        enums.push(pg::Enum { oid: own.oids.of("type", "", name), schema, name: bare, labels });
    }
    let schemas =
        ["public"].into_iter().chain(objects.schemas.iter().map(String::as_str).filter(|own| *own != "public"));
    Ok(Description {
        database: settings.database.clone(),
        user: settings.user.clone(),
        process,
        current_schema: session.context().copied_config().options().catalog.default_schema.clone(),
        schemas: schemas.map(|name| (own.oids.of("schema", "", name), name.into())).collect(),
        relations: own.relations,
        enums,
        settings: settings.all(),
    })
}

fn numbers(columns: &[usize]) -> Vec<i64> {
    columns.iter().map(|own| *own as i64 + 1).collect()
}

impl Describer<'_> {
    fn place_of(&self, name: &str) -> (String, String) {
        let (schema, bare) = self.catalog.objects().split(name);
        (schema.unwrap_or("public").into(), bare.into())
    }

    fn add(&mut self, name: &str, kind: RelationKind, columns: Vec<pg::Column>, constraints: Vec<pg::Constraint>) {
        let (oid, (schema, name)) = (self.oids.of_relation(name), self.place_of(name));
        self.relations.push(Relation { oid, schema, name, kind, columns, constraints });
    }

    fn column(&mut self, field: &Field) -> pg::Column {
        let (type_oid, modifier) = match Declared::of(field) {
            Some(Declared::Enum { name, .. }) if self.catalog.objects().types.contains_key(&name) => {
                (self.oids.of("type", "", &name), -1)
            }
            _ => type_of(field),
        };
        pg::Column {
            name: field.name().clone(),
            type_oid,
            modifier,
            not_null: !field.is_nullable(),
            ..pg::Column::default()
        }
    }

    fn stored_column(&mut self, table: &Table, place: usize) -> pg::Column {
        let (mut column, sequence) = (self.column(table.schema.field(place)), table.sequence_of(place));
        let default = table
            .defaults
            .get(&place)
            .map(|sql| if sequence.is_some() { sql.replace("')", "'::regclass)") } else { sql.clone() });
        column.sequence = sequence.map(|name| self.oids.of_relation(&name));
        match table.generated.get(&place) {
            Some(Generated::Stored(sql)) => (column.default, column.generated) = (Some(sql.clone()), "s"),
            Some(how) => column.identity = if *how == Generated::Always { "a" } else { "d" },
            None => column.default = default,
        }
        column
    }

    fn add_table(&mut self, table: &Table) {
        let columns: Vec<_> =
            table.user_columns().into_iter().map(|column| self.stored_column(table, column)).collect();
        let mut constraints = Vec::new();
        if !table.primary_key.is_empty() {
            let (name, columns, rule) =
                (table.name_of_primary_key(), table.primary_key.clone(), Rule::Unique(Default::default()));
            constraints.extend(self.constraint(
                table,
                &Constraint { name, columns, rule, timing: Timing::Immediate, is_validated: true },
                true,
            ));
        }
        constraints.extend(table.constraints.iter().filter_map(|own| self.constraint(table, own, false)));
        for placement in
            self.catalog.placements(table).filter(|own| !bindings::serves_constraint(self.catalog, &own.index))
        {
            let (Some(name), is_merged) = (&placement.index.name, placement.index.members.len() > 1) else { continue };
            self.add_index(table, name, &placement.member().key, |index| index.is_merged = is_merged);
        }
        let home = self.catalog.home(table).index;
        let (rows, bytes) = (self.snapshot.row_count(table), self.snapshot.summary(&home).run_bytes);
        self.add(&table.name, RelationKind::Table { rows, bytes }, columns, constraints);
    }

    /// A merged index shows as one of each of its tables.
    fn add_index(&mut self, table: &Table, name: &str, key: &[usize], edit: impl FnOnce(&mut pg::Index)) -> u32 {
        let key_sql = key.iter().map(|&own| quoted(table.column_name(own))).collect();
        let mut index =
            pg::Index { table: self.oids.of_relation(&table.name), key: numbers(key), key_sql, ..pg::Index::default() };
        edit(&mut index);
        let columns = key.iter().map(|&own| self.column(table.schema.field(own))).collect();
        let (oid, schema, name) =
            (self.oids.of("index", &table.name, name), self.place_of(&table.name).0, self.place_of(name).1);
        self.relations.push(Relation {
            oid,
            schema,
            name,
            kind: RelationKind::Index(index),
            columns,
            constraints: Vec::new(),
        });
        oid
    }

    /// `None` for a unique index, which is no constraint there.
    fn constraint(&mut self, table: &Table, own: &Constraint, is_primary: bool) -> Option<pg::Constraint> {
        let mut definition = bindings::constraint_clause(self.catalog, own, table);
        let (kind, index, reference) = match &own.rule {
            Rule::Check(_) => ('c', 0, None),
            Rule::Unique(unique) => {
                let index = self.add_index(table, &own.name, &own.columns, |index| {
                    (index.is_unique, index.is_primary, index.condition) = (true, is_primary, unique.condition.clone());
                    if !unique.expressions.is_empty() {
                        (index.key, index.key_sql) = (vec![0; unique.expressions.len()], unique.expressions.clone());
                    }
                });
                definition = definition.replacen("UNIQUE", if is_primary { "PRIMARY KEY" } else { "UNIQUE" }, 1);
                (!unique.is_index).then_some((if is_primary { 'p' } else { 'u' }, index, None))?
            }
            Rule::Foreign(key) => {
                // Clients look for the parent's columns right after its name.
                let (before, after) = definition.split_once(" REFERENCES ")?;
                definition = format!("{before} REFERENCES {}", after.replacen(" (", "(", 1));
                let parent = self.catalog.parent_of(key);
                let unique = parent
                    .constraints
                    .iter()
                    .find(|own| own.is_unique_key() && are_same_columns(&own.columns, &key.parent_columns));
                let index = self.oids.of(
                    "index",
                    &parent.name,
                    &unique.map_or_else(|| parent.name_of_primary_key(), |own| own.name.clone()),
                );
                let rules =
                    [letter_of(&key.on_update), letter_of(&key.on_delete), if key.matches_fully { 'f' } else { 's' }];
                (
                    'f',
                    index,
                    Some(pg::Reference {
                        table: self.oids.of_relation(&parent.name),
                        columns: numbers(&key.parent_columns),
                        rules,
                    }),
                )
            }
        };
        Some(pg::Constraint {
            oid: self.oids.of("constraint", &table.name, &own.name),
            name: self.place_of(&own.name).1,
            kind,
            columns: numbers(&own.columns),
            definition,
            index,
            is_deferrable: own.timing != Timing::Immediate,
            is_deferred: own.timing == Timing::Deferred,
            is_validated: own.is_validated,
            reference,
        })
    }
}

fn letter_of(action: &Action) -> char {
    match action {
        Action::NoAction => 'a',
        Action::Restrict => 'r',
        Action::Cascade => 'c',
        Action::SetNull(_) => 'n',
        Action::SetDefault(_) => 'd',
    }
}

pub fn answer(query: &CatalogQuery, description: &Description, values: &[ScalarValue]) -> Result<RecordBatch> {
    let answer = query.run(description, &values.iter().map(value_of).collect::<Result<Vec<_>>>()?)?;
    let (mut fields, mut arrays) = (Vec::new(), Vec::new());
    for (place, name) in answer.columns.iter().enumerate() {
        let values: Vec<_> = answer.rows.iter().map(|row| &row[place]).collect();
        let (array, is_json) = (array_of(&values), values.iter().any(|own| matches!(own, Value::Json(_))));
        fields
            .push(Declared::set(is_json.then_some(&Declared::Json), Field::new(name, array.data_type().clone(), true)));
        arrays.push(array);
    }
    let options = RecordBatchOptions::new().with_row_count(Some(answer.rows.len()));
    Ok(RecordBatch::try_new_with_options(Arc::new(Schema::new(fields)), arrays, &options)?)
}

fn value_of(value: &ScalarValue) -> Result<Value> {
    Ok(match value {
        own if own.is_null() => Value::Null,
        ScalarValue::Boolean(own) => (*own).into(),
        ScalarValue::Int64(own) => (*own).into(),
        ScalarValue::List(list) => {
            let items = list.value(0);
            Value::Array(
                (0..items.len())
                    .map(|place| value_of(&ScalarValue::try_from_array(&items, place)?))
                    .collect::<Result<_>>()?,
            )
        }
        other => other.to_string().into(),
    })
}

/// It has the type that all its values have, or else is text.
fn array_of(values: &[&Value]) -> ArrayRef {
    fn all<'a, T>(values: &[&'a Value], pick: impl Fn(&'a Value) -> Option<T>) -> Option<Vec<Option<T>>> {
        let picked = values.iter().map(|&own| if own.is_null() { Some(None) } else { pick(own).map(Some) });
        picked.collect::<Option<Vec<_>>>().filter(|own| own.iter().any(Option::is_some))
    }
    if let Some(flags) = all(values, |own| if let Value::Bool(own) = own { Some(*own) } else { None }) {
        Arc::new(BooleanArray::from(flags))
    } else if let Some(numbers) = all(values, |own| if let Value::Int(own) = own { Some(*own) } else { None }) {
        Arc::new(Int64Array::from(numbers))
    } else if let Some(lists) = all(values, |own| if let Value::Array(own) = own { Some(&own[..]) } else { None }) {
        let items = array_of(&lists.iter().flatten().copied().flatten().collect::<Vec<_>>());
        let offsets = OffsetBuffer::from_lengths(lists.iter().map(|own| own.map_or(0, <[Value]>::len)));
        let field = Arc::new(Field::new_list_field(items.data_type().clone(), true));
        Arc::new(ListArray::new(field, offsets, items, Some(lists.iter().map(Option::is_some).collect())))
    } else {
        Arc::new(values.iter().map(|own| (!own.is_null()).then(|| own.to_string())).collect::<StringArray>())
    }
}
