//! A database and a session, as the catalog shows them.

use crate::oids;

pub const SYSTEM_SCHEMA: u32 = 11;
pub const OWNER: u32 = 10;

/// Every object has a number that no other has.
#[derive(Default)]
pub struct Description {
    pub database: String,
    pub user: String,
    pub process: u32,
    /// The one in which a name alone is looked up.
    pub current_schema: String,
    pub schemas: Vec<(u32, String)>,
    pub relations: Vec<Relation>,
    pub enums: Vec<Enum>,
    pub settings: Vec<(String, String)>,
}

pub struct Relation {
    pub oid: u32,
    pub schema: String,
    pub name: String,
    pub kind: RelationKind,
    pub columns: Vec<Column>,
    pub constraints: Vec<Constraint>,
}

pub enum RelationKind {
    Table {
        rows: u64,
        bytes: u64,
    },
    /// With its query.
    View(String),
    Sequence {
        start: i64,
        step: i64,
        least: i64,
        greatest: i64,
        cycles: bool,
    },
    Index(Index),
}

#[derive(Default)]
pub struct Index {
    pub table: u32,
    /// Counted from one. Zero stands for an expression.
    pub key: Vec<i64>,
    /// The same in SQL.
    pub key_sql: Vec<String>,
    pub condition: Option<String>,
    pub is_primary: bool,
    pub is_unique: bool,
    pub is_merged: bool,
}

#[derive(Clone, Default)]
pub struct Column {
    pub name: String,
    pub type_oid: u32,
    pub modifier: i32,
    pub not_null: bool,
    /// Or what generates it.
    pub default: Option<String>,
    pub sequence: Option<u32>,
    /// As `attidentity` and `attgenerated` have them.
    pub identity: &'static str,
    pub generated: &'static str,
}

pub struct Constraint {
    pub oid: u32,
    pub name: String,
    /// As `contype` has it.
    pub kind: char,
    /// Counted from one.
    pub columns: Vec<i64>,
    pub definition: String,
    /// Its own, or that of the key which it refers to. Zero for none.
    pub index: u32,
    pub is_deferrable: bool,
    pub is_deferred: bool,
    pub is_validated: bool,
    pub reference: Option<Reference>,
}

pub struct Reference {
    pub table: u32,
    pub columns: Vec<i64>,
    /// As `confupdtype`, `confdeltype` and `confmatchtype` have them.
    pub rules: [char; 3],
}

pub struct Enum {
    pub oid: u32,
    pub schema: String,
    pub name: String,
    pub labels: Vec<String>,
}

/// In quotes, unless it is plain.
pub fn quoted(name: &str) -> String {
    const RESERVED: [&str; 12] =
        ["all", "check", "column", "default", "end", "from", "group", "order", "select", "table", "user", "where"];
    let is_plain = name.starts_with(|first: char| !first.is_ascii_digit())
        && name.chars().all(|own| matches!(own, 'a'..='z' | '0'..='9' | '_'))
        && !RESERVED.contains(&name);
    if is_plain { name.into() } else { format!("\"{}\"", name.replace('"', "\"\"")) }
}

impl Description {
    pub(crate) fn relation(&self, oid: i64) -> Option<&Relation> {
        self.relations.iter().find(|own| i64::from(own.oid) == oid)
    }

    pub(crate) fn schema_oid(&self, name: &str) -> u32 {
        self.schemas.iter().find(|own| own.1 == name).map_or(SYSTEM_SCHEMA, |own| own.0)
    }

    /// The shortest SQL that finds it.
    pub(crate) fn shown_name(&self, schema: &str, name: &str) -> String {
        if schema == self.current_schema { quoted(name) } else { format!("{}.{}", quoted(schema), quoted(name)) }
    }

    /// Whether `sql` names that object.
    fn names(&self, sql: &str, schema: &str, name: &str) -> bool {
        let spells =
            |sql: &str, own: &str| sql == format!("\"{}\"", own.replace('"', "\"\"")) || sql.to_lowercase() == own;
        let mut splits = sql.match_indices('.').map(|(dot, _)| (&sql[..dot], &sql[dot + 1..]));
        schema == self.current_schema && spells(sql, name)
            || splits.any(|own| spells(own.0, schema) && spells(own.1, name))
    }

    pub(crate) fn relation_named(&self, sql: &str) -> Option<&Relation> {
        self.relations.iter().find(|own| self.names(sql, &own.schema, &own.name))
    }

    pub(crate) fn type_named(&self, sql: &str) -> Option<u32> {
        let lower = sql.to_lowercase();
        let lower = lower.trim_start_matches("pg_catalog.");
        let (item, is_array) = lower.strip_suffix("[]").map_or((lower, false), |item| (item, true));
        let built_in = oids::TYPES
            .iter()
            .find(|own| [own.name, own.sql].contains(&item) || item == "int" && own.oid == oids::INT4);
        let own = || self.enums.iter().find(|own| self.names(sql, &own.schema, &own.name)).map(|own| own.oid);
        built_in.map(|own| if is_array { own.array } else { own.oid }).or_else(own)
    }

    /// As `format_type` gives it.
    pub(crate) fn type_sql(&self, oid: u32, modifier: i64) -> String {
        if let Some(item) = oids::item_of(oid) {
            return format!("{}[]", self.type_sql(item, modifier));
        }
        let size = modifier.saturating_sub(4);
        match (oids::built_in(oid), self.enums.iter().find(|own| own.oid == oid)) {
            (Some(own), _) if size >= 0 && oid == oids::NUMERIC => {
                format!("{}({},{})", own.sql, size >> 16, size & 0xffff)
            }
            (Some(own), _) if size >= 0 && own.category == 'S' => format!("{}({size})", own.sql),
            (Some(own), _) => own.sql.into(),
            (_, Some(own)) => self.shown_name(&own.schema, &own.name),
            _ => if oid == 0 { "-" } else { "???" }.into(),
        }
    }
}
