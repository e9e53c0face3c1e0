//! The functions that queries of the catalog call.

use std::sync::Arc;

use crate::description::{SYSTEM_SCHEMA, quoted};
use crate::error::{Error, Result};
use crate::rows::{MAX_HELD_ROWS, Run};
use crate::{Relation, RelationKind, Value, tables};

const MAX_TEXT_BYTES: usize = 1 << 20;
const SETS: [&str; 6] = [
    "unnest",
    "generate_series",
    "generate_subscripts",
    "_pg_expandarray",
    "pg_partition_ancestors",
    "pg_get_keywords",
];

pub fn returns_set(name: &str) -> bool {
    SETS.contains(&name)
}

impl Run<'_> {
    /// `None` for a function that returns one value.
    pub fn set(&self, name: &str, arguments: &[Value]) -> Option<Result<Vec<Value>>> {
        let first = returns_set(name).then(|| arguments.first().cloned().unwrap_or_default())?;
        let items = first.items().unwrap_or_default();
        let values: Vec<_> = match (name, first.int(), arguments.get(1).and_then(Value::int)) {
            ("generate_series", Some(from), Some(to)) => (from..=to).take(MAX_HELD_ROWS + 1).map(Value::Int).collect(),
            ("unnest", ..) => items.to_vec(),
            ("generate_subscripts", ..) => (first.lower_bound()..).take(items.len()).map(Value::Int).collect(),
            ("_pg_expandarray", ..) => {
                items.iter().cloned().zip(1..).map(|own| Value::Numbered(Arc::new(own))).collect()
            }
            _ => Vec::new(),
        };
        Some(self.charge(values.len(), values.len()).map(|()| values))
    }

    pub fn call(&self, name: &str, arguments: &[Value]) -> Result<Value> {
        let first = arguments.first().unwrap_or(&Value::Null);
        let value = match self.of_session(name, arguments)?.or_else(|| general(name, arguments)) {
            Some(value) => value,
            None => self.of_object(name, first, arguments.get(1).unwrap_or(&Value::Null))?,
        };
        match value {
            Value::Text(text) if text.len() > MAX_TEXT_BYTES => {
                Err(Error("54000", "a text in a query of pg_catalog is too long".into()))
            }
            value => Ok(value),
        }
    }

    fn of_session(&self, name: &str, arguments: &[Value]) -> Result<Option<Value>> {
        let description = self.description;
        let setting =
            |name: &str| description.settings.iter().find(|own| own.0.eq_ignore_ascii_case(name)).map(|own| &own.1);
        Ok(Some(match (name, arguments) {
            ("version", []) => format!("PostgreSQL {}", setting("server_version").map_or("", |own| own)).into(),
            ("current_database" | "current_catalog", []) => (&description.database).into(),
            ("current_user" | "current_role" | "session_user" | "user" | "pg_get_userbyid", _) => {
                (&description.user).into()
            }
            ("current_schema", []) => (&description.current_schema).into(),
            ("current_schemas", [all]) => {
                let system = (all.truth() == Some(true)).then(|| "pg_catalog".into());
                Value::Array(system.into_iter().chain([Value::from(&description.current_schema)]).collect())
            }
            ("current_setting", [name, rest @ ..]) => match setting(&name.to_string()) {
                None if rest.is_empty() => {
                    return Err(Error("42704", format!("unrecognized configuration parameter \"{name}\"")));
                }
                value => value.into(),
            },
            ("pg_backend_pid", []) => description.process.into(),
            ("pg_encoding_to_char" | "pg_client_encoding" | "getdatabaseencoding", _) => "UTF8".into(),
            ("pg_my_temp_schema", []) => 0.into(),
            ("pg_is_in_recovery" | "pg_is_other_temp_schema" | "pg_relation_is_publishable", _) => false.into(),
            ("obj_description" | "col_description" | "shobj_description" | "pg_get_partkeydef", _) => Value::Null,
            ("pg_database_size", _) => description.relations.iter().map(bytes_of).sum::<i64>().into(),
            _ if name.starts_with("has_") && name.ends_with("_privilege") || name == "pg_has_role" => true.into(),
            _ => return Ok(None),
        }))
    }

    fn of_object(&self, name: &str, object: &Value, second: &Value) -> Result<Value> {
        let (description, number) = (self.description, object.int());
        let relation =
            || number.map_or_else(|| description.relation_named(&object.text()?), |oid| description.relation(oid));
        let type_oid = || number.map_or_else(|| description.type_named(&object.text()?), |oid| oid.try_into().ok());
        let named = |oid: u32, name: String| Value::Named(oid.into(), name.into());
        let is_current = |schema: &String| *schema == description.current_schema;
        Ok(match name {
            "to_regclass" => match (relation(), tables::oid_of(&object.to_string())) {
                (Some(own), _) => named(own.oid, description.shown_name(&own.schema, &own.name)),
                (_, Some(oid)) => named(oid, object.to_string()),
                _ => number.map(|oid| Value::Named(oid, oid.to_string().into())).unwrap_or_default(),
            },
            "to_regtype" => type_oid().map(|oid| named(oid, description.type_sql(oid, -1))).unwrap_or_default(),
            "to_regnamespace" => {
                let mut schemas = description.schemas.iter().cloned().chain([(SYSTEM_SCHEMA, "pg_catalog".into())]);
                let found =
                    schemas.find(|(oid, own)| number == Some((*oid).into()) || Some(own) == object.text().as_ref());
                found.map(|(oid, own)| named(oid, quoted(&own))).unwrap_or_default()
            }
            "format_type" => type_oid().map(|oid| description.type_sql(oid, second.int().unwrap_or(-1))).into(),
            "pg_table_is_visible" => relation().map(|own| is_current(&own.schema)).into(),
            "pg_type_is_visible" => type_oid()
                .map(|oid| description.enums.iter().all(|own| own.oid != oid || is_current(&own.schema)))
                .into(),
            "pg_function_is_visible" | "pg_collation_is_visible" => true.into(),
            "pg_table_size" | "pg_relation_size" | "pg_total_relation_size" => relation().map(bytes_of).into(),
            "pg_get_expr" => object.clone(),
            "pg_get_viewdef" => {
                relation().and_then(|own| if let RelationKind::View(sql) = &own.kind { Some(sql) } else { None }).into()
            }
            "pg_get_constraintdef" => {
                let mut all = description.relations.iter().flat_map(|own| &own.constraints);
                all.find(|own| number == Some(own.oid.into())).map(|own| &own.definition).into()
            }
            "pg_get_indexdef" => {
                relation().and_then(|own| tables::index_sql(own, second.int().unwrap_or_default(), description)).into()
            }
            "pg_get_serial_sequence" => {
                let column =
                    relation().and_then(|own| own.columns.iter().find(|own| Some(&own.name) == second.text().as_ref()));
                let sequence = column.and_then(|own| description.relation(own.sequence?.into()));
                sequence.map(|own| format!("{}.{}", quoted(&own.schema), quoted(&own.name))).into()
            }
            _ => return Err(Error("42883", format!("function {name} does not exist in queries of pg_catalog"))),
        })
    }
}

