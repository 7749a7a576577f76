//! How rows become events, in a topic or in a file.

use super::TimeArgs;
use crate::cli::Usage;
use crate::event::{Columns, Envelope, Filter, Mapping};

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Reading rows")]
pub struct MappingArgs {
    /// The columns by place (source,target,_,departure) or by name (source=from.id,
    /// departure=date+time, id=kafka:key)
    #[arg(long)]
    columns: Option<Columns>,
    /// Rows are one-way unless they say otherwise
    #[arg(long)]
    directed: bool,
    /// Rows are two-way unless they say otherwise, which is the default
    #[arg(long)]
    undirected: bool,
    /// A row with no op is a link that is up from its start until its end
    #[arg(long)]
    intervals: bool,
    /// Rows are changes to a table, in this envelope
    #[arg(long, value_name = "KIND")]
    envelope: Option<Envelope>,
    /// Keep only rows like 'amount>=100'. May be repeated; in the environment, one on each line
    #[arg(long = "where", value_name = "CONDITION", value_delimiter = '\n')]
    filters: Vec<Filter>,
    /// Leave out rows with this in place of a name. May be repeated
    #[arg(long, value_name = "TEXT", value_delimiter = '\n', allow_negative_numbers = true)]
    missing: Vec<String>,
    /// Compare names in lower case, also those in questions
    #[arg(long)]
    fold_case: bool,
}

impl MappingArgs {
    pub fn mapping(&self, time: &TimeArgs) -> Result<Mapping, Usage> {
        let Self {
            columns,
            directed,
            undirected,
            intervals,
            envelope,
            filters,
            missing,
            fold_case,
        } = self;
        if *directed && *undirected {
            return Err(Usage("--directed does not go with --undirected".to_owned()));
        }
        let mapping = Mapping {
            clock: time.clock(),
            latency: time.latency()?.unwrap_or(0),
            columns: columns.clone().unwrap_or_default(),
            directed: (directed != undirected).then_some(*directed),
            intervals: *intervals,
            envelope: *envelope,
            filters: filters.clone(),
            missing: missing.clone(),
            fold_case: *fold_case,
            has_graphs: columns.as_ref().is_some_and(Columns::has_graph),
        };
        mapping.check().map_err(Usage)?;
        Ok(mapping)
    }
}
