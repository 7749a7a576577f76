//! The manual is true: the guide's commands print what it shows, and links lead somewhere.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use crate::support::{Daemon, Mock, Output, Scratch, output, timereach, wait_until};

const GUIDE: &str = include_str!("../../docs/guide.md");
const SCRAPE: &str = "curl -s localhost:9464/metrics";

/// A reader's terminal. `cat` makes the file that it shows.
pub struct Terminal {
    pub folder: Scratch,
    pub daemon: Option<Daemon>,
    environment: Vec<(&'static str, String)>,
}

impl Terminal {
    pub fn new(environment: Vec<(&'static str, String)>) -> Self {
        Self { folder: Scratch::new(), daemon: None, environment }
    }

    pub fn enter(&mut self, command: &str, shown: &str) {
        match command.split_whitespace().collect::<Vec<_>>()[..] {
            ["cat", name] => {
                std::fs::create_dir_all(Path::new(&self.folder.path(name)).parent().unwrap())
                    .unwrap();
                self.folder.write(name, shown);
            }
            ["timereach", "serve", ref flags @ .., "&"] => {
                let mut binary = timereach("");
                binary.current_dir(self.folder.path(""));
                let flags = flags.join(" ").replace('\'', "");
                self.daemon = Some(Daemon::spawn_from(binary, &flags).listening());
            }
            _ => assert_eq!(self.shell(command).ok(), shown, "{command}"),
        }
    }

    /// Enters a command again and again, until it prints what is shown.
    pub fn repeat(&self, command: &str, shown: &str) {
        wait_until(&format!("`{command}` prints {shown:?}"), || {
            std::thread::sleep(Duration::from_millis(100));
            self.shell(command).stdout == shown
        });
    }

    fn shell(&self, command: &str) -> Output {
        let mut shell = Command::new("sh");
        let script = format!("timereach() {{ \"$BINARY\" \"$@\"; }}; {command}");
        shell.args(["-c", &script]).current_dir(self.folder.path(""));
        shell.env("BINARY", env!("CARGO_BIN_EXE_timereach")).envs(self.environment.clone());
        shell.envs(self.daemon.iter().map(|daemon| ("TIMEREACH_SERVER", &daemon.grpc)));
        output(shell, "")
    }
}

/// The contents of the code blocks in this language.
pub fn blocks<'a>(page: &'a str, language: &str) -> impl Iterator<Item = &'a str> {
    page.split("```").skip(1).step_by(2).filter_map(move |block| block.strip_prefix(language))
}

/// Each command on a page, with what it prints.
pub fn entries(page: &str) -> Vec<(String, String)> {
    let mut entries = Vec::new();
    for block in blocks(page, "console") {
        for entry in block.replace("\\\n", "").trim_end().split("\n$ ").skip(1) {
            let entry = format!("{entry}\n");
            let (command, shown) = entry.split_once('\n').unwrap();
            entries.push((command.to_owned(), shown.to_owned()));
        }
    }
    assert_eq!(entries.len(), page.matches("\n$ ").count());
    entries
}

/// So that `cargo test` needs no tools, this stands in for `kcat` and `curl`.
#[test]
fn the_guides_commands_print_what_it_shows() {
    let (mock, mut terminal) = (Mock::new(), Terminal::new(Vec::new()));
    let topic = mock.topic("payments", 1);
    for (command, shown) in entries(&GUIDE.replace("localhost:9092", &topic.brokers)) {
        match command.split_whitespace().collect::<Vec<_>>()[..] {
            ["kcat", "-P", "-b", _, "-t", "payments", "-l", name] => {
                let records = std::fs::read_to_string(terminal.folder.path(name)).unwrap();
                topic.send(0, records.lines().map(|record| Some(record.as_bytes())));
            }
            _ if command.starts_with(SCRAPE) => wait_until(&shown, || {
                let metrics = terminal.daemon.as_ref().unwrap().get("/metrics").1;
                terminal.folder.write("metrics", metrics);
                terminal.shell(&command.replace(SCRAPE, "cat metrics")).ok() == shown
            }),
            _ => terminal.enter(&command, &shown),
        }
    }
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
