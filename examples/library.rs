//! The engine as a library: `cargo run --example library --no-default-features`.

use timereach::{Contact, Direction, Rules, TemporalGraph, Time};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let names = ["Harbour", "Market", "Central", "Summit"];
    let mut graph = TemporalGraph::new();
    let [harbour, market, central, summit] = names.map(|_| graph.add_vertex());

    let express = Contact::new(Time(10), Time(25))?;
    graph.add_contact(harbour, central, express);
    graph.add_contact(harbour, market, Contact::new(Time(5), Time(20))?);
    graph.add_contact(market, central, Contact::new(Time(22), Time(35))?);
    for departure in [30, 60] {
        graph.add_contact(central, summit, Contact::new(Time(departure), Time(departure + 15))?);
    }
    assert_eq!(graph.earliest_arrival(harbour, summit, Time(0)), Some(Time(45)));
    assert_eq!(graph.latest_departure(harbour, summit, Time(45)), Some(Time(10)));

    // Changing at Central takes 10, so even the express misses the first train to the summit.
    let mut rules = Rules::default();
    rules.min_wait = 10;
    let mut search = graph.search(|| true).with_rules(&rules)?;
    assert_eq!(search.earliest_arrival(harbour, summit, Time(0))?, Some(Time(75)));

    println!("Without the express:");
    graph.remove_contact(harbour, central, express);
    assert!(!graph.reachable(harbour, summit, Time(0), Time(45)));
    // The closure is asked now and then whether to go on.
    let journey = graph.search(|| true).journey(Direction::Forward, harbour, summit, Time(0))?;
    for hop in journey.ok_or("there is no journey")? {
        let [source, target] = [hop.source, hop.target].map(|v| names[v.index()]);
        println!("{:>3} {source} -> {} {target}", hop.contact.departure(), hop.contact.arrival());
    }
    Ok(())
}
