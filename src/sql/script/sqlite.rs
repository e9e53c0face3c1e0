//! What SQLite means by a table's declaration.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{DataType, Ident};
use datafusion::sql::sqlparser::dialect::SQLiteDialect;
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};
use merged_index_dialect::parse_type;
use merged_index_storage::Generated;

use crate::sql::syntax::constraints::ConstraintKind;
use crate::sql::syntax::objects::SequenceOptions;
use crate::sql::syntax::tables::TableSpec;

/// There no name has a letter case, even in quotes, of which there are several kinds.
pub(super) fn with_plain_names(sql: &str) -> Result<String> {
    let tokens = Tokenizer::new(&SQLiteDialect {}, sql).with_unescape(false).tokenize().map_err(ParserError::from)?;
    let mut last = String::new();
    let text = |token: Token| {
        let text = match &token {
            Token::Word(word) if word.quote_style == Some('"') && last == "default" => {
                format!("'{}'", word.value.replace('\'', "''"))
            }
            Token::Word(word) if word.quote_style == Some('"') => format!("\"{}\"", word.value.to_ascii_lowercase()),
            Token::Word(word) if word.quote_style.is_some() => {
                Ident::with_quote('"', word.value.to_ascii_lowercase()).to_string()
            }
            Token::SingleQuotedString(name) if ["table", "exists"].contains(&&*last) => {
                format!("\"{}\"", name.to_ascii_lowercase())
            }
            Token::Whitespace(_) => return " ".into(),
            Token::DoubleEq => "=".into(),
            other => other.to_string(),
        };
        last = text.to_lowercase();
        text
    };
    Ok(tokens.into_iter().map(text).collect())
}

/// Gives each column a type of ours. Returns those whose declared type says nothing of their values.
pub(super) fn choose_types(table: &mut TableSpec) -> Result<Vec<String>> {
    let is_key = |name: &Ident| {
        let is_it = |key: &[Ident]| matches!(key, [only] if only.value.eq_ignore_ascii_case(&name.value));
        table.constraints.iter().any(|own| matches!(&own.kind, ConstraintKind::PrimaryKey(key) if is_it(key)))
    };
    let (has_row_id, mut untyped) = (!table.text.to_lowercase().contains("without rowid"), Vec::new());
    for column in &mut table.columns {
        let (name, sizes) = match &column.data_type {
            Some(DataType::Custom(name, sizes)) => (name.to_string().to_uppercase(), &sizes[..]),
            _ => (String::new(), &[][..]),
        };
        let has = |parts: &[&str]| parts.iter().any(|part| name.contains(part));
        let own = match sizes {
            _ if has(&["INT"]) => "BIGINT".into(),
            _ if has(&["CHAR", "CLOB", "TEXT"]) => "TEXT".into(),
            _ if has(&["BLOB"]) => "BYTEA".into(),
            _ if has(&["REAL", "FLOA", "DOUB"]) => "DOUBLE".into(),
            _ if has(&["BOOL"]) => "BOOLEAN".into(),
            _ if has(&["DATETIME", "TIMESTAMP"]) => "TIMESTAMP(6)".into(),
            _ if name == "DATE" => name.clone(),
            // Its size binds no value.
            [_, scale] if has(&["NUM", "DEC"]) && scale.parse().is_ok_and(|scale: u8| scale <= 18) => {
                format!("DECIMAL(38, {scale})")
            }
            _ if has(&["NUM", "DEC"]) => "DOUBLE".into(),
            _ => "TEXT".into(),
        };
        if sizes.len() < 2 && has(&["NUM", "DEC"]) || own == "TEXT" && !has(&["CHAR", "CLOB", "TEXT"]) {
            untyped.push(column.name.value.to_ascii_lowercase());
        }
        if name == "INTEGER" && has_row_id && is_key(&column.name) {
            (column.generated, column.default) = (Some((Generated::AboveAll, SequenceOptions::default())), None);
        }
        column.data_type = Some(parse_type(&own)?);
    }
    Ok(untyped)
}
