//! A scan or a merged join, with its snapshot, in a form that can be sent to an executor.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::{DFSchema, DataFusionError, Result, internal_datafusion_err};
use datafusion::execution::TaskContext;
use datafusion::execution::context::ExecutionProps;
use datafusion::logical_expr::Expr;
use datafusion_proto::logical_plan::from_proto::parse_expr;
use datafusion_proto::logical_plan::to_proto::serialize_expr;
use datafusion_proto::protobuf;
use merged_index_operators::{IndexRead, JoinRequest, TableRead, external};
use merged_index_storage::{Database, IndexId, Options, Placement, Snapshot};
use prost::Message;
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;

use crate::LogicalCodec;

/// Expressions and schemas are held as protobuf.
#[derive(Serialize, Deserialize)]
pub struct Read {
    /// It holds no credentials.
    location: String,
    manifest: Vec<u8>,
    index: IndexId,
    work: Work,
}

#[derive(Serialize, Deserialize)]
enum Work {
    Scan(Side),
    Join(Box<Join>),
}

#[derive(Serialize, Deserialize)]
struct Side {
    member: usize,
    filters: Vec<Vec<u8>>,
    columns: Vec<Vec<u8>>,
}

#[derive(Serialize, Deserialize)]
struct Join {
    sides: [Side; 2],
    join_type: String,
    prefix: usize,
    nulls_match: bool,
    null_aware: bool,
    filter: Option<(Vec<u8>, Vec<u8>)>,
    schema: Vec<u8>,
    projection: Option<Vec<usize>>,
}

impl Read {
    pub fn of_scan(snapshot: &Snapshot, place: &Placement, request: &TableRead) -> Result<Self> {
        Self::new(snapshot, place, Work::Scan(Side::new(place, request)?))
    }

    pub fn of_join(snapshot: &Snapshot, request: &JoinRequest, projection: Option<&Vec<usize>>) -> Result<Self> {
        let [left, right] = request.sides.each_ref().map(|(place, read)| Side::new(place, read));
        let filter = request.filter.as_ref().map(|(filter, schema)| {
            Ok::<_, DataFusionError>((
                encode_expression(filter)?,
                protobuf::DfSchema::try_from(schema)?.encode_to_vec(),
            ))
        });
        let join = Join {
            sides: [left?, right?],
            join_type: request.join_type.to_string(),
            prefix: request.prefix,
            nulls_match: request.nulls_match,
            null_aware: request.null_aware,
            filter: filter.transpose()?,
            schema: encode_schema(&request.schema)?,
            projection: projection.cloned(),
        };
        Self::new(snapshot, &request.sides[0].0, Work::Join(join.into()))
    }

    fn new(snapshot: &Snapshot, place: &Placement, work: Work) -> Result<Self> {
        Ok(Self {
            location: snapshot.location(),
            manifest: snapshot.manifest(&place.index).map_err(external)?,
            index: place.index.id,
            work,
        })
    }

    /// Opens the query's own manifest, whatever the writer has done since.
    pub async fn open(&self, schema: SchemaRef, context: &TaskContext) -> Result<IndexRead> {
        let snapshot = reader_of(&self.location, None).await?.snapshot_of(&self.manifest).await.map_err(external)?;
        let (catalog, props) = (snapshot.catalog(), ExecutionProps::new());
        let index = catalog.indexes().iter().find(|index| index.id == self.index).ok_or_else(|| malformed("index"))?;
        let side = |side: &Side| -> Result<_> {
            let table = catalog.table_of(index.members.get(side.member).ok_or_else(|| malformed("member"))?).clone();
            let decode = |all: &[Vec<u8>]| all.iter().map(|one| decode_expression(one, context)).collect::<Result<_>>();
            let read = TableRead { table, filters: decode(&side.filters)?, columns: decode(&side.columns)? };
            Ok((Placement { index: index.clone(), member: side.member }, read))
        };
        let join = match &self.work {
            Work::Scan(scanned) => {
                let (place, read) = side(scanned)?;
                return IndexRead::of_place(&snapshot, place, &read, Some(schema), &props);
            }
            Work::Join(join) => join,
        };
        let filter = join.filter.as_ref().map(|(filter, schema)| -> Result<_> {
            let schema = DFSchema::try_from(&protobuf::DfSchema::decode(&schema[..]).map_err(malformed)?)?;
            Ok((decode_expression(filter, context)?, Arc::new(schema)))
        });
        let request = JoinRequest {
            sides: [side(&join.sides[0])?, side(&join.sides[1])?],
            join_type: join.join_type.parse()?,
            prefix: join.prefix,
            nulls_match: join.nulls_match,
            null_aware: join.null_aware,
            filter: filter.transpose()?,
            schema: decode_schema(&join.schema)?,
        };
        request.plan(&snapshot, join.projection.as_ref(), &props)
    }
}

impl Side {
    fn new(place: &Placement, read: &TableRead) -> Result<Self> {
        let encode = |all: &[Expr]| all.iter().map(encode_expression).collect::<Result<_>>();
        Ok(Self { member: place.member, filters: encode(&read.filters)?, columns: encode(&read.columns)? })
    }
}

/// An executor keeps each database open, for its block cache. `sizes` are the rows of a block and the bytes
/// of a file, for a task that writes some.
pub async fn reader_of(location: &str, sizes: Option<(usize, usize)>) -> Result<Database> {
    static READERS: Mutex<BTreeMap<(String, usize, usize), Database>> = Mutex::const_new(BTreeMap::new());
    let (mut readers, mut options) = (READERS.lock().await, Options::default());
    options.read_only = true;
    (options.block_rows, options.file_bytes) = sizes.unwrap_or((options.block_rows, options.file_bytes));
    let key = (location.to_owned(), options.block_rows, options.file_bytes);
    if let Some(database) = readers.get(&key) {
        return Ok(database.clone());
    }
    let database = Database::open(location.as_ref(), options).await.map_err(external)?;
    Ok(readers.entry(key).or_insert(database).clone())
}

pub fn encode_schema(schema: &Schema) -> Result<Vec<u8>> {
    Ok(protobuf::Schema::try_from(schema)?.encode_to_vec())
}

pub fn decode_schema(bytes: &[u8]) -> Result<SchemaRef> {
    Ok(Arc::new(Schema::try_from(&protobuf::Schema::decode(bytes).map_err(malformed)?)?))
}

pub fn malformed(cause: impl std::fmt::Display) -> DataFusionError {
    internal_datafusion_err!("cannot carry a merged-index read ({cause}): is the whole cluster of one release?")
}

fn encode_expression(expression: &Expr) -> Result<Vec<u8>> {
    Ok(serialize_expr(expression, &LogicalCodec::default()).map_err(malformed)?.encode_to_vec())
}

fn decode_expression(bytes: &[u8], context: &TaskContext) -> Result<Expr> {
    let message = protobuf::LogicalExprNode::decode(bytes).map_err(malformed)?;
    parse_expr(&message, context, &LogicalCodec::default()).map_err(malformed)
}
