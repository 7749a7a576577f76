//! Seeded random tests of every structure against a naive oracle.

mod bounds;
mod fixed;
mod forest;
mod graph;
mod invariants;
mod links;
mod meanwhile;
mod oracle;
mod random;
mod rules;

use super::{Contact, Time, TrunkHeight};

fn heights() -> [TrunkHeight; 4] {
    [TrunkHeight(0), TrunkHeight(1), TrunkHeight(3), TrunkHeight::default()]
}

fn contact(departure: i64, arrival: i64) -> Contact {
    Contact::new(Time(departure), Time(arrival)).unwrap()
}

#[test]
fn contacts_refuse_time_travel_and_reserved_times() {
    use super::InvalidContact::{ArrivalBeforeDeparture, ReservedTime};
    assert_eq!(Contact::new(Time(2), Time(1)), Err(ArrivalBeforeDeparture));
    assert_eq!(Contact::new(Time::MIN, Time(1)), Err(ReservedTime));
    assert_eq!(Contact::new(Time(1), Time::MAX), Err(ReservedTime));
}
