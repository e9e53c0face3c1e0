//! Lookups that are planned once and run many times.

use std::borrow::Cow;
use std::fmt;
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::{DataFusionError, JoinType, Result, ScalarValue};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::context::ExecutionProps;
use datafusion::logical_expr::ident;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::TryStreamExt;
use merged_index_operators::{
    IndexRead, JoinInput, JoinRequest, PreparedRead, Relation, TableRead, external, key_prefix,
};
use merged_index_storage::{self as storage, Catalog, Index, KeyRange, Placement, Position};

use crate::Snapshot;
use crate::error::{invalid, refuse};

/// Reads chosen columns by key: the quickest way to the rows of one key.
///
/// Make it once, with [`Snapshot::prepare_join`] or [`Snapshot::prepare_rows`], and use it with any
/// snapshot of that database. After a table or index is defined or dropped it still works, if what
/// it names is there, but plans anew for each call.
///
/// ```
/// # use datafusion_merged_index::{Database, Options};
/// # use datafusion::common::JoinType;
/// # #[tokio::main]
/// # async fn main() -> datafusion::error::Result<()> {
/// # let database = Database::open(":memory:", Options::default()).await?;
/// let session = database.session()?;
/// session.sql("CREATE TABLE orders (id INT PRIMARY KEY, customer TEXT) AS VALUES (1, 'Ada')").await?;
/// session.sql("CREATE TABLE lines (order_id INT, item TEXT) AS VALUES (1, 'tea'), (1, 'milk')").await?;
/// session.sql("CREATE MERGED INDEX order_lines ON orders (id), lines (order_id)").await?;
/// let columns = ["orders.customer", "lines.item"];
/// let items = database.snapshot().prepare_join("order_lines", JoinType::Inner, &columns)?;
/// assert_eq!(items.key(&database.snapshot(), &[1.into()]).await?.num_rows(), 2);
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Lookup {
    request: Request,
    catalog: Arc<Catalog>,
    read: PreparedRead,
}

#[derive(Clone, Debug)]
enum Request {
    Join { index: String, join_type: JoinType, columns: Vec<String> },
    Rows { table: String, key: Vec<String>, columns: Vec<String> },
}

impl Snapshot {
    /// A lookup of the joined rows of a merged index, by the key of its first table. Each later table is the
    /// right side of a join of this type, as in the index's declaration.
    ///
    /// The join is inner, left, right or full, and all but the last come in key order. Columns are
    /// named `table.column`. An empty list stands for all.
    pub fn prepare_join(&self, index: &str, join_type: JoinType, columns: &[&str]) -> Result<Lookup> {
        Lookup::new(Request::Join { index: index.into(), join_type, columns: owned(columns) }, &self.0)
    }

    /// A lookup of one table's rows by the columns `key`, with which its primary key or one of its
    /// indexes must start. At a lower level of a hierarchy it is the whole key, and there are no ranges.
    /// An empty list of `columns` stands for all.
    pub fn prepare_rows(&self, table: &str, key: &[&str], columns: &[&str]) -> Result<Lookup> {
        Lookup::new(Request::Rows { table: table.into(), key: owned(key), columns: owned(columns) }, &self.0)
    }
}

impl Lookup {
    fn new(request: Request, snapshot: &storage::Snapshot) -> Result<Self> {
        Ok(Self { read: request.plan(snapshot)?, catalog: snapshot.catalog().clone(), request })
    }

    /// The columns of the result.
    pub fn schema(&self) -> SchemaRef {
        self.read.schema.clone()
    }