fn bytes_of(relation: &Relation) -> i64 {
    if let RelationKind::Table { bytes, .. } = relation.kind { bytes as i64 } else { 0 }
}

/// Those that know nothing of the database.
fn general(name: &str, arguments: &[Value]) -> Option<Value> {
    let are_equal = |a: &Value, b: &Value| a.compare(b).is_some_and(|own| own.is_eq());
    let known = |values: &[Value]| values.iter().filter_map(Value::text).collect::<Vec<_>>();
    let length = |array: &Value| array.items().map(|items| items.len() as i64).filter(|own| *own > 0);
    Some(match (name, arguments) {
        ("coalesce", _) => arguments.iter().find(|own| !own.is_null()).cloned().unwrap_or_default(),
        ("nullif", [a, b]) => (!are_equal(a, b)).then(|| a.clone()).into(),
        ("concat", _) => known(arguments).concat().into(),
        ("lower", [own]) => own.text().map(|own| own.to_lowercase()).into(),
        ("upper", [own]) => own.text().map(|own| own.to_uppercase()).into(),
        ("length" | "char_length", [own]) => own.text().map(|own| own.chars().count() as i64).into(),
        ("quote_ident", [own]) => own.text().map(|own| quoted(&own)).into(),
        ("replace", [own, from, to]) => {
            own.text().map(|own| own.replacen(&from.to_string(), &to.to_string(), 100)).into()
        }
        ("substr", [own, from, rest @ ..]) => {
            let end = rest.first().and_then(|length| from.int()?.checked_add(length.int()?)).unwrap_or(i64::MAX);
            let part = |(text, from): (String, i64)| {
                text.chars().zip(1..).filter(|own| (from..end).contains(&own.1)).map(|own| own.0).collect::<String>()
            };
            own.text().zip(from.int()).map(part).into()
        }
        ("array_to_string", [array, between]) => {
            array.items().map(|items| known(&items).join(&between.to_string())).into()
        }
        ("array_length", [array, _]) => length(array).into(),
        ("array_lower", [array, _]) => length(array).map(|_| array.lower_bound()).into(),
        ("array_upper", [array, _]) => length(array).map(|own| own - 1 + array.lower_bound()).into(),
        ("cardinality", [array]) => array.items().map(|items| items.len() as i64).into(),
        ("array_position", [array, item]) => array
            .items()
            .and_then(|items| items.iter().position(|own| are_equal(own, item)))
            .map(|place| place as i64 + array.lower_bound())
            .into(),
        ("json_build_object", _) => {
            let pairs: Vec<_> =
                arguments.chunks_exact(2).map(|own| format!("{} : {}", own[0].json(), own[1].json())).collect();
            Value::Json(format!("{{{}}}", pairs.join(", ")).into())
        }
        ("pg_size_pretty", [bytes]) => {
            let units = ["bytes", "kB", "MB", "GB", "TB"].into_iter().zip((0..).step_by(10));
            let pretty = |bytes: i64| {
                units
                    .clone()
                    .find(|own| bytes >> own.1 < 10240)
                    .map(|(unit, shift)| format!("{} {unit}", bytes >> shift))
            };
            bytes.int().and_then(pretty).into()
        }
        _ => return None,
    })
}
