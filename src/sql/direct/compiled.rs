//! A statement that is ready to run without a plan, for any values that its slots take.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::SystemTime;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::ScalarValue;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{AggregateUDF, ScalarUDF};
use datafusion::sql::parser as host;
use datafusion::sql::sqlparser::ast::{self, SetExpr};
use merged_index_mends::{any_relation, each_expression};
use merged_index_storage::{Catalog, Snapshot};

use super::compiler::{Argument, Compiler};
use super::query::Query;
use super::rows::{ColumnNumber, Stop, Tried, require};
use super::shape::Home;
use super::write::DirectWrite;
use crate::runner::Runner;
use crate::sql::plan::{parsed, plan_as_written};
use crate::sql::syntax::{Statement, parameters, standard};
use crate::sql::writes::{plan_delete, plan_insert, plan_update, stored_target};

/// Each try writes more of the values into the statement.
const MAX_TRIES: usize = 4;

pub(super) enum Body {
    Query(Query),
    Write(DirectWrite),
}

pub(super) struct Compiled {
    pub body: Body,
    pub catalog: Arc<Catalog>,
    /// The parameters whose values were written into the statement.
    fixed: Vec<(usize, ScalarValue)>,
    arguments: Vec<(ColumnNumber, Argument)>,
    column_count: usize,
    functions: Vec<Function>,
}

/// What a name in the statement meant.
struct Function(String, Option<Arc<ScalarUDF>>, Option<Arc<AggregateUDF>>);

impl Compiled {
    /// The arguments of a run. `None` if these values need the statement compiled in another way.
    pub fn bind(&self, values: &[ScalarValue]) -> Option<Vec<Option<ArrayRef>>> {
        // Equality would overlook the zone of a timestamp.
        let is_same = |(place, own): &(usize, ScalarValue)| {
            *own == values[*place] && own.data_type() == values[*place].data_type()
        };
        self.fixed.iter().all(is_same).then(|| self.bind_each(|place| values[place].to_array().ok()))?
    }

    /// For a batch of rows, whose first `columns` vary and whose literals do not.
    pub fn bind_columns(&self, columns: &[ArrayRef], values: &[ScalarValue]) -> Option<Vec<Option<ArrayRef>>> {
        let given = |place: usize| columns.get(place).cloned().or_else(|| values[place].to_array().ok());
        self.fixed.iter().all(|(place, _)| *place >= columns.len()).then(|| self.bind_each(given))?
    }

    fn bind_each(&self, given: impl Fn(usize) -> Option<ArrayRef>) -> Option<Vec<Option<ArrayRef>>> {
        let (mut arguments, mut now) = (vec![None; self.column_count], None);
        for (number, argument) in &self.arguments {
            arguments[*number] = Some(match argument {
                Argument::Parameter(place, slot) => slot.fill(&given(*place)?)?,
                Argument::Clock(data_type) => {
                    let since = now.get_or_insert_with(SystemTime::now).duration_since(SystemTime::UNIX_EPOCH).ok()?;
                    let instant = ScalarValue::Int64(since.as_nanos().try_into().ok());
                    instant.cast_to(data_type).and_then(|own| own.to_array()).ok()?
                }
            });
        }
        Some(arguments)
    }

    pub fn has_functions_of(&self, state: &SessionState) -> bool {
        self.functions.iter().all(|Function(name, scalar, aggregate)| {
            scalar.as_ref().map(Arc::as_ptr) == state.scalar_functions().get(name).map(Arc::as_ptr)
                && aggregate.as_ref().map(Arc::as_ptr) == state.aggregate_functions().get(name).map(Arc::as_ptr)
        })
    }
}

fn functions_in(statement: &ast::Statement, state: &SessionState) -> Vec<Function> {
    let mut names = BTreeSet::new();
    each_expression(statement, |part| {
        if let ast::Expr::Function(call) = part {
            let name = call.name.0.last().and_then(|own| own.as_ident()).map_or("", |own| &own.value);
            names.extend([name.to_owned(), name.to_lowercase()]);
        }
    });
    let meaning = |name: String| {
        let (scalar, aggregate) = (state.scalar_functions().get(&name), state.aggregate_functions().get(&name));
        Function(name, scalar.cloned(), aggregate.cloned())
    };
    names.into_iter().map(meaning).collect()
}