    /// The rows of one key, or of all keys that start with these values, as one batch.
    pub async fn key(&self, snapshot: &Snapshot, key: &[ScalarValue]) -> Result<RecordBatch> {
        let read = self.read_for(snapshot)?;
        snapshot.0.durable().await.map_err(external)?;
        let (index, mut prefix) = (&read.selection.index, self.prefix(&read, key)?);
        let is_whole = key.len() == index.level(read.level).len();
        if read.level > 0 {
            is_whole.then_some(()).ok_or_else(has_no_order)?;
            prefix = snapshot.0.prefix_at(index, read.level, &prefix).await.map_err(external)?;
        }
        read.batch(&snapshot.0, &prefix, is_whole && !key.iter().any(ScalarValue::is_null)).await
    }

    /// The rows of a range of keys, as a stream. A bound may have fewer values than the key has columns.
    pub fn range<'a>(
        &self,
        snapshot: &Snapshot,
        keys: impl RangeBounds<&'a [ScalarValue]>,
    ) -> Result<SendableRecordBatchStream> {
        let read = self.read_for(snapshot)?;
        if read.level > 0 {
            return Err(has_no_order());
        }
        let position = |bound: Bound<&&[ScalarValue]>, is_end: bool| {
            let (values, after) = match bound {
                Bound::Included(values) => (*values, is_end),
                Bound::Excluded(values) => (*values, !is_end),
                Bound::Unbounded => (&[][..], is_end),
            };
            self.prefix(&read, values).map(|key| if after { Position::after(&key) } else { Position::before(&key) })
        };
        let range = KeyRange { start: position(keys.start_bound(), false)?, end: position(keys.end_bound(), true)? };
        let (rows, snapshot) = (read.stream(&snapshot.0, range)?, snapshot.0.clone());
        let schema = rows.schema();
        let rows = futures::stream::once(async move { snapshot.durable().await.map(|()| rows).map_err(external) });
        Ok(Box::pin(RecordBatchStreamAdapter::new(schema, rows.try_flatten())))
    }

    fn read_for(&self, snapshot: &Snapshot) -> Result<Cow<'_, PreparedRead>> {
        match Arc::ptr_eq(&self.catalog, snapshot.0.catalog()) {
            true => Ok(Cow::Borrowed(&self.read)),
            false => self.request.plan(&snapshot.0).map(Cow::Owned),
        }
    }

    fn prefix(&self, read: &PreparedRead, values: &[ScalarValue]) -> Result<Vec<u8>> {
        let types = &read.selection.index.key_types[read.selection.index.level(read.level)];
        let (types, kind, name) = match &self.request {
            Request::Join { index, .. } => (types, "index", index),
            Request::Rows { table, key, .. } => (&types[..key.len()], "table", table),
        };
        key_prefix(values, types).map_err(|value| invalid(format!("the key of {kind} {name} cannot hold {value:?}")))
    }
}

impl Request {
    fn plan(&self, snapshot: &storage::Snapshot) -> Result<PreparedRead> {
        let (read, level) = match self {
            Self::Join { index, join_type, columns } => (plan_join(snapshot, index, *join_type, columns)?, 0),
            Self::Rows { table, key, columns } => plan_rows(snapshot, table, key, columns)?,
        };
        Ok(PreparedRead::new(read, level))
    }
}

