//! Tables of figures, for the terminal and for the docs.

use crate::settings::{Result, Settings};

pub struct Report {
    name: &'static str,
    text: String,
}

impl Report {
    pub fn new(name: &'static str, columns: &[&str]) -> Self {
        let text = format!("| {} |\n|---|{}\n", columns.join(" | "), "--:|".repeat(columns.len() - 1));
        print!("\n{name}\n{text}");
        Self { name, text }
    }

    pub fn row(&mut self, name: &str, cells: impl IntoIterator<Item = String>) {
        let line = format!("| {name} | {} |\n", cells.into_iter().collect::<Vec<_>>().join(" | "));
        print!("{line}");
        self.text += &line;
    }

    pub fn times(&mut self, name: &str, times: &[f64]) {
        self.row(name, with_ratios(times));
    }

    /// Puts the table between `<!-- name -->` and the next `<!-- end -->` of the page, if there is one.
    pub fn finish(self, settings: &Settings) -> Result<()> {
        let Some(path) = &settings.page else { return Ok(()) };
        let (page, marker) = (std::fs::read_to_string(path)?, format!("<!-- {} -->\n", self.name));
        let missing = || format!("{} has no place for the table {}", path.display(), self.name);
        let (before, rest) = page.split_once(&marker).ok_or_else(missing)?;
        let after = &rest[rest.find("<!-- end -->").ok_or_else(missing)?..];
        Ok(std::fs::write(path, [before, &marker, &self.text, after].concat())?)
    }
}

pub fn figure(value: f64) -> String {
    let places = if value >= 100.0 {
        0
    } else if value >= 10.0 {
        1
    } else if value >= 0.1 {
        2
    } else {
        3
    };
    format!("{value:.places$}")
}

/// Our figure, then each peer's with how many times ours it is.
pub fn with_ratios(values: &[f64]) -> Vec<String> {
    let peers = values[1..].iter().map(|value| format!("{} ({}x)", figure(*value), figure(value / values[0])));
    [figure(values[0])].into_iter().chain(peers).collect()
}

pub fn megabytes(bytes: u64) -> String {
    format!("{:.0}", bytes as f64 / 1e6)
}
