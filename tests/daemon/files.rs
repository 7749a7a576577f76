//! A file as the daemon's log.

use std::fs;
use std::io::Write;

use crate::support::{Daemon, Scratch, append, run};

#[test]
fn a_followed_file_waits_for_half_a_line_and_resumes_after_a_restart() {
    let scratch = Scratch::new();
    let file = scratch.write("events", "from,to,time\na,b,1\nb,c,2");
    let flags = format!("--file {file} --follow --data-dir {}", scratch.path("data"));
    let daemon = Daemon::ready(&flags);
    assert_eq!(daemon.status()["vertices"], 2);
    append(&file, "5\n");
    assert_eq!(daemon.ask("ea a c"), "25");
    daemon.stop();

    append(&file, "c,d,30\n");
    let daemon = Daemon::ready(&flags);
    assert_eq!(
        (daemon.ask("ea a d"), daemon.metric("events_applied_total")),
        ("30".to_owned(), 1.0)
    );
    // As an editor saves it.
    fs::rename(scratch.write("saved", fs::read_to_string(&file).unwrap() + "d,e,40\n"), &file)
        .unwrap();
    assert_eq!(daemon.ask("ea a e"), "40");
    assert_eq!(daemon.status()["position"]["offsets"]["0"], fs::metadata(&file).unwrap().len());
}

#[test]
fn a_followed_file_has_a_lag_before_its_end_has_been_seen() {
    let scratch = Scratch::new();
    let file = scratch.write("events", "from,to,time\n".to_owned() + &"a,b,1\n".repeat(100_000));
    // The limit stops it after the first row, and far more rows are left than it reads ahead.
    let daemon = Daemon::start(&format!("--file {file} --follow --max-size 1"));
    daemon.logged("ingest is paused");
    assert_eq!(daemon.status()["lag"], 99_999 * "a,b,1\n".len());
}

#[test]
fn a_truncated_or_replaced_file_is_lost_history() {
    let scratch = Scratch::new();
    let file = scratch.write("events", "from,to,time\na,b,1\n");
    let flags = format!("--file {file} --follow --data-dir {}", scratch.path("data"));
    Daemon::ready(&flags).stop();
    let daemon = Daemon::ready(&flags);
    fs::write(&file, "").unwrap();
    daemon.ended().fails(4, "truncated or replaced");

    fs::write(&file, "from,to,time\nb,c,2\nc,d,3\n").unwrap();
    Daemon::spawn(&flags).ended().fails(4, "no longer begins with the 19 bytes");
    let daemon = Daemon::ready(&format!("{flags} --allow-gap"));
    assert_eq!((daemon.ask("ea a d"), daemon.metric("history_gap")), ("3".to_owned(), 1.0));
    // Each is shorter than the last, so the old offset must not pass for fresh.
    for time in (4..20).rev() {
        let content = format!("time,from,to\n{time},d,e\n{}", "\n".repeat(time));
        fs::rename(scratch.write("next", content), &file).unwrap();
        assert_eq!(daemon.ask("ea a e"), time.to_string());
    }
}

#[test]
fn rows_that_were_served_outlive_the_loss_of_their_file() {
    let scratch = Scratch::new();
    let file = scratch.write("events", "from,to,time\na,b,1\n");
    let flags = format!("--file {file} --follow --data-dir {}", scratch.path("data"));
    let daemon = Daemon::ready(&flags);
    fs::rename(scratch.write("next", "from,to,time\nb,c,2\n"), &file).unwrap();
    daemon.ended().fails(4, "truncated or replaced");
    Daemon::spawn(&flags).ended().fails(4, "no longer begins with");
    let daemon = Daemon::ready(&format!("{flags} --allow-gap"));
    assert_eq!((daemon.ask("ea a c"), daemon.metric("history_gap")), ("2".to_owned(), 1.0));
}

