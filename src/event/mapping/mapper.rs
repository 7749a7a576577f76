//! Applies a mapping to one row after another, and keeps what that teaches.

use std::fmt::Display;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::connect::Unwrapper;
use super::debezium::{self, left_out_of_update};
use super::notices::{Notices, Topic};
use super::plan::{Context, Plan};
use super::select::{Meta, select, value_of};
use super::{Mapping, suggest};
use crate::event::clock::Seen;
use crate::event::fields::{self, Field};
use crate::event::value::{Cells, Object, Scalar, Value};
use crate::event::{Change, Draft, Effect, Invalid, LeftOut, Name, Op, Reason, RowDetail};

/// Rows may have their keys in this many arrangements before one is worked out twice.
const KEPT_PLANS: usize = 16;
/// How many bad rows at the start are looked at for flags that would fit.
const MAX_ATTEMPTS_AT_ADVICE: u32 = 20;

/// What reading a log has shown about it. Checkpoints keep this.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Findings {
    /// Some row was not rejected.
    pub has_good_rows: bool,
    /// Until then: why the first was, and which flags would fit.
    pub trouble: Option<String>,
    pub has_dates: bool,
    /// Names are in lower case, and so must those of questions be.
    pub folds_case: bool,
    /// None of it was read by the first release, which misread some files.
    pub is_corrected: bool,
    /// The earliest place in PostgreSQL's log that a change event came from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_lsn: Option<u64>,
}

pub struct Mapper {
    pub mapping: Arc<Mapping>,
    pub notices: Notices,
    /// Flags that would fit, for as long as every row has been rejected.
    pub advice: Option<String>,
    /// The event of the last row, as it was written.
    pub draft: Option<Draft>,
    /// While this is set, it holds the last row as text.
    pub echo: Option<String>,
    /// The first release would have read some row differently.
    pub has_corrected: bool,
    /// What a file's own header says of rows that do not say.
    pub(in crate::event) directed: Option<bool>,
    pub(in crate::event) doubt_points: bool,
    pub(in crate::event) seen: Seen,
    pub(super) findings: Findings,
    /// The place in PostgreSQL's log of the latest snapshot.
    pub(super) snapshot_lsn: u64,
    attempts_at_advice: u32,
    is_topic: bool,
    /// The first row has shown that rows are a table's, with no envelope.
    is_flattened: bool,
    plans: Vec<Arc<Plan>>,
    unwrapper: Unwrapper,
}

impl Mapper {
    pub fn for_file(mapping: Mapping) -> Self {
        Self {
            notices: Notices::default(),
            advice: None,
            draft: None,
            echo: None,
            has_corrected: false,
            directed: None,
            doubt_points: false,
            seen: Seen::default(),
            findings: Findings { is_corrected: true, ..Findings::default() },
            snapshot_lsn: 0,
            attempts_at_advice: 0,
            is_topic: false,
            is_flattened: false,
            plans: Vec::new(),
            unwrapper: Unwrapper::default(),
            mapping: Arc::new(mapping),
        }
    }

    pub fn for_topic(mapping: Mapping) -> Self {
        Self { is_topic: true, ..Self::for_file(mapping) }
    }

    /// Goes on from what a checkpoint knew.
    pub fn resume(&mut self, findings: &Findings) {
        self.findings.clone_from(findings);
        // The first release did not keep track.
        self.findings.has_good_rows |= !findings.is_corrected;
    }

    pub fn findings(&self) -> Findings {
        Findings {
            has_dates: self.findings.has_dates || self.seen.date.is_some(),
            folds_case: self.mapping.fold_case,
            ..self.findings.clone()
        }
    }

    #[inline]
    pub(in crate::event) fn show(&mut self, row: impl Display) {
        if let Some(echo) = &mut self.echo {
            *echo = row.to_string();
        }
    }

    /// Shows a record without its schema and its envelope's metadata, if it has those.
    #[cold]
    pub(in crate::event) fn show_payload(&mut self, object: Object<'_>) {
        let is_wrapped = Unwrapper::is_wrapped(&object);
        match self.unwrapped(object) {
            Some(payload) if debezium::is_change_event(&payload) => {
                self.show(debezium::abridged(payload))
            }
            Some(payload) if is_wrapped => self.show(payload),
            _ => {}
        }
    }

