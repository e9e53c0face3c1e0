//! Files in the forms that people, Windows and spreadsheets give them.

use std::io::Write;

use crate::program::Program;

const CLEAN: &str = "id,zip,name,price,day,paid\n1,01234,\"Müller, Jo\",1234.5,2025-03-04,true\n2,90210,\"two\nlines\",0.25,2025-12-31,false\n3,,Zoë,,,\n";
const TABLE: &str = "(id INT PRIMARY KEY, zip TEXT, name TEXT NOT NULL, price DOUBLE, day DATE, paid BOOLEAN)";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(bytes).unwrap();
    packed.finish().unwrap()
}

/// The ways to save any text.
fn encodings(text: &str) -> Vec<Vec<u8>> {
    let (marked, windows) = (format!("\u{FEFF}{text}"), text.replace('\n', "\r\n"));
    let western = encoding_rs::WINDOWS_1252.encode(&windows).0.into_owned();
    let plain = [marked.clone(), windows, text.trim_end_matches('\n').to_owned(), format!("\n{text}\n\n")]
        .map(String::into_bytes);
    let others = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        gzip(&western),
        western,
        zstd::encode_all(text.as_bytes(), 1).unwrap(),
    ];
    plain.into_iter().chain(others).collect()
}

fn spellings() -> Vec<String> {
    let with = |delimiter: &str| CLEAN.replace(", ", "@").replace(',', delimiter).replace('@', ", ");
    let dated = |first: &str, second: &str| CLEAN.replace("2025-03-04", first).replace("2025-12-31", second);
    let european = with(";").replace("1234.5", "1.234,5").replace("0.25", "0,25");
    vec![
        with("\t"),
        with("|"),
        european.replace("2025-03-04", "04.03.2025").replace("2025-12-31", "31.12.2025"),
        format!("sep=;\n{european}"),
        format!("Sales, 2025;;;;;\n;;;;;\n{european};;;;;\n"),
        format!("Sales report\nExported 2025-12-31, by Jo\n\n{CLEAN}"),
        CLEAN.replace("\n2,", "\n\n,,,,,\n2,").replace("true", "TRUE"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace("id,zip,name", " ID , Zip,\"NAME\"").replace("1234.5", "\"1,234.50\""),
        CLEAN.replace("e\n", "e,\n").replace("paid\n", "paid,\n").replace(",,,\n", ",,,,\n"),
        dated("04/03/2025", "31/12/2025"),
        dated("3/4/2025", "12/31/2025"),
        dated("3/4/25", "12/31/25"),
        dated("4-Mar-2025", "\"December 31, 2025\""),
        dated("2025/03/04", "2025/12/31"),
    ]
}

/// Each file gives the clean rows, both as a new table and copied into a declared one.
fn check_forms(kind: &str, forms: Vec<Vec<u8>>) {
    let program = Program::new();
    let mut script = String::new();
    for (number, bytes) in forms.iter().enumerate() {
        program.write(&format!("{number}.{kind}"), bytes);
        script += &format!(
            "CREATE TABLE a{number} AS SELECT * FROM '{number}.{kind}'; SELECT * FROM a{number} ORDER BY id;
             CREATE TABLE b{number} {TABLE}; COPY b{number} FROM '{number}.{kind}'; SELECT * FROM b{number} ORDER BY id; SELECT '' AS \"@\" LIMIT 0;"
        );
    }
    let output = program.csv(&script);
    let results: Vec<_> = output.split_terminator("@\n").collect();
    assert_eq!(results.len(), forms.len());
    for (number, result) in results.into_iter().enumerate() {
        assert_eq!(result, format!("{CLEAN}count\n3\n{CLEAN}"), "form {number}");
    }
}

#[test]
fn a_csv_file_in_every_form_loads_like_the_clean_one() {
    check_forms("csv", [encodings(CLEAN), spellings().into_iter().map(String::into_bytes).collect()].concat());
    check_forms("tsv", encodings(&spellings()[0]));
}

#[test]
fn json_lines_in_every_form_load_like_the_clean_ones() {
    let lines = r#"{"id":1,"zip":"01234","name":"Müller, Jo","price":1234.5,"day":"2025-03-04","paid":true}
{"paid":false,"id":2,"zip":"90210","name":"two\nlines","price":0.25,"day":"2025-12-31"}
{"id":3,"zip":null,"name":"Zoë"}
"#;
    check_forms("jsonl", [encodings(lines), vec![lines.replace("\"name\"", "\" Name\"").into()]].concat());
}

#[test]
fn folders_globs_and_binary_formats_match_columns_by_name() {
    let program = Program::new();
    program.write("in/a.csv.gz", gzip(b"NAME,id\nann,1\n"));
    program.write("in/deeper/b.ndjson", r#"{"id":0.2e1,"tags":[1,2],"exact":1234567890123456789.012E1}"#);
    program.write("in/notes.md", "not data");
    let script = "COPY (SELECT 3.0 AS \"ID\", 'cy' AS name) TO 'in/c.parquet'; COPY (SELECT [4] AS tags, 4 AS id) TO 'in/d.arrow';
        CREATE TABLE t (id INT PRIMARY KEY, name TEXT DEFAULT 'none', tags INT[], exact DECIMAL(22, 2))";
    program.csv(script);
    let all = "count\n4\nid,name,tags,exact\n1,ann,,\n2,none,\"[1, 2]\",12345678901234567890.12\n3,cy,,\n4,none,[4],\n";
    assert_eq!(program.csv("COPY t FROM 'in'; SELECT * FROM t ORDER BY id"), all);
    assert_eq!(program.csv("TRUNCATE t; COPY t FROM 'in/[ac].*'"), "count\n4\ncount\n2\n");
    program.refuses("COPY t FROM 'in'", &["duplicate key (id) = (1)"]);
    program.refuses("COPY t FROM 'in/*.xml'", &["in/*.xml", "no data file"]);
    assert_eq!(program.csv("SELECT count(*) AS n FROM t"), "n\n2\n");
}

#[test]
fn what_is_ambiguous_is_refused_with_the_option_that_settles_it() {
    let program = Program::new();
    let cases: [(&[u8], &str, &str, &str); 6] = [
        (b"v\nSmith, Jo\nLee, Al\n", "delimiter ';'", "delimiter => ';'", "v\n\"Smith, Jo\"\n\"Lee, Al\"\n"),
        (b"v\n03/04/2025\n", "date_order 'mdy'", "date_order => 'mdy'", "v\n2025-03-04\n"),
        (b"v;w\n1.234;x\n", "decimal ','", "decimal => ','", "v,w\n1234,x\n"),
        (b"v,w\n\"1,234\",x\n", "decimal '.'", "decimal = '.'", "v,w\n1234,x\n"),
        (b"7,x\n8,y\n", "header false", "header => false", "column_1,column_2\n7,x\n8,y\n"),
        (b"v\n\xCC\xEE\xF1\xEA\xE2\xE0\n", "encoding 'windows-1251'", "encoding => 'windows-1251'", "v\nМосква\n"),
    ];
    for (bytes, advice, option, rows) in cases {
        program.write("f.csv", bytes);
        program.refuses("CREATE TABLE t AS SELECT * FROM 'f.csv'", &["f.csv", advice]);
        assert_eq!(program.csv(&format!("SELECT * FROM read_file('f.csv', {option})")), rows);
    }
    program.write("one.csv", "Sales report\n\nprice\n1.5\n");
    assert_eq!(program.csv("SELECT * FROM read_file('one.csv')"), "price\n1.5\n");
    // The one value that tells comes long after the first batch.
    program.write("late.csv", format!("day\n{}13/04/2025\n", "03/04/2025\n".repeat(20_000)));
    program.write("short.csv", "day\n03/05/2025\n");
    program.refuses(
        "CREATE TABLE d (day DATE); COPY d FROM 'late.csv'; COPY d FROM 'short.csv'",
        &["column day", "line 2", "date_order"],
    );
    assert_eq!(
        program.csv("COPY d FROM 'short.csv' (date_order 'dmy'); SELECT min(day) AS a, max(day) AS b FROM d"),
        "count\n1\na,b\n2025-04-03,2025-05-03\n"
    );
}

#[test]
fn a_bad_value_names_its_file_line_and_column_and_nothing_is_loaded() {
    let program = Program::new();
    program.csv(&format!("CREATE TABLE t {TABLE}; COPY (SELECT 1.5 AS id, 'a' AS name) TO 'half.parquet'"));
    let cases: [(&str, Vec<u8>, &str); 12] = [
        ("f.csv", format!("Title\r\n\r\n{CLEAN}\r\nx,,a,,,\r\n").into(), "line 9, column id: 'x'"),
        ("f.csv", CLEAN.replace("0.25", "cheap").into(), "line 3, column price: 'cheap'"),
        ("f.csv", CLEAN.replace("12-31", "02-30").into(), "line 3, column day"),
        ("f.csv", CLEAN.replace("3,,Zoë", "3000000000,,Zoë").into(), "line 5, column id"),
        ("f.csv", CLEAN.replace("Zoë", "").into(), "line 5, column name: there is no value"),
        ("f.csv", CLEAN.replace("Zoë,,,", "Zoë").into(), "line 5 has 3 fields"),
        ("f.csv", format!("{CLEAN}4,,a,,,\"true\n5,,b,,,\n").into(), "line 6: a quote is never closed"),
        ("f.csv", [CLEAN.as_bytes(), b"4,,\xFF,,,\n"].concat(), "line 6, column name: it is not valid UTF-8"),
        ("f.csv", CLEAN.replace("zip", "zap").into(), "'zap'"),
        ("f.csv.gz", gzip(CLEAN.as_bytes())[..60].to_vec(), "f.csv.gz"),
        (
            "f.json",
            b"{\"id\":1,\"name\":\"a\"}\n\n{\"id\":\"two\",\"name\":\"b\"}\n".into(),
            "line 3, column id: 'two'",
        ),
        ("f.json", b"{\"id\":1,\"name\":\"a\"}\n{\"id\":2,\n".into(), "line 2 is not one whole JSON object"),
    ];
    for (name, bytes, cause) in cases {
        program.write(name, bytes);
        program.refuses(&format!("COPY t FROM '{name}'"), &[name, cause]);
    }
    program.refuses("COPY t FROM 'half.parquet'", &["half.parquet", "row 1, column id: '1.5'"]);
    assert_eq!(program.csv("SELECT count(*) AS n FROM t"), "n\n0\n");
}
