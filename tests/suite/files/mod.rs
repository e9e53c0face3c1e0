//! Users' files: what is read from them, what is refused, and what is reported.

mod binary;
mod json;
mod large;
mod round_trip;
mod routes;
mod text;

use crate::fixture::Fixture;

/// A database beside a folder of files. In its statements, `@` stands for that folder.
struct Desk(Fixture);

impl Desk {
    async fn new() -> Self {
        Self(Fixture::new("").await)
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let path = self.0.folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, bytes).unwrap();
    }

    /// Runs a script on a database without the table `t`, and gives the notes, and `t` as `names: row; row`.
    async fn load(&self, script: &str) -> Result<(String, String), String> {
        self.0.run("DROP TABLE IF EXISTS t").await;
        let (folder, mut notes) = (self.0.path(""), Vec::new());
        for statement in datafusion_merged_index::split_script(&format!("{};", script.replace('@', &folder))).statements
        {
            self.0.try_rows(statement).await.map_err(|error| error.to_string())?;
            notes.extend(self.0.session.take_notes());
        }
        let frame = self.0.session.sql("SELECT * FROM t").await.unwrap();
        let names: Vec<_> = frame.schema().fields().iter().map(|field| field.name().as_str()).collect();
        Ok((format!("{}: {}", names.join(" "), self.0.sorted("SELECT * FROM t").await.join("; ")), notes.join("\n")))
    }

    /// `expected` is a table, perhaps with ` # ` and words of a note, or `!` and words of the error.
    async fn check(&self, script: &str, expected: &str) -> Option<String> {
        let (found, (table, note)) = (self.load(script).await, expected.split_once(" # ").unwrap_or((expected, "")));
        let is_right = match (&found, expected.strip_prefix('!')) {
            (Ok((rows, notes)), None) => rows == table && notes.contains(note),
            (Err(error), Some(words)) => error.contains(words),
            _ => false,
        };
        (!is_right).then(|| format!("{script}\n  expected {expected}\n  found {found:?}"))
    }

    async fn expect(&self, cases: &[(&str, &str)]) {
        let mut faults = Vec::new();
        for (script, expected) in cases {
            faults.extend(self.check(script, expected).await);
        }
        assert!(faults.is_empty(), "{}", faults.join("\n"));
    }

    /// Each case is a file, the columns of a table to copy it to if it is not to make one, options, and the outcome.
    async fn expect_of(&self, name: &str, cases: &[(&[u8], &str, &str, &str)]) {
        let mut faults = Vec::new();
        for (bytes, columns, options, expected) in cases {
            self.write(name, bytes);
            let script = match *columns {
                "" if options.is_empty() => format!("CREATE TABLE t AS SELECT * FROM '@{name}'"),
                "" => format!("CREATE TABLE t AS SELECT * FROM read_file('@{name}', {options})"),
                _ if options.is_empty() => format!("CREATE TABLE t ({columns}); COPY t FROM '@{name}'"),
                _ => format!("CREATE TABLE t ({columns}); COPY t FROM '@{name}' ({options})"),
            };
            let start = bytes[..bytes.len().min(80)].escape_ascii();
            faults.extend(self.check(&script, expected).await.map(|fault| format!("{start}: {fault}")));
        }
        assert!(faults.is_empty(), "{}", faults.join("\n"));
    }
}