    /// Maps a row whose columns have been planned for.
    pub(in crate::event) fn row(&mut self, plan: &Plan, cells: &impl Cells) -> Change {
        let change = self.planned(plan, cells, Meta::default());
        self.conclude(change)
    }

    /// Maps a row that brings its own keys, or a tombstone.
    pub(in crate::event) fn value(&mut self, value: Value<'_>, meta: Meta<'_>) -> Change {
        if let (Some(_), Value::Object(object)) = (&self.echo, &value) {
            self.show_payload(object.clone());
        }
        let change = self.opened(value, meta).unwrap_or_else(Change::from);
        self.conclude(change)
    }

    /// Takes an event that needed no mapping, or the reason why there is no row.
    #[inline]
    pub(in crate::event) fn drafted(&mut self, draft: Result<Draft, Invalid>) -> Change {
        let effect = draft.and_then(|draft| self.validated(draft));
        self.conclude(effect.unwrap_or_else(Effect::Rejected).into())
    }

    /// Takes a record whose value cannot be decoded. Its key may still be a row's id.
    pub(in crate::event) fn unreadable(&mut self, invalid: Invalid, meta: Meta<'_>) -> Change {
        let row = self.tombstone(meta).unwrap_or_else(Change::from);
        self.conclude(Change { effect: Effect::Rejected(invalid), ..row })
    }

    /// Whether a bad row should be looked at for flags that would fit.
    pub(in crate::event) fn wants_advice(&self) -> bool {
        !self.findings.has_good_rows
            && self.advice.is_none()
            && self.attempts_at_advice < MAX_ATTEMPTS_AT_ADVICE
    }

    /// Flags that would fit an object, as if there were no `--columns` yet.
    pub(in crate::event) fn advise_on_object(
        &mut self,
        object: Object<'_>,
        meta: Meta<'_>,
    ) -> Option<String> {
        suggest::for_object(self.unwrapped(object)?, &self.mapping, meta)
    }

