//! How to read a file of events.

use std::fs::File;
use std::io;
use std::path::Path;

use anyhow::Context;
use encoding_rs::Encoding;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::{MappingArgs, TimeArgs};
use crate::cli::Usage;
use crate::event::file::{Archive, Format, Input, ReadError, Reader, ServiceDates, TextRows};
use crate::event::{Mapper, Mapping};
use crate::source::file::{EventFile, Tail, unpacked};

/// A smaller file is read before anyone could look at a bar.
const MIN_BYTES_FOR_PROGRESS: u64 = 1 << 20;

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Reading a file")]
pub struct FileArgs {
    /// Count bad rows and go on
    #[arg(long)]
    skip_invalid: bool,
    /// The character set, if it is not UTF-8, UTF-16 or Windows-1252
    #[arg(long, value_name = "NAME", value_parser = charset)]
    charset: Option<&'static Encoding>,
    /// Where a JSON document has its rows, like result.links
    #[arg(long, value_name = "PATH")]
    rows: Option<String>,
    /// Which days of a GTFS feed to load, like 2024-03-01..2024-03-07 [default: all]
    #[arg(long, value_name = "FROM..TO")]
    service_dates: Option<ServiceDates>,
    #[command(flatten)]
    mapping: MappingArgs,
}

impl FileArgs {
    pub fn format(&self, time: &TimeArgs) -> Result<Format, Usage> {
        let Self { skip_invalid: _, charset, rows, service_dates, mapping } = self.clone();
        Ok(Format { mapping: mapping.mapping(time)?, charset, rows, service_dates })
    }

    pub fn mapping_for_topic(&self, time: &TimeArgs) -> Result<Mapping, Usage> {
        let Self { skip_invalid, charset, rows, service_dates, mapping } = self;
        if *skip_invalid || charset.is_some() || rows.is_some() || service_dates.is_some() {
            let why = "--skip-invalid, --charset, --rows and --service-dates are for a file; a \
                       topic's bad records are always counted and skipped";
            return Err(Usage(why.to_owned()));
        }
        mapping.mapping(time)
    }

    pub fn events(&self, path: &Path, format: &Format) -> anyhow::Result<EventFile> {
        let mut mapper = Mapper::for_file(format.mapping.clone());
        match self.reader(path, format, &mut mapper) {
            Ok(reader) => Ok(self.events_of(path, reader, mapper)),
            Err(ReadError::Io(error)) => {
                Err(error).context(format!("cannot read {}", Self::name(path)))
            }
            Err(error) => Err(error).context(Self::name(path)),
        }
    }

    /// The same for a file that is still being written.
    pub fn followed(&self, path: &Path, format: &Format) -> anyhow::Result<EventFile> {
        let metadata =
            path.metadata().with_context(|| format!("cannot read {}", Self::name(path)))?;
        if metadata.is_dir() || format.rows.is_some() || format.service_dates.is_some() {
            return Err(Usage("only a table or JSON Lines can be followed".to_owned()).into());
        }
        let rows = TextRows::new(Box::new(Tail::new(path.to_owned())) as Input, format, true);
        Ok(self.events_of(
            path,
            Reader::Text(Box::new(rows)),
            Mapper::for_file(format.mapping.clone()),
        ))
    }

    pub fn events_of(&self, path: &Path, reader: Reader, mapper: Mapper) -> EventFile {
        EventFile::new(Self::name(path), reader, mapper, self.skip_invalid)
    }

    pub fn reader(
        &self,
        path: &Path,
        format: &Format,
        mapper: &mut Mapper,
    ) -> Result<Reader, ReadError> {
        if path != "-" && path.is_dir() {
            return Reader::gtfs(Archive::Folder(path.to_owned()), format, mapper);
        }
        let (input, file) = input(path)?;
        Reader::open(input, file, format, self.skip_invalid, mapper)
    }

    /// Opens a file or `-`, gzipped or not.
    pub fn open(path: &Path) -> anyhow::Result<Input> {
        Ok(input(path).with_context(|| format!("cannot read {}", Self::name(path)))?.0)
    }

    pub fn name(path: &Path) -> String {
        if path == "-" {
            "standard input".to_owned()
        } else {
            path.to_string_lossy().escape_debug().to_string()
        }
    }
}

/// The bytes of a file, and the file too if it is a plain one. On a terminal, a bar shows how much
/// of it has been read.
fn input(path: &Path) -> io::Result<(Input, Option<File>)> {
    if path == "-" {
        return Ok((unpacked(io::stdin())?.0, None));
    }
    let file = File::open(path)?;
    let metadata = file.metadata()?;
    let (input, is_gzipped) = if metadata.len() < MIN_BYTES_FOR_PROGRESS {
        unpacked(file)?
    } else {
        let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes}, {eta} left");
        let bar =
            ProgressBar::new(metadata.len()).with_style(style.expect("the template is valid"));
        unpacked(Progress(bar.with_finish(ProgressFinish::AndClear).wrap_read(file)))?
    };
    Ok((input, (metadata.is_file() && !is_gzipped).then(|| File::open(path)).transpose()?))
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