fn plan_join(snapshot: &storage::Snapshot, name: &str, join_type: JoinType, columns: &[String]) -> Result<IndexRead> {
    let catalog = snapshot.catalog();
    let index = catalog.index(name).map_err(external)?;
    let padded = match join_type {
        JoinType::Inner => [false, false],
        JoinType::Left => [false, true],
        JoinType::Right => [true, false],
        JoinType::Full => [true, true],
        other => return refuse!("a lookup cannot be a {other} join: use SQL"),
    };
    let (mut fields, mut joined) = (Vec::<Field>::new(), None::<JoinRequest>);
    let mut left = member_input(catalog, index, 0, &mut fields);
    for (number, member) in index.members.iter().enumerate().skip(1) {
        if let Some(mut join) = joined.take() {
            // One table can be in an index twice, and the columns of an input need names of their own.
            let numbered = fields.iter().enumerate().map(|(column, field)| field.clone().with_name(column.to_string()));
            join.schema = Arc::new(Schema::new(numbered.collect::<Vec<_>>()));
            let columns = (0..fields.len()).map(|column| ident(column.to_string())).collect();
            left = JoinInput { relation: Relation::Join(join.into()), filters: Vec::new(), columns };
        }
        let left_width = fields.len();
        let right = member_input(catalog, index, number, &mut fields);
        for (column, field) in fields.iter_mut().enumerate() {
            field.set_nullable(field.is_nullable() || padded[usize::from(column >= left_width)]);
        }
        joined = Some(JoinRequest {
            inputs: [left.clone(), right],
            anchors: [member.joined_to, 0],
            join_type,
            prefix: index.level(member.level).end,
            nulls_match: false,
            null_aware: None,
            filter: None,
            schema: Arc::new(Schema::new(fields.clone())),
        });
    }
    let Some(request) = joined else { return refuse!("index {name} has one table, so there is nothing to join") };
    let place = |column: &String| {
        let missing = |_| invalid(format!("the join of index {name} has no column {column}: write table.column"));
        request.schema.index_of(column).map_err(missing)
    };
    let projection = columns.iter().map(place).collect::<Result<Vec<_>>>()?;
    request.plan(snapshot, (!projection.is_empty()).then_some(&projection), &ExecutionProps::new())
}

/// Adds its columns to `fields`.
fn member_input(catalog: &Catalog, index: &Arc<Index>, member: usize, fields: &mut Vec<Field>) -> JoinInput {
    let table = catalog.table_of(&index.members[member]);
    let qualified = |field: &Arc<Field>| Field::clone(field).with_name(format!("{}.{}", table.name, field.name()));
    fields.extend(table.schema.fields().iter().map(qualified));
    JoinInput::of_member(
        Placement { index: index.clone(), member },
        TableRead::of_columns(table, 0..table.schema.fields().len()),
    )
}

/// Returns the level whose key is `key`, too.
fn plan_rows(
    snapshot: &storage::Snapshot,
    name: &str,
    key: &[String],
    columns: &[String],
) -> Result<(IndexRead, usize)> {
    let table = snapshot.catalog().table(name).map_err(external)?;
    let ids = |names: &[String]| names.iter().map(|name| table.column(name)).collect::<Result<Vec<_>, _>>();
    let (key, mut columns) = (ids(key).map_err(external)?, ids(columns).map_err(external)?);
    if columns.is_empty() {
        columns.extend(0..table.schema.fields().len());
    }
    let cost = |(placement, level): &(Placement, usize)| {
        (
            columns.iter().any(|&column| !placement.member().holds(table, column)),
            *level > 0,
            placement.member().columns(table).len(),
        )
    };
    let level_of = |placement: Placement| {
        let fits = |(level, own): &(usize, &[usize])| if *level == 0 { own.starts_with(&key) } else { **own == key };
        let level =
            placement.member().levels(table).find(fits).map(|(level, _)| level).or(key.is_empty().then_some(0))?;
        Some((placement, level))
    };
    let placements = snapshot.catalog().placements(table).filter_map(level_of);
    let Some((placement, level)) = placements.min_by_key(cost) else {
        return refuse!("no index of table {name} starts with ({}): create one", table.column_names(&key));
    };
    let schema = Arc::new(table.schema.project(&columns)?);
    let read = TableRead::of_columns(table, columns);
    Ok((IndexRead::of_placement(snapshot, placement, &read, Some(schema), &ExecutionProps::new())?, level))
}

fn has_no_order() -> DataFusionError {
    invalid(
        "these rows are stored under their parents, so a lookup takes one whole key: use SQL, or create an index on it",
    )
}

fn owned(names: &[&str]) -> Vec<String> {
    names.iter().map(|name| name.to_string()).collect()
}

impl fmt::Debug for Lookup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Lookup").field(&self.request).finish()
    }
}
