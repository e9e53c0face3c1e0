//! The examples in the docs.

use std::path::Path;

use crate::program::{Program, text};

/// The fenced blocks of a page, each with its opening line's words.
fn blocks(page: &str) -> Vec<(String, String)> {
    let page = std::fs::read_to_string(Path::new("..").join(page)).unwrap();
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.map(|block| block.split_once('\n').unwrap()).map(|(kind, body)| (kind.to_owned(), body.to_owned())).collect()
}

/// A block marked `csv NAME` is a file, `sql` is run, and `output` is what the block before it printed.
#[test]
fn each_page_runs_from_top_to_bottom() {
    let pages = ["tutorial", "sql", "schemas", "moving", "indexes", "loading", "planner", "acceleration", "statements"];
    for page in &[&["README.md".into()][..], &pages.map(|name| format!("docs/{name}.md"))].concat() {
        let (program, mut printed, mut runs) = (Program::new(), String::new(), 0);
        let mut run = |sql: &str, flags: &[&str]| {
            program.write("script.sql", sql);
            let output = program.command(&[&["shop.db", "-f", "script.sql"], flags].concat()).output().unwrap();
            assert!(output.status.success(), "{page}: {sql}{}", text(&output.stderr));
            runs += 1;
            text(&output.stdout)
        };
        for (kind, body) in blocks(page) {
            match kind.split_once(' ').unwrap_or((&kind, "")) {
                ("csv", name) => program.write(name, body),
                ("sql", _) => printed = run(&body, &["-q"]),
                ("output", _) => assert!(printed.ends_with(&body), "{page}:\n{printed}"),
                ("console", _) => {
                    let typed: String = body
                        .lines()
                        .filter_map(|line| line.strip_prefix("> "))
                        .map(|line| format!("{line}\n"))
                        .collect();
                    let results = |text: &str| {
                        text.lines()
                            .filter(|line| {
                                !line.starts_with(['>', '$']) && !line.starts_with("Elapsed") && !line.is_empty()
                            })
                            .collect::<Vec<_>>()
                            .join("\n")
                    };
                    assert_eq!(results(&run(&typed, &[])), results(&body), "{page}");
                }
                _ => {}
            }
        }
        assert!(runs > 0, "{page}");
    }
}
