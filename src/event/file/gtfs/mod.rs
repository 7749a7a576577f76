//! A GTFS feed as one-way contacts between stations, one service day after another.

mod archive;
mod calendar;
mod trips;

pub use archive::Archive;
pub use calendar::ServiceDates;

use std::sync::Arc;

use calendar::Service;
use foldhash::HashMap;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use trips::{Stations, Trip, required, whole};

use super::{Format, ReadError, Rows};
use crate::event::mapping::Topic;
use crate::event::{Change, Draft, Mapper, Name, Op, Quoted};

/// Some 15 GB in a daemon.
const MAX_CONTACTS: u64 = 250_000_000;
/// Each service counts once for each day on which it runs.
const MAX_SERVICE_DAYS: usize = 10_000_000;

/// The flags that still mean something, since a feed says all else itself.
const FLAGS: [&str; 3] = ["directed", "fold-case", "zone"];

pub(super) struct Feed {
    /// Each with the trip or the table that it comes from, and its times in seconds.
    drafts: Box<dyn Iterator<Item = (Name, Draft)> + Send>,
}

/// A day on which some trips run, as the second since 1970 from which their times count.
type Day = (i64, Arc<[Trip]>);

impl Feed {
    pub fn open(
        archive: &Archive,
        format: &Format,
        mapper: &mut Mapper,
    ) -> Result<Self, ReadError> {
        if archive.open("stop_times.txt")?.is_none() {
            return Err(ReadError::layout(match archive {
                Archive::Folder(_) => {
                    "this is a folder, and no GTFS feed, which would have stop_times.txt; give one file"
                }
                Archive::Zip(_) => {
                    "this is a ZIP archive or a workbook, and no GTFS feed; unpack it, or save the sheet as CSV"
                }
            }));
        }
        let flag = format.mapping.flags().find(|flag| !FLAGS.contains(flag));
        if let Some(flag) = flag.or(format.rows.as_ref().map(|_| "rows")) {
            return Err(ReadError::layout(format!("--{flag} does not go with a GTFS feed")));
        }
        let stations = Stations::read(archive, format)?;
        let trips = Trip::read_all(archive, &stations, format, mapper)?;
        let days = days(archive, trips, format, mapper)?;
        let walks = transfers(archive, &stations, format, mapper)?;
        let names: Arc<[Name]> = stations.names.into();
        let vertices: Vec<_> = names
            .iter()
            .map(|name| {
                (
                    "stops.txt".into(),
                    Draft { op: Op::AddVertex, source: name.clone(), ..Draft::default() },
                )
            })
            .collect();
        let contacts = days.into_iter().flat_map(move |(start, trips)| {
            let names = Arc::clone(&names);
            (0..trips.len())
                .flat_map(move |trip| contacts(Arc::clone(&trips), trip, start, Arc::clone(&names)))
        });
        Ok(Self { drafts: Box::new(contacts.chain(walks).chain(vertices)) })
    }
}

impl Rows for Feed {
    fn next(&mut self, mapper: &mut Mapper) -> Result<Option<Change>, ReadError> {
        let Some((origin, mut draft)) = self.drafts.next() else { return Ok(None) };
        let second = (1_000_000_000 / mapper.mapping.clock.unit.nanoseconds()) as i64;
        for time in [&mut draft.departure, &mut draft.arrival].into_iter().flatten() {
            *time = time.saturating_mul(second);
        }
        mapper.seen.date = draft.departure.or(mapper.seen.date);
        match draft.op {
            Op::Contact => mapper.show(format_args!("the trip {}", Quoted(&origin))),
            _ => mapper.show(origin),
        }
        Ok(Some(mapper.drafted(Ok(draft))))
    }
}

/// Those of one trip on one day.
fn contacts(
    trips: Arc<[Trip]>,
    trip: usize,
    start: i64,
    names: Arc<[Name]>,
) -> impl Iterator<Item = (Name, Draft)> {
    let (shifts, hops) = (trips[trip].shifts().collect::<Vec<_>>(), trips[trip].hops.len());
    (0..shifts.len() * hops).map(move |at| {
        let (hop, shift) = (trips[trip].hops[at % hops], shifts[at / hops]);
        let [source, target] = hop.stations.map(|station| names[station as usize].clone());
        let [departure, arrival] =
            hop.times.map(|time| Some(start + i64::from(time) + i64::from(shift)));
        (
            trips[trip].id.clone(),
            Draft { source, target, departure, arrival, directed: true, ..Draft::default() },
        )
    })
}

