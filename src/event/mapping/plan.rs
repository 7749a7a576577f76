//! Where each field is, in rows that have certain columns.

use super::{Columns, Mapping};
use crate::event::fields::{Field, PerField, plain};
use crate::event::value::{Object, joined, step};
use crate::event::{Invalid, Quoted, Reason};

pub(super) const KEY: &str = "kafka:key";
pub(super) const TIMESTAMP: &str = "kafka:timestamp";

const MAX_COLUMNS: usize = 32_768;

/// Names that go together. Beside such a pair, a lone `source` or `target` means something else.
const PAIRS: [[&str; 2]; 11] = [
    ["from", "to"],
    ["src", "dst"],
    ["src", "dest"],
    ["sender", "receiver"],
    ["sender", "recipient"],
    ["u", "v"],
    ["i", "j"],
    ["node1", "node2"],
    ["fromid", "toid"],
    ["sourceid", "targetid"],
    ["fromnodeid", "tonodeid"],
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Part {
    Column { place: usize, path: String },
    Timestamp,
    Key { path: String },
    Header(String),
}

/// The parts that are joined to give a value. With none, there is no value.
pub(super) type Selector = Vec<Part>;

/// What is around the columns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Context {
    pub is_topic: bool,
    /// A path may lead into a column.
    pub is_nested: bool,
    /// A path may start outside the row, with the `payload.` or `after.` that was taken off it.
    pub is_unwrapped: bool,
}

#[derive(Clone, Debug)]
pub struct Plan {
    pub(super) names: Vec<String>,
    pub(super) context: Context,
    /// For the rows that the mapping expects: trips, or with `--intervals` intervals.
    pub(super) usual: PerField<Selector>,
    /// For rows whose op makes them the other kind.
    pub(super) other: Result<PerField<Selector>, Invalid>,
    pub(super) filters: Vec<Selector>,
    /// A column that may give the direction in words, as Gephi's does.
    pub(super) kind: Option<usize>,
    /// A pair of names has won over a lone `source` or `target`.
    pub(super) is_corrected: bool,
}

impl Plan {
    /// For a table. With no header, the names are empty.
    pub(in crate::event) fn of_table(
        names: Vec<String>,
        mapping: &Mapping,
    ) -> Result<Self, Invalid> {
        Self::new(names, mapping, Context::default())
    }

    /// For the row in a topic's record.
    pub(super) fn of_record(row: &Object<'_>, mapping: &Mapping) -> Result<Self, Invalid> {
        let context = Context { is_topic: true, is_nested: true, is_unwrapped: true };
        Self::new(row.keys().map(str::to_owned).collect(), mapping, context)
    }

    pub(super) fn new(
        names: Vec<String>,
        mapping: &Mapping,
        context: Context,
    ) -> Result<Self, Invalid> {
        if names.len() > MAX_COLUMNS {
            let message = format!("it has more than {MAX_COLUMNS} columns or keys");
            return Err(Invalid::new(Reason::OversizedRecord, message));
        }
        let meanings = names.iter().map(|name| Field::named(name)).collect();
        let mut locator = Locator {
            names: &names,
            meanings,
            context,
            has_graphs: mapping.has_graphs,
            is_corrected: false,
        };
        let trips = locator.locate(&mapping.columns.for_trips(), false);
        let intervals = locator.locate(&mapping.columns, true).map(|mut fields| {
            locator.find_end(&mut fields, mapping);
            fields
        });
        let (usual, other) =
            if mapping.intervals { (intervals?, trips) } else { (trips?, intervals) };
        let filters = mapping.filters.iter().map(|filter| {
            let own = Field::named(filter.column()).map(|(field, _)| usual[field as usize].clone());
            locator.select(filter.column()).or(own).unwrap_or_default()
        });
        let filters = filters.collect();
        let may_have_kind = usual[Field::Directed as usize].is_empty()
            && mapping.columns.choice(Field::Directed).is_none();
        let kind = names.iter().position(|name| may_have_kind && name.eq_ignore_ascii_case("type"));
        let is_corrected = locator.is_corrected;
        Ok(Self { names, context, usual, other, filters, kind, is_corrected })
    }

    /// What a header must have and this one lacks.
    pub(in crate::event) fn missing(&self, mapping: &Mapping) -> Vec<String> {
        let absent = Field::ALL.into_iter().filter(|&field| !self.has(field));
        let fields = absent.filter_map(|field| match (mapping.columns.choice(field), field) {
            (Some(_), Field::Latency | Field::Duration) if self.has(Field::Duration) => None,
            (Some(text), _) if text != "_" => {
                Some(format!("the {} ({})", field.name(), Quoted(text)))
            }
            (_, Field::Graph) if mapping.has_graphs => Some("the graph".to_owned()),
            (_, Field::Source) => Some("the source".to_owned()),
            (_, Field::Target | Field::Departure) if !self.has(Field::Op) => {
                Some(format!("the {}", field.name()))
            }
            _ => None,
        });
        let filters =
            mapping.filters.iter().zip(&self.filters).filter(|(_, found)| found.is_empty());
        fields
            .chain(filters.map(|(filter, _)| format!("--where {}", Quoted(filter.column()))))
            .collect()
    }