#[test]
fn a_change_far_from_the_end_is_noticed_whether_or_not_it_is_made_in_place() {
    let scratch = Scratch::new();
    let content = |first| format!("from,to,time\n{first},b,1\n{}", "b,c,2\n".repeat(1000));
    for is_in_place in [false, true] {
        let file = scratch.write("events", content("a"));
        let daemon = Daemon::ready(&format!("--file {file} --follow"));
        if is_in_place {
            let mut file = fs::File::options().write(true).open(&file).unwrap();
            file.write_all((content("z") + "c,d,3\n").as_bytes()).unwrap();
        } else {
            fs::rename(scratch.write("next", content("z")), &file).unwrap();
        }
        daemon.ended().fails(4, "truncated or replaced");
    }
}

#[test]
fn a_file_that_goes_away_is_reported_and_waited_for() {
    let scratch = Scratch::new();
    let (file, aside) = (scratch.write("events", "from,to,time\na,b,1\n"), scratch.path("aside"));
    let daemon = Daemon::ready(&format!("--file {file} --follow"));
    fs::rename(&file, &aside).unwrap();
    daemon.logged("the file was removed or renamed");
    append(&aside, "b,c,2\n");
    assert_eq!(daemon.metric("source_up"), 0.0);
    assert_eq!(daemon.run("query ea a b", "").ok(), "1\n");
    assert_eq!(daemon.run("query ea a b --fresh --timeout 300ms", "").code, 3);
    fs::rename(&aside, &file).unwrap();
    assert_eq!((daemon.ask("ea a c"), daemon.metric("source_up")), ("2".to_owned(), 1.0));
}

#[test]
fn a_stray_quote_hides_no_later_row_from_a_fresh_question() {
    let scratch = Scratch::new();
    let file = scratch.write("events", "from,to,time,note\na,b,1,\"two\nlines");
    let daemon = Daemon::ready(&format!("--file {file} --follow --skip-invalid"));
    append(&file, "\"\nx,y,2,\"stray\nb,c,3,\n");
    assert_eq!(daemon.ask("ea a c"), "3");
    assert_eq!(daemon.status()["rejected_events"], 1);
}

#[test]
fn a_restart_that_would_read_rows_differently_is_refused() {
    let scratch = Scratch::new();
    let file = scratch.write("events", "from,to,time\na,b,01/02/2024\n");
    let flags = format!("--file {file} --data-dir {}", scratch.path("data"));
    Daemon::ready(&format!("{flags} --date-order dmy")).stop();
    for (others, message) in [
        ("--date-order mdy", r#"--date-order "dmy", and this run has --date-order "mdy""#),
        ("", "this run has no --date-order"),
        ("--date-order dmy --decimal-mark comma", "written with no --decimal-mark"),
        ("--date-order dmy --charset latin2", "written with no --charset"),
    ] {
        Daemon::spawn(&format!("{flags} {others}")).ended().fails(1, message);
    }
    Daemon::ready(&format!("{flags} --date-order dmy --skip-invalid")).stop();
}

#[test]
fn a_bad_row_stops_the_load_unless_it_is_to_be_skipped_and_an_ambiguous_one_always_does() {
    let scratch = Scratch::new();
    let file = scratch.write("events", "from,to,start,end\na,b,1,2\nb,c,9,3\nb,c,4,5\n");
    Daemon::spawn(&format!("--file {file}"))
        .ended()
        .fails(1, "line 3: the arrival is before the departure");
    let daemon = Daemon::ready(&format!("--file {file} --skip-invalid"));
    assert_eq!(
        (daemon.ask("ea a c"), &daemon.status()["rejected_events"]),
        ("5".to_owned(), &1.into())
    );
    run(&format!("query ea a c --file {file} --skip-invalid"), "")
        .fails(0, "3 rows read, 1 skipped; 1 for arrival_before_departure (first on line 3");
    run("query ea a b --file - --skip-invalid", "from,to,time\na,b,01/02/2024\n")
        .fails(1, "--date-order");
}

#[test]
fn gzip_is_unpacked_and_a_cut_off_archive_is_an_error() {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(b"7 a b\n").unwrap();
    let (gzip, query) =
        (gzip.finish().unwrap(), "query ea a b --file - --columns departure,source,target");
    assert_eq!(run(query, &gzip).ok(), "7\n");
    run(query, &gzip[..gzip.len() - 5]).fails(1, "standard input: cannot read it");
}
