//! `--plot`: a spread or a journey as SVG. Time runs across, each vertex has a row, and each hop is
//! an arrow from one row to another.
//!
//! Only the first hops get rows. If there are more, a curve below counts them all.

mod axis;

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Context;
use axis::{Axis, round_step};
use svg::node::element::{Circle, Group, Line, Marker, Path as Curve, Rectangle, Text, Title};
use svg::{Document, Node};

use super::Printer;
use crate::cli::text::plain;
use crate::engine::Direction;
use crate::state::NamedHop;

const MAX_HOPS: usize = 40;
const MAX_LABEL_CHARS: usize = 24;

const WIDTH: f64 = 860.0;
const MARGIN: f64 = 20.0;
const ROW_HEIGHT: f64 = 22.0;
const AXIS_HEIGHT: f64 = 44.0;
const CURVE_HEIGHT: f64 = 150.0;
/// Of the monospaced font, whose widths are known without measuring.
const CHAR_WIDTH: f64 = 7.3;

const INK: &str = "#1f2933";
const FAINT: &str = "#e4e7eb";
const BLUE: &str = "#1f6fb2";
const PALE_BLUE: &str = "#cfe3f5";

pub(super) struct Plot<'a> {
    pub title: String,
    pub shape: Shape,
    pub hops: &'a [NamedHop],
    pub printer: Printer,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Shape {
    Journey,
    Spread(Direction),
}

/// One end of a hop.
#[derive(Clone, Copy)]
struct Stop<'a> {
    name: &'a str,
    time: i64,
}

impl<'a> Plot<'a> {
    pub fn save(&self, path: &Path) -> anyhow::Result<()> {
        let picture = format!("{}\n", self.draw());
        std::fs::write(path, picture).with_context(|| format!("cannot write --plot {path:?}"))
    }

    fn draw(&self) -> Document {
        let shown = &self.hops[..self.hops.len().min(MAX_HOPS)];
        let rows = self.rows(shown);
        let widest = rows.iter().map(|name| columns(&label(name))).max().unwrap_or(0).max(7);
        let left = (MARGIN + 12.0 + widest as f64 * CHAR_WIDTH).round();
        let mut body = Group::new();
        let title = shorten(&self.title, 100);
        body.append(text(MARGIN, 28.0, &title).set("font-size", 14).set("font-weight", "bold"));
        body.append(text(MARGIN, 48.0, &self.caption(shown.len())));
        let mut bottom = 64.0;
        if !shown.is_empty() {
            bottom = self.timeline(&mut body, shown, &rows, left, bottom);
        }
        if shown.len() < self.hops.len() {
            bottom = self.curve(&mut body, shown, left, bottom);
        }
        let arrowhead = Marker::new()
            .set("id", "head")
            .set("viewBox", "0 0 8 8")
            .set("refX", 8)
            .set("refY", 4)
            .set("markerWidth", 6)
            .set("markerHeight", 6)
            .set("orient", "auto")
            .add(Curve::new().set("d", "M0 0L8 4L0 8z").set("fill", BLUE));
        Document::new()
            .set("viewBox", (0, 0, WIDTH, bottom))
            .set("width", WIDTH)
            .set("height", bottom)
            .set("font-family", "ui-monospace, Menlo, Consolas, 'DejaVu Sans Mono', monospace")
            .set("font-size", 12)
            .set("fill", INK)
            .add(Title::new(title))
            .add(arrowhead)
            .add(Rectangle::new().set("width", "100%").set("height", "100%").set("fill", "white"))
            .add(body)
    }

    fn caption(&self, shown: usize) -> String {
        let things = match (self.shape, self.hops.len()) {
            (Shape::Journey, 0) => return "There is no journey with any hop.".to_owned(),
            (Shape::Spread(_), 0) => return "No vertex was found.".to_owned(),
            (Shape::Journey, 1) => "hop",
            (Shape::Journey, _) => "hops",
            (Shape::Spread(_), 1) => "vertex found",
            (Shape::Spread(_), _) => "vertices found",
        };
        let count = match (self.hops.len(), self.shape) {
            (all, _) if all == shown => format!("{all} {things}"),
            (all, Shape::Journey) => format!("The first {shown} of {all} {things}"),
            (all, Shape::Spread(_)) => format!("The nearest {shown} of {all} {things}"),
        };
        let zone = if self.printer.dates.is_some() { " Times are UTC." } else { "" };
        format!("{count}. An arrow is a hop, and a bar is a wait.{zone}")
    }

