//! Keeps a repeated log line to a bounded rate.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

pub struct Throttle {
    lines: u32,
    period: Duration,
    window: Mutex<Window>,
}

struct Window {
    start: Option<Instant>,
    admitted: u32,
    suppressed: u64,
}

impl Throttle {
    /// At most `lines` in each `period_s` seconds.
    pub const fn new(lines: u32, period_s: u64) -> Self {
        let window = Mutex::new(Window { start: None, admitted: 0, suppressed: 0 });
        Self { lines, period: Duration::from_secs(period_s), window }
    }

    /// If this line may be logged: how many were not since the last that was.
    pub fn admit(&self) -> Option<u64> {
        let mut window = self.window.lock();
        if window.start.is_none_or(|start| start.elapsed() >= self.period) {
            (window.start, window.admitted) = (Some(Instant::now()), 0);
        }
        if window.admitted == self.lines {
            window.suppressed += 1;
            return None;
        }
        window.admitted += 1;
        Some(std::mem::take(&mut window.suppressed))
    }
}
