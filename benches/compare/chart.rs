//! The README's chart: bars on a logarithmic axis, from a tenth of a microsecond to a second.

use std::fmt::Write;

use crate::report::duration;

const ROW_HEIGHT: usize = 28;

/// What answers a question, and in how many seconds. The rivals find an earliest arrival.
#[derive(Default)]
pub struct Chart {
    pub mesh: Vec<(&'static str, f64)>,
    pub line: Vec<(&'static str, f64)>,
}

impl Chart {
    pub fn svg(&self) -> String {
        let (mut body, mut top) = (String::new(), 0);
        for (title, bars) in [
            ("10 million payments among a million accounts, full of cycles", &self.mesh),
            ("a line of 100,000 edges with 6 million contacts", &self.line),
        ] {
            top = panel(&mut body, top, title, bars);
        }
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 740 {top}\" \
             font-family=\"sans-serif\" font-size=\"13\" fill=\"#222\">\n\
             <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{body}</svg>\n"
        )
    }
}

/// Returns where the next one begins.
fn panel(svg: &mut String, top: usize, title: &str, bars: &[(&str, f64)]) -> usize {
    let x = |seconds: f64| 190.0 + (seconds.log10() + 7.0) * 75.0;
    let (first, bottom) = (top + 46, top + 46 + ROW_HEIGHT * bars.len());
    _ = writeln!(
        svg,
        "<text x=\"12\" y=\"{}\" font-weight=\"bold\">One query on {title} (log scale)</text>",
        top + 26
    );
    for tick in (-7..0).map(|power| 10_f64.powi(power)) {
        let (x, label) = (x(tick), duration(tick).replace(".0 ", " "));
        _ = writeln!(
            svg,
            "<path d=\"M{x:.0} {}V{bottom}\" stroke=\"#ddd\"/><text x=\"{x:.0}\" y=\"{}\" \
             text-anchor=\"middle\" fill=\"#666\">{label}</text>",
            first - 8,
            bottom + 18
        );
    }
    for (y, (name, seconds)) in (first..).step_by(ROW_HEIGHT).zip(bars) {
        let (end, colour) =
            (x(*seconds), if name.starts_with("timereach") { "#1f6feb" } else { "#9aa4af" });
        _ = writeln!(
            svg,
            "<text x=\"182\" y=\"{0}\" text-anchor=\"end\">{name}</text><rect x=\"190\" \
             y=\"{y}\" width=\"{1:.0}\" height=\"20\" fill=\"{colour}\"/><text x=\"{2:.0}\" \
             y=\"{0}\">{3}</text>",
            y + 15,
            end - 190.0,
            end + 6.0,
            duration(*seconds)
        );
    }
    bottom + 32
}
