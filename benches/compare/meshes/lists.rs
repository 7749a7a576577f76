//! The baseline under rules: each vertex's contacts in an array, searched from one end in rounds.

use std::cell::RefCell;
use std::ops::Range;

use timereach::Rules;

use super::sets::Set;
use crate::searchers::{Best, Searcher};

/// Departure, arrival and the other end.
type Entry = (i64, i64, u32);

pub struct Lists {
    /// By vertex and departure: as they are, and in the mirror.
    lists: [Vec<Vec<Entry>>; 2],
    rules: Rules,
    is_avoided: Vec<bool>,
    best: RefCell<Best>,
    followed: RefCell<Followed>,
}

/// The parts of each list that have been read. They are disjoint, and in order.
struct Followed {
    parts: Vec<Vec<Range<usize>>>,
    touched: Vec<u32>,
}

impl Lists {
    pub fn new(set: &Set) -> Self {
        let mut lists = [(); 2].map(|()| vec![Vec::new(); set.vertices]);
        for hop in &set.hops {
            lists[0][hop.source as usize].push((hop.departure, hop.arrival, hop.target));
            lists[1][hop.target as usize].push((-hop.arrival, -hop.departure, hop.source));
        }
        lists[1].iter_mut().for_each(|list| list.sort_unstable());
        let followed = Followed { parts: vec![Vec::new(); set.vertices], touched: Vec::new() };
        Self {
            lists,
            rules: Rules::default(),
            is_avoided: vec![false; set.vertices],
            best: Best::new(set.vertices).into(),
            followed: followed.into(),
        }
    }

    pub fn obey(&mut self, rules: &Rules) {
        self.is_avoided.fill(false);
        rules.avoid.iter().for_each(|v| self.is_avoided[v.index()] = true);
        self.rules = rules.clone();
    }
}

impl Followed {
    /// Marks a part of a list as read, and hands `each` what was not yet.
    #[inline]
    fn claim(&mut self, v: u32, wanted: Range<usize>, mut each: impl FnMut(Range<usize>)) {
        let parts = &mut self.parts[v as usize];
        self.touched.extend(parts.is_empty().then_some(v));
        let first = parts.partition_point(|part| part.end < wanted.start);
        let (mut last, mut all, mut at) = (first, wanted.clone(), wanted.start);
        while let Some(part) = parts.get(last).filter(|part| part.start <= wanted.end) {
            each(at..part.start.max(at));
            (at, all) = (at.max(part.end), all.start.min(part.start)..all.end.max(part.end));
            last += 1;
        }
        each(at.min(wanted.end)..wanted.end);
        match last - first {
            1 => parts[first] = all,
            _ => _ = parts.splice(first..last, [all]),
        }
    }
}

impl Searcher for Lists {
    fn best(&self) -> &RefCell<Best> {
        &self.best
    }

    fn search(
        &self,
        best: &mut Best,
        side: usize,
        start: i64,
        mut end: i64,
        goal: Option<(u32, bool)>,
    ) {
        let Rules { hop_limit, min_wait, max_wait, .. } = self.rules;
        let followed = &mut *self.followed.borrow_mut();
        followed.touched.drain(..).for_each(|v| followed.parts[v as usize].clear());
        // Each is a vertex, and from when until when it can be left.
        let (mut round, mut next) = (vec![(best.first(), start, i64::MAX)], Vec::new());
        for _ in 0..hop_limit.unwrap_or(u32::MAX) {
            for (v, from, until) in round.drain(..) {
                let list = &self.lists[side][v as usize];
                let first = list.partition_point(|entry| entry.0 < from);
                let last = match max_wait {
                    Some(_) => first + list[first..].partition_point(|entry| entry.0 <= until),
                    None => list.len(),
                };
                if first == last {
                    continue;
                }
                followed.claim(v, first..last, |part| {
                    for &(departure, arrival, w) in &list[part] {
                        if departure > end {
                            break;
                        }
                        let is_better = arrival < best.at(w);
                        if arrival > end || !is_better && max_wait.is_none() {
                            continue;
                        } else if is_better {
                            best.set(w, arrival);
                        }
                        match goal {
                            Some((target, true)) if w == target => end = i64::MIN,
                            Some((target, false)) if w == target => end = best.at(w) - 1,
                            _ if self.is_avoided[w as usize] => {}
                            _ => {
                                let until = max_wait.map_or(i64::MAX, |wait| arrival + wait as i64);
                                next.push((w, arrival + min_wait as i64, until));
                            }
                        }
                    }
                });
                if end == i64::MIN {
                    return;
                }
            }
            if next.is_empty() {
                break;
            }
            std::mem::swap(&mut round, &mut next);
        }
    }
}
