use std::cell::RefCell;

use super::*;

fn format(columns: &str) -> Format {
    Format { columns: columns.parse().unwrap_or_default(), ..Format::default() }
}

fn describe(Row { line, draft }: Row) -> String {
    match draft {
        Ok(Draft { source, target, departure, arrival, .. }) => {
            format!("{source}>{target} {}-{}", departure.unwrap_or(-1), arrival.unwrap_or(-1))
        }
        Err(invalid) => format!("line {line}: {invalid}"),
    }
}

fn drain(rows: &mut Rows<impl Read>) -> Vec<String> {
    let mut read = Vec::new();
    loop {
        match rows.next() {
            Ok(Some(row)) => read.push(describe(row)),
            Ok(None) => return read,
            Err(error) => return [read, vec![error.to_string()]].concat(),
        }
    }
}

fn read(file: impl AsRef<[u8]>, columns: &str) -> Vec<String> {
    drain(&mut Rows::new(file.as_ref(), format(columns), false))
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

const CLEAN: &str = "source,target,departure,arrival\nZoë,7,1000,2000\n7,b,3000,3000\n";
const EVENTS: [&str; 2] = ["Zoë>7 1000-2000", "7>b 3000-3000"];

/// The clean file as people save it, each with the `--columns` that it needs.
fn variants() -> Vec<(Vec<u8>, &'static str)> {
    let body = CLEAN.split_once('\n').unwrap().1;
    let by_place = "source,target,departure,arrival";
    let texts = [
        (CLEAN.to_owned(), ""),
        (CLEAN.replace(',', ";"), ""),
        (CLEAN.replace(',', "\t"), ""),
        (CLEAN.replace(',', "  \t "), ""),
        (CLEAN.replace(',', " , "), ""),
        (CLEAN.replace('\n', "\r\n"), ""),
        (CLEAN.replace('\n', "\r"), ""),
        (CLEAN.replace('\n', ",,\n,,,\n\n"), ""),
        (CLEAN.replace("Zoë", " \"Zoë\" ").replace("target", "\"target\""), ""),
        (CLEAN.replace("000", "000.0").replace(",7,", ",7.0,"), ""),
        (format!("\u{feff}{CLEAN}"), ""),
        (
            format!(
                "sep=,\nAll contacts from ward to ward over time, 2024\n\n% a\n{}",
                CLEAN.replace("\n7", "\n# b\n7")
            ),
            "",
        ),
        (format!("FROM,To,Start Time,END\n{body}"), ""),
        (format!("# src dst timestamp arrival\n{body}"), ""),
        (
            "time,dst,src,duration,note\n1000,7,Zoë,1s,\"a,\r\n\"\"b\"\"\"\n3000,b,7,0,\n"
                .to_owned(),
            "",
        ),
        (
            "u v t end\nZoë 7 1970-01-01 1:00:01 AM +01:00 2000\n7 b 1970-01-01T00:00:03 \
             1970-01-01 00:00:03\n"
                .to_owned(),
            "",
        ),
        (format!("a,b,c,end\n{body}"), "source=A,target=b,departure=c"),
        (body.to_owned(), by_place),
        (body.replace(',', " ").replace('\n', " more\n"), by_place),
        (format!("Title\n{CLEAN}"), by_place),
        (
            "# a\n{\"from\":\"Zoë\",\"To\":7,\"time\":1000.0,\"end\":\"2000\"}\n\
             \n{\"source\":7,\"target\":\"b\",\"departure\":3000,\"time\":5,\"latency\":0}\n"
                .to_owned(),
            "",
        ),
    ];
    let encoded = [
        encoding_rs::WINDOWS_1252.encode(CLEAN).0.into_owned(),
        utf16(&format!("\u{feff}{}", CLEAN.replace('\n', "\r\n")), u16::to_le_bytes),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
    ];
    texts
        .into_iter()
        .map(|(text, columns)| (text.into_bytes(), columns))
        .chain(encoded.map(|bytes| (bytes, "")))
        .collect()
}

#[test]
fn a_file_as_people_save_it_gives_the_same_events() {
    for (file, columns) in variants() {
        assert_eq!(read(&file, columns), EVENTS, "{}", file.escape_ascii());
    }
    assert_eq!(read(CLEAN.trim_end(), ""), EVENTS);
}

struct Growing<'a>(&'a RefCell<VecDeque<u8>>);

impl Read for Growing<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.borrow_mut().read(buffer)
    }
}