/// `text` is a template, and has a parameter for each of `values`.
pub(super) async fn compile_statement(
    runner: &Runner,
    text: &str,
    values: &[ScalarValue],
    snapshot: &Snapshot,
) -> Tried<Compiled> {
    let Statement::Host(host::Statement::Statement(statement)) = parsed(runner, text)? else {
        return Err(Stop::Declined);
    };
    // The parser must have found what the template's lexer did.
    require(BTreeSet::from_iter(parameters::places_in(&*statement)).into_iter().eq(0..values.len()))?;
    // The session could change any other table unseen.
    let is_stored = |name: &ast::ObjectName| {
        let (name, catalog) = (runner.name_in_database(name).ok().flatten(), snapshot.catalog());
        name.is_some_and(|name| {
            catalog.find_table(&name).is_some()
                || catalog.objects().views.contains_key(&name) && !runner.presenter.session_has(&name)
        })
    };
    require(!any_relation(&*statement, |name| !is_stored(name)))?;

    let mut fixed = BTreeSet::<usize>::new();
    for _ in 0..MAX_TRIES {
        let (mut written, mut compiler) = ((*statement).clone(), Compiler::new(runner.state(), values));
        parameters::write_in(&mut written, |place| fixed.contains(&place).then(|| &values[place]));
        let rest = fixed.iter().map(|&place| ((place + 1).to_string(), values[place].clone())).collect();
        let mut runner = runner.clone();
        runner.local.fixed_parameters = Some(Arc::new(rest));
        let Some(body) = Box::pin(compile_body(&runner, written, snapshot, &mut compiler)).await else {
            // DataFusion may have needed a parameter's type.
            require(fixed.len() < values.len())?;
            fixed.extend(0..values.len());
            continue;
        };
        let Compiler { arguments, mut unfit, fields, .. } = compiler;
        if body.is_ok() && unfit.is_empty() {
            // Planning has dropped these, and may have read something into them.
            unfit.extend((0..values.len()).filter(|place| !fixed.contains(place)));
            for (_, argument) in &arguments {
                if let Argument::Parameter(place, _) = argument {
                    unfit.remove(place);
                }
            }
        }
        if !unfit.is_empty() {
            fixed.append(&mut unfit);
            continue;
        }
        require(Arc::ptr_eq(snapshot.catalog(), runner.connection.snapshot().catalog()))?;
        return Ok(Compiled {
            body: body?,
            catalog: snapshot.catalog().clone(),
            fixed: fixed.into_iter().map(|place| (place, values[place].clone())).collect(),
            arguments,
            column_count: fields.len(),
            functions: functions_in(&statement, &runner.context.state_ref().read()),
        });
    }
    Err(Stop::Declined)
}

/// `None` if it cannot be planned.
async fn compile_body(
    runner: &Runner,
    statement: ast::Statement,
    snapshot: &Snapshot,
    compiler: &mut Compiler<'_>,
) -> Option<Tried<Body>> {
    let (home, table) =
        (Home { connection: &runner.connection, catalog: snapshot.catalog() }, stored_target(runner, &statement));
    Some(match (statement, table) {
        (ast::Statement::Query(query), _) if matches!(&*query.body, SetExpr::Select(own) if own.into.is_none()) => {
            let plan = plan_as_written(runner, standard(ast::Statement::Query(query))).await.ok()?;
            Query::new(&plan, home, snapshot, compiler).map(Body::Query)
        }
        (ast::Statement::Insert(insert), Some(table)) => {
            DirectWrite::of_insert(plan_insert(runner, insert, table, None, snapshot).await.ok()?, home, compiler)
                .map(Body::Write)
        }
        (ast::Statement::Update(update), Some(table)) => {
            DirectWrite::of_change(plan_update(runner, update, table, None).await.ok()?, home, snapshot, compiler)
                .map(Body::Write)
        }
        (ast::Statement::Delete(delete), Some(table)) => {
            DirectWrite::of_change(plan_delete(runner, delete, table, None).await.ok()?, home, snapshot, compiler)
                .map(Body::Write)
        }
        _ => Err(Stop::Declined),
    })
}
