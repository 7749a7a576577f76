//! The one budget for background work: freeing expired contacts, tidying, watches and standing
//! questions. Together they get a tenth of one core, so more of them makes each later, and leaves
//! ingest and queries alone.
//!
//! Each queue of work has an [`Account`]. After a piece of work it rests, for long enough that the
//! piece fits its part of the budget. The parts are equal among the accounts that are in use at
//! that moment. So an account that is alone has it all, and a search of several seconds delays only
//! its own queue.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// The budget is one part in this many of the time.
const PARTS: u32 = 10;

#[derive(Clone, Debug, Default)]
pub struct Budget(Arc<Mutex<Vec<Rest>>>);

/// An account's last.
#[derive(Clone, Copy, Debug)]
struct Rest {
    end: Instant,
    /// It still counts as in use while it may be doing another piece like the last.
    in_use_until: Instant,
}

#[derive(Clone, Debug)]
pub struct Account {
    budget: Budget,
    index: usize,
}

impl Budget {
    pub fn account(&self) -> Account {
        let (mut rests, now) = (self.0.lock(), Instant::now());
        rests.push(Rest { end: now, in_use_until: now });
        Account { budget: self.clone(), index: rests.len() - 1 }
    }
}

impl Account {
    /// When it may work again.
    pub fn due(&self) -> Instant {
        self.budget.0.lock()[self.index].end
    }

    pub async fn rested(&self) {
        // A timer takes up to a millisecond even if it is over.
        if self.due() > Instant::now() {
            tokio::time::sleep_until(self.due().into()).await;
        }
    }

    /// Pays for work that has just ended.
    pub fn spend(&self, work: Duration) {
        self.spend_at(Instant::now(), work);
    }

    fn spend_at(&self, now: Instant, work: Duration) {
        let mut rests = self.budget.0.lock();
        rests[self.index].in_use_until = now;
        let in_use = rests.iter().filter(|rest| rest.in_use_until >= now).count() as u32;
        let end = now + work * (PARTS * in_use - 1);
        rests[self.index] = Rest { end, in_use_until: end + work };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each account's share of an hour, if it always has pieces of this many milliseconds to do.
    fn shares<const N: usize>(pieces_ms: [u64; N]) -> [f64; N] {
        let (budget, hour) = (Budget::default(), Duration::from_hours(1));
        let accounts = pieces_ms.map(|piece| (budget.account(), Duration::from_millis(piece)));
        let (end, mut shares) = (Instant::now() + hour, [0.0; N]);
        loop {
            let ends = accounts.iter().map(|(account, piece)| account.due() + *piece);
            let Some((now, next)) = ends.zip(0..).min().filter(|&(now, _)| now < end) else {
                return shares;
            };
            let (account, piece) = &accounts[next];
            account.spend_at(now, *piece);
            shares[next] += piece.div_duration_f64(hour);
        }
    }

    #[test]
    fn busy_accounts_split_a_tenth_evenly_whatever_their_pieces() {
        let is_near = |share: f64, fair: f64| (share / fair - 1.0).abs() < 0.1;
        assert!(is_near(shares([3])[0], 0.1));
        let shares = shares([1, 7, 40, 2000]);
        assert!(shares.iter().all(|&share| is_near(share, 0.025)), "{shares:?}");
    }
}
