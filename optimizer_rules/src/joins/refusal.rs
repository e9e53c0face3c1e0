//! Why a join is left to DataFusion.

pub(super) enum Refusal {
    /// None starts with the join's keys.
    NoIndex,
    /// An index has the keys, and would cost `ratio` times as much as the ordinary plan.
    TooCostly { index: String, ratio: f64, excess: Excess },
    /// Of the statement's shape, in words for people. No index would help.
    Other(String),
}

/// What makes an index cost more.
#[derive(Clone, Copy)]
pub(super) enum Excess {
    Pairs,
    Fetches,
    BetterIndex,
}

impl<Words: Into<String>> From<Words> for Refusal {
    fn from(reason: Words) -> Self {
        Self::Other(reason.into())
    }
}

impl Refusal {
    pub fn reason(&self) -> String {
        match self {
            Self::NoIndex => "no merged index starts with these join keys".into(),
            Self::TooCostly { index, ratio, excess } => {
                let cause = match excess {
                    Excess::Pairs => "its key matches far more pairs of rows than the whole condition does",
                    Excess::Fetches => "it lacks columns, which would be fetched for too many rows",
                    Excess::BetterIndex => "another index finds the few rows wanted",
                };
                format!("index {index} would cost {ratio:.1} times as much as the ordinary plan: {cause}")
            }
            Self::Other(reason) => reason.clone(),
        }
    }
}
