//! The manual is true: the guide's commands print what it shows, and links lead somewhere.

use std::path::Path;
use std::process::Command;

use crate::support::{Daemon, Mock, Scratch, Topic, output, wait_until};

const GUIDE: &str = include_str!("../../docs/guide.md");
const SCRAPE: &str = "curl -s localhost:9464/metrics";

/// A reader's terminal. `cat` makes the file that it shows, and so that `cargo test` needs no tools,
/// this stands in for `kcat` and `curl`.
struct Terminal {
    folder: Scratch,
    topic: Topic,
    daemon: Option<Daemon>,
}

impl Terminal {
    fn enter(&mut self, command: &str, shown: &str) {
        let command = command.replace("localhost:9092", &self.topic.brokers);
        match command.split_whitespace().collect::<Vec<_>>()[..] {
            ["cat", name] => {
                std::fs::create_dir_all(Path::new(&self.folder.path(name)).parent().unwrap())
                    .unwrap();
                self.folder.write(name, shown);
            }
            ["kcat", "-P", "-b", _, "-t", "payments", "-l", name] => {
                let records = std::fs::read_to_string(self.folder.path(name)).unwrap();
                self.topic.send(0, records.lines().map(|record| Some(record.as_bytes())));
            }
            ["timereach", "serve", ref flags @ .., "&"] => {
                let flags = flags.iter().map(|word| match self.folder.path(word) {
                    path if Path::new(&path).exists() => path,
                    _ => word.replace('\'', ""),
                });
                self.daemon = Some(Daemon::start(&flags.collect::<Vec<_>>().join(" ")));
            }
            _ if command.starts_with(SCRAPE) => wait_until(shown, || {
                self.folder.write("metrics", self.daemon.as_ref().unwrap().get("/metrics").1);
                self.shell(&command.replace(SCRAPE, "cat metrics")) == shown
            }),
            _ => assert_eq!(self.shell(&command), shown, "{command}"),
        }
    }

    fn shell(&self, command: &str) -> String {
        let mut shell = Command::new("sh");
        let script = format!("timereach() {{ \"$BINARY\" \"$@\"; }}; {command}");
        shell.args(["-c", &script]).current_dir(self.folder.path(""));
        shell.env("BINARY", env!("CARGO_BIN_EXE_timereach"));
        shell.envs(self.daemon.iter().map(|daemon| ("TIMEREACH_SERVER", &daemon.grpc)));
        output(shell, "").ok()
    }
}

/// The contents of the code blocks in this language.
fn blocks<'a>(page: &'a str, language: &str) -> impl Iterator<Item = &'a str> {
    page.split("```").skip(1).step_by(2).filter_map(move |block| block.strip_prefix(language))
}

#[test]
fn the_guides_commands_print_what_it_shows() {
    let (mock, mut commands) = (Mock::new(), 0);
    let topic = mock.topic("payments", 1);
    let mut terminal = Terminal { folder: Scratch::new(), topic, daemon: None };
    for block in blocks(GUIDE, "console") {
        for entry in block.replace("\\\n", "").trim_end().split("\n$ ").skip(1) {
            let entry = format!("{entry}\n");
            let (command, shown) = entry.split_once('\n').unwrap();
            terminal.enter(command, shown);
            commands += 1;
        }
    }
    assert_eq!(commands, GUIDE.matches("\n$ ").count());
    let alerts = include_str!("../../deploy/prometheus/alerts.yaml");
    assert!(blocks(GUIDE, "yaml").next().unwrap().lines().all(|line| alerts.contains(line)));
}

#[test]
fn every_link_leads_to_a_file_and_a_heading_and_every_page_is_linked() {
    let top = Path::new(env!("CARGO_MANIFEST_DIR"));
    let read = |path: &Path| std::fs::read_to_string(path).unwrap();
    let anchor = |heading: &str| {
        let kept = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        kept.replace(|c: char| !c.is_alphanumeric() && c != '-' && c != '_', "")
    };
    let pages = top.join("docs").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let pages: Vec<_> =
        pages.filter(|path| path.extension().is_some_and(|it| it == "md")).collect();
    let (mut linked, mut broken) = (Vec::new(), Vec::new());
    for page in pages.iter().chain([&top.join("README.md")]) {
        let text = read(page);
        let links = text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let is_heading = |line: &str| line.starts_with('#') && anchor(line) == heading;
            if !target.exists() || !heading.is_empty() && !read(&target).lines().any(is_heading) {
                broken.push(format!("{}: {link}", page.display()));
            }
            linked.push(target);
        }
    }
    let orphans: Vec<_> = pages.iter().filter(|page| !linked.contains(page)).collect();
    assert!(broken.is_empty() && orphans.is_empty(), "{broken:#?} {orphans:#?}");
}
