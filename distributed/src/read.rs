//! A scan or a merged join, with its snapshot, in a form that can be sent to an executor.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{DFSchema, Result};
use datafusion::config::ConfigOptions;
use datafusion::execution::TaskContext;
use datafusion::execution::context::ExecutionProps;
use datafusion::logical_expr::Expr;
use datafusion_proto::protobuf;
use merged_index_operators::{IndexRead, JoinInput, JoinRequest, MergedIndexConfig, Relation, TableRead, external};
use merged_index_storage::{Catalog, Database, Index, IndexId, Options, Placement, Snapshot};
use prost::Message;
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;

use crate::wire::{decode_expression, decode_schema, encode_expression, encode_schema, malformed};

/// Expressions and schemas are held as protobuf.
#[derive(Serialize, Deserialize)]
pub struct Read {
    /// It holds no credentials.
    location: String,
    manifest: Vec<u8>,
    index: IndexId,
    work: Work,
    /// The client's `merged_index.accelerate`.
    pub is_accelerated: bool,
}

#[derive(Serialize, Deserialize)]
enum Work {
    Scan(Input),
    /// With its projection.
    Join(Box<Join>, Option<Vec<usize>>),
}

#[derive(Serialize, Deserialize)]
struct Input {
    source: Operand,
    filters: Vec<Vec<u8>>,
    columns: Vec<Vec<u8>>,
}

#[derive(Serialize, Deserialize)]
enum Operand {
    Member(usize),
    Join(Box<Join>),
}

#[derive(Serialize, Deserialize)]
struct Join {
    inputs: [Input; 2],
    anchors: [usize; 2],
    join_type: String,
    prefix: usize,
    nulls_match: bool,
    null_aware: Option<usize>,
    filter: Option<(Vec<u8>, Vec<u8>)>,
    schema: Vec<u8>,
}

impl Read {
    pub fn of_scan(snapshot: &Snapshot, placement: &Placement, request: &TableRead) -> Result<Self> {
        Self::new(
            snapshot,
            &placement.index,
            Work::Scan(Input::new(&JoinInput::of_member(placement.clone(), request.clone()))?),
        )
    }

    pub fn of_join(snapshot: &Snapshot, request: &JoinRequest, projection: Option<&Vec<usize>>) -> Result<Self> {
        Self::new(snapshot, request.index(), Work::Join(Join::new(request)?.into(), projection.cloned()))
    }

    fn new(snapshot: &Snapshot, index: &Arc<Index>, work: Work) -> Result<Self> {
        let manifest = snapshot.manifest([index.clone()]).map_err(external)?;
        Ok(Self { location: snapshot.location(), manifest, index: index.id, work, is_accelerated: true })
    }

    /// Opens the query's own manifest, whatever the writer has done since.
    pub async fn open(&self, schema: SchemaRef, context: &TaskContext) -> Result<IndexRead> {
        let snapshot = reader_of(&self.location, None).await?.snapshot_of(&self.manifest).await.map_err(external)?;
        let (catalog, mut props, mut options) = (snapshot.catalog(), ExecutionProps::new(), ConfigOptions::new());
        options.extensions.insert(MergedIndexConfig::default());
        options.set("merged_index.accelerate", &self.is_accelerated.to_string())?;
        props.config_options = Some(Arc::new(options));
        let index = catalog.indexes().iter().find(|index| index.id == self.index).ok_or_else(|| malformed("index"))?;
        match &self.work {
            Work::Join(join, projection) => {
                join.request(catalog, index, context)?.plan(&snapshot, projection.as_ref(), &props)
            }
            Work::Scan(scanned) => {
                let input = scanned.request(catalog, index, context)?;
                let (placement, read) = input.tables().swap_remove(0);
                IndexRead::of_placement(&snapshot, placement.clone(), &read, Some(schema), &props)
            }
        }
    }
}

impl Input {
    fn new(input: &JoinInput) -> Result<Self> {
        let encode = |all: &[Expr]| all.iter().map(encode_expression).collect::<Result<_>>();
        let source = match &input.relation {
            Relation::Member(placement, _) => Operand::Member(placement.member),
            Relation::Join(request) => Operand::Join(Join::new(request)?.into()),
        };
        Ok(Self { source, filters: encode(&input.filters)?, columns: encode(&input.columns)? })
    }

    fn request(&self, catalog: &Catalog, index: &Arc<Index>, context: &TaskContext) -> Result<JoinInput> {
        let decode = |all: &[Vec<u8>]| all.iter().map(|one| decode_expression(one, context)).collect::<Result<_>>();
        let relation = match self.source {
            Operand::Join(ref join) => Relation::Join(join.request(catalog, index, context)?.into()),
            Operand::Member(member) => {
                let table = catalog.table_of(index.members.get(member).ok_or_else(|| malformed("member"))?);
                Relation::Member(Placement { index: index.clone(), member }, table.clone())
            }
        };
        Ok(JoinInput { relation, filters: decode(&self.filters)?, columns: decode(&self.columns)? })
    }
}

impl Join {
    fn new(request: &JoinRequest) -> Result<Self> {
        let JoinRequest { anchors, prefix, nulls_match, null_aware, .. } = *request;
        let filter = request.filter.as_ref().map(|(filter, schema)| -> Result<_> {
            Ok((encode_expression(filter)?, protobuf::DfSchema::try_from(schema)?.encode_to_vec()))
        });
        Ok(Self {
            inputs: [Input::new(&request.inputs[0])?, Input::new(&request.inputs[1])?],
            join_type: request.join_type.to_string(),
            filter: filter.transpose()?,
            schema: encode_schema(&request.schema)?,
            anchors,
            prefix,
            nulls_match,
            null_aware,
        })
    }

    fn request(&self, catalog: &Catalog, index: &Arc<Index>, context: &TaskContext) -> Result<JoinRequest> {
        let Self { anchors, prefix, nulls_match, null_aware, .. } = *self;
        let filter = self.filter.as_ref().map(|(filter, schema)| -> Result<_> {
            let schema = DFSchema::try_from(&protobuf::DfSchema::decode(&schema[..]).map_err(malformed)?)?;
            Ok((decode_expression(filter, context)?, Arc::new(schema)))
        });
        let [left, right] = self.inputs.each_ref().map(|input| input.request(catalog, index, context));
        Ok(JoinRequest {
            inputs: [left?, right?],
            join_type: self.join_type.parse()?,
            filter: filter.transpose()?,
            schema: decode_schema(&self.schema)?,
            anchors,
            prefix,
            nulls_match,
            null_aware,
        })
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
