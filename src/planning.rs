//! Puts our rules, our planner and the mends into a session's state.

use std::sync::Arc;

use datafusion::execution::{SessionState, SessionStateBuilder};
use merged_index_dialect::with_dialect;
use merged_index_mends::with_mends;
use merged_index_optimizer_rules::{InterceptWrites, MergedIndexConfig, MergedIndexPlanner, add_physical_rules};

pub(crate) fn with_our_planning(mut state: SessionState) -> SessionState {
    state.config_mut().options_mut().extensions.insert(MergedIndexConfig::default());
    let (planner, id) = (MergedIndexPlanner(state.query_planner().clone()), state.session_id().to_owned());
    let mut builder = with_dialect(with_mends(SessionStateBuilder::new_from_existing(state)));
    builder.analyzer().get_or_insert_default().rules.insert(0, Arc::new(InterceptWrites));
    add_physical_rules(&mut builder.physical_optimizers().get_or_insert_default().rules);
    builder.with_session_id(id).with_query_planner(Arc::new(planner)).build()
}