#[test]
fn a_file_that_grows_byte_by_byte_can_be_resumed_wherever_it_stood() {
    // A title with no header under it yet cannot be told from a file with none.
    for (file, columns) in variants()
        .into_iter()
        .filter(|(file, _)| !file.starts_with(b"sep") && !file.starts_with(b"Title"))
    {
        let written = RefCell::new(VecDeque::new());
        let (mut rows, mut seen) =
            (Rows::new(Growing(&written), format(columns), true), Vec::new());
        for &byte in &file {
            written.borrow_mut().push_back(byte);
            seen.extend(drain(&mut rows));
            let mut resumed = Rows::new(&file[..], format(columns), false);
            resumed.skip_to(rows.place().offset).unwrap();
            assert_eq!(resumed.place(), rows.place());
            assert_eq!(
                [seen.clone(), drain(&mut resumed)].concat(),
                EVENTS,
                "{}",
                file.escape_ascii()
            );
        }
        assert_eq!(
            rows.place(),
            Place { offset: file.len() as u64, checksum: crc32fast::hash(&file) }
        );
    }
}

#[test]
fn a_file_that_could_be_misread_is_refused_with_the_flag_that_settles_it() {
    let cases: [(&[u8], _, _); _] = [
        (
            b"1 2 3\n4 5 6\n",
            "",
            "--columns source,target,departure or --columns departure,source,target",
        ),
        (b"# from here to there in time\n1 2 3\n", "", "there is no header"),
        (
            b"a,b,time\n1,2,3\n",
            "",
            r#"no column for the source or the target; it has "a", "b", "time""#,
        ),
        (b"a,b,time\n1,2,3\n", "source=a,target=c", r#"no column for the target ("c")"#),
        (b"from,to,date,time\na,b,2024-01-01,08:00\n", "", "--columns departure=NAME"),
        (b"a,b,c\n", "source,target,departure", "no row fits --columns"),
        (b"from;to;time\na;b;1.200\n", "", "--decimal-mark"),
        (b"from,to,time\n\xe9,b,1\n\xc3\xa9,b,2\n", "", "--charset"),
        (b"from,to,time\n\xc3\xa9,b,1\n\xe9,b,2\n", "", "--charset"),
        (b"[\n  {\"from\":1}\n]\n", "", "JSON array"),
        (b"PK\x03\x04\x14\0\xff\n", "", "workbook"),
        (b"[{\"from\":1,\n\"to\":2}]\n", "", "JSON array"),
    ];
    for (file, columns, advice) in cases {
        let read = read(file, columns);
        assert!(read.last().is_some_and(|last| last.contains(advice)), "{read:?}");
    }
}

#[test]
fn a_bad_row_names_its_line_and_takes_no_other_with_it() {
    let long = "x".repeat(1 << 20);
    let file =
        format!("from,to,time\r\n\"a,b,1\r\nc,d,2\r\n{long}\r\ne,f,3,4\r\n\"g\"h,i,5\r\nj,k,6");
    let expected = [
        "line 2: a quote is never closed",
        "c>d 2--1",
        "line 4: it is longer than the limit of 65536 bytes",
        "line 5: it has 4 cells and the header 3; put a cell that holds the delimiter in quotes",
        "line 6: there is text after a closing quote",
        "j>k 6--1",
    ];
    assert_eq!(read(file, ""), expected);
    let first_is_bad = read("a,b,oops\nc,d,2\n", "source,target,departure");
    assert!(first_is_bad[0].starts_with("line 1: \"oops\"") && first_is_bad[1] == "c>d 2--1");
}

#[test]
fn an_exponent_is_exact_in_json_alone() {
    let json = r#"{"from":"a","to":"b","time":-1e3,"end":"1.7E+12"}
{"from":"a","to":"b","time":1e99}"#;
    let rows = read(json, "");
    assert_eq!(rows[0], "a>b -1000-1700000000000");
    assert!(rows[1].contains("out of range"), "{rows:?}");
    assert!(read("from,to,time\na,b,1e3\n", "")[0].contains("lost digits"));
}

#[test]
fn bad_columns_are_refused() {
    for (columns, why) in [
        ("source,target", "no column is the departure"),
        ("from,source,time", "twice"),
        ("sorce=a", "not a field"),
        ("source=a,target", "by place"),
    ] {
        assert!(columns.parse::<Columns>().unwrap_err().contains(why));
    }
}

#[test]
fn random_and_mutated_files_never_panic() {
    let seeds = variants()
        .into_iter()
        .flat_map(|(file, _)| [0, 1, 18, 15].map(|flags| [&[flags], &file[..]].concat()));
    crate::fuzz::mutate(&seeds.collect::<Vec<_>>(), crate::fuzz::file);
}
