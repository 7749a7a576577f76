use std::cell::RefCell;
use std::collections::VecDeque;

use super::*;
use crate::event::{Columns, Draft, Effect};

mod formats;
mod gtfs;

fn format(columns: &str) -> Format {
    let columns = columns.parse().unwrap_or_default();
    Format { mapping: Mapping { columns, ..Mapping::default() }, ..Format::default() }
}

/// Each row in short, and last the error that ended them, if one did.
fn drain(
    mapper: &mut Mapper,
    mut next: impl FnMut(&mut Mapper) -> Result<Option<(u64, Change)>, ReadError>,
) -> Vec<String> {
    let mut read = Vec::new();
    loop {
        read.push(match (next(mapper), mapper.draft.take()) {
            (Ok(None), _) => return read,
            (Err(error), _) => return [read, vec![error.to_string()]].concat(),
            (Ok(Some((line, Change { effect: Effect::Rejected(invalid), .. }))), _) => {
                format!("line {line}: {invalid}")
            }
            (_, Some(Draft { source, target, departure, arrival, .. })) => {
                format!("{source}>{target} {}-{}", departure.unwrap_or(-1), arrival.unwrap_or(-1))
            }
            (_, None) => "nothing".to_owned(),
        });
    }
}

fn read(file: impl AsRef<[u8]>, columns: &str) -> Vec<String> {
    read_as(file, &format(columns))
}

fn read_as(file: impl AsRef<[u8]>, format: &Format) -> Vec<String> {
    let (input, mut mapper) =
        (io::Cursor::new(file.as_ref().to_vec()), Mapper::for_file(format.mapping.clone()));
    match Reader::open(Box::new(input), None, format, false, &mut mapper) {
        Ok(Reader::Text(mut rows)) => drain(&mut mapper, |mapper| rows.next(mapper)),
        Ok(Reader::Other(mut rows)) => {
            drain(&mut mapper, |mapper| Ok(rows.next(mapper)?.map(|change| (0, change))))
        }
        Err(error) => vec![error.to_string()],
    }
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
        (format!("Title\nx,x,x,end\n{body}"), "source=#1,target=#2,departure=#3"),
        (body.to_owned(), "source=#1,target=#2,departure=#3,arrival=#4"),
        (format!("from,to,time,end,source\n{}", body.replace('\n', ",market\n")), ""),
        (
            "a,b,day,hour,end\nZoë,7,1970-01-01,00:00:01,2000\n7,b,1/1/1970,0:00:03,3000\n"
                .to_owned(),
            "source=a,target=b,departure=day+#4",
        ),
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
        let (format, mut seen) = (format(columns), Vec::new());
        let mapper = || Mapper::for_file(format.mapping.clone());
        let (mut rows, mut first) = (TextRows::new(Growing(&written), &format, true), mapper());
        for &byte in &file {
            written.borrow_mut().push_back(byte);
            seen.extend(drain(&mut first, |mapper| rows.next(mapper)));
            let (mut resumed, mut second) = (TextRows::new(&file[..], &format, false), mapper());
            resumed.skip_to(rows.place().offset, &mut second).unwrap();
            assert_eq!(resumed.place(), rows.place());
            assert_eq!(
                [seen.clone(), drain(&mut second, |mapper| resumed.next(mapper))].concat(),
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
        (b"from,to,date,time\na,b,2024-01-01,08:00\n", "", "--columns departure=date+time"),
        (b"from,to,t,ts\na,b,1,2\n", "", "--columns departure=NAME"),
        (b"from,to,to,t\na,b,c,2\n", "", "--columns target=#2 or #3"),
        (b"a,b,c\n", "source,target,departure", "no row fits --columns"),
        (b"from;to;time\na;b;1.200\n", "", "--decimal-mark"),
        (b"from,to,time\n\xe9,b,1\n\xc3\xa9,b,2\n", "", "--charset"),
        (b"from,to,time\n\xc3\xa9,b,1\n\xe9,b,2\n", "", "--charset"),
        (b"% sym unweighted\n1 2\n", "", "has no times"),
        (b"trip_id,arrival_time,departure_time,stop_id,stop_sequence\n", "", "the feed's folder"),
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
