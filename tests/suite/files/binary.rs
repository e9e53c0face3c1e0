//! Parquet, whose columns have types of their own.

use std::sync::Arc;

use datafusion::parquet::data_type::{Int96, Int96Type};
use datafusion::parquet::file::writer::SerializedFileWriter;
use datafusion::parquet::schema::parser::parse_message_type;

use super::Desk;

#[tokio::test]
async fn a_value_that_does_not_fit_is_refused_at_any_depth() {
    let desk = Desk::new().await;
    for (value, kind, expected) in [
        ("[1, 5000000000]", "INT[]", "!'5000000000'"),
        ("{a: [1.5]}", "STRUCT<a INT[]>", "!field a: '1.5'"),
        ("{b: 1, a: 2}", "STRUCT<a INT, b INT>", "v: {a: 2, b: 1}"),
        ("{b: 1}", "STRUCT<a INT>", "!its field b is none of a"),
        ("['a,b', 'c']", "TEXT", r#"v: ["a,b","c"]"#),
        ("20240229", "DATE", "v: 2024-02-29"),
        ("19000", "DATE", "!'19000'"),
        ("TIMESTAMP '2024-01-01 10:00:00'", "DATE", "!is not a valid Date32"),
        ("1e300", "REAL", "!is not a valid Float32"),
    ] {
        let start = format!("COPY (SELECT {value} AS v) TO '@f.parquet'; CREATE TABLE t (v {kind})");
        let routes = ["COPY t FROM '@f.parquet'", "INSERT INTO t SELECT * FROM '@f.parquet'"];
        desk.expect(
            &routes.map(|route| format!("{start}; {route}")).each_ref().map(|script| (script.as_str(), expected)),
        )
        .await;
    }
}

#[tokio::test]
async fn int96_and_a_footer_that_counts_no_rows() {
    let schema = Arc::new(parse_message_type("message m { required int96 at; }").unwrap());
    let mut writer = SerializedFileWriter::new(Vec::new(), schema, Default::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    let days = [2_440_588, 2_440_589, 5_373_484].map(|julian| Int96::from(vec![0, 0, julian]));
    column.typed::<Int96Type>().write_batch(&days, None, None).unwrap();
    column.close().unwrap();
    group.close().unwrap();
    let whole = writer.into_inner().unwrap();
    // In the footer, three rows and then the list of row groups.
    let (mut uncounted, count) = (whole.clone(), whole.windows(3).position(|bytes| bytes == [0x16, 6, 0x19]).unwrap());
    uncounted[count + 1] = 0;
    let rows = "at: 1970-01-01T00:00:00; 1970-01-02T00:00:00; 9999-12-31T00:00:00";
    let cases: &[(&[u8], _, _, _)] = &[
        (&whole, "", "", rows),
        (&whole, "at TIMESTAMP(6)", "", rows),
        (&whole, "at TIMESTAMP", "", "!TIMESTAMP(6)"),
        (&uncounted, "", "", rows),
    ];
    Desk::new().await.expect_of("f.parquet", cases).await;
}
