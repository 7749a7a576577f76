//! The results as Markdown tables.

use std::fmt::Write;

use crate::chart::Chart;

const SECTION: &str = "\n## ";
const TARGETS: &str = "\n## Targets\n\n| Measure | Target | Result | |\n|---|---|---|---|\n";

#[derive(Default)]
pub struct Report {
    /// If set, only the data sets whose names have this in them are run.
    pub only: Option<String>,
    targets: String,
    tables: String,
    pub chart: Chart,
}

pub enum Goal {
    /// At least this many times as fast.
    Speedup(f64),
    /// At most this many times as long.
    Slowdown(f64),
    /// At least this share of a rate.
    Share(f64),
    /// At most this many.
    Bytes(f64),
    /// At most this long.
    Seconds(f64),
}

impl Report {
    pub fn wants(&self, set: &str) -> bool {
        self.only.as_ref().is_none_or(|only| set.contains(only))
    }

    pub fn target(&mut self, measure: &str, goal: Goal, result: f64) {
        self.target_unless(None, measure, goal, result);
    }

    /// A `flaw` says how the conditions fell short, and then the target counts as missed.
    pub fn target_unless(&mut self, flaw: Option<String>, measure: &str, goal: Goal, result: f64) {
        let (goal, shown, is_met) = match goal {
            Goal::Speedup(least) => {
                (format!("at least {} as fast", times(least)), times(result), result >= least)
            }
            Goal::Slowdown(most) => {
                (format!("at most {} the time", times(most)), times(result), result <= most)
            }
            Goal::Share(least) => {
                (format!("at least {}", percent(least)), percent(result), result >= least)
            }
            Goal::Seconds(most) => {
                (format!("at most {}", duration(most)), duration(result), result <= most)
            }
            Goal::Bytes(most) => {
                (format!("at most {most} bytes"), format!("{result:.0} bytes"), result <= most)
            }
        };
        let verdict = match flaw {
            Some(flaw) => format!("**missed**: {flaw}"),
            None => if is_met { "met" } else { "**missed**" }.to_owned(),
        };
        _ = writeln!(self.targets, "| {measure} | {goal} | {shown} | {verdict} |");
    }

    pub fn table(&mut self, title: &str, method: &str, columns: &[&str]) {
        self.print(format!(
            "\n## {title}\n\n{method}\n\n| {} |\n|{}\n",
            columns.join(" | "),
            "---|".repeat(columns.len())
        ));
    }

    pub fn row(&mut self, name: &str, cells: impl IntoIterator<Item = String>) {
        self.print(format!("| {name} | {} |\n", cells.into_iter().collect::<Vec<_>>().join(" | ")));
    }

    pub fn targets(&self) -> String {
        TARGETS.to_owned() + &self.targets
    }

    pub fn markdown(&self) -> String {
        self.targets() + &self.tables
    }

    /// Takes from an earlier [`Self::markdown`] the targets and tables that were not measured now.
    pub fn fill_in_from(&mut self, page: &str) {
        let (_, sections) = page.split_once(TARGETS).expect("the page has targets");
        let (targets, tables) = sections.split_at(sections.find(SECTION).unwrap_or(sections.len()));
        let rows = merge(targets.lines(), self.targets.lines(), " | ");
        self.targets = rows.iter().flat_map(|row| [row, "\n"]).collect();
        let tables = merge(tables.split(SECTION).skip(1), self.tables.split(SECTION).skip(1), "\n");
        self.tables = tables.iter().flat_map(|table| [SECTION, table]).collect();
    }

    /// The cell in the first table and row whose names begin so, under this heading.
    pub fn cell(&self, [table, row, column]: [&str; 3]) -> Option<&str> {
        let table = self.tables.split(SECTION).find(|text| text.starts_with(table))?;
        let mut rows = table.lines().filter_map(|line| line.strip_prefix("| ")?.strip_suffix(" |"));
        let column = rows.next()?.split(" | ").position(|heading| heading == column)?;
        rows.find(|line| line.starts_with(row))?.split(" | ").nth(column)
    }

    fn print(&mut self, text: String) {
        print!("{text}");
        self.tables += &text;
    }
}

/// Puts each new item in the place of the old one with its name, or else at the end. A name is what
/// comes before `separator`.
fn merge<'a>(
    old: impl Iterator<Item = &'a str>,
    new: impl Iterator<Item = &'a str>,
    separator: &str,
) -> Vec<&'a str> {
    let name = |item: &'a str| item.split(separator).next();
    let mut items: Vec<_> = old.collect();
    for item in new {
        match items.iter().position(|old| name(old) == name(item)) {
            Some(place) => items[place] = item,
            None => items.push(item),
        }
    }
    items
}

pub fn duration(seconds: f64) -> String {
    let units = [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs")];
    let (unit, name) =
        units.into_iter().find(|unit| seconds >= unit.0 * 0.9995).unwrap_or((1e-9, "ns"));
    format!("{:.*} {name}", usize::from(seconds / unit < 9.95), seconds / unit)
}

pub fn times(ratio: f64) -> String {
    match (ratio * 100.0).round() / 100.0 {
        ratio if ratio >= 1000.0 => format!("{},{:03}×", ratio as u64 / 1000, ratio as u64 % 1000),
        ratio if ratio >= 20.0 => format!("{ratio:.0}×"),
        ratio => format!("{ratio}×"),
    }
}

/// Rounded down, so that a share just under its target does not look as if it met it.
pub fn percent(share: f64) -> String {
    format!("{}%", (100.0 * share + 1e-9).floor())
}
