//! Rows that change: which row a record is about, and which earlier row goes because of it.
//!
//! A row goes by its id. Where a table has no key, rows go by what they give, and are counted.

use std::sync::Arc;

use super::debezium::{self, ChangeEvent, Operation};
use super::notices::Topic;
use super::plan::{Part, Plan};
use super::select::{Meta, select, value_of};
use super::{Mapper, connect};
use crate::event::fields::{self, Field};
use crate::event::value::{Cells, Object, Scalar};
use crate::event::{Change, Earlier, Effect, Invalid, LeftOut, Name, Quoted, Reason, RowDetail};

const MAX_ID_BYTES: usize = 1024;
/// Between the parts of an id. No name holds it, so ids that differ stay different when joined.
const GLUE: &str = "\u{1f}";
const WHOLE_KEY: &[Part] = &[Part::Key { path: String::new() }];

impl Mapper {
    pub(super) fn change_event(
        &mut self,
        envelope: Object<'_>,
        meta: Meta<'_>,
    ) -> Result<Change, Invalid> {
        let event = ChangeEvent::open(envelope)?;
        self.note_place(&event);
        let is_insert = matches!(event.operation, Operation::Insert(_));
        let mut change = match event.operation {
            Operation::Insert(row) => self.new_version(&row, meta)?,
            Operation::Update { before, after } => self.update(&before, &after, meta)?,
            Operation::Delete { before } => self.delete(before, meta)?,
            Operation::Truncate => Effect::Truncate.into(),
            Operation::Message => return Ok(Effect::LeftOut(LeftOut::Message).into()),
        };
        let detail = change.detail.get_or_insert_default();
        (detail.table, detail.is_insert) = (event.table, is_insert);
        Ok(change)
    }

    /// A row with a `__deleted` column.
    pub(super) fn rewritten(&mut self, row: Object<'_>, meta: Meta<'_>) -> Result<Change, Invalid> {
        // Each delete comes as a row, so its tombstone is not needed.
        self.notices.settle(Topic::Tombstones);
        match (row.find(debezium::DELETED)?.text() == "true", self.mapping.is_keyed()) {
            (false, _) => self.new_version(&row, meta),
            (true, true) => self.delete(row, meta),
            (true, false) => Err(Invalid::new(
                Reason::NoName,
                "it deletes a row, and rows have no id; add id=kafka:key to --columns",
            )),
        }
    }

    pub(super) fn tombstone(&mut self, meta: Meta<'_>) -> Result<Change, Invalid> {
        if !self.mapping.is_keyed() {
            return Err(Invalid::new(Reason::Empty, "the value is null or empty"));
        }
        let (plan, row) = self.key_as_row(meta)?;
        let is_enveloped = self.mapping.envelope.is_some();
        match (self.id(&plan, &row, meta), self.graph(&plan, &row, meta)) {
            (Ok(id), Ok(graph)) => {
                return Ok(Change { graph, id: Some(id), ..Effect::Delete.into() });
            }
            // Debezium has sent a delete before it.
            _ if is_enveloped => {}
            (Ok(_), Err(invalid)) => return Err(invalid),
            (Err(_), _) if meta.key.is_some() => self.notices.on_ignored_tombstone(),
            (Err(_), _) => {}
        }
        Ok(Effect::LeftOut(LeftOut::Tombstone).into())
    }

    /// Whether this record's row has no id, and is counted.
    pub(super) fn counts_rows(&self, meta: Meta<'_>) -> bool {
        self.mapping.envelope.is_some()
            && match self.mapping.columns.choice(Field::Id) {
                None => meta.key.is_none(),
                Some("_") => meta.key.is_none() || self.mapping.has_graphs,
                Some(_) => false,
            }
    }

    pub(super) fn id(
        &self,
        plan: &Plan,
        cells: &impl Cells,
        meta: Meta<'_>,
    ) -> Result<Name, Invalid> {
        let parts = self.id_parts(plan);
        let id = select(parts, GLUE, cells, meta)?;
        let (reason, problem) = match fields::word(Field::Id, &id)?.name() {
            id if id.is_empty() => (Reason::NoName, "is missing".to_owned()),
            id if id.len() > MAX_ID_BYTES => {
                (Reason::OversizedName, format!("has over {MAX_ID_BYTES} bytes"))
            }
            id if debezium::has_placeholder(&id) => return Err(debezium::left_out_of_update("id")),
            _ if parts == WHOLE_KEY && self.is_keyed_by_graph(plan, cells, meta) => (
                Reason::NoName,
                "is missing, as the key is the graph's name; add id=NAME to --columns, or id=_ for \
                 change events of a table with no key"
                    .to_owned(),
            ),
            id => return Ok(id.into()),
        };
        Err(Invalid::new(reason, format!("the id {problem}")))
    }