    /// The end of a hop that was known before it, and the end that it found.
    fn ends(&self, hop: &'a NamedHop) -> [Stop<'a>; 2] {
        let source = Stop { name: &hop.source, time: hop.departure };
        let target = Stop { name: &hop.target, time: hop.arrival };
        if self.shape == Shape::Spread(Direction::Backward) {
            [target, source]
        } else {
            [source, target]
        }
    }

    /// Each vertex comes under the one that found it, so that a chain of hops is a block of rows.
    fn rows(&self, hops: &'a [NamedHop]) -> Vec<&'a str> {
        let links: Vec<_> = hops.iter().map(|hop| self.ends(hop).map(|stop| stop.name)).collect();
        let mut pending: Vec<_> = links.iter().rev().map(|[known, _]| *known).collect();
        let mut rows = Vec::new();
        while let Some(name) = pending.pop() {
            if !rows.contains(&name) {
                rows.push(name);
                pending
                    .extend(links.iter().rev().filter(|link| link[0] == name).map(|link| link[1]));
            }
        }
        rows
    }

    /// Draws from `top` down, and returns where it ends.
    fn timeline(
        &self,
        out: &mut Group,
        hops: &'a [NamedHop],
        rows: &[&str],
        left: f64,
        top: f64,
    ) -> f64 {
        let times = hops.iter().flat_map(|hop| [hop.departure, hop.arrival]);
        let axis = Axis::new(times, left, WIDTH - 3.0 * MARGIN);
        let bottom = top + rows.len() as f64 * ROW_HEIGHT;
        self.grid(out, &axis, top, bottom);
        let heights: BTreeMap<_, _> = (0..)
            .zip(rows)
            .map(|(row, &name)| (name, top + (f64::from(row) + 0.5) * ROW_HEIGHT))
            .collect();
        for name in rows {
            let y = heights[name];
            out.append(line((axis.left, y), (axis.right, y), FAINT));
            let label = text(left - 12.0, y + 4.0, &label(name)).set("text-anchor", "end");
            out.append(Group::new().add(Title::new(legible(name))).add(label));
        }
        let point = |name: &str, time: i64| (axis.x(time), heights[name]);
        let mut since = BTreeMap::new();
        for [known, found] in hops.iter().map(|hop| self.ends(hop)) {
            let start = *since.entry(known.name).or_insert(known.time);
            since.insert(found.name, found.time);
            if start != known.time {
                let wait = line(point(known.name, start), point(known.name, known.time), PALE_BLUE);
                out.append(wait.set("stroke-width", 7));
            }
        }
        for hop in hops {
            let [departure, arrival] =
                [hop.departure, hop.arrival].map(|time| self.printer.time(time));
            let [source, target] = [&hop.source, &hop.target].map(|name| legible(name));
            let arrow = arrow(point(&hop.source, hop.departure), point(&hop.target, hop.arrival));
            out.append(arrow.add(Title::new(format!("{source} {departure} → {target} {arrival}"))));
        }
        bottom + AXIS_HEIGHT
    }

    /// How many have been found by each time, with a band over the part that has rows.
    fn curve(&self, out: &mut Group, shown: &'a [NamedHop], left: f64, top: f64) -> f64 {
        let heading = match self.shape {
            Shape::Journey => "Hops made by each time",
            Shape::Spread(Direction::Forward) => "Vertices reached by each time",
            Shape::Spread(Direction::Backward) => "Vertices that can still leave at each time",
        };
        out.append(text(MARGIN, top + 16.0, &format!("{heading}. The band is the part above.")));
        let (top, bottom) = (top + 32.0, top + 32.0 + CURVE_HEIGHT);
        let (start, found) = (self.ends(&shown[0])[0].time, |hop| self.ends(hop)[1].time);
        let axis =
            Axis::new(self.hops.iter().map(found).chain([start]), left, WIDTH - 3.0 * MARGIN);
        let (a, b) = (axis.x(start), axis.x(found(&shown[shown.len() - 1])));
        let band = line(
            (a.min(b) - 1.0, (top + bottom) / 2.0),
            (a.max(b) + 1.0, (top + bottom) / 2.0),
            PALE_BLUE,
        );
        out.append(band.set("stroke-width", CURVE_HEIGHT));
        self.grid(out, &axis, top, bottom);

        let y =
            |count: usize| (bottom - CURVE_HEIGHT * count as f64 / self.hops.len() as f64).round();
        for count in (0..=self.hops.len()).step_by(round_step(self.hops.len() as i128 / 5) as usize)
        {
            out.append(line((axis.left, y(count)), (axis.right, y(count)), FAINT));
            out.append(
                text(left - 12.0, y(count) + 4.0, &count.to_string()).set("text-anchor", "end"),
            );
        }
        // One step for each pixel at most, however many hops there are.
        let mut steps = format!("M{} {bottom}", axis.x(start));
        let (pixel, mut count) = (|hop| axis.x(found(hop)).round(), 0);
        let pixels: Vec<_> = self.hops.iter().map(pixel).collect();
        for column in pixels.chunk_by(|a, b| a == b) {
            count += column.len();
            steps += &format!("H{}V{}", column[0], y(count));
        }
        out.append(stroke(steps).set("stroke-width", 2));
        bottom + AXIS_HEIGHT
    }

    fn grid(&self, out: &mut Group, axis: &Axis, top: f64, bottom: f64) {
        for tick in axis.ticks(self.printer.dates) {
            out.append(line((tick.x, top), (tick.x, bottom + 4.0), FAINT));
            for (drop, label) in [18.0, 33.0].into_iter().zip([Some(tick.label), tick.date]) {
                if let Some(label) = label {
                    out.append(text(tick.x, bottom + drop, &label).set("text-anchor", "middle"));
                }
            }
        }
        out.append(line((axis.left, bottom), (axis.right, bottom), INK));
    }
}

/// A steep one is bowed, so that hops at one instant do not hide each other.
fn arrow((x1, y1): (f64, f64), (x2, y2): (f64, f64)) -> Group {
    let bow = if x2 - x1 < 4.0 { (6.0 + (y2 - y1).abs() / 10.0).min(22.0) } else { 0.0 };
    let (x, y) = ((x1 + x2) / 2.0 - bow, (y1 + y2) / 2.0);
    let shaft = stroke(format!("M{x1} {y1}Q{x:.1} {y:.1} {x2} {y2}"));
    Group::new()
        .add(Circle::new().set("cx", x1).set("cy", y1).set("r", 2.5).set("fill", BLUE))
        .add(shaft.set("stroke-width", 1.4).set("marker-end", "url(#head)"))
}

fn stroke(path: String) -> Curve {
    Curve::new().set("d", path).set("fill", "none").set("stroke", BLUE)
}

fn line((x1, y1): (f64, f64), (x2, y2): (f64, f64), colour: &str) -> Line {
    Line::new().set("x1", x1).set("y1", y1).set("x2", x2).set("y2", y2).set("stroke", colour)
}

fn text(x: f64, y: f64, content: &str) -> Text {
    Text::new(content).set("x", x).set("y", y)
}

/// XML has no way at all to write these two.
pub(super) fn legible(name: &str) -> String {
    plain(name).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")
}

fn label(name: &str) -> String {
    shorten(&legible(name), MAX_LABEL_CHARS)
}

/// Keeps both ends, since long names tend to share one of them.
fn shorten(text: &str, most: usize) -> String {
    let chars: Vec<_> = text.chars().collect();
    if chars.len() <= most {
        return text.to_owned();
    }
    chars[..most / 2].iter().chain(&['…']).chain(&chars[chars.len() + 1 - most / 2..]).collect()
}

/// East Asian scripts and emoji take two.
fn columns(text: &str) -> usize {
    text.chars().map(|c| if c < '\u{2e80}' { 1 } else { 2 }).sum()
}
