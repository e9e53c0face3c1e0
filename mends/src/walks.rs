//! Walks over parsed SQL, to use in place of the parser's own.
//!
//! Those are generic, so each visitor gets its own copy of the walk through every kind of statement. Here all
//! visitors share one copy.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    Expr, ObjectName, OrderBy, Query, Select, Statement, TableFactor, ValueWithSpan, Values, Visit, VisitMut, Visitor,
    VisitorMut,
};

/// A part of a statement that a walk can start from.
pub trait Node {
    fn show(&self, visitor: &mut dyn Visitor<Break = ()>) -> ControlFlow<()>;
    fn show_mut(&mut self, visitor: &mut dyn VisitorMut<Break = ()>) -> ControlFlow<()>;
}

macro_rules! nodes {
    ($($node:ty),*) => {$(
        // Inlining would copy the walk into the caller's crate.
        impl Node for $node {
            #[inline(never)]
            fn show(&self, visitor: &mut dyn Visitor<Break = ()>) -> ControlFlow<()> {
                Visit::visit(self, &mut Keeper { visitor, reason: None })
            }

            #[inline(never)]
            fn show_mut(&mut self, visitor: &mut dyn VisitorMut<Break = ()>) -> ControlFlow<()> {
                VisitMut::visit(self, &mut Keeper { visitor, reason: None })
            }
        }
    )*};
}

nodes!(Statement, Query, Box<Query>, Select, Values, TableFactor, Option<OrderBy>, Expr, Option<Expr>);

pub fn walk_mut<V: VisitorMut>(node: &mut impl Node, visitor: &mut V) -> ControlFlow<V::Break> {
    let mut keeper = Keeper { visitor, reason: None };
    let _told_by_the_reason = node.show_mut(&mut keeper);
    keeper.reason.map_or(ControlFlow::Continue(()), ControlFlow::Break)
}

/// Passes each part on to a visitor, and keeps its reason for stopping, whose type the walk need then not know.
struct Keeper<'a, V: ?Sized, B> {
    visitor: &'a mut V,
    reason: Option<B>,
}

macro_rules! pass_on {
    ($($before:ident, $after:ident: $part:ty;)*) => {
        pass_on!($($before $part, $after $part),*);
    };
    ($($hook:ident $part:ty),*) => {
        impl<V: Visitor + ?Sized> Visitor for Keeper<'_, V, V::Break> {
            type Break = ();

            $(fn $hook(&mut self, part: &$part) -> ControlFlow<()> {
                self.visitor.$hook(part).map_break(|reason| self.reason = Some(reason))
            })*
        }

        impl<V: VisitorMut + ?Sized> VisitorMut for Keeper<'_, V, V::Break> {
            type Break = ();

            $(fn $hook(&mut self, part: &mut $part) -> ControlFlow<()> {
                self.visitor.$hook(part).map_break(|reason| self.reason = Some(reason))
            })*
        }
    };
}

pass_on! {
    pre_visit_statement, post_visit_statement: Statement;
    pre_visit_query, post_visit_query: Query;
    pre_visit_select, post_visit_select: Select;
    pre_visit_table_factor, post_visit_table_factor: TableFactor;
    pre_visit_relation, post_visit_relation: ObjectName;
    pre_visit_expr, post_visit_expr: Expr;
    pre_visit_value, post_visit_value: ValueWithSpan;
}

fn stop_if(is_found: bool) -> ControlFlow<()> {
    if is_found { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

/// Whether any name of a table passes the test.
pub fn any_relation(node: &impl Node, test: impl FnMut(&ObjectName) -> bool) -> bool {
    struct Finder<F>(F);
    impl<F: FnMut(&ObjectName) -> bool> Visitor for Finder<F> {
        type Break = ();

        fn pre_visit_relation(&mut self, name: &ObjectName) -> ControlFlow<()> {
            stop_if(self.0(name))
        }
    }
    node.show(&mut Finder(test)).is_break()
}

/// Whether any expression passes the test. Outer ones are tried first.
pub fn any_expression(node: &impl Node, test: impl FnMut(&Expr) -> bool) -> bool {
    struct Finder<F>(F);
    impl<F: FnMut(&Expr) -> bool> Visitor for Finder<F> {
        type Break = ();

        fn pre_visit_expr(&mut self, expression: &Expr) -> ControlFlow<()> {
            stop_if(self.0(expression))
        }
    }
    node.show(&mut Finder(test)).is_break()
}

/// Outer ones first.
pub fn each_expression(node: &impl Node, mut look: impl FnMut(&Expr)) {
    any_expression(node, |expression| {
        look(expression);
        false
    });
}

/// Inner ones first, so what `change` puts in is not visited.
pub fn change_expressions(node: &mut impl Node, change: impl FnMut(&mut Expr)) {
    struct Changer<F>(F);
    impl<F: FnMut(&mut Expr)> VisitorMut for Changer<F> {
        type Break = ();

        fn post_visit_expr(&mut self, expression: &mut Expr) -> ControlFlow<()> {
            self.0(expression);
            ControlFlow::Continue(())
        }
    }
    let _never_stops = node.show_mut(&mut Changer(change));
}

#[cfg(test)]
mod tests {
    use datafusion::sql::sqlparser::dialect::GenericDialect;
    use datafusion::sql::sqlparser::parser::Parser;

    use super::*;

    fn parsed(sql: &str) -> Statement {
        Parser::parse_sql(&GenericDialect, sql).unwrap().remove(0)
    }

    #[test]
    fn a_walk_ends_where_its_visitor_stops_and_gives_the_reason() {
        struct UpToB(Vec<String>);
        impl VisitorMut for UpToB {
            type Break = usize;

            fn post_visit_relation(&mut self, name: &mut ObjectName) -> ControlFlow<usize> {
                self.0.push(name.to_string());
                if name.to_string() == "b" { ControlFlow::Break(self.0.len()) } else { ControlFlow::Continue(()) }
            }
        }
        let mut visitor = UpToB(Vec::new());
        assert_eq!(walk_mut(&mut parsed("SELECT 1 FROM a, (SELECT 2 FROM b), c"), &mut visitor), ControlFlow::Break(2));
        assert_eq!(visitor.0, ["a", "b"]);
        assert!(walk_mut(&mut parsed("SELECT 1 FROM c"), &mut visitor).is_continue());
    }

    #[test]
    fn expressions_are_seen_from_the_outside_and_changed_from_the_inside() {
        let (mut statement, mut seen) = (parsed("DELETE FROM t WHERE a < (SELECT b FROM u)"), Vec::new());
        each_expression(&statement, |expression| seen.push(expression.to_string()));
        assert_eq!(seen, ["a < (SELECT b FROM u)", "a", "(SELECT b FROM u)", "b"]);
        assert!(any_relation(&statement, |name| name.to_string() == "u"));
        assert!(!any_relation(&statement, |name| name.to_string() == "b"));
        change_expressions(&mut statement, |expression| *expression = Expr::Nested(Box::new(expression.clone())));
        assert_eq!(statement.to_string(), "DELETE FROM t WHERE ((a) < ((SELECT (b) FROM u)))");
    }
}
