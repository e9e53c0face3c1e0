//! Delimited text.

use super::Desk;

#[tokio::test]
async fn numbers_and_dates_are_decided_from_their_own_column() {
    let desk = Desk::new().await;
    let cases: &[(&[u8], _, _, _)] = &[
        (b"ids,kg\n\"3,4\",2.500\n", "", "", "ids kg: 3,4 2.5 # may part lists"),
        (b"ids,kg\n\"3,4\",2.500\n", "", "decimal => ','", "ids kg: 3.4 2500"),
        (b"a,b\n\"0,5\",2.500\n", "", "", "a b: 0.5 2.5 # decimal comma"),
        (b"a;b\n0,5;2.500\n", "", "", "!(decimal '.') or (decimal ',')"),
        (b"a,b\n31/01/2025,01/02/2025\n", "", "", "!column b: '01/02/2025' on line 2"),
        (b"d\n24/05/06\n", "", "", "!is ambiguous"),
        (b"d\n24/05/16\n", "", "", "!(date_order 'ymd')"),
        (b"d\n24.05.16\n", "d DATE", "", "!(date_order 'ymd')"),
        (b"d\n24/05/16\n", "", "date_order => 'ymd'", "d: 2024-05-16 # 1969 to 2068"),
        (b"d\n24/05/99\n", "", "", "d: 1999-05-24 # day first"),
        (b"d\n24-05-16\n", "", "", "d: 24-05-16"),
        (b"k,n\n1,\"7,500\"\n", "k INT, n INT", "", "k n: 1 7500 # thousands"),
        (b"k,n\n1,\"7,500\"\n", "k INT, n DOUBLE", "", "!is ambiguous"),
        (b"n\n1e999\n", "n DOUBLE", "", "!'1e999' is not a valid"),
        (b"at\n9000-01-01 00:00:00\n", "at TIMESTAMP", "", "!TIMESTAMP(6)"),
        (b"at\n9000-01-01 00:00:00\n", "at TIMESTAMP(6)", "", "at: 9000-01-01T00:00:00"),
    ];
    desk.expect_of("f.csv", cases).await;
    desk.write("parts/1.tsv", "k\tn\n1\t2.500\n");
    desk.write("parts/2.tsv", "k\tn\n2\t2.500,5\n");
    desk.expect(&[("CREATE TABLE t AS SELECT * FROM '@parts/*.tsv'", "k n: 1 2500.0; 2 2500.5")]).await;
}

