//! DataFusion takes a key to stay unique through `unnest` (apache/datafusion#23626), through a GROUP BY
//! over a join, and through a cast, and takes a UNIQUE column with NULLs for one (#23634). It then drops
//! sort keys, group keys, DISTINCT and joins. Here the dependencies are worked out again before each use.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, DFSchemaRef, Dependency, FunctionalDependence, FunctionalDependencies, Result};
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan};

use crate::plans::{Rewritten, any_part, lateral_input, unaliased};

pub fn with_true_dependencies(plan: LogicalPlan) -> Result<LogicalPlan> {
    #[recursive::recursive]
    fn visit(node: LogicalPlan) -> Rewritten<LogicalPlan> {
        let node = node.map_subqueries(visit)?.data.map_children(visit)?;
        let node = if node.transformed { Transformed::yes(node.data.recompute_schema()?) } else { node };
        node.transform_data(with_true_node_dependencies)
    }
    Ok(visit(plan)?.data)
}

/// The same for one node, whose inputs are right.
pub fn with_true_node_dependencies(mut node: LogicalPlan) -> Rewritten<LogicalPlan> {
    let hides_cast = |key: &Expr| any_part(key, |part| matches!(part, Expr::Cast(_) | Expr::TryCast(_)));
    let (schema, dependencies) = match &mut node {
        LogicalPlan::Unnest(node) => (&mut node.schema, Vec::new()),
        LogicalPlan::Join(node) if lateral_input(&node.right).is_some() => (&mut node.schema, Vec::new()),
        LogicalPlan::RecursiveQuery(node) => (&mut node.schema, Vec::new()),
        LogicalPlan::Union(node) => (&mut node.schema, Vec::new()),
        LogicalPlan::TableScan(scan) => {
            let keys =
                scan.projected_schema.functional_dependencies().iter().filter(|key| !key.nullable).cloned().collect();
            (&mut scan.projected_schema, keys)
        }
        LogicalPlan::Aggregate(node) if node.group_expr.iter().all(|key| !matches!(key, Expr::GroupingSet(_))) => {
            let keys = keys_of_groups(node, node.group_expr.iter().any(hides_cast));
            (&mut node.schema, keys)
        }
        _ => return Ok(Transformed::no(node)),
    };
    let is_changed = set_dependencies(schema, dependencies)?;
    Ok(Transformed::new_transformed(node, is_changed))
}

fn set_dependencies(schema: &mut DFSchemaRef, dependencies: Vec<FunctionalDependence>) -> Result<bool> {
    let is_changed = schema.functional_dependencies()[..] != dependencies[..];
    if is_changed {
        *schema =
            Arc::new(DFSchema::clone(schema).with_functional_dependencies(FunctionalDependencies::new(dependencies))?);
    }
    Ok(is_changed)
}

/// The group's keys together are unique, and so are those of them that decide all the others.
fn keys_of_groups(node: &Aggregate, has_cast: bool) -> Vec<FunctionalDependence> {
    let input = node.input.schema();
    let places: Vec<_> =
        node.group_expr.iter().map(|key| input.maybe_index_of_column(unaliased(key).try_as_col()?)).collect();
    let deciding = |dependency: &FunctionalDependence| {
        let is_decided = |place: &Option<usize>| place.is_some_and(|place| dependency.target_indices.contains(&place));
        let sources =
            dependency.source_indices.iter().map(|source| places.iter().position(|place| *place == Some(*source)));
        sources.collect::<Option<Vec<_>>>().filter(|_| !has_cast && places.iter().all(is_decided))
    };
    let mut keys: Vec<_> = input.functional_dependencies().iter().filter_map(deciding).collect();
    if keys.is_empty() && !places.is_empty() {
        keys.push((0..node.schema.fields().len() - node.aggr_expr.len()).collect());
    }
    let unique = |sources: Vec<usize>| {
        let is_nullable = sources.iter().any(|source| node.schema.field(*source).is_nullable());
        FunctionalDependence::new(sources, (0..node.schema.fields().len()).collect(), is_nullable)
            .with_mode(Dependency::Single)
    };
    keys.into_iter().map(unique).collect()
}
