//! The catalog's tables. `columns.txt` has a line for each: its name, its number, and its columns, each with the value
//! that it has unless a row here gives another. Those of things that this database lacks are empty.

use crate::description::{OWNER, SYSTEM_SCHEMA, quoted};
use crate::rows::Rows;
use crate::{Description, Index, Relation, RelationKind, Value, oids};

const HEAP: u32 = 2;
const BTREE: u32 = 403;
const MERGED: u32 = 9000;

type Given = Vec<(&'static str, Value)>;

macro_rules! row {
    ($($column:ident: $value:expr),*) => { vec![$((stringify!($column), Value::from($value))),*] };
}

/// Its number comes first.
pub fn columns_of(table: &str) -> Option<&'static str> {
    include_str!("columns.txt").lines().find_map(|line| line.strip_prefix(table)?.strip_prefix(' '))
}

pub fn oid_of(table: &str) -> Option<u32> {
    columns_of(table.trim_start_matches("pg_catalog."))?.split(' ').next()?.parse().ok()
}

pub fn rows_of(table: &str, description: &Description) -> Rows {
    let usual = |text: &str| text.parse().map(Value::Int).or(text.parse().map(Value::Bool)).unwrap_or(text.into());
    let column = |own: &'static str| own.split_once('=').map_or((own, Value::Null), |(name, text)| (name, usual(text)));
    let columns: Given = columns_of(table).unwrap_or_default().split(' ').skip(1).map(column).collect();
    let complete = |given: Given| {
        columns.iter().map(|usual| given.iter().find(|own| own.0 == usual.0).unwrap_or(usual).1.clone()).collect()
    };
    let of_relations = description.relations.iter().flat_map(|own| of_relation(table, own, description));
    Rows::new(
        columns.iter().map(|own| own.0),
        of_database(table, description).into_iter().chain(of_relations).map(complete).collect(),
    )
}

fn of_database(table: &str, description: &Description) -> Vec<Given> {
    match table {
        "pg_am" => vec![
            row!(oid: HEAP, amname: "heap", amtype: "t"),
            row!(oid: BTREE, amname: "btree"),
            row!(oid: MERGED, amname: "merged"),
        ],
        "pg_database" => vec![row!(datname: &description.database)],
        "pg_roles" | "pg_user" => vec![row!(oid: OWNER, rolname: &description.user, usename: &description.user)],
        "pg_tablespace" => vec![Vec::new()],
        "pg_settings" => description.settings.iter().map(|(name, value)| row!(name: name, setting: value)).collect(),
        "pg_namespace" => {
            let own = description.schemas.iter().map(|(oid, name)| row!(oid: *oid, nspname: name));
            own.chain([row!(oid: SYSTEM_SCHEMA, nspname: "pg_catalog")]).collect()
        }
        "pg_enum" => {
            let labels = description
                .enums
                .iter()
                .flat_map(|own| own.labels.iter().zip(1i64..).map(move |label| (own.oid, label)));
            labels
                .map(|(oid, (label, place))| row!(oid: place, enumtypid: oid, enumsortorder: place, enumlabel: label))
                .collect()
        }
        "pg_type" => {
            let built_in = oids::TYPES.iter().flat_map(|own| {
                [
                    row!(oid: own.oid, typname: own.name, typnamespace: SYSTEM_SCHEMA, typlen: i64::from(own.length), typtype: 'b',
                        typcategory: own.category, typelem: 0, typarray: own.array, typinput: format!("{}in", own.name)),
                    row!(oid: own.array, typname: format!("_{}", own.name), typnamespace: SYSTEM_SCHEMA, typlen: -1, typtype: 'b',
                        typcategory: 'A', typelem: own.oid, typarray: 0, typinput: "array_in"),
                ]
            });
            let enums = description.enums.iter().map(|own| {
                row!(oid: own.oid, typname: &own.name, typnamespace: description.schema_oid(&own.schema), typlen: 4, typtype: 'e',
                    typcategory: 'E', typelem: 0, typarray: 0, typinput: "enum_in")
            });
            built_in.chain(enums).collect()
        }
        _ => Vec::new(),
    }
}

