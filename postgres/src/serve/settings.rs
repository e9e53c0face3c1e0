//! PostgreSQL's settings that clients set and ask for.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use datafusion_merged_index::{Session, bindings};

use super::failure::{Failure, Result};

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// The client is told of it, and of each change.
    Reported,
    Plain,
    /// Any value is taken, and the setting stays as it is.
    Constant,
}
use Kind::*;

const KNOWN: [(&str, &str, Kind); 32] = [
    ("server_version", concat!("15.0 (datafusion-merged-index ", env!("CARGO_PKG_VERSION"), ")"), Reported),
    ("server_encoding", "UTF8", Reported),
    ("client_encoding", "UTF8", Reported),
    ("DateStyle", "ISO, MDY", Reported),
    ("IntervalStyle", "postgres", Reported),
    ("integer_datetimes", "on", Reported),
    ("standard_conforming_strings", "on", Reported),
    ("is_superuser", "off", Reported),
    ("TimeZone", "UTC", Reported),
    ("application_name", "", Reported),
    ("default_transaction_read_only", "off", Reported),
    ("search_path", "\"$user\", public", Plain),
    ("statement_timeout", "0", Plain),
    ("idle_in_transaction_session_timeout", "0", Plain),
    ("extra_float_digits", "1", Plain),
    ("client_min_messages", "notice", Plain),
    ("server_version_num", "150000", Constant),
    ("transaction_isolation", "serializable", Constant),
    ("default_transaction_isolation", "serializable", Constant),
    ("transaction_read_only", "off", Constant),
    ("max_identifier_length", "63", Constant),
    ("max_index_keys", "32", Constant),
    ("bytea_output", "hex", Constant),
    ("lc_collate", "C", Constant),
    ("lc_ctype", "C", Constant),
    ("lc_messages", "C", Constant),
    ("lock_timeout", "0", Constant),
    ("synchronous_commit", "on", Constant),
    ("row_security", "off", Constant),
    ("jit", "off", Constant),
    ("work_mem", "4MB", Constant),
    ("maintenance_work_mem", "64MB", Constant),
];

/// A name with a dot is an application's own, unless it is the session's.
pub fn is_ours(name: &str) -> bool {
    let is_custom = name.split_once('.').is_some_and(|(family, _)| !["datafusion", "merged_index"].contains(&family));
    is_custom || KNOWN.iter().any(|own| own.0.eq_ignore_ascii_case(name))
}

pub fn is_utf8(encoding: &str) -> bool {
    ["utf8", "unicode", "sql_ascii"].contains(&&*encoding.to_lowercase().replace(['-', '\''], ""))
}

pub struct Settings {
    pub user: String,
    pub database: String,
    pub zone: Option<Tz>,
    pub statement_timeout: Option<Duration>,
    pub idle_timeout: Option<Duration>,
    pub is_read_only: bool,
    /// By their names as `KNOWN` spells them.
    values: BTreeMap<String, String>,
    /// What `RESET` goes back to.
    pub initial: BTreeMap<String, String>,
    /// The client has yet to hear of these.
    unreported: Vec<String>,
}

impl Settings {
    pub fn new(given: Vec<(String, String)>, session: &Session) -> Result<Self> {
        let values: BTreeMap<_, _> = KNOWN.iter().map(|own| (own.0.to_owned(), own.1.to_owned())).collect();
        let mut settings = Self {
            user: String::new(),
            database: String::new(),
            zone: None,
            statement_timeout: None,
            idle_timeout: None,
            is_read_only: false,
            initial: values.clone(),
            values,
            unreported: KNOWN.iter().filter(|own| own.2 == Reported).map(|own| own.0.into()).collect(),
        };
        for (name, value) in given {
            match &*name {
                "user" => settings.user = value,
                "database" => settings.database = value,
                "options" => {
                    for (name, value) in
                        value.split_whitespace().filter_map(|own| own.trim_start_matches("-c").split_once('='))
                    {
                        settings.set(name.trim_start_matches('-'), Some(value), session)?;
                    }
                }
                _ => settings.set(&name, Some(&value), session)?,
            }
        }
        if settings.database.is_empty() {
            settings.database = settings.user.clone();
        }
        let version = format!("PostgreSQL {}", settings.values["server_version"]);
        let (user, database) = (&settings.user, &settings.database);
        for (name, value) in
            [("current_user", user), ("session_user", user), ("current_database", database), ("version", &version)]
        {
            let value = ColumnarValue::Scalar(value.as_str().into());
            session.context().register_udf(create_udf(
                name,
                Vec::new(),
                DataType::Utf8,
                Volatility::Stable,
                Arc::new(move |_| Ok(value.clone())),
            ));
        }
        settings.initial = settings.values.clone();
        Ok(settings)
    }

