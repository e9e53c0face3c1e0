//! Makes a fault's statement and data as small as it can, and writes them as a case file.

use std::fmt::Write;
use std::mem::discriminant;

use tokio_postgres::Client;

use super::choices::Choices;
use super::judge::{Judge, Verdict};
use super::setup::Setup;
use super::trials::Trial;

pub struct Fault {
    pub setup: Setup,
    pub choices: Choices,
    pub verdict: Verdict,
}

impl Fault {
    pub async fn shrink_statement(&mut self, judge: &Judge<'_>) {
        let mut tried = std::collections::HashSet::new();
        'shrunk: loop {
            let size = Trial::of(&self.choices)[0].size();
            let mut simpler: Vec<_> =
                self.choices.simpler().into_iter().map(|choices| (Trial::of(&choices), choices)).collect();
            simpler.retain(|(trial, _)| trial[0].size() < size);
            simpler.sort_by_key(|(trial, _)| trial[0].size());
            for (trial, choices) in simpler {
                let text = (trial[0].write.clone(), trial[0].query.clone(), trial[0].parts.clone());
                if tried.insert(text) && self.recurs(judge.verdict(&trial).await) {
                    self.choices = choices;
                    continue 'shrunk;
                }
            }
            return;
        }
    }

    pub async fn shrink_setup(&mut self, oracle: &Client) {
        let trial = Trial::of(&self.choices);
        for length in [16, 4, 1] {
            for end in (1..=self.setup.steps.len()).rev().step_by(length) {
                let mut setup = self.setup.clone();
                setup.steps.drain(end.saturating_sub(length)..end);
                if let Ok(judge) = Judge::new(&setup, oracle).await
                    && self.recurs(judge.verdict(&trial).await)
                {
                    self.setup = setup;
                }
            }
        }
    }

    fn recurs(&mut self, verdict: Verdict) -> bool {
        let is_same = discriminant(&verdict) == discriminant(&self.verdict);
        if is_same {
            self.verdict = verdict;
        }
        is_same
    }

    /// The rows are PostgreSQL's, in the spelling in which they were compared.
    pub fn case_file(&self) -> String {
        let [trial, _] = Trial::of(&self.choices);
        let mut text = format!("# block_rows {}\n\n", self.setup.options.block_rows);
        for statement in self.setup.steps.iter().map(|[ours, _]| ours).chain(&trial.write) {
            writeln!(text, "statement ok\n{statement}\n").unwrap();
        }
        let lines = |rows: &[Vec<String>], start: &str| {
            rows.iter().map(|row| format!("{start}{}\n", row.join(" "))).collect::<String>()
        };
        text + &match &self.verdict {
            Verdict::Wrong { query, expected, found } => {
                let order = if trial.sorted_by == 0 { " rowsort" } else { "" };
                format!("query T{order}\n{query}\n----\n{}\n# We gave:\n{}", lines(expected, ""), lines(found, "# "))
            }
            failure => {
                let statements =
                    [&trial.query].into_iter().chain(&trial.parts).map(|query| format!("statement ok\n{query}\n\n"));
                let cause = if let Verdict::Failed(error) = failure { error } else { "no answer came" };
                format!("{}# {cause:?}\n", statements.collect::<String>())
            }
        }
    }
}