#[tokio::test]
async fn quotes_headers_comments_and_empty_rows() {
    let long = format!("k,v\n1,\"{}\"\n2,b\n", "x;y;z\n".repeat(200_000));
    let desk = Desk::new().await;
    let cases: &[(&[u8], _, _, _)] = &[
        (b"k\tv\n1\t\"open\n2\t9\" nail\n", "", "", "!(quote '')"),
        (b"k\tv\n1\t\"open\n2\t9\"\n", "", "", "!may be one row, or several"),
        (b"k\tv\n1\t\"open\n2\t9\"\n", "", "quote => ''", "k v: 1 \"open; 2 9\""),
        (b"k,v\n1,\"a \\\"b\\\" c\"\n", "", "", "k v: 1 a \"b\" c # backslash"),
        (b"k,v\n1,\"c:\\\"\n", "", "", "k v: 1 c:\\"),
        (b"k, v\n1, \"a, b\"\n", "", "", "k v: 1 a, b"),
        (b"k,v\n1,\"a;b;c\nd;e;f\ng;h;i\"\n", "", "", "k v: 1 a;b;c\nd;e;f\ng;h;i"),
        (b"who,,,why\nAl,a,b,c\nJo,d,e,f\n", "", "", "who column_2 column_3 why: Al a b c; Jo d e f # has no name"),
        (b"who,,\nAl,a,b\nJo,d,e\n", "", "", "!may be a title, or a header"),
        (b"Report,,\nk,a,b\n1,d,e\n", "", "", "k a b: 1 d e # passed over 1 line above"),
        (b"who,,\nAl,a,b\nJo,d,3\n", "", "", "!may be a title, or a header"),
        (b"By,Al,\n,,\nk,a,b\n1,d,e\n", "", "", "k a b: 1 d e # passed over 2 lines above"),
        (b"Sales,,\nOn,2025-03-04,\n\nk,a,b\n1,d,e\n", "", "", "k a b: 1 d e # passed over 3 lines above"),
        (b"k,\"v\n1,2\n", "", "", "!a quote is never closed"),
        (b"k,v,v\n1,a,b\n", "", "", "k v v_2: 1 a b # the name of another"),
        (b"k,v,v\n1,a,b\n", "k INT, v TEXT", "", "!two columns named v"),
        (b"# probe, 2\n# none\nk,v\n1,a\n# end\n", "", "", "k v: 1 a # passed over 1 comment"),
        (b"# probe, 2\nk,v\n1,a\n", "k INT, v TEXT", "", "k v: 1 a"),
        (b"#,v\n1,a\n", "", "", "# v: 1 a"),
        (b"k,v\n#ff0000,a\n", "", "", "k v: #ff0000 a"),
        (b"k,v\n1,a\n,\n", "", "", "k v: 1 a; NULL NULL # 1 row of only NULLs"),
        (b"k,v\r\n1,a\r\n,\r\n\r\n2,b\r\n", "", "", "k v: 1 a; 2 b # passed over 2 empty rows"),
        (b"k,v\n1,a\n,\n", "k INT PRIMARY KEY, v TEXT", "", "k v: 1 a # passed over 1 empty row"),
        (b"v\na\n\"\"\n", "", "", "v: NULL; a"),
        (b"v\na\n\nb\n", "", "empty_rows => 'keep'", "v: NULL; a; b"),
        (b"", "k INT", "", "k:  # it is empty"),
    ];
    desk.expect_of("f.csv", cases).await;
    desk.write("long.csv", long);
    desk.expect(&[("CREATE TABLE t AS SELECT k, length(v) AS n FROM '@long.csv'", "k n: 1 1200000; 2 1")]).await;
}

#[tokio::test]
async fn an_encoding_is_guessed_only_with_evidence() {
    let cases: &[(&[u8], _, _, _)] = &[
        (b"v\nK\xF6ln caf\xE9 \xA35 S\xE3o Espa\xF1a\n", "", "", "v: Köln café £5 São España # windows-1252"),
        (b"v\nWroc\xB3aw\n", "", "", "!name its encoding"),
        (b"v\n\xA3\xF3d\x9F\n", "", "", "!name its encoding"),
        (b"v\nDvo\xF8\xE1k z Plzn\xEC\n", "", "", "!name its encoding"),
        (b"v\ncaf\x8E\n", "", "", "!name its encoding"),
        (b"v\rK\x9Aln\r", "", "", "!(encoding 'macintosh')"),
        (b"v\rK\x9Aln\r", "", "encoding => 'macintosh'", "v: Köln"),
    ];
    Desk::new().await.expect_of("f.csv", cases).await;
}

#[tokio::test]
async fn what_is_oversized_is_refused() {
    let wide = (0..5000).map(|column| format!("c{column}")).collect::<Vec<_>>().join(",");
    let commas = format!("a,b\n1,2\n{}", ",".repeat(2_000_000));
    let cases: &[(&[u8], _, _, _)] = &[
        (wide.as_bytes(), "", "", "!the limit is 4096"),
        (commas.as_bytes(), "", "", "!line 3 has more fields than the limit"),
        (&commas.as_bytes()[8..], "", "", "!line 1 has more fields than the limit"),
    ];
    Desk::new().await.expect_of("f.csv", cases).await;
}

#[tokio::test]
async fn zstd_may_start_with_a_frame_to_skip() {
    let desk = Desk::new().await;
    desk.0.run(&format!("COPY (SELECT 1 AS k) TO '{}'", desk.0.path("f.csv.zst"))).await;
    let packed = [&b"\x50\x2A\x4D\x18\x01\0\0\0x"[..], &std::fs::read(desk.0.path("f.csv.zst")).unwrap()].concat();
    desk.expect_of("f.csv.zst", &[(&packed, "", "", "k: 1")]).await;
}