    /// The object, or the one in Connect's wrapper.
    pub(super) fn unwrapped<'a>(&mut self, object: Object<'a>) -> Option<Object<'a>> {
        match Unwrapper::is_wrapped(&object) {
            true => self.unwrapper.payload(object).into_object(),
            false => Some(object),
        }
    }

    pub(in crate::event) fn advise_on_row(
        &self,
        plan: &Plan,
        cells: &impl Cells,
    ) -> Option<String> {
        suggest::for_row(plan, cells, &self.mapping, Meta::default(), self.is_flattened)
    }

    /// Connect wraps keys as it does values. Returns the schema too.
    pub(in crate::event) fn unwrapped_key(key: Object<'_>) -> (Value<'_>, Option<&str>) {
        let (true, Some(payload)) = (Unwrapper::is_wrapped(&key), key.get("payload").cloned())
        else {
            return (Value::Object(key), None);
        };
        let schema = match key.get("schema") {
            Some(&Value::Json(schema)) => Some(schema),
            _ => None,
        };
        (payload.clone().into_object().map_or(payload, Value::Object), schema)
    }

    pub(in crate::event) fn plan<'k>(
        &mut self,
        keys: impl ExactSizeIterator<Item = &'k str> + Clone,
        is_unwrapped: bool,
    ) -> Result<Arc<Plan>, Invalid> {
        let context = Context { is_topic: self.is_topic, is_nested: true, is_unwrapped };
        let fits = |plan: &&Arc<Plan>| {
            plan.names.len() == keys.len()
                && plan.context == context
                && keys.clone().eq(&plan.names)
        };
        if let Some(plan) = self.plans.iter().find(fits) {
            return Ok(Arc::clone(plan));
        }
        let plan = Arc::new(Plan::new(keys.map(str::to_owned).collect(), &self.mapping, context)?);
        self.plans.truncate(KEPT_PLANS - 1);
        self.plans.insert(0, Arc::clone(&plan));
        Ok(plan)
    }

    fn opened(&mut self, value: Value<'_>, meta: Meta<'_>) -> Result<Change, Invalid> {
        let (value, is_wrapped) = match value {
            Value::Object(object) if Unwrapper::is_wrapped(&object) => {
                (self.unwrapper.payload(object), true)
            }
            value => (value, false),
        };
        if value.at("")? == Scalar::Null {
            return self.tombstone(meta);
        }
        let no_row = || Invalid::new(Reason::Undecodable, "it is a single value, and no row");
        let object = value.into_object().ok_or_else(no_row)?;
        if self.mapping.envelope.is_some() {
            return self.change_event(object, meta);
        }
        if self.notices.is_open(Topic::Flattened) {
            self.is_flattened =
                !debezium::is_change_event(&object) && debezium::is_flattened(&object, meta);
            if self.is_flattened && !self.mapping.is_keyed() {
                self.notices.on_flattened_row_with_no_id();
            }
            self.notices.settle(Topic::Flattened);
        }
        if object.get(debezium::DELETED).is_some() {
            return self.rewritten(object, meta);
        }
        let plan = self.plan(object.keys(), is_wrapped)?;
        let change = self.planned(&plan, &object, meta);
        let is_bad = matches!(change.effect, Effect::Rejected(_));
        if is_bad && !self.findings.has_good_rows && debezium::is_change_event(&object) {
            self.advice = suggest::for_object(object, &self.mapping, meta).or(self.advice.take());
        }
        Ok(change)
    }

    pub(super) fn planned(&mut self, plan: &Plan, cells: &impl Cells, meta: Meta<'_>) -> Change {
        let has_id = self.mapping.is_keyed() && !self.counts_rows(meta);
        let mut unchanged = None;
        let (id, effect) = match has_id.then(|| self.id(plan, cells, meta)).transpose() {
            Ok(id) => (id, self.effect(plan, cells, meta, &mut unchanged)),
            Err(invalid) => (None, Err(invalid)),
        };
        if effect.as_ref().is_err_and(suggest::may_help) && self.wants_advice() {
            self.advice = suggest::for_row(plan, cells, &self.mapping, meta, self.is_flattened);
        }
        let effect = effect.unwrap_or_else(Effect::Rejected);
        let detail = unchanged.map(|_| {
            self.notices.on_placeholder();
            Box::new(RowDetail { unchanged, ..RowDetail::default() })
        });
        match (self.graph(plan, cells, meta), effect) {
            (Ok(graph), effect) => Change { graph, id, effect, detail },
            (Err(invalid), Effect::Event(_)) => invalid.into(),
            (Err(_), effect) => effect.into(),
        }
    }

    pub(super) fn graph(
        &self,
        plan: &Plan,
        cells: &impl Cells,
        meta: Meta<'_>,
    ) -> Result<Option<Name>, Invalid> {
        let name = || match select(&plan.usual[Field::Graph as usize], "+", cells, meta)? {
            graph if debezium::has_placeholder(&graph.text()) => Err(left_out_of_update("graph")),
            graph => fields::graph(&graph),
        };
        self.mapping.has_graphs.then(name).transpose()
    }

    /// `unchanged` is set as in a [`RowDetail`].
    pub(super) fn effect(
        &mut self,
        plan: &Plan,
        cells: &impl Cells,
        meta: Meta<'_>,
        unchanged: &mut Option<[bool; 2]>,
    ) -> Result<Effect, Invalid> {
        let mapping = &*self.mapping;
        let clock = &crate::event::Clock { doubt_points: self.doubt_points, ..mapping.clock };
        let is_missing =
            |value: &Scalar<'_>| mapping.missing.iter().any(|text| *text == value.text());
        let is_keyed = mapping.is_keyed();
        let is_from_database = mapping.envelope.is_some() || self.is_flattened;
        self.notices.on_row(plan, cells, mapping);
        for (filter, parts) in mapping.filters.iter().zip(&plan.filters) {
            let value = Some(select(parts, "+", cells, meta)?).filter(|value| !is_missing(value));
            let value = value.unwrap_or_default();
            if is_keyed && debezium::has_placeholder(&value.text()) {
                *unchanged = Some([false; 2]);
            } else if !filter.keeps(&value, clock, is_from_database)? {
                return Ok(Effect::LeftOut(LeftOut::Where));
            }
        }
        let op = fields::op(&select(&plan.usual[Field::Op as usize], "_", cells, meta)?)?;
        let op = op.unwrap_or(if mapping.intervals { Op::Interval } else { Op::Contact });
        if is_keyed && !matches!(op, Op::Contact | Op::Interval) {
            let message = format!("a keyed row is a contact or an interval, and no {}", op.name());
            return Err(Invalid::new(Reason::UnknownOp, message));
        }
        let selectors = match op.is_interval() == mapping.intervals {
            true => &plan.usual,
            false => plan.other.as_ref().map_err(Invalid::clone)?,
        };
        let lacks = |field: Field| {
            let mut parts =
                selectors[field as usize].iter().filter(|_| !mapping.missing.is_empty());
            parts.any(|part| value_of(part, "+", cells, meta).is_ok_and(|value| is_missing(&value)))
        };
        let names = [Field::Source, Field::Target];
        if names[..op.names()].iter().copied().any(lacks) {
            return Ok(Effect::LeftOut(LeftOut::Missing));
        }
        let value = |field: Field| match field {
            field if lacks(field) => Ok(Scalar::Null),
            Field::Source | Field::Target => select(&selectors[field as usize], "+", cells, meta),
            Field::Departure | Field::Arrival | Field::Until => {
                select(&selectors[field as usize], " ", cells, meta)
                    .map(|time| clock.or_infinite(time))
            }
            _ => select(&selectors[field as usize], " ", cells, meta),
        };
        let kind = plan.kind.and_then(|place| fields::direction(&cells.at(place, "").ok()?.text()));
        let directed = kind.or(mapping.directed).or(self.directed);
        self.has_corrected |=
            plan.is_corrected || directed.unwrap_or(false) != mapping.directed.unwrap_or(false);
        let draft = fields::draft(op, value, clock, directed.unwrap_or(false), &mut self.seen)?;
        let is_two_way =
            directed.is_none() && !draft.directed && value(Field::Directed)?.is_empty();
        let has_times = draft.departure.is_some() && op != Op::Expire;
        for (end, name) in [&draft.source, &draft.target].into_iter().enumerate() {
            if is_keyed && debezium::has_placeholder(name) {
                if !debezium::is_placeholder(name) {
                    return Err(left_out_of_update(names[end].name()));
                }
                unchanged.get_or_insert_default()[end] = true;
            }
        }
        let effect = self.validated(draft)?;
        if is_from_database {
            self.notices.on_column_of_times(&self.seen, clock);
        }
        self.notices.on_event(plan, cells, &self.mapping, is_two_way && has_times, op);
        Ok(effect)
    }

    #[inline]
    fn validated(&mut self, mut draft: Draft) -> Result<Effect, Invalid> {
        if self.mapping.fold_case {
            (draft.source, draft.target) =
                (draft.source.to_lowercase(), draft.target.to_lowercase());
        }
        self.notices.on_draft(&draft, &self.seen, &self.mapping);
        if !self.is_topic || self.echo.is_some() {
            self.draft = Some(draft.clone());
        }
        draft.validate(self.mapping.latency).map(Effect::Event)
    }

    #[inline]
    fn conclude(&mut self, change: Change) -> Change {
        match &change.effect {
            _ if self.findings.has_good_rows => {}
            Effect::Rejected(invalid) => self.note_trouble(invalid),
            // These need no field, so they say nothing of whether the mapping fits.
            Effect::Delete
            | Effect::Truncate
            | Effect::LeftOut(LeftOut::Tombstone | LeftOut::Message) => {}
            _ => {
                (self.findings.has_good_rows, self.findings.trouble, self.advice) =
                    (true, None, None)
            }
        }
        change
    }

    fn note_trouble(&mut self, invalid: &Invalid) {
        self.attempts_at_advice = self.attempts_at_advice.saturating_add(1);
        let trouble = &mut self.findings.trouble;
        match &self.advice {
            Some(flags) if !trouble.as_ref().is_some_and(|trouble| trouble.ends_with(flags)) => {
                *trouble = Some(format!("{invalid}. These flags may fit: {flags}"));
            }
            _ => _ = trouble.get_or_insert_with(|| invalid.to_string()),
        }
    }
}
