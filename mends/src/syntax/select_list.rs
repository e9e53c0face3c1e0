//! Spells out the SELECT list of a FROM clause with merged keys.

use std::collections::HashMap;

use datafusion::common::{DFSchema, Result, not_impl_err, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr as logical;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, ExcludeSelectItem, Expr, Ident, SelectItem, SelectItemQualifiedWildcardKind, Value,
    WildcardAdditionalOptions,
};

use super::building::name_of;
use super::from_scope::{Item, Names, Role, Scope, quoted};

/// A bare `id` cannot stand beside `a.id` in a plan, so a key's column gets this qualifier.
const KEYS: &str = "__key";

pub(super) struct Outputs {
    pub names: Names,
    /// How ORDER BY finds the columns that the list has named.
    pub shadows: HashMap<String, Expr>,
}

enum Output {
    Key(String, Box<Expr>),
    Other(Box<SelectItem>, Names),
}

pub(super) fn spell_out_list(state: &SessionState, list: &mut Vec<SelectItem>, scope: &Scope) -> Result<Outputs> {
    let speller = List { state, scope };
    let mut outputs = Vec::new();
    for item in list.iter() {
        outputs.extend(speller.outputs(item)?);
    }
    let listed: Vec<_> = outputs.iter().filter_map(|output| speller.listed_column(output)).collect();
    let (mut names, mut shadows, mut spelled) = (Vec::new(), HashMap::new(), Vec::new());
    for output in outputs {
        match output {
            Output::Key(name, value) => {
                let needs_name = speller.column(&value).is_none_or(|column| listed.contains(&column));
                if needs_name {
                    shadows.entry(name.clone()).or_insert(Expr::CompoundIdentifier(vec![quoted(KEYS), quoted(&name)]));
                }
                spelled.push(SelectItem::UnnamedExpr(if needs_name { named(value, &name) } else { *value }));
                names.push(Some(name));
            }
            Output::Other(item, own) => {
                if let SelectItem::ExprWithAlias { alias, .. } = &*item {
                    shadows.insert(name_of(state, alias), Expr::Identifier(alias.clone()));
                }
                spelled.push(*item);
                names.extend(own);
            }
        }
    }
    if scope.has_keys() {
        *list = spelled;
    }
    Ok(Outputs { names, shadows })
}

struct List<'a> {
    state: &'a SessionState,
    scope: &'a Scope,
}

