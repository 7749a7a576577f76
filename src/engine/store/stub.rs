//! What the lists of a mesh's vertices hold.

use crate::engine::tree::{Item, Tree};
use crate::engine::{Contact, Direction, Hop, Time, VertexId};

/// A contact as one of its ends sees it. One whose latency does not fit makes its edge busy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::engine) struct Stub {
    pub departure: Time,
    pub peer: VertexId,
    pub(super) latency: u32,
}

/// How many contacts a quiet edge has, and between which departures to look for them.
#[derive(Clone, Copy, Debug)]
#[repr(C, packed(4))]
pub(super) struct Tally {
    pub contacts: u32,
    pub first: Time,
    pub last: Time,
}

impl Item for Stub {
    type Key = Self;
    type Summary = ();

    #[inline]
    fn key(self) -> Self {
        self
    }

    #[inline]
    fn time(self) -> Time {
        self.departure
    }

    /// Most lists stay short, and moving one costs several cache misses.
    #[inline]
    fn growth(len: usize) -> usize {
        (len / 4).max(8)
    }
}

impl Stub {
    /// The latency of a placeholder.
    const NO_CONTACT: u32 = u32::MAX;

    /// `None` for a placeholder.
    #[inline]
    pub fn contact(self) -> Option<Contact> {
        (self.latency < Self::NO_CONTACT)
            .then(|| Contact::lasting(self.departure, self.latency.into()))
    }

    /// The stub at the hop's source, and the one at its target.
    #[inline]
    pub(super) fn both(Hop { source, target, contact }: Hop) -> Option<[Self; 2]> {
        let latency =
            contact.latency().try_into().ok().filter(|&latency| latency < Self::NO_CONTACT)?;
        Some([target, source].map(|peer| Self { departure: contact.departure(), peer, latency }))
    }

    pub(super) fn placeholders(source: VertexId, target: VertexId, departure: Time) -> [Self; 2] {
        [target, source].map(|peer| Self { departure, peer, latency: Self::NO_CONTACT })
    }
}

impl Tree<Stub> {
    /// The stubs whose turn comes at a search's own `time` or later, in the order of their turns.
    #[inline(always)]
    pub fn in_turn(&self, direction: Direction, time: Time) -> impl Iterator<Item = Stub> {
        let real = direction.time(time);
        let (mut ahead, mut behind) = match direction {
            Direction::Forward => (Some(self.ascending(real, move |it| it.departure < real)), None),
            Direction::Backward => {
                (None, Some(self.descending(real, move |it| it.departure <= real)))
            }
        };
        std::iter::from_fn(move || match direction {
            Direction::Forward => ahead.as_mut()?.next(),
            Direction::Backward => behind.as_mut()?.next(),
        })
    }
}

impl Tally {
    pub const EMPTY: Self = Self { contacts: 0, first: Time::MAX, last: Time::MIN };

    #[inline]
    pub fn with(self, stub: Stub) -> Self {
        let Self { contacts, first, last } = self;
        let contacts = contacts + u32::from(stub.contact().is_some());
        Self { contacts, first: first.min(stub.departure), last: last.max(stub.departure) }
    }
}
