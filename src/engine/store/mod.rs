//! Where the contacts of meshes are kept, in the orders that searches read them in.
//!
//! | Store | Holds | Serves |
//! |---|---|---|
//! | [`Log`] | Every contact that touches a mesh, by departure | A scan |
//! | [`Arcs`] | The edges inside meshes: two lists for each vertex, and a timetable for each busy edge | Cursors, and updates |
//! | [`Pairs`] | Something for each way along some edges | Busy edges, links, and snapshots |

mod arcs;
mod chunk;
mod log;
mod pairs;
mod stub;

pub(super) use arcs::Arcs;
pub(super) use chunk::Run;
pub(super) use log::Log;
pub(super) use pairs::Pairs;
pub(super) use stub::Stub;