impl List<'_> {
    fn outputs(&self, item: &SelectItem) -> Result<Vec<Output>> {
        let name = match item {
            SelectItem::Wildcard(options) => return self.expanded(self.scope.items.iter(), options, true),
            SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(table), options) => {
                let name = table.0.last().and_then(|part| part.as_ident()).map(|name| name_of(self.state, name));
                let is_named = |item: &&Item| item.qualifier.last().map(|own| name_of(self.state, own)) == name;
                match self.scope.items.iter().filter(is_named).collect::<Vec<_>>()[..] {
                    [only] => return self.expanded([only].into_iter(), options, false),
                    _ => None,
                }
            }
            SelectItem::ExprWithAlias { alias, .. } => Some(name_of(self.state, alias)),
            SelectItem::UnnamedExpr(value) => {
                let mut value = value;
                while let Expr::Nested(inner) = value {
                    value = inner;
                }
                let name = match value {
                    Expr::Identifier(name) => Some(name_of(self.state, name)),
                    other => self.column(other).map(|(_, name)| name),
                };
                let found: Vec<_> = self.scope.visible().filter(|(own, _)| Some(own) == name.as_ref()).collect();
                if let (Expr::Identifier(_), [(name, Role::Key(key))]) = (value, &found[..]) {
                    return Ok(vec![Output::Key(name.clone(), key.clone())]);
                }
                name
            }
            _ => None,
        };
        Ok(vec![Output::Other(Box::new(item.clone()), vec![name])])
    }

    fn expanded<'a>(
        &self,
        items: impl Iterator<Item = &'a Item>,
        options: &WildcardAdditionalOptions,
        merges: bool,
    ) -> Result<Vec<Output>> {
        let (excluded, mut unused) = (self.excluded(options), self.excluded(options));
        let replacements: Vec<_> = options.opt_replace.iter().flat_map(|replace| &replace.items).collect();
        let mut outputs = Vec::new();
        for item in items {
            for (name, role) in item.columns.iter().filter(|(_, role)| !(merges && matches!(role, Role::Merged))) {
                let own = |value| Output::Other(Box::new(value), vec![Some(name.clone())]);
                match (replacements.iter().find(|new| name_of(self.state, &new.column_name) == *name), role) {
                    _ if excluded.contains(name) => unused.retain(|other| other != name),
                    (Some(new), _) => {
                        outputs.push(own(SelectItem::ExprWithAlias { expr: new.expr.clone(), alias: quoted(name) }))
                    }
                    (None, Role::Key(value)) if merges => outputs.push(Output::Key(name.clone(), value.clone())),
                    _ if item.is_complete => outputs.push(own(SelectItem::UnnamedExpr(item.column(name)))),
                    _ => {}
                }
            }
            if !item.is_complete {
                outputs.push(self.rest_of(item, merges, &excluded, options));
            }
        }
        if self.scope.has_keys() && (options.opt_ilike.is_some() || options.opt_rename.is_some()) {
            return not_impl_err!("* takes neither ILIKE nor RENAME");
        }
        match unused.first().filter(|_| self.scope.has_keys()) {
            Some(name) => plan_err!("* has no column {name} to leave out"),
            None => Ok(outputs),
        }
    }

    /// The columns of an item, not all of which have names, that were not listed one by one.
    fn rest_of(&self, item: &Item, merges: bool, excluded: &[String], options: &WildcardAdditionalOptions) -> Output {
        let replacements = || options.opt_replace.iter().flat_map(|replace| &replace.items);
        let is_listed = |(name, role): &&(String, Role)| {
            merges && !matches!(role, Role::Plain)
                || excluded.contains(name)
                || replacements().any(|new| name_of(self.state, &new.column_name) == *name)
        };
        let listed: Vec<_> = item.columns.iter().filter(is_listed).map(|(name, _)| name.clone()).collect();
        let names = item.names().into_iter().filter(|name| !name.as_ref().is_some_and(|name| listed.contains(name)));
        let exclusion = ExcludeSelectItem::Multiple(listed.iter().map(|name| quoted(name).into()).collect());
        let options =
            WildcardAdditionalOptions { opt_exclude: (!listed.is_empty()).then_some(exclusion), ..Default::default() };
        let table = SelectItemQualifiedWildcardKind::ObjectName(item.qualifier.clone().into());
        Output::Other(Box::new(SelectItem::QualifiedWildcard(table, options)), names.collect())
    }

    fn excluded(&self, options: &WildcardAdditionalOptions) -> Vec<String> {
        let excluded = match &options.opt_exclude {
            Some(ExcludeSelectItem::Single(name)) => std::slice::from_ref(name),
            Some(ExcludeSelectItem::Multiple(names)) => names,
            None => &[],
        };
        let excepted =
            options.opt_except.iter().flat_map(|all| [&all.first_element].into_iter().chain(&all.additional_elements));
        let names = excluded.iter().filter_map(|name| name.0.last()?.as_ident()).chain(excepted);
        names.map(|name: &Ident| name_of(self.state, name)).collect()
    }

    /// The table and the name of a qualified column.
    fn column(&self, value: &Expr) -> Option<(String, String)> {
        let Expr::CompoundIdentifier(parts) = value else { return None };
        let [.., table, name] = &parts[..] else { return None };
        Some((name_of(self.state, table), name_of(self.state, name)))
    }

    fn listed_column(&self, output: &Output) -> Option<(String, String)> {
        let Output::Other(item, _) = output else { return None };
        if let SelectItem::UnnamedExpr(value) = &**item { self.column(value) } else { None }
    }
}

fn named(value: Box<Expr>, name: &str) -> Expr {
    let right = Box::new(Expr::value(Value::SingleQuotedString(name.into())));
    Expr::BinaryOp { left: value, op: BinaryOperator::Custom(KEYS.into()), right }
}

/// Plans what [`named`] writes. SQL has no way to give a column a qualified name.
#[derive(Debug)]
pub(super) struct KeyNames;

impl ExprPlanner for KeyNames {
    fn plan_binary_op(&self, call: RawBinaryExpr, _: &DFSchema) -> Result<PlannerResult<RawBinaryExpr>> {
        if let (BinaryOperator::Custom(operator), logical::Expr::Literal(name, _)) = (&call.op, &call.right)
            && let Some(name) = name.try_as_str().flatten().filter(|_| operator == KEYS)
        {
            return Ok(PlannerResult::Planned(call.left.alias_qualified(Some(KEYS), name)));
        }
        Ok(PlannerResult::Original(call))
    }
}
