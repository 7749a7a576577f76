//! How to read a file of events.

use std::fs::File;
use std::io;
use std::path::Path;

use anyhow::Context;
use encoding_rs::Encoding;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::TimeArgs;
use crate::event::Columns;
use crate::event::file::Format;
use crate::source::file::{EventFile, FileOptions, Input, unpacked};

/// A smaller file is read before anyone could look at a bar.
const MIN_BYTES_FOR_PROGRESS: u64 = 1 << 20;

#[derive(clap::Args)]
#[command(next_help_heading = "Reading a file")]
pub struct FileArgs {
    /// The columns by place (source,target,_,departure) or by header
    /// (source=from_id,departure=start)
    #[arg(long)]
    columns: Option<Columns>,
    /// Rows are one-way unless they say otherwise
    #[arg(long)]
    directed: bool,
    /// Count bad rows and go on
    #[arg(long)]
    skip_invalid: bool,
    /// The character set, if it is not UTF-8, UTF-16 or Windows-1252
    #[arg(long, value_name = "NAME", value_parser = charset)]
    charset: Option<&'static Encoding>,
}

impl FileArgs {
    pub fn options(&self, path: &Path, time: &TimeArgs) -> anyhow::Result<FileOptions> {
        let columns = self.columns.clone().unwrap_or_default();
        Ok(FileOptions {
            name: Self::name(path),
            format: Format {
                clock: time.clock(),
                columns,
                charset: self.charset,
                directed: self.directed,
            },
            latency: time.latency()?.unwrap_or(0),
            skip_invalid: self.skip_invalid,
        })
    }

    pub fn events(&self, path: &Path, time: &TimeArgs) -> anyhow::Result<EventFile> {
        let options = self.options(path, time)?;
        Ok(EventFile::new(Self::open(path)?, options, false))
    }

    /// Opens a file or `-`, gzipped or not. On a terminal, a bar shows how much of it has been
    /// read.
    pub fn open(path: &Path) -> anyhow::Result<Input> {
        let open = || {
            if path == "-" {
                return unpacked(io::stdin());
            }
            let file = File::open(path)?;
            let bytes = file.metadata()?.len();
            if bytes < MIN_BYTES_FOR_PROGRESS {
                return unpacked(file);
            }
            let style =
                ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes}, {eta} left");
            let bar = ProgressBar::new(bytes).with_style(style.expect("the template is valid"));
            unpacked(Progress(bar.with_finish(ProgressFinish::AndClear).wrap_read(file)))
        };
        open().with_context(|| format!("cannot read {}", Self::name(path)))
    }

    pub fn name(path: &Path) -> String {
        if path == "-" {
            "standard input".to_owned()
        } else {
            path.to_string_lossy().escape_debug().to_string()
        }
    }

    pub fn is_used(&self) -> bool {
        self.columns.is_some() || self.directed || self.skip_invalid || self.charset.is_some()
    }
}

/// Clears its bar at the end of the file, before anything else is printed.
struct Progress(indicatif::ProgressBarIter<File>);

impl io::Read for Progress {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.0.read(buffer)?;
        if read == 0 {
            self.0.progress.finish_and_clear();
        }
        Ok(read)
    }
}

fn charset(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or("expected a name like utf-8, windows-1251 or shift_jis")
}