    pub fn all(&self) -> Vec<(String, String)> {
        self.values.clone().into_iter().collect()
    }

    /// With the name as it is spelled.
    pub fn get(&self, name: &str) -> Result<(&String, &String)> {
        self.values.iter().find(|own| own.0.eq_ignore_ascii_case(name)).ok_or_else(|| unknown(name))
    }

    pub fn take_unreported(&mut self) -> impl Iterator<Item = (&String, &String)> {
        std::mem::take(&mut self.unreported).into_iter().filter_map(|name| self.values.get_key_value(&name))
    }

    pub fn set(&mut self, name: &str, value: Option<&str>, session: &Session) -> Result<()> {
        let known = KNOWN.into_iter().find(|own| own.0.eq_ignore_ascii_case(name));
        let (name, _, kind) = known.or(is_ours(name).then_some((name, "", Plain))).ok_or_else(|| unknown(name))?;
        let mut value = value.map(String::from).or_else(|| self.initial.get(name).cloned()).unwrap_or_default();
        let invalid =
            |wanted: &str| Failure::new("22023", format!("{name} must be {wanted} here, and cannot be \"{value}\""));
        let (lower, state) = (value.to_lowercase(), session.context().state_ref());
        match name {
            _ if kind == Constant => return Ok(()),
            "client_encoding" => return is_utf8(&value).then_some(()).ok_or_else(|| invalid("UTF8")),
            "DateStyle" => {
                return (lower.contains("iso") && !lower.contains("dmy"))
                    .then_some(())
                    .ok_or_else(|| invalid("ISO, MDY"));
            }
            "TimeZone" => {
                let zone = zone_named(&value)
                    .ok_or_else(|| invalid("a name such as Europe/Paris, or an offset such as +02:00"))?;
                self.zone = zone.as_ref().and_then(|own| own.parse().ok());
                state.write().config_mut().options_mut().execution.time_zone = zone;
            }
            "search_path" => {
                let snapshot = bindings::connection(session).snapshot();
                let exists = |own: &&str| *own == "public" || snapshot.catalog().objects().schemas.contains(*own);
                let first = value.split(',').map(|own| own.trim().trim_matches('"')).find(exists).unwrap_or("public");
                state.write().config_mut().options_mut().catalog.default_schema = first.into();
            }
            "statement_timeout" => {
                self.statement_timeout = duration(&lower).ok_or_else(|| invalid("a time such as 500ms"))?
            }
            "idle_in_transaction_session_timeout" => {
                self.idle_timeout = duration(&lower).ok_or_else(|| invalid("a time such as 5s"))?
            }
            "default_transaction_read_only" => {
                self.is_read_only = ["on", "true", "1"].contains(&&*lower);
                value = if self.is_read_only { "on" } else { "off" }.into();
            }
            "application_name" => {}
            _ if kind == Reported && !lower.eq_ignore_ascii_case(&self.values[name]) => {
                return Err(invalid(&self.values[name]));
            }
            _ => {}
        }
        if self.values.insert(name.into(), value.clone()) != Some(value)
            && kind == Reported
            && !self.unreported.iter().any(|own| own == name)
        {
            self.unreported.push(name.into());
        }
        Ok(())
    }
}

fn unknown(name: &str) -> Failure {
    Failure::new("42704", format!("unrecognized configuration parameter \"{name}\""))
}

/// As the session spells it, where UTC is `None`.
fn zone_named(name: &str) -> Option<Option<String>> {
    // As in POSIX, and so in JDBC, `GMT+2` is west of Greenwich.
    let flipped = |rest: &str| {
        if let Some(own) = rest.strip_prefix('+') { format!("-{own}") } else { rest.replacen('-', "+", 1) }
    };
    let name = name.strip_prefix("GMT").map_or(name.into(), flipped);
    if ["", "utc", "etc/utc", "gmt"].contains(&&*name.to_lowercase()) {
        Some(None)
    } else {
        name.parse::<Tz>().ok().map(|_| Some(name))
    }
}

/// Zero is `None`.
fn duration(text: &str) -> Option<Option<Duration>> {
    let (number, unit) = text.split_at(text.find(|own: char| !own.is_ascii_digit()).unwrap_or(text.len()));
    let units = [("", 1), ("ms", 1), ("s", 1000), ("min", 60_000), ("h", 3_600_000), ("d", 86_400_000)];
    let millis = u64::from(number.parse::<u32>().ok()?) * units.into_iter().find(|own| own.0 == unit.trim())?.1;
    Some((millis > 0).then(|| Duration::from_millis(millis)))
}
