//! Where the schemas of a topic's records come from.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, anyhow, bail};

use super::{FileArgs, TimeArgs, read};
use crate::cli::Usage;
use crate::event::protobuf::Message;
use crate::event::topic::{Registry, TopicFormat};
use crate::event::{Columns, Mapper, Mapping, Quoted};
use crate::source::SchemaRegistry;

#[derive(clap::Args)]
#[command(next_help_heading = "Reading a topic")]
pub struct SchemaArgs {
    /// Read Avro records, with their schemas from this Schema Registry
    #[arg(long, value_name = "URL")]
    schema_registry: Option<String>,
    /// A file with the registry's user:password
    #[arg(long, value_name = "FILE", requires = "schema_registry")]
    schema_registry_auth: Option<PathBuf>,
    /// Trust this authority (PEM) for the registry, and not the system's
    #[arg(long, value_name = "FILE", requires = "schema_registry")]
    schema_registry_ca: Option<PathBuf>,
    /// Read protobuf records by this .proto file
    #[arg(long, value_name = "FILE", requires = "message")]
    proto: Option<PathBuf>,
    /// Which of its messages the records are
    #[arg(long, value_name = "NAME", requires = "proto")]
    message: Option<String>,
}

impl SchemaArgs {
    /// With `needs_graphs`, each record has to name its graph, whatever `--columns` says.
    pub fn format(
        &self,
        rows: &FileArgs,
        time: &TimeArgs,
        needs_graphs: bool,
    ) -> anyhow::Result<TopicFormat> {
        let mut mapping = rows.mapping_for_topic(time)?;
        mapping.has_graphs |= needs_graphs;
        if matches!(mapping.columns, Columns::ByPlace(_)) {
            let why =
                "a topic's fields have no places; name them like --columns source=NAME,target=NAME";
            return Err(Usage(why.to_owned()).into());
        }
        let message = self.proto.as_deref().zip(self.message.as_deref());
        Ok(TopicFormat {
            registry: self.schema_registry.as_deref().map(|url| self.registry(url)).transpose()?,
            message: message.map(|(path, name)| compile(path, name, &mapping)).transpose()?,
            mapping,
        })
    }

    pub fn refuse_for_file(&self) -> Result<(), Usage> {
        match self.schema_registry.is_some() || self.proto.is_some() {
            true => Err(Usage(
                "--schema-registry and --proto are for a topic; an Avro file brings its schema"
                    .to_owned(),
            )),
            false => Ok(()),
        }
    }

    fn registry(&self, url: &str) -> anyhow::Result<Arc<dyn Registry>> {
        let file =
            |flag, path: &Option<PathBuf>| path.as_deref().map(|path| read(flag, path)).transpose();
        let credentials = file("--schema-registry-auth", &self.schema_registry_auth)?;
        let authority = file("--schema-registry-ca", &self.schema_registry_ca)?;
        let registry = SchemaRegistry::new(url, credentials.as_deref(), authority.as_deref());
        Ok(Arc::new(registry.map_err(|error| Usage(format!("{error:#}")))?))
    }
}

/// Imports are looked for in the file's folder, and in those above it.
fn compile(path: &Path, name: &str, mapping: &Mapping) -> anyhow::Result<Message> {
    let file = path.canonicalize().with_context(|| format!("cannot read --proto {path:?}"))?;
    let pool = protox::Compiler::new(file.ancestors().skip(1))
        .and_then(|mut compiler| Ok(compiler.open_file(&file)?.descriptor_pool()))
        .map_err(|error| anyhow!("cannot use --proto {path:?}: {error:?}"))?;
    let own = || {
        pool.all_messages().filter(|message| {
            message.package_name() != "google.protobuf" && !message.is_map_entry()
        })
    };
    let short: Vec<_> = own().filter(|message| message.name() == name).collect();
    let descriptor = match (pool.get_message_by_name(name), &short[..]) {
        (Some(message), _) => message,
        (None, [message]) => message.clone(),
        _ => {
            let names: Vec<_> =
                own().take(40).map(|message| message.full_name().to_owned()).collect();
            bail!(Usage(format!("--message {} is none of {}", Quoted(name), names.join(", "))));
        }
    };
    let message = Message::new(descriptor, &mut Mapper::for_topic(mapping.clone()));
    Ok(message.map_err(|why| Usage(format!("--message {name}: {why}")))?)
}
