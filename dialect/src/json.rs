//! JSON as text. Numbers keep their digits, since nothing here reads them but to compare.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

pub type Result<T> = std::result::Result<T, String>;

const MAX_DEPTH: usize = 128;

/// One level of a value.
pub enum Json<'a> {
    Object(BTreeMap<String, &'a RawValue>),
    Array(Vec<&'a RawValue>),
    Text(String),
    /// A number, `true`, `false` or `null`.
    Bare(&'a str),
}

pub fn parse(text: &str) -> Result<Json<'_>> {
    let value = match text.trim_start().as_bytes().first() {
        Some(b'{') => serde_json::from_str(text).map(Json::Object),
        Some(b'[') => serde_json::from_str(text).map(Json::Array),
        Some(b'"') => serde_json::from_str(text).map(Json::Text),
        _ => serde_json::from_str(text).map(|value: &RawValue| Json::Bare(value.get())),
    };
    value.map_err(|cause| cause.to_string())
}

pub fn quote(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// As PostgreSQL prints `jsonb`: the last of equal keys counts, and shorter keys come first.
pub fn normalized(text: &str) -> Result<String> {
    normalized_at(text, 0)
}

fn normalized_at(text: &str, depth: usize) -> Result<String> {
    if depth > MAX_DEPTH {
        return Err(format!("it nests more than {MAX_DEPTH} levels"));
    }
    let inner = |value: &RawValue| normalized_at(value.get(), depth + 1);
    Ok(match parse(text)? {
        Json::Object(members) => {
            let mut members = Vec::from_iter(members);
            members.sort_by_key(|(key, _)| key.len());
            let members = members.into_iter().map(|(key, value)| Ok(format!("{}: {}", quote(&key), inner(value)?)));
            format!("{{{}}}", members.collect::<Result<Vec<_>>>()?.join(", "))
        }
        Json::Array(items) => format!("[{}]", items.into_iter().map(inner).collect::<Result<Vec<_>>>()?.join(", ")),
        Json::Text(text) => quote(&text),
        Json::Bare(text) => text.into(),
    })
}

/// A step is a key, or a place in an array, which counts from the end if it is negative.
pub fn step<'a>(text: &'a str, key: Option<&str>, place: Option<i64>) -> Result<Option<&'a str>> {
    let found = match (parse(text)?, key, place) {
        (Json::Object(members), Some(key), _) => members.get(key).copied(),
        (Json::Array(items), _, Some(place)) => {
            let place = if place < 0 { place + items.len() as i64 } else { place };
            usize::try_from(place).ok().and_then(|place| items.get(place)).copied()
        }
        _ => None,
    };
    Ok(found.map(RawValue::get))
}

/// A string loses its quotes, and `null` is NULL.
pub fn as_text(text: &str) -> Result<Option<String>> {
    Ok(match parse(text)? {
        Json::Text(text) => Some(text),
        Json::Bare("null") => None,
        _ => Some(text.into()),
    })
}

pub fn type_name(text: &str) -> Result<&'static str> {
    Ok(match parse(text)? {
        Json::Object(_) => "object",
        Json::Array(_) => "array",
        Json::Text(_) => "string",
        Json::Bare("null") => "null",
        Json::Bare("true" | "false") => "boolean",
        Json::Bare(_) => "number",
    })
}

pub fn has_key(text: &str, key: &str) -> Result<bool> {
    Ok(match parse(text)? {
        Json::Object(members) => members.contains_key(key),
        Json::Array(items) => items.iter().any(|item| matches!(parse(item.get()), Ok(Json::Text(own)) if own == key)),
        Json::Text(own) => own == key,
        Json::Bare(_) => false,
    })
}

pub fn contains(whole: &str, part: &str) -> Result<bool> {
    // That limits their depth. At the top, an array also contains each of its plain values.
    let (whole, part) = (normalized(whole)?, normalized(part)?);
    let is_item = whole.starts_with('[') && !part.starts_with(['[', '{']);
    Ok(covers(&whole, &if is_item { format!("[{part}]") } else { part }))
}

fn covers(whole: &str, part: &str) -> bool {
    let digits = |text: &'_ str| match text.contains('.') && !text.contains(['e', 'E']) {
        true => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => text.to_owned(),
    };
    match (parse(whole), parse(part)) {
        (Ok(Json::Object(whole)), Ok(Json::Object(part))) => {
            part.iter().all(|(key, part)| whole.get(key).is_some_and(|whole| covers(whole.get(), part.get())))
        }
        (Ok(Json::Array(whole)), Ok(Json::Array(part))) => {
            part.iter().all(|part| whole.iter().any(|whole| covers(whole.get(), part.get())))
        }
        (Ok(Json::Bare(whole)), Ok(Json::Bare(part))) => digits(whole) == digits(part),
        (Ok(Json::Text(whole)), Ok(Json::Text(part))) => whole == part,
        _ => false,
    }
}

/// Two objects make one. Anything else makes an array.
pub fn joined(left: &str, right: &str) -> Result<String> {
    let are_objects = matches!((parse(left)?, parse(right)?), (Json::Object(_), Json::Object(_)));
    let (open, close) = if are_objects { ('{', '}') } else { ('[', ']') };
    let inside = |text: &str| {
        let text = text.trim();
        text.strip_prefix(open).and_then(|rest| rest.strip_suffix(close)).unwrap_or(text).trim().to_owned()
    };
    let parts: Vec<_> = [left, right].map(inside).into_iter().filter(|part| !part.is_empty()).collect();
    normalized(&format!("{open}{}{close}", parts.join(",")))
}
