//! Tables, JSON documents and `--column`.

use hotcache_benches::input::{Trace, patterns, texts};

use crate::Scratch;

const KEYS: [&str; 5] = ["17", "user:ada", "17", "9", "user:ada"];

/// A trace with a row for each of `KEYS`, in which `row` has `{n}` and `{key}` filled in.
fn table(head: &str, row: &str) -> String {
    let fill = |(n, key): (usize, _)| row.replace("{n}", &n.to_string()).replace("{key}", key);
    let rows: Vec<_> = KEYS.into_iter().enumerate().map(fill).collect();
    format!("{head}{}\n", rows.join("\n"))
}

#[test]
fn a_table_with_a_key_column_gives_the_bare_keys() {
    let scratch = Scratch::new();
    let bare = Trace::read(&scratch.write("bare", table("", "{key}"))).unwrap().keys;
    let files = [
        table("time,key,size\n", "{n},{key},10"),
        table("Time; KEY; Size\n", "{n},5; {key}; 1,5"),
        table("key\ttime\n", "{key}\t{n}"),
        table("time|key\n", "{n}|{key}"),
        table("time  key size\n", " {n} {key}   10"),
        table("\"time\",\"Key\",\"note\"\n", "\"{n}\",\"{key}\",\"a, \"\"b\"\"\nc\""),
        table("Trace of March, by key\n\ntime,key,size\n", "{n},{key},10"),
        table("sep=;\nExport;;\n;;\ntime;key;size\n", "{n};{key};10\n;;"),
        table("# key,time\n", "{key},{n}"),
        table(",key\n", "{n},{key}"),
        table("", "time,key\n{n},{key}"),
        table("key,size\n", "{key},10") + "Total,50\n",
        table("time,key\n", "{n},{key}") + "TOTAL:,43\n\n",
        format!("```csv\n{}```", table("key,size\n", "{key},10")),
        table("", "{\"time\": {n}, \"Key\": \"{key}\"}"),
    ];
    for text in files {
        for name in ["trace.csv", "trace.txt"] {
            let trace = Trace::read(&scratch.write(name, &text));
            assert_eq!(
                trace.map(|t| t.keys).map_err(|e| format!("{e:#}")),
                Ok(bare.clone()),
                "{text}"
            );
        }
    }
    let others = [
        ("one.csv", table("Key\n", "\"{key}\"")),
        ("bare.csv", table("", "{key}")),
        ("keys.json", r#"[17, "user:ada", "17", 9, "user:ada"]"#.into()),
    ];
    for (name, text) in others {
        assert_eq!(Trace::read(&scratch.write(name, text)).unwrap().keys, bare, "{name}");
    }
}

#[test]
fn any_heading_over_one_column_of_numbers_is_no_key() {
    let scratch = Scratch::new();
    assert_eq!(Trace::read(&scratch.write("a.csv", "block\n7\n9\n7\n")).unwrap().keys, [7, 9, 7]);
}

#[test]
fn a_key_called_total_is_a_key_unless_it_only_ends_a_table() {
    let scratch = Scratch::new();
    let files = [
        ("a.csv", "key,size\na,1\ntotal,1\nb,1\n"),
        ("a.csv", "key,size\ntotal,1\na,1\ntotal,1\n"),
        ("a.csv", "a\nb\ntotal\n"),
        ("a.txt", "a\nb\ntotal\n"),
    ];
    for (name, text) in files {
        assert_eq!(Trace::read(&scratch.write(name, text)).unwrap().keys.len(), 3, "{text}");
    }
}

#[test]
fn keys_with_spaces_or_the_odd_comma_are_whole_lines() {
    let scratch = Scratch::new();
    for text in ["cache key 1\ncache key 2\ncache key 3\n", "/a?x=1,2\n/b\n/c\n", "key\nb\nc\n"] {
        assert_eq!(Trace::read(&scratch.write("keys", text)).unwrap().distinct, 3, "{text}");
    }
}

#[test]
fn a_doubtful_or_damaged_table_is_refused_with_the_cause() {
    let scratch = Scratch::new();
    let cases = [
        ("a.csv", table("time,id,size\n", "{n},{key},10"), r#"1 "time", 2 "id", 3 "size""#),
        ("a.log", table("", "{n};{key}"), r#"The columns are 1 "0", 2 "17""#),
        ("a.csv", table("key,KEY\n", "{n},{key}"), r#"1 "key", 2 "KEY""#),
        ("a.csv", "time,key\n1,a\n\n2\n3,b\n".into(), "line 4: 1 cells where the table has 2"),
        ("a.csv", "time,key\n1,a\n2,b,c\n3,b\n".into(), "line 3: 3 cells where the table has 2"),
        ("a.csv", "time,key\n1,a\n2,\"b\n3,c\n".into(), "line 3: a quote that is never closed"),
        ("a.csv", "time,key\n".into(), "the file has no keys"),
        ("a.jsonl", "{\"id\": 1}\n".into(), r#"line 1: no "key" among the fields ["id"]"#),
    ];
    for (name, text, cause) in cases {
        let message = format!("{:#}", Trace::read(&scratch.write(name, text)).unwrap_err());
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn prompts_come_out_of_tables_and_json_documents_whole() {
    let scratch = Scratch::new();
    let files = [
        "id,prompt\r\n1,\"Say \"\"hi\"\",\r\n\r\nplease\"\r\n2,bye\r\n",
        "My prompts\nText;id\n\"Say \"\"hi\"\",\n\nplease\";1\n;2\nbye;3\n",
        r#"["Say \"hi\",\n\nplease", "bye"]"#,
        "[\n {\"prompt\": \"Say \\\"hi\\\",\\n\\nplease\"},\n {\"Text\": \"bye\"}\n]\n",
    ];
    for text in files {
        let name = if text.starts_with('[') { "p.json" } else { "p.csv" };
        for name in [name, "p"] {
            let rows = texts(&scratch.write(name, text)).unwrap().rows;
            assert_eq!(rows, ["Say \"hi\",\n\nplease", "bye"], "{name}: {text}");
        }
    }
    let wrapped = scratch.write("w.json", r#"{"version": 1, "prompts": ["a", "b"]}"#);
    let wrapped = texts(&wrapped).unwrap();
    assert_eq!(wrapped.rows, ["a", "b"]);
    assert!(wrapped.place(1).ends_with("w.json: item 2"));
}

#[test]
fn prose_with_commas_and_patterns_with_brackets_are_plain_lines() {
    let scratch = Scratch::new();
    for text in ["Hello, how are you?\nWell, thanks.\nBye, then.\n", "[1]\n[a-z]{1,2}\nx|y\n"] {
        let path = scratch.write("plain.txt", text);
        assert_eq!(texts(&path).unwrap().rows, text.lines().collect::<Vec<_>>());
        let rows = patterns(&path).unwrap().rows;
        assert!(rows.iter().map(|row| &row.pattern).eq(text.lines()));
    }
}

#[test]
fn chat_requests_are_read_in_every_common_shape() {
    let scratch = Scratch::new();
    let parts = r#"[{"type": "text", "text": "h"}, {"type": "image_url", "image_url": {}},
                    {"type": "text", "text": "i"}]"#;
    let messages = format!(
        r#"[{{"role": "user", "content": {parts}}},
            {{"role": "assistant", "content": null, "tool_calls": []}}]"#
    );
    let request = format!(r#"{{"model": "m", "messages": {messages}}}"#);
    let shapes = [
        format!(r#"{{"custom_id": "1", "body": {request}}}"#),
        format!(r#"{{"request": {{"body": {}}}}}"#, serde_json::json!(request)),
        format!(r#"{{"input": {messages}}}"#),
        messages,
        request,
    ];
    let rows = texts(&scratch.write("chat.jsonl", shapes.join("\n"))).unwrap().rows;
    assert_eq!(rows, ["user: hi\nassistant: \n"; 5]);

    let system = r#"{"system": "be brief", "messages": [{"role": "user", "content": "hi"}]}"#;
    let rows = texts(&scratch.write("one.json", system)).unwrap().rows;
    assert_eq!(rows, ["system: be brief\nuser: hi\n"]);
}

#[test]
fn patterns_keep_their_flag_in_tables_and_arrays() {
    let scratch = Scratch::new();
    let files = [
        ("p.csv", "id,Regex,case_insensitive\n1,\"a{1,2}\",TRUE\n2,b|c,\n"),
        ("p.json", r#"[{"pattern": "a{1,2}", "case_insensitive": true}, "b|c"]"#),
    ];
    for (name, text) in files {
        let rows = patterns(&scratch.write(name, text)).unwrap().rows;
        let rows: Vec<_> = rows.iter().map(|r| (r.pattern.as_str(), r.case_insensitive)).collect();
        assert_eq!(rows, [("a{1,2}", true), ("b|c", false)], "{name}");
    }
}

#[test]
fn capacities_are_round_and_end_with_room_for_every_key() {
    let capacities = |distinct| Trace { name: "t".into(), keys: vec![], distinct }.capacities();
    assert_eq!(capacities(1), [1]);
    assert_eq!(capacities(200), [10, 20, 50, 100, 200]);
    assert_eq!(capacities(30_000), [50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 30_000]);
}
