//! Looking at a database, checking it and copying it.

use crate::program::{Program, text};

const SHOP: &str = r#"CREATE TABLE "order" (id INT PRIMARY KEY, "Total €" DECIMAL(9, 2) NOT NULL DEFAULT 0, at TIMESTAMP(3), tags TEXT[], size STRUCT<w INT>);
    CREATE TABLE lines AS SELECT value AS id FROM range(5000); CREATE MERGED INDEX ol ON "order" (id), lines (id) INCLUDE (); INSERT INTO "order" (id) VALUES (1)"#;

#[test]
fn definitions_read_back_as_statements_and_system_tables_count() {
    let (program, copy) = (Program::new(), Program::new());
    program.csv(SHOP);
    let shown = program.csv(r#"SHOW CREATE TABLE "order""#);
    let definition =
        shown.split_once("order,\"").unwrap().1.trim_end().strip_suffix('"').unwrap().replace("\"\"", "\"");
    copy.csv(&format!("CREATE TABLE lines (id BIGINT); {definition}"));
    let describe = r#"SHOW TABLES; DESCRIBE "order"; SHOW CREATE TABLE "order""#;
    assert_eq!(copy.csv(describe), program.csv(describe));
    let counts = program.csv("INSERT INTO \"order\" (id) VALUES (2); SELECT index_name, rows, runs, pending_changes, bytes > 0 AS b FROM merged_index.indexes; SELECT table_name, rows FROM merged_index.members WHERE index_name = 'ol'");
    assert_eq!(
        counts,
        "count\n1\nindex_name,rows,runs,pending_changes,b\nol,5002,2,1,true\nlines (primary),5000,1,0,true\ntable_name,rows\norder,2\nlines,5000\n"
    );
}

#[test]
fn verify_finds_a_damaged_byte_that_no_query_has_read() {
    let program = Program::new();
    assert!(program.csv(&format!("{SHOP}; VERIFY")).ends_with("order,1,ok\nlines,5000,ok\n"));
    let run = std::fs::read_dir(program.0.path().join("db/runs")).unwrap().next().unwrap().unwrap();
    let mut bytes = std::fs::read(run.path()).unwrap();
    bytes[10] ^= 1;
    std::fs::write(run.path(), bytes).unwrap();
    program.refuses("VERIFY", &[run.file_name().to_str().unwrap(), "checksum"]);
}

#[test]
fn a_backup_opens_as_a_database_and_overwrites_nothing() {
    for layout in ["columns", "rows"] {
        let program = Program::new();
        assert!(
            program
                .command(&[
                    "db",
                    "--layout",
                    layout,
                    "-c",
                    SHOP,
                    "BEGIN; DELETE FROM lines; BACKUP TO 'copies/monday'; COMMIT"
                ])
                .output()
                .unwrap()
                .status
                .success()
        );
        let read = program
            .command(&["copies/monday", "-q", "--format", "csv", "-c", "INSERT INTO lines VALUES (1); VERIFY"])
            .output()
            .unwrap();
        assert!(text(&read.stdout).ends_with("order,1,ok\nlines,5001,ok\n"), "{}", text(&read.stderr));
        program.refuses("BACKUP TO 'copies/monday'", &["not an empty folder"]);
        program.refuses("BACKUP TO 'db/runs/inner'", &["inside the database"]);
    }
}

#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
#[test]
fn a_database_needs_no_hard_links() {
    use libc::*;
    use std::os::unix::process::CommandExt;

    let step = |code: u32, k: u32, jt: u8| sock_filter { code: code as u16, jt, jf: 0, k };
    let mut refuse_links = [
        step(BPF_LD | BPF_W | BPF_ABS, 0, 0),
        step(BPF_JMP | BPF_JEQ, SYS_link as u32, 2),
        step(BPF_JMP | BPF_JEQ, SYS_linkat as u32, 1),
        step(BPF_RET, SECCOMP_RET_ALLOW, 0),
        step(BPF_RET, SECCOMP_RET_ERRNO | EPERM as u32, 0),
    ];
    let program = Program::new();
    let mut command = program.command(&["db", "-q", "-c", "CREATE TABLE t AS SELECT 7 AS n; CHECKPOINT"]);
    // SAFETY: the closure makes only system calls, on memory that it owns.
    unsafe {
        command.pre_exec(move || {
            let filter = sock_fprog { len: refuse_links.len() as u16, filter: refuse_links.as_mut_ptr() };
            let is_set =
                prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0;
            if is_set { Ok(()) } else { Err(std::io::Error::last_os_error()) }
        })
    };
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", text(&output.stderr));
    assert_eq!(program.csv("SELECT * FROM t"), "n\n7\n");
}
