//! A cast has the name of its column, and the rules go by names: they cannot tell the column `t.x`
//! from the group key `CAST(t.x AS …)`, which is "t.x" (no upstream report).

use datafusion::common::{Column, DFSchema, Result};
use datafusion::logical_expr::LogicalPlan;

use crate::plans::{aggregate, columns_of, named, project, unaliased};

/// Such a key groups under another name.
pub fn rename_cast_keys(node: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Aggregate(groups) = &node else { return Ok(node) };
    let (names, mut keys, mut outputs) =
        (groups.input.schema().field_names(), groups.group_expr.clone(), columns_of(&node));
    for (place, key) in keys.iter_mut().enumerate() {
        if unaliased(key).try_as_col().is_none() && names.contains(&key.schema_name().to_string()) {
            let name = Column::new_unqualified(format!("__group_{place}"));
            *key = named(key.clone(), &name);
            outputs[place] = named(name.into(), &node.schema().qualified_field(place).into());
        }
    }
    if keys == groups.group_expr {
        return Ok(node);
    }
    project(aggregate(LogicalPlan::clone(&groups.input), keys, groups.aggr_expr.clone())?, outputs)
}

pub fn has_namesakes(schema: &DFSchema) -> bool {
    let mut bare = schema.iter().filter(|(table, field)| table.is_none() && field.name().contains('.'));
    bare.any(|(_, field)| schema.field_names().iter().filter(|name| *name == field.name()).count() > 1)
}
