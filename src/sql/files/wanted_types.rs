//! Finds the types that a statement casts a file's columns to, so that they are parsed as those and
//! lose no digit to a guess on the way.

use std::collections::BTreeMap;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, Result};
use datafusion::logical_expr::{Cast, DdlStatement, Distinct, Expr, LogicalPlan};
use merged_index_import::Survey;
use merged_index_mends::unaliased;
use merged_index_provider::provider_of;

use super::table::FileTable;

#[derive(Default)]
struct Uses {
    types: Vec<DataType>,
    /// Whether one of those is asked for by a CAST, which may cut and round, and not by a table.
    is_cast: bool,
    is_tested: bool,
    is_computed_with: bool,
}

/// For the file of this number, with notes for the user. `declares_types` says whether the
/// statement's last casts are to a table's columns.
pub fn wanted_types(
    plan: &LogicalPlan,
    declares_types: bool,
    file: usize,
    survey: &Survey,
) -> Result<(BTreeMap<usize, DataType>, Vec<String>)> {
    let mut search = Search { file, uses: BTreeMap::new(), drops_rows: false };
    let result = result_of(plan);
    plan.apply_with_subqueries(|node| search.note(node, std::ptr::eq(node, result), declares_types))?;
    let (guess, mut types, mut notes) = (survey.first_guess(), BTreeMap::new(), Vec::new());
    for (column, uses) in search.uses {
        let Some(wanted) = uses.types.first() else { continue };
        let own = guess.field(column).data_type();
        let only_stores = !uses.is_tested && !uses.is_computed_with && uses.types.iter().all(|other| other == wanted);
        // A row that is left out may hold anything, so its value is parsed only if there is no other way.
        let needs_parsing = survey.is_in_doubt(column) || wanted.is_binary() || wanted.is_nested();
        let chosen = match wanted {
            _ if only_stores && !uses.is_cast && (!search.drops_rows || needs_parsing) => Some(wanted.clone()),
            _ if only_stores && wanted.is_string() => Some(DataType::Utf8View),
            _ if own.is_floating() && !uses.is_computed_with && uses.types.iter().all(DataType::is_decimal) => {
                survey.exact_type(column)
            }
            _ => None,
        };
        let may_lose = own.is_floating() && uses.types.iter().any(|kind| kind.is_string() || kind.is_decimal());
        if chosen.is_none() && may_lose && survey.exact_type(column).is_some() {
            let name = guess.field(column).name();
            notes.push(format!(
                "column {name} is read as a DOUBLE, since the statement does more than store it: COPY keeps every digit"
            ));
        }
        types.extend(chosen.map(|chosen| (column, chosen)));
    }
    Ok((types, notes))
}

fn result_of(plan: &LogicalPlan) -> &LogicalPlan {
    match plan {
        LogicalPlan::Dml(write) => &write.input,
        LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(table)) => &table.input,
        query => query,
    }
}

struct Search {
    file: usize,
    uses: BTreeMap<usize, Uses>,
    drops_rows: bool,
}

impl Search {
    fn note(&mut self, node: &LogicalPlan, is_result: bool, declares_types: bool) -> Result<TreeNodeRecursion> {
        let tests = matches!(
            node,
            LogicalPlan::Filter(_) | LogicalPlan::Join(_) | LogicalPlan::Limit(_) | LogicalPlan::Sort(_)
        );
        self.drops_rows |= tests && !matches!(node, LogicalPlan::Sort(_));
        // What reaches the result uncast is wanted as it is.
        for (place, field) in node.schema().fields().iter().enumerate().filter(|_| is_result) {
            self.mark(self.origins(node, place), |uses| match declares_types {
                true => uses.types.push(field.data_type().clone()),
                false => uses.is_computed_with = true,
            });
        }
        node.apply_expressions(|expression| {
            let (whole, is_pick) = (unaliased(expression), matches!(node, LogicalPlan::Projection(_)));
            whole.apply(|part| {
                match part {
                    Expr::Column(_) if is_pick && std::ptr::eq(part, whole) => {}
                    Expr::Cast(Cast { expr, field }) if is_pick && let Expr::Column(column) = &**expr => {
                        let is_cast = !(is_result && declares_types && std::ptr::eq(part, whole));
                        self.mark(self.origins_below(node, column), |uses| {
                            uses.types.push(field.data_type().clone());
                            uses.is_cast |= is_cast;
                        });
                        return Ok(TreeNodeRecursion::Jump);
                    }
                    Expr::Column(column) if tests => {
                        self.mark(self.origins_below(node, column), |uses| uses.is_tested = true)
                    }
                    Expr::Column(column) => {
                        self.mark(self.origins_below(node, column), |uses| uses.is_computed_with = true)
                    }
                    Expr::Exists(_) | Expr::InSubquery(_) | Expr::ScalarSubquery(_) | Expr::SetComparison(_) => {
                        for column in outer_columns(part) {
                            self.mark(self.origins_below(node, column), |uses| uses.is_tested = true);
                        }
                    }
                    _ => {}
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })?;
        Ok(TreeNodeRecursion::Continue)
    }

    fn mark(&mut self, columns: Vec<usize>, change: impl Fn(&mut Uses)) {
        columns.into_iter().for_each(|column| change(self.uses.entry(column).or_default()));
    }

    /// The file's columns whose values the node gives unchanged, at this place.
    fn origins(&self, node: &LogicalPlan, place: usize) -> Vec<usize> {
        use LogicalPlan::*;
        match node {
            TableScan(scan) => match provider_of::<FileTable>(&*scan.source) {
                Some(FileTable::Guessed(number, _)) if *number == self.file => vec![place],
                _ => Vec::new(),
            },
            Projection(picks) => unaliased(&picks.expr[place])
                .try_as_col()
                .map(|column| self.origins_below(node, column))
                .unwrap_or_default(),
            SubqueryAlias(_) | Union(_) => {
                node.inputs().into_iter().flat_map(|input| self.origins(input, place)).collect()
            }
            Filter(_) | Sort(_) | Limit(_) | Join(_) | Window(_) | Distinct(self::Distinct::All(_)) => {
                self.origins_below(node, &node.schema().qualified_field(place).into())
            }
            _ => Vec::new(),
        }
    }

    fn origins_below(&self, node: &LogicalPlan, column: &Column) -> Vec<usize> {
        let found =
            node.inputs().into_iter().find_map(|input| Some((input, input.schema().maybe_index_of_column(column)?)));
        found.map(|(input, place)| self.origins(input, place)).unwrap_or_default()
    }
}

fn outer_columns(part: &Expr) -> impl Iterator<Item = &Column> {
    let references = match part {
        Expr::Exists(test) => &test.subquery.outer_ref_columns[..],
        Expr::InSubquery(test) => &test.subquery.outer_ref_columns,
        Expr::SetComparison(test) => &test.subquery.outer_ref_columns,
        Expr::ScalarSubquery(subquery) => &subquery.outer_ref_columns,
        _ => &[],
    };
    references
        .iter()
        .filter_map(|outer| if let Expr::OuterReferenceColumn(_, column) = outer { Some(column) } else { None })
}