fn of_relation(table: &str, relation: &Relation, description: &Description) -> Vec<Given> {
    let Relation { oid, schema, name, kind, columns, constraints } = relation;
    let (oid, namespace, numbered) = (*oid, description.schema_oid(schema), columns.iter().zip(1i64..));
    let has_index =
        || description.relations.iter().any(|own| matches!(&own.kind, RelationKind::Index(own) if own.table == oid));
    match (table, kind) {
        ("pg_class", _) => {
            let (letter, method, rows) = match kind {
                RelationKind::Table { rows, .. } => ('r', HEAP, *rows as i64),
                RelationKind::View(_) => ('v', 0, -1),
                RelationKind::Sequence { .. } => ('S', 0, 1),
                RelationKind::Index(own) => ('i', if own.is_merged { MERGED } else { BTREE }, -1),
            };
            // PostgreSQL's foreign keys are triggers, so psql looks for none in a table that has no triggers.
            vec![row!(oid: oid, relname: name, relnamespace: namespace, relam: method, reltuples: rows, relhasindex: has_index(),
                relkind: letter, relnatts: columns.len() as i64, relhastriggers: letter == 'r',
                relchecks: constraints.iter().filter(|own| own.kind == 'c').count() as i64)]
        }
        ("pg_attribute", _) => Vec::from_iter(numbered.map(|(own, number)| {
            let length = oids::built_in(own.type_oid).map_or(-1, |own| own.length);
            row!(attrelid: oid, attname: &own.name, atttypid: own.type_oid, attlen: i64::from(length), attnum: number,
                atttypmod: own.modifier, attnotnull: own.not_null, atthasdef: own.default.is_some(), attidentity: own.identity,
                attgenerated: own.generated, attstorage: if length < 0 { 'x' } else { 'p' })
        })),
        ("pg_attrdef", _) => {
            numbered.filter_map(|(own, number)| Some(row!(oid: number, adrelid: oid, adnum: number, adbin: own.default.as_ref()?))).collect()
        }
        ("pg_depend", _) => Vec::from_iter(numbered.filter_map(|(own, number)| {
            Some(row!(classid: oid_of("pg_class"), objid: own.sequence?, objsubid: 0, refclassid: oid_of("pg_class"), refobjid: oid,
                refobjsubid: number, deptype: if own.identity.is_empty() { 'a' } else { 'i' }))
        })),
        ("pg_constraint", _) => Vec::from_iter(constraints.iter().map(|own| {
            let (key, rules) = (own.reference.as_ref(), own.reference.as_ref().map_or([' '; 3], |own| own.rules));
            row!(oid: own.oid, conname: &own.name, connamespace: namespace, contype: own.kind, condeferrable: own.is_deferrable,
                condeferred: own.is_deferred, convalidated: own.is_validated, conrelid: oid, conindid: own.index,
                confrelid: key.map_or(0, |own| own.table), confupdtype: rules[0], confdeltype: rules[1], confmatchtype: rules[2],
                conkey: &own.columns, confkey: key.map(|own| &own.columns))
        })),
        ("pg_index", RelationKind::Index(own)) => vec![index_row(oid, own)],
        ("pg_indexes", RelationKind::Index(own)) => {
            let table = description.relation(own.table.into()).map(|own| &own.name);
            vec![row!(schemaname: schema, tablename: table, indexname: name, indexdef: index_sql(relation, 0, description))]
        }
        ("pg_sequence", &RelationKind::Sequence { start, step, least, greatest, cycles }) => {
            vec![row!(seqrelid: oid, seqstart: start, seqincrement: step, seqmax: greatest, seqmin: least, seqcycle: cycles)]
        }
        ("pg_tables", RelationKind::Table { .. }) => {
            vec![row!(schemaname: schema, tablename: name, tableowner: &description.user, hasindexes: has_index())]
        }
        ("pg_views", RelationKind::View(sql)) => vec![row!(schemaname: schema, viewname: name, viewowner: &description.user, definition: sql)],
        _ => Vec::new(),
    }
}

fn index_row(oid: u32, index: &Index) -> Given {
    let (width, vector) =
        (index.key.len() as i64, |item: fn(&i64) -> Value| Value::Vector(index.key.iter().map(item).collect()));
    let zeros = vector(|_| Value::Int(0));
    row!(indexrelid: oid, indrelid: index.table, indnatts: width, indnkeyatts: width, indisunique: index.is_unique,
        indisprimary: index.is_primary, indkey: vector(|own| Value::Int(*own)), indcollation: zeros.clone(), indclass: zeros.clone(),
        indoption: zeros, indexprs: index.key.contains(&0).then(|| index.key_sql.join(", ")), indpred: index.condition.as_ref())
}

/// Of the whole index, or of the part of its key that has the number `part`.
pub fn index_sql(relation: &Relation, part: i64, description: &Description) -> Option<String> {
    let RelationKind::Index(index) = &relation.kind else { return None };
    if part > 0 {
        return index.key_sql.get(part as usize - 1).cloned();
    }
    let table = description.relation(index.table.into())?;
    Some(format!(
        "CREATE {}INDEX {} ON {}.{} USING {} ({}){}",
        if index.is_unique { "UNIQUE " } else { "" },
        quoted(&relation.name),
        quoted(&table.schema),
        quoted(&table.name),
        if index.is_merged { "merged" } else { "btree" },
        index.key_sql.join(", "),
        index.condition.as_ref().map(|own| format!(" WHERE {own}")).unwrap_or_default()
    ))
}
