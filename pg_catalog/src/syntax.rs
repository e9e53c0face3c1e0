//! Parses a query, and decides whether it is the catalog's.

use std::ops::ControlFlow;

use sqlparser::ast::{Expr, Function, ObjectName, Query, TableFactor, Visit, Visitor};
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::parser::Parser;
use sqlparser::tokenizer::{Token, Tokenizer};

use crate::tables;

const MAX_BYTES: usize = 64 << 10;
/// Beside those that start with `pg_` or end in `_privilege`.
const OF_THE_SESSION: [&str; 12] = [
    "version",
    "current_database",
    "current_catalog",
    "current_schema",
    "current_schemas",
    "current_user",
    "current_role",
    "session_user",
    "current_setting",
    "format_type",
    "to_regclass",
    "to_regtype",
];

fn is_of_catalog(word: &str) -> bool {
    word.starts_with("pg_") && word != "pg_catalog" || word.ends_with("_privilege") || OF_THE_SESSION.contains(&word)
}

pub fn last_part(name: &ObjectName) -> &str {
    name.0.last().and_then(|part| part.as_ident()).map_or("", |own| &own.value)
}

pub fn parse(sql: &str) -> Option<Box<Query>> {
    let lower = (sql.len() <= MAX_BYTES).then(|| sql.to_ascii_lowercase())?;
    lower.split(|own: char| !own.is_ascii_alphanumeric() && own != '_').any(is_of_catalog).then_some(())?;
    let tokens = plain(Tokenizer::new(&PostgreSqlDialect {}, sql).tokenize().ok()?);
    let mut parser = Parser::new(&PostgreSqlDialect {}).with_tokens(tokens);
    let (query, mut names) = (parser.parse_query().ok()?, Names::default());
    let is_whole = matches!(parser.next_token().token, Token::EOF | Token::SemiColon);
    (is_whole
        && query.visit(&mut names).is_continue()
        && (names.has_table || names.needs_catalog && !names.needs_engine))
        .then_some(query)
}

/// With names in lower case, and without `pg_catalog.`, `COLLATE` and `OPERATOR(…)`.
fn plain(tokens: Vec<Token>) -> Vec<Token> {
    let mut kept: Vec<Token> = Vec::new();
    for mut token in tokens.into_iter().filter(|own| !matches!(own, Token::Whitespace(_))) {
        if let Token::Word(word) = &mut token
            && word.quote_style.is_none()
        {
            word.value.make_ascii_lowercase();
        }
        kept.push(token);
        let (dropped, rest) = match &kept[..] {
            [.., Token::Word(own), Token::Period] if own.value == "pg_catalog" => (2, None),
            [.., Token::Word(own), Token::Word(name)] if own.value == "collate" && name.value != "pg_catalog" => {
                (2, None)
            }
            [.., Token::Word(own), Token::LParen, sign, Token::RParen] if own.value == "operator" => {
                (4, Some(sign.clone()))
            }
            _ => (0, None),
        };
        kept.splice(kept.len() - dropped.., rest);
    }
    kept
}

/// It breaks at a table that is not the catalog's.
#[derive(Default)]
struct Names {
    own: Vec<String>,
    has_table: bool,
    needs_catalog: bool,
    needs_engine: bool,
}

impl Visitor for Names {
    type Break = ();

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<()> {
        self.own.extend(query.with.iter().flat_map(|with| &with.cte_tables).map(|own| own.alias.name.value.clone()));
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<()> {
        if let TableFactor::Table { name, args, .. } = factor {
            let (last, is_bare) = (last_part(name), name.0.len() == 1);
            match args {
                Some(_) => self.needs_catalog |= is_of_catalog(last),
                None if is_bare && self.own.iter().any(|own| own == last) => {}
                None if is_bare && tables::columns_of(last).is_some() => self.has_table = true,
                None => return ControlFlow::Break(()),
            }
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expression: &Expr) -> ControlFlow<()> {
        self.needs_engine |= matches!(expression, Expr::Function(call) if ["now", "current_timestamp", "current_date"].contains(&last_part(&call.name)));
        self.needs_catalog |= match expression {
            Expr::Function(call) => is_of_catalog(last_part(&call.name)),
            Expr::Identifier(name) => ["current_schema", "current_role"].contains(&&*name.value),
            _ => false,
        };
        ControlFlow::Continue(())
    }
}

/// What an expression has, outside its subqueries.
#[derive(Default)]
pub struct Parts {
    pub calls: Vec<Function>,
    /// Each after its table, if that is named.
    pub columns: Vec<(Option<String>, String)>,
    /// Whether it has a subquery, or a column in another form.
    pub is_opaque: bool,
    depth: usize,
}

impl Parts {
    pub fn of(node: &impl Visit) -> Self {
        let mut parts = Self::default();
        let _never_breaks = node.visit(&mut parts);
        parts
    }
}

impl Visitor for Parts {
    type Break = ();

    fn pre_visit_query(&mut self, _: &Query) -> ControlFlow<()> {
        (self.depth, self.is_opaque) = (self.depth + 1, true);
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &Query) -> ControlFlow<()> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expression: &Expr) -> ControlFlow<()> {
        match expression {
            _ if self.depth > 0 => {}
            Expr::Function(call) => self.calls.push(call.clone()),
            Expr::Identifier(name) => self.columns.push((None, name.value.clone())),
            Expr::CompoundIdentifier(parts) if let [.., table, name] = &parts[..] => {
                self.columns.push((Some(table.value.clone()), name.value.clone()))
            }
            Expr::CompoundFieldAccess { .. } => self.is_opaque = true,
            _ => {}
        }
        ControlFlow::Continue(())
    }
}
