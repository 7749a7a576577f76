//! Stations, and the hops of each trip between them, in seconds of a service day.

use foldhash::HashMap;

use super::{Archive, MAX_CONTACTS, too_many};
use crate::event::file::{Format, ReadError};
use crate::event::mapping::Topic;
use crate::event::{Mapper, Name, Quoted};

/// How many hops of all trips together are held, to be repeated for each day.
const MAX_HOPS: usize = 100_000_000;

pub(super) struct Stations {
    pub names: Vec<Name>,
    /// By the ID of any stop.
    numbers: HashMap<Name, u32>,
}

#[derive(Clone, Copy)]
pub(super) struct Hop {
    pub stations: [u32; 2],
    pub times: [i32; 2],
}

#[derive(Default)]
pub(super) struct Trip {
    pub id: Name,
    pub service: Name,
    pub hops: Vec<Hop>,
    /// When it leaves its first stop, by `stop_times.txt`.
    start: i32,
    /// From `frequencies.txt`: the first start, the end, and the seconds between two starts.
    frequencies: Vec<[i32; 3]>,
}

/// A trip at a stop.
struct Call {
    sequence: u32,
    station: u32,
    /// Its arrival and its departure.
    times: Option<[i32; 2]>,
    picks_up: bool,
    drops_off: bool,
}

impl Stations {
    pub fn read(archive: &Archive, format: &Format) -> Result<Self, ReadError> {
        let mut stops = Vec::new();
        required(
            "stops.txt",
            archive.read("stops.txt", ["stop_id", "parent_station"], format, |stop| {
                stops.push(stop.map(Name::new));
                Ok(())
            }),
        )?;
        let parents: HashMap<_, _> = stops
            .iter()
            .filter(|[_, parent]| !parent.is_empty())
            .map(|[id, parent]| (id, parent))
            .collect();
        let mut stations = Self { names: Vec::new(), numbers: HashMap::default() };
        for [id, _] in &stops {
            // A boarding area is in a platform, and that in a station.
            let station = (0..2).fold(id, |stop, _| parents.get(stop).unwrap_or(&stop));
            let number = *stations.numbers.entry(station.clone()).or_insert_with(|| {
                stations.names.push(station.clone());
                stations.names.len() as u32 - 1
            });
            stations.numbers.insert(id.clone(), number);
        }
        Ok(stations)
    }

    pub fn of(&self, stop: &str) -> Result<u32, String> {
        self.numbers
            .get(stop)
            .copied()
            .ok_or_else(|| format!("stops.txt has no stop {}", Quoted(stop)))
    }
}

impl Trip {
    pub fn read_all(
        archive: &Archive,
        stations: &Stations,
        format: &Format,
        mapper: &mut Mapper,
    ) -> Result<Vec<Self>, ReadError> {
        let mut trips = Vec::new();
        required(
            "trips.txt",
            archive.read("trips.txt", ["trip_id", "service_id"], format, |[id, service]| {
                trips.push(Self { id: id.into(), service: service.into(), ..Self::default() });
                Ok(())
            }),
        )?;
        let numbers: HashMap<_, _> =
            trips.iter().enumerate().map(|(n, trip)| (trip.id.clone(), n)).collect();
        let number = |id: &str| {
            numbers.get(id).copied().ok_or_else(|| format!("trips.txt has no trip {}", Quoted(id)))
        };

        let mut calls: Vec<Vec<Call>> = trips.iter().map(|_| Vec::new()).collect();
        let columns = [
            "trip_id",
            "stop_id",
            "stop_sequence",
            "arrival_time",
            "departure_time",
            "pickup_type",
            "drop_off_type",
            "start_pickup_drop_off_window",
        ];
        archive.read(
            "stop_times.txt",
            columns,
            format,
            |[trip, stop, sequence, arrival, departure, pickup, drop_off, window]| {
                if !window.is_empty() {
                    let text =
                        "the feed has rides on demand, which have no timetable and are left out";
                    mapper.notices.say(Topic::OnDemand, text.to_owned(), None);
                    return Ok(());
                }
                let [arrival, departure] = [arrival, departure]
                    .map(|text| (!text.is_empty()).then(|| seconds(text)).transpose());
                let (arrival, departure) = (arrival?, departure?);
                calls[number(trip)?].push(Call {
                    sequence: whole("stop_sequence", sequence)?,
                    station: stations.of(stop)?,
                    times: arrival.or(departure).zip(departure.or(arrival)).map(Into::into),
                    picks_up: pickup != "1",
                    drops_off: drop_off != "1",
                });
                Ok(())
            },
        )?;
        let mut room = MAX_HOPS;
        for (trip, mut calls) in trips.iter_mut().zip(calls) {
            calls.sort_by_key(|call| call.sequence);
            if interpolate(&mut calls) {
                let text =
                    "some stops have no times, so they are spaced evenly between those that do";
                mapper.notices.say(Topic::Interpolated, text.to_owned(), None);
            }
            trip.start =
                calls.first().and_then(|call| call.times).map_or(0, |[_, departure]| departure);
            trip.hops = hops(&calls).take(room + 1).collect();
            room = room.checked_sub(trip.hops.len()).ok_or_else(|| too_many(MAX_HOPS as u64))?;
            if calls.iter().any(|call| call.times.is_none()) {
                let why = format!(
                    "stop_times.txt: the trip {} has no time at its first or last stop",
                    Quoted(&trip.id)
                );
                return Err(ReadError::Damaged(why));
            }
        }

        let columns = ["trip_id", "start_time", "end_time", "headway_secs", "exact_times"];
        archive.read("frequencies.txt", columns, format, |[trip, start, end, headway, exact]| {
            let headway = i32::try_from(whole("headway_secs", headway)?).ok().filter(|&headway| headway > 0);
            let headway = headway.ok_or("the headway_secs is out of range")?;
            trips[number(trip)?].frequencies.push([seconds(start)?, seconds(end)?, headway]);
            if exact != "1" {
                let text = "some trips have a headway and no exact times, and are read as if they kept to it exactly";
                mapper.notices.say(Topic::Headways, text.to_owned(), None);
            }
            Ok(())
        })?;
        Ok(trips)
    }

