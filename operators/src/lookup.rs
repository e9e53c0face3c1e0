//! A read without filters that is planned once, and then run for one key or range after another.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{RecordBatch, new_null_array};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::{FieldRef, SchemaRef};
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use futures::TryStreamExt;
use merged_index_storage::{KeyRange, MemberRows, Selection, Snapshot};

use crate::expressions::batch_of;
use crate::external;
use crate::index_read::IndexRead;
use crate::join::{NO_ROW, Picks, RowPicker};
use crate::side::Side;
use crate::tree::{Kind, Node};

/// It holds no snapshot, and serves any that has the catalog it was planned on.
#[derive(Clone)]
pub struct PreparedRead {
    sides: Vec<Side>,
    root: Node,
    /// How each side after the first is joined to those before it. `None` if the joins are not such a chain.
    links: Option<Vec<Link>>,
    is_required: Vec<bool>,
    /// The side, and its output, of each column.
    output: Vec<(usize, usize)>,
    no_rows: RecordBatch,
    /// That whose key it is run for.
    pub level: usize,
    pub schema: SchemaRef,
    pub selection: Selection,
}

#[derive(Clone)]
struct Link {
    kind: Kind,
    /// The earlier side that it is joined to.
    anchor: usize,
    /// The side by whose rows its own are grouped. `None` at the first level, which is one group.
    parent: Option<usize>,
}

impl PreparedRead {
    /// `read` is of plain columns. If it has joins, they are inner or outer ones on whole levels, of all the members.
    pub fn new(IndexRead { index, sides, root, schema, .. }: IndexRead, level: usize) -> Self {
        let link = |join: &crate::tree::Join| {
            let Node::Side(side) = join.inputs[1] else { return None };
            let level = Some(sides[side].placement.member().level);
            let parent = sides.iter().position(|other| other.placement.member().child_level == level);
            (join.kind != Kind::Full || sides.len() == 2).then_some(Link {
                kind: join.kind,
                anchor: join.anchors[0],
                parent,
            })
        };
        Self {
            links: root.joins().into_iter().map(link).collect(),
            is_required: root.sides().map(|side| root.requires(side)).collect(),
            output: (0..schema.fields().len()).filter_map(|column| root.origin(column)).collect(),
            selection: Selection::new(&index, sides.iter().map(|side| side.selected(&[])).collect()),
            no_rows: RecordBatch::new_empty(schema.clone()),
            sides,
            root,
            level,
            schema,
        }
    }

    pub fn stream(&self, snapshot: &Snapshot, range: KeyRange) -> Result<SendableRecordBatchStream> {
        static CONTEXT: LazyLock<Arc<TaskContext>> = LazyLock::new(Arc::default);
        let read = IndexRead::new(snapshot, self.sides.clone(), self.root.clone(), self.schema.clone());
        read.within(&range.into()).into_stream(&CONTEXT)
    }

    /// The rows of the keys that start with `prefix`. `is_one_key` says that it is the whole first level, with no NULL.
    pub async fn batch(&self, snapshot: &Snapshot, prefix: &[u8], is_one_key: bool) -> Result<RecordBatch> {
        let Some(links) = self.links.as_ref().filter(|links| is_one_key || links.is_empty()) else {
            let batches: Vec<_> = self.stream(snapshot, KeyRange::prefix(prefix))?.try_collect().await?;
            return Ok(concat_batches(&self.schema, &batches)?);
        };
        let members = snapshot.rows_under(&self.selection, prefix, &self.is_required).await.map_err(external)?;
        let Some(members) = members else { return Ok(self.no_rows.clone()) };
        let picks = joined(&members, links);
        let (rows, mut sides) = (picks[0].len(), Vec::with_capacity(members.len()));
        for ((side, member), picks) in self.sides.iter().zip(members).zip(picks) {
            let has_rows = rows > 0 && member.row_count() > 0;
            let has_padding = has_rows && picks.contains(&NO_ROW);
            let is_all = picks.iter().copied().eq(0..member.row_count() as u32);
            let picker = RowPicker::new(if is_all { Picks::All(rows) } else { Picks::Rows(picks) }, has_padding);
            sides.push(if has_rows { Some((side.plain_outputs(snapshot, member).await?, picker)) } else { None });
        }
        let column = |(&(side, output), field): (&(usize, usize), &FieldRef)| match &mut sides[side] {
            Some((columns, picker)) => picker.pick(&columns[output]),
            None => Ok(new_null_array(field.data_type(), rows)),
        };
        batch_of(&self.schema, self.output.iter().zip(self.schema.fields()).map(column).collect::<Result<_>>()?, rows)
    }
}

/// Each side's row in each joined row. For so few, this is sooner done than setting up the scan's join:
/// see "Three readers" in `docs/benchmarks.md`.
fn joined(members: &[MemberRows], links: &[Link]) -> Vec<Vec<u32>> {
    let mut picks = vec![(0..members[0].row_count() as u32).collect::<Vec<_>>()];
    for (link, member) in links.iter().zip(&members[1..]) {
        let count = member.row_count();
        if link.kind == Kind::Full && picks[0].is_empty() {
            return vec![vec![NO_ROW; count], (0..count as u32).collect()];
        }
        let (mut earlier, mut own) = (Vec::with_capacity(count), Vec::with_capacity(count));
        for (row, &anchor) in picks[link.anchor].iter().enumerate() {
            let group = link.parent.map_or(0, |parent| picks[parent][row] as usize);
            let partners = if anchor == NO_ROW { 0..0 } else { member.offsets[group]..member.offsets[group + 1] };
            own.extend((partners.is_empty() && link.kind != Kind::Inner).then_some(NO_ROW).into_iter().chain(partners));
            earlier.resize(own.len(), row);
        }
        picks.iter_mut().for_each(|picks| *picks = earlier.iter().map(|&row| picks[row]).collect());
        picks.push(own);
    }
    picks
}
