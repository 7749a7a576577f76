//! Recognises the rows of a database table in a topic, and guesses what they go by. A guess is only
//! ever shown, never used.

use super::changelog::is_graph_in_key;
use super::debezium;
use super::plan::{KEY, Plan};
use super::suggest::{self, Leaf};
use super::{Mapper, Mapping, Meta};
use crate::event::fields::Field;
use crate::event::value::{Object, Scalar};
use crate::event::{Clock, DurationUnit};

/// Words in the name of a column that may say which graph a row is in.
const GRAPHS: &[&str] = &["graph", "tenant", "org", "organization", "organisation", "workspace"];

/// How a table's changes are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stream {
    Enveloped,
    /// With no envelope, and deletes as rows that have `__deleted`.
    Rewritten,
    /// With no envelope, and deletes as tombstones.
    Flattened,
}

/// What one record shows of a table.
pub struct Sighting {
    pub stream: Stream,
    /// How many columns have a value. A row with fewer would mislead a guess.
    pub filled: usize,
    /// Mappings that may fit, the likelier first.
    pub guesses: Vec<Mapping>,
    pub has_key: bool,
    /// Whether a change of graph is a change of key, as the first guess has it.
    pub is_graph_in_key: bool,
}

impl Mapper {
    /// `None` unless the object is a new version of a table's row.
    pub(in crate::event) fn sight(
        &mut self,
        object: Object<'_>,
        meta: Meta<'_>,
    ) -> Option<Sighting> {
        let (row, envelope) = suggest::opened(self.unwrapped(object)?)?;
        let is_id = |key: &Object<'_>| key.keys().eq(["id"]) && key.find("id") == row.find("id");
        let stream = match row.find(debezium::DELETED).ok()? {
            _ if envelope.is_some() => Stream::Enveloped,
            deleted if deleted.text() == "true" => return None,
            deleted if !deleted.is_empty() => Stream::Rewritten,
            _ if debezium::is_flattened(&row, meta) || meta.key_columns().is_some_and(is_id) => {
                Stream::Flattened
            }
            _ => return None,
        };
        let given = Mapping { envelope, ..(*self.mapping).clone() };
        let anew = Mapping { columns: given.columns.without(Field::Id), ..given.clone() };
        let plan_for = |mapping: &Mapping| Plan::of_record(&row, mapping).ok();
        let guess = |mapping: &Mapping| {
            let plan = plan_for(mapping).or_else(|| suggest::blank_plan(&row))?;
            suggest::guess(&plan, &row, mapping, meta, true)
        };
        let others = given.columns.has(Field::Id).then_some(&anew);
        let guesses: Vec<_> = [&given].into_iter().chain(others).filter_map(guess).collect();
        let is_graph_in_key = guesses.first().and_then(plan_for).is_some_and(|plan| {
            matches!(self.graph(&plan, &row, meta), Ok(Some(graph)) if is_graph_in_key(&graph, &plan, meta))
        });
        let is_filled = |value: Scalar<'_>| !value.is_empty() && !may_be_infinite(&value);
        let filled = row.0.iter().filter(|(_, value)| value.at("").is_ok_and(is_filled)).count();
        Some(Sighting { stream, filled, guesses, has_key: meta.key.is_some(), is_graph_in_key })
    }
}

/// Whether it is `infinity` or `-infinity` in a column of some type of time.
pub(super) fn may_be_infinite(value: &Scalar<'_>) -> bool {
    [None, Some(DurationUnit::D)].into_iter().any(|number_unit| {
        let clock = Clock { number_unit, ..Clock::default() };
        matches!(clock.or_infinite(value.clone()), Scalar::Infinite { .. })
    })
}

/// Choices for the id and the graph of a table's row, where the mapping needs some.
pub(super) fn identity(
    plan: &Plan,
    leaves: &[Leaf<'_>],
    mapping: &Mapping,
    meta: Meta<'_>,
) -> Vec<(Field, String)> {
    let id = leaves.iter().find(|leaf| leaf.path.eq_ignore_ascii_case("id"));
    let is_in_key = |leaf: &&Leaf<'_>| match (meta.key_columns(), meta.key) {
        (Some(key), _) => key.get(&leaf.path).is_some(),
        (None, key) => {
            key.is_some_and(|key| key.at("").is_ok_and(|key| key.name() == leaf.value.name()))
        }
    };
    let mut in_key: Vec<_> = leaves.iter().filter(is_in_key).collect();
    if meta.key_columns().is_none() {
        // A key that is a single value is one column, though others may happen to equal it.
        in_key.sort_by_key(|leaf| (!leaf.has(GRAPHS), !leaf.path.eq_ignore_ascii_case("id")));
        in_key.truncate(1);
    }
    let is_id = |leaf: &Leaf<'_>| id.is_some_and(|id| id.path == leaf.path);
    let mut picks = Vec::new();
    let mut graph =
        mapping.columns.choice(Field::Graph).map(str::to_owned).or(plan.name(Field::Graph));
    if mapping.has_graphs && graph.is_none() {
        let named = in_key.iter().copied().chain(leaves).find(|leaf| leaf.has(GRAPHS));
        let leaf = named.or(in_key.iter().copied().find(|leaf| id.is_some() && !is_id(leaf)));
        graph = leaf.map(|leaf| leaf.choice.clone());
        picks.extend(graph.clone().map(|graph| (Field::Graph, graph)));
    }
    let choice = match id {
        _ if mapping.columns.choice(Field::Id).is_some() => None,
        // A file has no keys. In a topic, records with none may be in any partition.
        Some(id) if meta.key.is_none() && meta.timestamp_ms.is_none() => Some(id.choice.clone()),
        _ if meta.key.is_none() => None,
        // The key only keeps some rows together, such as those of a tenant.
        Some(id) if !in_key.is_empty() && !in_key.iter().any(|leaf| is_id(leaf)) => {
            let is_graph =
                |leaf: &Leaf<'_>| graph.as_ref().is_some_and(|it| *it == leaf.choice || it == KEY);
            let parts = in_key.iter().copied().filter(|leaf| !is_graph(leaf)).chain([id]);
            Some(parts.map(|leaf| &*leaf.choice).collect::<Vec<_>>().join("+"))
        }
        _ if mapping.envelope.is_some() => None,
        _ => Some(KEY.to_owned()),
    };
    picks.extend(choice.map(|choice| (Field::Id, choice)));
    picks
}