    /// For each of its runs on a day, what to add to the times of its hops.
    pub fn shifts(&self) -> impl Iterator<Item = i32> {
        let starts = self
            .frequencies
            .iter()
            .flat_map(|&[first, end, headway]| (first..end).step_by(headway as usize));
        starts.map(|start| start - self.start).chain(self.frequencies.is_empty().then_some(0))
    }

    /// How many contacts it has on a day, or enough to be over the limit.
    pub fn contacts(&self) -> u64 {
        let runs = self
            .frequencies
            .iter()
            .map(|&[first, end, headway]| (first..end).step_by(headway as usize).len() as u64);
        let runs = if self.frequencies.is_empty() { 1 } else { runs.sum() };
        runs.saturating_mul(self.hops.len() as u64).min(MAX_CONTACTS + 1)
    }
}

/// From each stop where one may board to each where one may alight, as far as the first stop at
/// which one could do both: from there, that stop's own hops go on.
fn hops(calls: &[Call]) -> impl Iterator<Item = Hop> {
    calls.iter().enumerate().filter(|(_, from)| from.picks_up).flat_map(|(at, from)| {
        let later = &calls[at + 1..];
        let open = later.iter().position(|call| call.picks_up && call.drops_off);
        let reached =
            later[..open.map_or(later.len(), |open| open + 1)].iter().filter(|to| to.drops_off);
        reached.filter_map(|to| {
            Some(Hop {
                stations: [from.station, to.station],
                times: [from.times?[1], to.times?[0]],
            })
        })
    })
}

/// Gives times to the stops between two that have them. Returns whether there were any.
fn interpolate(calls: &mut [Call]) -> bool {
    let timed: Vec<_> = (0..calls.len()).filter_map(|at| Some((at, calls[at].times?))).collect();
    let mut has_any = false;
    for &[(first, [_, from]), (last, [to, _])] in timed.array_windows() {
        for (step, call) in (1..).zip(&mut calls[first + 1..last]) {
            let time = from + (i64::from(to - from) * step / (last - first) as i64) as i32;
            (call.times, has_any) = (Some([time; 2]), true);
        }
    }
    has_any
}

/// `25:05:00`, since the hours of a service day go on past midnight.
fn seconds(text: &str) -> Result<i32, String> {
    let mut parts = text.split(':').map(|part| part.parse::<u16>().ok().map(i32::from));
    match [parts.next(), parts.next(), parts.next().or(Some(Some(0))), parts.next()] {
        [Some(Some(hours)), Some(Some(minutes @ ..60)), Some(Some(seconds @ ..=60)), None] => {
            Ok(hours * 3600 + minutes * 60 + seconds)
        }
        _ => Err(format!("{} is no time like 08:30:00", Quoted(text))),
    }
}

pub(super) fn whole(column: &str, text: &str) -> Result<u32, String> {
    let number = crate::event::number::without_zero_fraction(text).parse();
    number.map_err(|_| format!("the {column} {} is no whole number", Quoted(text)))
}

pub(super) fn required(table: &str, is_there: Result<bool, ReadError>) -> Result<(), ReadError> {
    is_there?.then_some(()).ok_or_else(|| ReadError::Damaged(format!("the feed has no {table}")))
}
