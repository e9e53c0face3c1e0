//! Puts the dialect into a session.

use std::sync::{Arc, LazyLock};

use datafusion::execution::{SessionState, SessionStateBuilder};
use merged_index_mends::{mend_every_plan, with_mends};

use crate::constants::Constants;
use crate::declared_order::DeclaredOrder;
use crate::functions::all_functions;
use crate::operators::Operators;

/// The builder must come from an existing state. That state's own functions keep their names.
pub fn with_dialect(mut builder: SessionStateBuilder) -> SessionStateBuilder {
    builder
        .analyzer()
        .get_or_insert_default()
        .rules
        .splice(0..0, [Arc::new(Constants) as _, Arc::new(DeclaredOrder) as _]);
    builder.expr_planners().get_or_insert_default().push(Arc::new(Operators));
    builder.scalar_functions().get_or_insert_default().splice(0..0, all_functions().iter().cloned());
    builder
}

/// With nothing of any program's own, so that stored SQL means the same in each that opens the database.
pub fn built_in_state() -> SessionState {
    static STATE: LazyLock<SessionState> = LazyLock::new(|| {
        let stock = SessionStateBuilder::new().with_default_features().build();
        let mut state = with_dialect(with_mends(SessionStateBuilder::new_from_existing(stock))).build();
        mend_every_plan(&mut state);
        state
    });
    STATE.clone()
}