/// Every service on each of its days, in order of time.
fn days(
    archive: &Archive,
    trips: Vec<Trip>,
    format: &Format,
    mapper: &mut Mapper,
) -> Result<Vec<Day>, ReadError> {
    let (zone, services) = (zone(archive, format)?, Service::read_all(archive, format)?);
    let mut groups = std::collections::BTreeMap::<_, Vec<_>>::new();
    for trip in trips.into_iter().filter(|trip| trip.contacts() > 0) {
        groups.entry(trip.service.clone()).or_default().push(trip);
    }
    let (mut days, mut contacts, mut starts) = (Vec::new(), 0, HashMap::<Date, i64>::default());
    for (id, trips) in groups {
        let Some(service) = services.get(&*id) else {
            let text =
                format!("the service {} is in no calendar, so its trips never run", Quoted(&id));
            mapper.notices.say(Topic::NoService, text, None);
            continue;
        };
        let (daily, trips) =
            (trips.iter().map(Trip::contacts).sum::<u64>(), Arc::<[_]>::from(trips));
        for day in service.days(format.service_dates) {
            contacts += daily;
            if contacts > MAX_CONTACTS || days.len() == MAX_SERVICE_DAYS {
                return Err(ReadError::layout(format!(
                    "the feed has too many trips on too many days, such as over {MAX_CONTACTS} \
                     contacts; choose some days, like --service-dates {day}..{day}"
                )));
            }
            // Times count from twelve hours before noon, which is not midnight when the clocks change.
            let noon = || {
                zone.to_timestamp(day.at(12, 0, 0, 0)).map_or(i64::MAX / 2, |noon| noon.as_second())
            };
            days.push((
                *starts.entry(day).or_insert_with(|| noon() - 12 * 3600),
                Arc::clone(&trips),
            ));
        }
    }
    if let (Some(dates), true) = (format.service_dates, days.is_empty()) {
        let all = || services.values().flat_map(|service| service.days(None).take(10_000));
        let span = all()
            .min()
            .zip(all().max())
            .map(|(first, last)| format!("; the feed runs from {first} to {last}"));
        return Err(ReadError::layout(format!(
            "no trip runs on --service-dates {dates}{}",
            span.unwrap_or_default()
        )));
    }
    days.sort_by_key(|day| day.0);
    Ok(days)
}

fn zone(archive: &Archive, format: &Format) -> Result<TimeZone, ReadError> {
    let mut zone = None;
    required(
        "agency.txt",
        archive.read("agency.txt", ["agency_timezone"], format, |[name]| {
            if zone.is_none() {
                zone = Some(
                    TimeZone::get(name).map_err(|_| format!("{} is no time zone", Quoted(name)))?,
                );
            }
            Ok(())
        }),
    )?;
    zone.ok_or_else(|| {
        ReadError::Damaged("agency.txt has no agency, and so no time zone".to_owned())
    })
}

/// The walks between stations, as links that are up from 1970 on.
fn transfers(
    archive: &Archive,
    stations: &Stations,
    format: &Format,
    mapper: &mut Mapper,
) -> Result<Vec<(Name, Draft)>, ReadError> {
    let (mut walks, mut longest_change) = (Vec::new(), None);
    let columns = ["from_stop_id", "to_stop_id", "transfer_type", "min_transfer_time"];
    archive.read("transfers.txt", columns, format, |[from, to, kind, time]| {
        if !matches!(kind, "" | "0" | "1" | "2") {
            return Ok(());
        }
        let time = if time.is_empty() { 0 } else { whole("min_transfer_time", time)? };
        let [source, target] =
            [stations.of(from)?, stations.of(to)?].map(|at| stations.names[at as usize].clone());
        if source == target {
            longest_change = longest_change.take().max(Some((time, source)));
        } else {
            let (departure, arrival) = (Some(0), Some(time.into()));
            let walk = Draft {
                op: Op::Interval,
                source,
                target,
                departure,
                arrival,
                until: None,
                directed: true,
            };
            walks.push(("transfers.txt".into(), walk));
        }
        Ok(())
    })?;
    if let Some((time @ 1.., station)) = longest_change {
        let text = format!(
            "a change inside a station takes no time here, so what the feed asks for is not \
             counted: up to {time} s, at {}",
            Quoted(&station)
        );
        mapper.notices.say(Topic::ChangeTimes, text, None);
    }
    Ok(walks)
}

fn too_many(limit: u64) -> ReadError {
    ReadError::Damaged(format!("the feed's trips have more than {limit} hops"))
}