    fn id_parts<'p>(&self, plan: &'p Plan) -> &'p [Part] {
        if self.mapping.columns.has(Field::Id) {
            &plan.usual[Field::Id as usize]
        } else {
            WHOLE_KEY
        }
    }

    /// Whether the record's key is the name of the row's graph, and nothing else.
    fn is_keyed_by_graph(&self, plan: &Plan, cells: &impl Cells, meta: Meta<'_>) -> bool {
        let Ok(Some(graph)) = self.graph(plan, cells, meta) else { return false };
        let is_graph = |value: Scalar<'_>| value.name() == *graph;
        if !select(WHOLE_KEY, "+", cells, meta).is_ok_and(is_graph) {
            return false;
        }
        // Row 5 may happen to be in the graph 5.
        let mut others = (0..plan.names.len())
            .filter(|&place| plan.places(Field::Graph).all(|own| own != place))
            .filter(|&place| {
                meta.key_columns().is_none_or(|key| key.get(&plan.names[place]).is_some())
            });
        plan.places(Field::Graph).next().is_none()
            || !others.any(|place| cells.at(place, "").is_ok_and(is_graph))
    }

    fn new_version(&mut self, row: &Object<'_>, meta: Meta<'_>) -> Result<Change, Invalid> {
        let plan = self.plan(row.keys(), true)?;
        let mut change = self.planned(&plan, row, meta);
        if self.counts_rows(meta) {
            self.notices.on_counted_row();
            let detail = change.detail.get_or_insert_default();
            detail.earlier = Earlier::Counted(None);
            if detail.unchanged.is_some() {
                change.effect = Effect::Rejected(debezium::left_out_of_update("row"));
            }
        } else if change.id.is_some() && !is_in_key(self.id_parts(&plan), &plan, meta) {
            change.detail.get_or_insert_default().key = key_of_columns(meta);
        }
        Ok(change)
    }

    fn update(
        &mut self,
        before: &Object<'_>,
        after: &Object<'_>,
        meta: Meta<'_>,
    ) -> Result<Change, Invalid> {
        let is_counted = self.counts_rows(meta);
        if !(is_counted || self.mapping.has_graphs || self.mapping.columns.has(Field::Id)) {
            return self.new_version(after, meta);
        }
        let plan = self.plan(before.keys(), true)?;
        let old = Image { plan: &plan, row: before, meta };
        let old_graph = self.old_graph(&old).ok().flatten();
        let mut earlier = match self.id(&plan, before, meta) {
            _ if is_counted => self.counted(&old, before.0.is_empty())?,
            Ok(id) if !old.lacks(self.id_parts(&plan)) => Earlier::OtherId(id),
            _ => Earlier::SameId,
        };
        let mut change = self.new_version(after, meta)?;
        if is_counted && self.mapping.has_graphs && old_graph.is_none() {
            // The old row was in no graph.
            earlier = Earlier::Counted(None);
        }
        match (old_graph, &change.graph) {
            // A record changes one graph. Taking the row out of the old one is the safer half.
            (Some(old), Some(new)) if old != *new => {
                change.effect = Effect::Rejected(moved(&old, new));
                change.graph = Some(old);
            }
            (Some(old), None) => change.graph = Some(old),
            (None, Some(new)) if self.notices.is_open(Topic::Moves) => {
                let plan = self.plan(after.keys(), true)?;
                if !is_graph_in_key(new, &plan, meta) {
                    self.notices.on_update_of_unknown_graph();
                }
            }
            _ => {}
        }
        if !matches!(&earlier, Earlier::OtherId(id) if change.id.as_ref() == Some(id)) {
            change.detail.get_or_insert_default().earlier = earlier;
        }
        Ok(change)
    }

    fn delete(&mut self, before: Object<'_>, meta: Meta<'_>) -> Result<Change, Invalid> {
        let (plan, row) = match before.0.is_empty() {
            true => self.key_as_row(meta)?,
            false => (self.plan(before.keys(), true)?, before),
        };
        let old = Image { plan: &plan, row: &row, meta };
        let id = self.id(&plan, &row, meta);
        let mut detail = RowDetail::default();
        let id = if self.counts_rows(meta) {
            detail.earlier = self.counted(&old, old.is_bare())?;
            None
        } else if let Some(key) = key_of_columns(meta).filter(|_| old.lacks(self.id_parts(&plan))) {
            (detail.earlier, detail.key) = (Earlier::SameKey, Some(key));
            id.ok()
        } else {
            Some(id.map_err(|invalid| not_kept(&invalid.to_string()))?)
        };
        let graph = self.old_graph(&old)?;
        Ok(Change { graph, id, effect: Effect::Delete, detail: Some(Box::new(detail)) })
    }

    fn old_graph(&self, old: &Image<'_>) -> Result<Option<Name>, Invalid> {
        let Image { plan, row, meta } = *old;
        match self.graph(plan, row, meta) {
            Ok(Some(graph))
                if old.lacks(&plan.usual[Field::Graph as usize])
                    && !is_graph_in_key(&graph, plan, meta) =>
            {
                Err(not_kept("the graph is missing"))
            }
            graph => graph.map_err(|invalid| not_kept(&invalid.to_string())),
        }
    }

    /// What a counted row gave before it changed.
    fn counted(&mut self, old: &Image<'_>, is_unknown: bool) -> Result<Earlier, Invalid> {
        if is_unknown {
            let message = "the change has neither an id nor the old row; add id=NAME to --columns, \
                           or set REPLICA IDENTITY FULL";
            return Err(Invalid::new(Reason::NoName, message));
        }
        Ok(Earlier::Counted(match self.effect(old.plan, old.row, old.meta, &mut None) {
            Ok(Effect::Event(event)) => Some(event),
            _ => None,
        }))
    }

    /// The columns of the key, which are all that is known of some deleted rows.
    fn key_as_row<'a>(&mut self, meta: Meta<'a>) -> Result<(Arc<Plan>, Object<'a>), Invalid> {
        // A column's place in the key is not its place in the row.
        let has_places = self.mapping.columns.chosen().iter().any(|(_, text)| text.contains('#'));
        if let Some(key) = meta.key_columns().filter(|_| !has_places)
            && let Ok(plan) = self.plan(key.keys(), true)
        {
            return Ok((plan, connect::typed(key.clone(), meta.key_schema)));
        }
        let nothing = Object::default();
        Ok((self.plan(nothing.keys(), true)?, nothing))
    }

    /// A snapshot that is later than some other record cannot say what was deleted in between.
    fn note_place(&mut self, event: &ChangeEvent<'_>) {
        let Some(lsn) = event.lsn else { return };
        let first = self.findings.first_lsn.map_or(lsn, |first| first.min(lsn));
        self.findings.first_lsn = Some(first);
        if event.is_snapshot {
            self.snapshot_lsn = self.snapshot_lsn.max(lsn);
        }
        if first < self.snapshot_lsn {
            self.notices.on_later_snapshot();
        }
    }
}

