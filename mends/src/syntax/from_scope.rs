//! The columns that a FROM clause offers, with the keys that USING has merged.

use datafusion::common::{Result, not_impl_err, plan_err};
use datafusion::sql::sqlparser::ast::{BinaryOperator, Expr, Ident, Join, JoinConstraint, JoinOperator};

use super::building::call;

/// The columns of a table or query. One that has no plain name, or any number that are unknown, is `None`.
pub(super) type Names = Vec<Option<String>>;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum JoinKind {
    Inner,
    Left,
    Right,
    Full,
    OnlyLeft,
    OnlyRight,
}

pub(super) fn parts_of(join: &mut Join) -> (JoinKind, Option<&mut JoinConstraint>) {
    use JoinOperator::*;
    match &mut join.join_operator {
        Join(on) | Inner(on) | CrossJoin(on) | StraightJoin(on) => (JoinKind::Inner, Some(on)),
        Left(on) | LeftOuter(on) => (JoinKind::Left, Some(on)),
        Right(on) | RightOuter(on) => (JoinKind::Right, Some(on)),
        FullOuter(on) => (JoinKind::Full, Some(on)),
        Semi(on) | LeftSemi(on) | Anti(on) | LeftAnti(on) => (JoinKind::OnlyLeft, Some(on)),
        RightSemi(on) | RightAnti(on) => (JoinKind::OnlyRight, Some(on)),
        _ => (JoinKind::Inner, None),
    }
}

#[derive(Clone, Default)]
pub(super) struct Scope {
    pub items: Vec<Item>,
}

#[derive(Clone)]
pub(super) struct Item {
    pub qualifier: Vec<Ident>,
    pub columns: Vec<(String, Role)>,
    pub is_complete: bool,
}

#[derive(Clone)]
pub(super) enum Role {
    Plain,
    /// `*` shows the merged key here.
    Key(Box<Expr>),
    /// Only its qualified name finds it.
    Merged,
}

pub(super) fn quoted(name: &str) -> Ident {
    Ident::with_quote('"', name)
}

impl Item {
    pub fn column(&self, name: &str) -> Expr {
        Expr::CompoundIdentifier([&self.qualifier[..], &[quoted(name)]].concat())
    }

    pub fn names(&self) -> Names {
        self.columns.iter().map(|(name, _)| Some(name.clone())).chain((!self.is_complete).then_some(None)).collect()
    }
}

impl Scope {
    pub fn of(qualifier: Vec<Ident>, names: Names) -> Self {
        let is_complete = names.iter().all(Option::is_some);
        let columns = names.into_iter().flatten().map(|name| (name, Role::Plain)).collect();
        Self { items: vec![Item { qualifier, columns, is_complete }] }
    }

    /// The columns that a bare name can find.
    pub fn visible(&self) -> impl Iterator<Item = &(String, Role)> {
        self.items.iter().flat_map(|item| &item.columns).filter(|(_, role)| !matches!(role, Role::Merged))
    }

    pub fn has_keys(&self) -> bool {
        self.visible().any(|(_, role)| matches!(role, Role::Key(_)))
    }

    pub fn common_names(&self, right: &Self) -> Result<Vec<String>> {
        if [self, right].iter().all(|side| side.items.iter().any(|item| !item.is_complete)) {
            return not_impl_err!("a NATURAL join needs a name for each column of one side: add them with AS");
        }
        let names = self.visible().map(|(name, _)| name);
        Ok(names.filter(|name| right.visible().any(|(other, _)| other == *name)).cloned().collect())
    }

    /// Makes one key of the two columns of this name, and gives the condition on them.
    pub fn merge(&mut self, right: &mut Self, name: &str, kind: JoinKind) -> Result<Expr> {
        let (mut first, mut second) = (self.key(name, "left")?, right.key(name, "right")?);
        let (left, right) = (Box::new(first.value.clone()), Box::new(second.value.clone()));
        let key = match kind {
            JoinKind::Full => call("coalesce", vec![first.value.clone(), second.value.clone()]),
            JoinKind::Right => second.value.clone(),
            _ => first.value.clone(),
        };
        if !matches!(kind, JoinKind::OnlyLeft | JoinKind::OnlyRight) {
            // DataFusion shows the key in the table whose name comes first.
            if second.table < first.table {
                std::mem::swap(&mut first, &mut second);
            }
            (*first.role, *second.role) = (Role::Key(Box::new(key)), Role::Merged);
        }
        Ok(Expr::BinaryOp { left, op: BinaryOperator::Eq, right })
    }

    fn key(&mut self, name: &str, side: &str) -> Result<Key<'_>> {
        match self.visible().filter(|(own, _)| own == name).count() {
            // The planner will say what is wrong with a table that we could not look into.
            0 => self.items.iter_mut().find(|item| !item.is_complete).into_iter().for_each(|item| {
                item.columns.push((name.into(), Role::Plain));
            }),
            1 => {}
            _ => return plan_err!("the {side} side of a join has more than one column {name}, so USING is ambiguous"),
        }
        for item in &mut self.items {
            let table = item.qualifier.iter().map(|part| part.value.to_lowercase()).collect();
            let own = item.column(name);
            let is_key = |(own, role): &&mut (String, Role)| own == name && !matches!(role, Role::Merged);
            if let Some((_, role)) = item.columns.iter_mut().find(is_key) {
                let value = if let Role::Key(value) = &*role { *value.clone() } else { own };
                return Ok(Key { table, value, role });
            }
        }
        plan_err!("the {side} side of a join has no column {name}, which USING names")
    }
}

struct Key<'a> {
    table: Vec<String>,
    value: Expr,
    role: &'a mut Role,
}
