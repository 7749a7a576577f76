//! `now`, `--csv` and `--plot`.

use std::fmt::Write;
use std::time::SystemTime;

use crate::support::{Daemon, Scratch, run, timereach};

const PAYMENTS: &str =
    "from,to,departure,arrival\na,=1+1,10,11\n=1+1,\"Smith, \"\"Jo\"\"\",20,21\na,007,30,30\n";

#[test]
fn now_counts_in_the_daemons_unit_on_the_command_line_and_in_a_batch() {
    let (scratch, now) = (Scratch::new(), SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs());
    let rows = format!("from,to,time\na,b,{}\nb,c,{}\n", now - 3600, now + 3600);
    let daemon = Daemon::ready(&format!("--file {} --time-unit s", scratch.write("events", rows)));
    assert_eq!(daemon.ask("reach a c --depart-from now-2h --arrive-by now+90m"), "true");
    assert_eq!(daemon.ask("reach a c --depart-from now-50m"), "false");
    let date = jiff::Timestamp::from_second((now + 3600).cast_signed()).unwrap();
    let batch = "ea b c now\nreach a c now-2h now+15m\nspread a now-2h now\nld a b now-1d\n";
    assert_eq!(daemon.run("query batch -", batch).ok(), format!("{date}\nfalse\n1\nnone\n"));
    daemon.run("query ea a b --depart-from now2h", "").fails(2, "not like now, now-2h or now+15m");
}

#[test]
fn csv_has_a_header_and_names_that_stay_text() {
    let scratch = Scratch::new();
    let file = format!("--file {} --directed", scratch.write("events", PAYMENTS));
    let daemon = Daemon::ready(&file);
    let hops = |rows| format!("source,target,departure,arrival\n{rows}");
    let answers = |rows| format!("query,source,target,depart_from,arrive_by,answer,error\n{rows}");
    for (query, expected) in [
        ("spread a", hops("a,'=1+1,10,11\n'=1+1,\"Smith, \"\"Jo\"\"\",20,21\na,'007,30,30\n")),
        ("spread 007", hops("")),
        (
            "ea a 007 --journey --depart-from 1970-01-01",
            hops("a,'007,1970-01-01T00:00:00.03Z,1970-01-01T00:00:00.03Z\n"),
        ),
        ("ld 007 a --journey", hops("")),
        ("reach a 007 --depart-from -4", answers("reach,a,'007,-4,,true,\n")),
    ] {
        assert_eq!(run(&format!("query {query} --csv {file}"), "").ok(), expected);
        assert_eq!(daemon.ask(&format!("{query} --csv")), expected.trim_end());
    }
    let batch = "ea a 007 5\nld 007 a -\nspread 007 - - --backward\nspread b - -\nea a \"b\n";
    let unknown =
        "the graph has no vertex \"\"b\"\"; check its spelling, letter case and Unicode form";
    let expected = format!(
        "ea,a,'007,5,,30,\nld,'007,a,,,,\nspread,,'007,,,1,\nspread,b,,,,,\"{unknown}\"\n\
         ,,,,,,a quote is never closed\n"
    );
    for output in [
        run(&format!("query batch - --csv {file}"), batch),
        daemon.run("query batch - --csv", batch),
    ] {
        assert_eq!(output.stdout, answers(&expected));
        output.fails(1, "2 of 5 questions have no answer");
    }
    daemon.run("query --csv spread a --json", "").fails(2, "not both");
}

/// The picture's text, its number of arrows, and its size in bytes.
fn plot(query: &str, events: &str) -> (Vec<String>, usize, usize) {
    let scratch = Scratch::new();
    let path = scratch.path("plot.svg");
    run(&format!("query {query} --file - --directed --plot {path}"), events).ok();
    let picture = std::fs::read_to_string(path).unwrap();
    let document = roxmltree::Document::parse(&picture).unwrap();
    let elements = || document.descendants().filter(|node| node.is_element());
    let drawn = ["svg", "title", "marker", "rect", "g", "text", "line", "path", "circle"];
    assert!(elements().all(|node| drawn.contains(&node.tag_name().name())));
    let texts = elements().filter(|node| node.has_tag_name("text"));
    let arrows = elements().filter(|node| node.has_attribute("marker-end")).count();
    (texts.map(|node| node.text().unwrap().trim().to_owned()).collect(), arrows, picture.len())
}

#[test]
fn a_plot_has_a_row_for_each_vertex_and_an_arrow_for_each_hop() {
    let events = "from,to,time\na,<script>&x;,1\na,d,2\n<script>&x;,\u{1}\u{ffff},3\nd,e,3\n";
    let has = |texts: &[String], rows: &[&str]| texts.windows(rows.len()).any(|it| it == rows);
    let (texts, arrows, _) = plot("spread a", events);
    let rows = ["a", "<script>&x;", r#""\u{1}\u{ffff}""#, "d", "e"];
    assert!(has(&texts, &["1", "2", "3"]) && has(&texts, &rows) && arrows == 4, "{texts:?}");
    let (texts, arrows, _) = plot("spread e --backward", events);
    assert!(has(&texts, &["e", "d", "a"]) && arrows == 2, "{texts:?}");
    let (texts, arrows, _) = plot("ld a e", events);
    assert!(has(&texts, &["a", "d", "e"]) && arrows == 2, "{texts:?}");
    let (texts, arrows, _) = plot("ea e a", events);
    assert!(texts[1].contains("no journey") && arrows == 0, "{texts:?}");
    run("query spread a --file - --plot events.csv", events).fails(2, "has to end in .svg");
    run("query spread a --file - --plot no/folder.svg", events).fails(1, "cannot write --plot");
}

#[test]
fn a_large_plot_shows_the_first_hops_and_counts_the_rest_even_if_nobody_reads_the_list() {
    let mut events = "from,to,time\n".to_owned();
    (2..=5001).for_each(|v| writeln!(events, "v{},v{v},{v}", v / 2).unwrap());
    let (texts, arrows, bytes) = plot("spread v1", &events);
    assert!(texts[1].starts_with("The nearest 40 of 5000 vertices"), "{texts:?}");
    assert!(arrows == 40 && bytes < 50_000 && texts.ends_with(&["5000".to_owned()]), "{texts:?}");

    let scratch = Scratch::new();
    let (file, path) = (scratch.write("events", events), scratch.path("plot.svg"));
    let (_, closed) = std::io::pipe().unwrap();
    let mut command = timereach(&format!("query spread v1 --directed --file {file} --plot {path}"));
    assert!(command.stdout(closed).output().unwrap().status.success());
    assert_eq!(std::fs::read(path).unwrap().len(), bytes);
}