/// A row as it was before a change.
#[derive(Clone, Copy)]
struct Image<'a> {
    plan: &'a Plan,
    row: &'a Object<'a>,
    meta: Meta<'a>,
}

impl Image<'_> {
    /// Whether the database has kept only the row's key, so that its vertices are filler.
    fn is_bare(&self) -> bool {
        let ends = [Field::Source, Field::Target].map(|end| &self.plan.usual[end as usize]);
        ends.into_iter().flatten().all(|part| self.is_in_key(part) || self.is_filler(part))
    }

    fn lacks(&self, parts: &[Part]) -> bool {
        let is_lost = |part| !self.is_in_key(part) && self.is_filler(part);
        parts.is_empty() || parts.iter().any(is_lost) && self.is_bare()
    }

    fn is_in_key(&self, part: &Part) -> bool {
        is_in_key(std::slice::from_ref(part), self.plan, self.meta)
    }

    fn is_filler(&self, part: &Part) -> bool {
        value_of(part, GLUE, self.row, self.meta).is_ok_and(|value| debezium::is_filler(&value))
    }
}

fn is_in_key(parts: &[Part], plan: &Plan, meta: Meta<'_>) -> bool {
    parts.iter().all(|part| match part {
        Part::Key { .. } => true,
        Part::Column { place, .. } => {
            meta.key_columns().is_some_and(|key| key.get(&plan.names[*place]).is_some())
        }
        Part::Timestamp | Part::Header(_) => false,
    })
}

/// If so, the connector turns a change of graph into a delete and an insert.
pub(super) fn is_graph_in_key(graph: &str, plan: &Plan, meta: Meta<'_>) -> bool {
    let parts = &plan.usual[Field::Graph as usize];
    !parts.is_empty() && is_in_key(parts, plan, meta)
        || meta.key.is_some_and(|key| key.at("").is_ok_and(|key| key.name() == graph))
}

/// The record's key, if it is made of columns.
fn key_of_columns(meta: Meta<'_>) -> Option<Name> {
    let key = select(WHOLE_KEY, GLUE, meta.key_columns()?, meta).ok()?;
    Some(Name::new(key.name())).filter(|key| (1..=MAX_ID_BYTES).contains(&key.len()))
}

fn not_kept(problem: &str) -> Invalid {
    let message = format!(
        "the deleted row cannot be found, since {problem}; make that column part of the key, or \
         set REPLICA IDENTITY FULL"
    );
    Invalid::new(Reason::NoName, message)
}

fn moved(old: &str, new: &str) -> Invalid {
    let message = format!(
        "one update moves a row from the graph {} to {}; name the graph's column in the \
         connector's message.key.columns, so that it sends a delete and an insert",
        Quoted(old),
        Quoted(new)
    );
    Invalid::new(Reason::WrongPartition, message)
}