    /// Says that, with the names there are.
    pub(in crate::event) fn explain(&self, mapping: &Mapping) -> String {
        let names: Vec<_> =
            self.names.iter().take(40).map(|name| Quoted(name).to_string()).collect();
        format!(
            "has no column for {}; it has {}",
            self.missing(mapping).join(" or "),
            names.join(", ")
        )
    }

    pub(in crate::event) fn has(&self, field: Field) -> bool {
        !self.usual[field as usize].is_empty()
    }

    /// The columns that a field is taken from.
    pub(in crate::event) fn places(&self, field: Field) -> impl Iterator<Item = usize> {
        places(&self.usual[field as usize])
    }

    /// Each column that a row may need, with the path into it.
    pub(in crate::event) fn paths(&self) -> impl Iterator<Item = (usize, &str)> {
        let others = self.other.iter().flatten().filter(|_| self.has(Field::Op));
        let parts = self.usual.iter().chain(others).chain(&self.filters).flatten();
        let paths = parts.filter_map(|part| match part {
            Part::Column { place, path } => Some((*place, &**path)),
            _ => None,
        });
        paths.chain(self.kind.map(|place| (place, "")))
    }

    pub(in crate::event) fn may_use(&self, place: usize) -> bool {
        self.paths().any(|(used, _)| used == place)
    }

    /// The name or path of a field that is taken from one column.
    pub(super) fn name(&self, field: Field) -> Option<String> {
        match &self.usual[field as usize][..] {
            [Part::Column { place, path }] => Some(joined(self.names.get(*place)?, path)),
            _ => None,
        }
    }
}

fn places(selector: &Selector) -> impl Iterator<Item = usize> {
    selector.iter().filter_map(|part| match part {
        Part::Column { place, .. } => Some(*place),
        _ => None,
    })
}

fn column(place: usize) -> Part {
    Part::Column { place, path: String::new() }
}

struct Locator<'a> {
    names: &'a [String],
    /// The field that each name usually stands for, and whether it is that field's own.
    meanings: Vec<Option<(Field, bool)>>,
    context: Context,
    has_graphs: bool,
    is_corrected: bool,
}

