//! The `--columns` flag.

use std::fmt;
use std::str::FromStr;

use crate::event::Quoted;
use crate::event::fields::Field;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Columns {
    ByPlace(Vec<Option<Field>>),
    /// Fields that are not listed keep their usual names. `_` leaves one out.
    ByHeader(Vec<(Field, String)>),
}

impl Default for Columns {
    fn default() -> Self {
        Self::ByHeader(Vec::new())
    }
}

impl Columns {
    pub(in crate::event) fn chosen(&self) -> &[(Field, String)] {
        match self {
            Self::ByHeader(chosen) => chosen,
            Self::ByPlace(_) => &[],
        }
    }

    /// What is written after `field=`.
    pub(in crate::event) fn choice(&self, field: Field) -> Option<&str> {
        self.chosen().iter().find(|choice| choice.0 == field).map(|(_, text)| &**text)
    }

    /// Whether it gives this field a column.
    pub(in crate::event) fn has(&self, field: Field) -> bool {
        match self {
            Self::ByPlace(places) => places.contains(&Some(field)),
            Self::ByHeader(_) => self.choice(field).is_some_and(|text| text != "_"),
        }
    }

    pub(super) fn without(&self, field: Field) -> Self {
        Self::ByHeader(self.chosen().iter().filter(|choice| choice.0 != field).cloned().collect())
    }

    pub fn has_graph(&self) -> bool {
        self.has(Field::Graph)
    }

    /// For a trip, latency and duration are one field, and a latency that is named wins.
    pub(super) fn for_trips(&self) -> Self {
        let has_both = self.has(Field::Latency) && self.has(Field::Duration);
        let merged = |field| match field {
            Field::Latency => Some(Field::Duration),
            Field::Duration if has_both => None,
            other => Some(other),
        };
        match self {
            Self::ByPlace(places) => {
                Self::ByPlace(places.iter().map(|field| field.and_then(merged)).collect())
            }
            Self::ByHeader(chosen) => Self::ByHeader(
                chosen
                    .iter()
                    .filter_map(|(field, text)| Some((merged(*field)?, text.clone())))
                    .collect(),
            ),
        }
    }
}

impl FromStr for Columns {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut seen = Vec::new();
        let mut field = |name: &str| match Field::named(name) {
            Some((field, _)) if seen.contains(&field) => {
                Err(format!("the {} is named twice", field.name()))
            }
            Some((field, _)) => {
                seen.push(field);
                Ok(field)
            }
            None => {
                let fields = Field::ALL.map(Field::name).join(", ");
                Err(format!(
                    "{} is not a field; the fields are {fields}, and _ skips a column",
                    Quoted(name)
                ))
            }
        };
        let parts = text.split(',').map(str::trim);
        if text.contains('=') {
            let pairs = parts.map(|part| {
                let (name, column) = part
                    .split_once('=')
                    .ok_or("name all columns by place, or all as field=header")?;
                Ok((field(name)?, column.trim().to_owned()))
            });
            return pairs.collect::<Result<_, String>>().map(Self::ByHeader);
        }
        let places = parts.map(|part| (part != "_").then(|| field(part)).transpose());
        let places = places.collect::<Result<_, _>>()?;
        match [Field::Source, Field::Target, Field::Departure]
            .into_iter()
            .find(|field| !seen.contains(field))
        {
            Some(missing) if !seen.contains(&Field::Op) => {
                Err(format!("no column is the {}", missing.name()))
            }
            _ => Ok(Self::ByPlace(places)),
        }
    }
}

impl fmt::Display for Columns {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts: Vec<_> = match self {
            Self::ByPlace(places) => {
                places.iter().map(|field| field.map_or("_", Field::name).to_owned()).collect()
            }
            Self::ByHeader(pairs) => {
                pairs.iter().map(|(field, column)| format!("{}={column}", field.name())).collect()
            }
        };
        f.write_str(&parts.join(","))
    }
}
