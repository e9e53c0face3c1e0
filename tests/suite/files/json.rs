//! JSON in its layouts, and nested values.

use super::Desk;

#[tokio::test]
async fn rows_come_in_any_layout_and_keep_every_digit() {
    let cases: &[(&[u8], _, _, _)] = &[
        (b"[\n {\"k\": 1},\n {\"k\": 2}\n]", "", "", "k: 1; 2"),
        (b"{\n \"k\": 1\n}\n{\n \"k\": \"}\"\n}", "", "", "k: 1; }"),
        (b"[{\"k\": 1},\n", "", "", "!ends inside its array"),
        (b"[{\"k\": 1}, 2]", "", "", "!is not a JSON object"),
        (b"[]", "k INT", "", "k: "),
        (b"{}\n", "k INT", "", "k: NULL"),
        (b"{\"k\":1,\"k\":2}", "", "", "!has the key 'k' twice"),
        (br#"{"v":"\ud840\udc0b"}"#, "", "", "v: \u{2000B}"),
        (br#"{"v":"\ud840"}"#, "", "", "!line 1"),
        (br#"{"v":18446744073709551614}"#, "", "", "v: 18446744073709551614"),
        (br#"{"v":[18446744073709551614]}"#, "", "", "v: [18446744073709551614]"),
    ];
    Desk::new().await.expect_of("f.json", cases).await;
}

#[tokio::test]
async fn nested_values_match_by_name_and_are_checked_like_flat_ones() {
    let growing: String = (0..2000).map(|key| format!("{{\"v\":{{\"k{key}\":1}}}}\n")).collect();
    let desk = Desk::new().await;
    let cases: &[(&[u8], _, _, _)] = &[
        (br#"{"v":{"X":1}}"#, "v STRUCT<x INT>", "", "v: {x: 1}"),
        (br#"{"v":{"y":1}}"#, "v STRUCT<x INT>", "", "!its key 'y' is none of x"),
        (br#"{"v":{"y":1}}"#, "v STRUCT<x INT>", "extra_columns 'ignore'", "v: {x: NULL}"),
        (b"{\"v\":[1]}\n{\"v\":[2,3.5]}", "v INT[]", "", "!line 2, column v: '3.5'"),
        (br#"{"v":[5000000000]}"#, "v INT[]", "", "!'5000000000'"),
        (br#"{"v":["01/02/2025"]}"#, "v DATE[]", "", "!'01/02/2025'"),
        (br#"{"v":[ "a, b", {"c": 1.10} ]}"#, "v TEXT", "", r#"v: ["a, b",{"c":1.10}]"#),
        (br#"{"v":[{"x":1},null]}"#, "", "", "v: [{x: 1}, NULL]"),
        (b"{\"v\":1}\n{\"v\":{\"x\":2}}", "", "", "v: 1; {\"x\":2} # kept as JSON text"),
    ];
    desk.expect_of("f.jsonl", cases).await;
    desk.write("keys/1.jsonl", r#"{"v":{"x":1}}"#);
    desk.write("keys/2.jsonl", r#"{"v":{"y":2}}"#);
    desk.write("growing.json", growing);
    desk.expect(&[
        ("CREATE TABLE t AS SELECT * FROM '@keys'", "v: {x: 1, y: NULL}; {x: NULL, y: 2}"),
        ("CREATE TABLE t AS SELECT count(*) AS n, min(v) AS v FROM '@growing.json'", "n v: 2000 {\"k0\":1} # too many"),
    ])
    .await;
}