impl Locator<'_> {
    fn locate(
        &mut self,
        columns: &Columns,
        for_intervals: bool,
    ) -> Result<PerField<Selector>, Invalid> {
        let mut fields = PerField::<Selector>::default();
        // The keys of an object have no order, so places mean nothing there.
        if let (Columns::ByPlace(places), false) = (columns, self.context.is_nested) {
            for (place, field) in places.iter().enumerate() {
                field.inspect(|&field| fields[field as usize].push(column(place)));
            }
            return Ok(fields);
        }
        for (field, text) in columns.chosen().iter().filter(|(_, text)| text != "_") {
            let spelled =
                |name: &str| (name.to_lowercase() == text.to_lowercase()).then(|| name == text);
            fields[*field as usize] = match self.best(*field, |_, name| spelled(name))? {
                Some(place) => vec![column(place)],
                None => self.select(text).unwrap_or_default(),
            };
        }
        // An id may well be made of the other fields.
        let taken: Vec<_> = fields[..Field::Id as usize].iter().flat_map(places).collect();
        let is_open = |field| columns.choice(field).is_none();
        let pair = self.pair(&taken).filter(|_| is_open(Field::Source) && is_open(Field::Target));
        self.is_corrected |= pair.is_some();
        for field in Field::ALL.into_iter().filter(|&field| is_open(field)) {
            let usual = |place: usize, _: &str| match self.meanings[place]? {
                _ if taken.contains(&place) => None,
                (Field::Id, _) => None,
                (Field::Graph, _) if !self.has_graphs => None,
                (Field::Until, _) if !for_intervals => None,
                (Field::Latency, _) if !for_intervals => {
                    (field == Field::Duration).then_some(false)
                }
                (named, is_own) => (named == field).then_some(is_own),
            };
            let place = match (field, pair) {
                (Field::Source, Some([place, _])) | (Field::Target, Some([_, place])) => {
                    Some(place)
                }
                _ => self.best(field, usual)?,
            };
            fields[field as usize].extend(place.map(column));
        }
        Ok(fields)
    }

    /// The one column that `fits`, where a perfect fit wins over others.
    fn best(
        &self,
        field: Field,
        fits: impl Fn(usize, &str) -> Option<bool>,
    ) -> Result<Option<usize>, Invalid> {
        let fit = |(place, name): (usize, &String)| Some((fits(place, name)?, place));
        let mut found: Vec<_> = self.names.iter().enumerate().filter_map(fit).collect();
        let has_perfect = found.iter().any(|&(is_perfect, _)| is_perfect);
        found.retain(|&(is_perfect, _)| is_perfect == has_perfect);
        let [(_, first), (_, second), ..] = found[..] else {
            return Ok(found.first().map(|&(_, place)| place));
        };
        let (names, field) = ([first, second].map(|place| &*self.names[place]), field.name());
        let join =
            |day, hour| format!("choose one, or join them with --columns {field}={day}+{hour}");
        let advice = match names.map(plain).each_ref().map(|name| name.as_str()) {
            ["date", "time"] => join(names[0], names[1]),
            ["time", "date"] => join(names[1], names[0]),
            _ if names[0] == names[1] => {
                format!("choose by place, with --columns {field}=#{} or #{}", first + 1, second + 1)
            }
            _ => format!("choose with --columns {field}=NAME"),
        };
        let [name, rival] = names.map(Quoted);
        let message = format!("both {name} and {rival} could be the {field}; {advice}");
        Err(Invalid::new(Reason::Ambiguous, message))
    }

    /// The places of a pair of names that stands beside a lone `source` or `target`.
    fn pair(&self, taken: &[usize]) -> Option<[usize; 2]> {
        let is_end = |(field, _): &(Field, bool)| matches!(field, Field::Source | Field::Target);
        let ends = (0..self.names.len())
            .filter(|&place| self.meanings[place].as_ref().is_some_and(is_end));
        let ends = ends.filter(|place| !taken.contains(place));
        let names: Vec<_> = ends.map(|place| (place, plain(&self.names[place]))).collect();
        let find = |name: &str| names.iter().find(|end| end.1 == name).map(|end| end.0);
        let is_lone = find("source").is_some() != find("target").is_some();
        PAIRS.into_iter().filter(|_| is_lone).find_map(|[from, to]| Some([find(from)?, find(to)?]))
    }

    /// Makes the end column an interval's `until`. A column that says "arrival" stays that, unless
    /// every row is an interval and no other column ends it.
    fn find_end(&self, fields: &mut PerField<Selector>, mapping: &Mapping) {
        let says_arrival = mapping.columns.has(Field::Arrival)
            || places(&fields[Field::Arrival as usize])
                .any(|place| plain(&self.names[place]).starts_with("arr"));
        let has_end = !fields[Field::Until as usize].is_empty()
            || mapping.columns.choice(Field::Until).is_some();
        if !says_arrival || mapping.intervals && !has_end {
            let end = std::mem::take(&mut fields[Field::Arrival as usize]);
            if !has_end {
                fields[Field::Until as usize] = end;
            }
        }
    }

    /// Reads a choice like `from.id` or `#3+#4`. A column that is spelled so wins over any syntax.
    fn select(&self, text: &str) -> Option<Selector> {
        match self.spelled(text) {
            Some(place) => Some(vec![column(place)]),
            None => text.split('+').map(|part| self.part(part.trim())).collect(),
        }
    }

    fn spelled(&self, text: &str) -> Option<usize> {
        let mut names = self.names.iter();
        let exact = names.clone().position(|name| name == text);
        exact.or_else(|| names.position(|name| name.to_lowercase() == text.to_lowercase()))
    }

    fn part(&self, text: &str) -> Option<Part> {
        let Context { is_topic, is_nested, is_unwrapped } = self.context;
        if let Some(place) = self.spelled(text) {
            return Some(column(place));
        }
        if let Some(Ok(number)) = text.strip_prefix('#').map(str::parse::<usize>) {
            return (1..=self.names.len()).contains(&number).then(|| column(number - 1));
        }
        let key = text.strip_prefix(KEY).filter(|path| path.is_empty() || path.starts_with('.'));
        let of_record = match (key, text.strip_prefix("kafka:header:")) {
            (Some(path), _) => Some(Part::Key { path: path.trim_start_matches('.').to_owned() }),
            (_, Some(name)) => Some(Part::Header(name.to_owned())),
            _ => (text == TIMESTAMP).then_some(Part::Timestamp),
        };
        let inside = || {
            let (place, path) = step(self.names.iter().map(|name| &**name), text)?;
            is_nested.then(|| Part::Column { place, path: path.to_owned() })
        };
        let outside = || {
            let path = text.strip_prefix("payload.").or_else(|| text.strip_prefix("after."));
            self.part(path.filter(|_| is_unwrapped)?)
        };
        of_record.filter(|_| is_topic).or_else(inside).or_else(outside)
    }
}
