//! One thread that watches the topic for all readers of a process.
//!
//! In each round it surveys the topic. It tells the readers that wait where to read on, and for the
//! others it reports the log's end and looks for trouble. When something looks wrong it only casts
//! doubt: the reader stops and asks for a new plan, which is made with its position at rest.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, Sender, TryRecvError};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{anyhow, bail};
use parking_lot::Mutex;
use tracing::{debug, info, warn};

use super::agenda::{Agenda, Bearings, Landmark};
use super::fetcher::Fetcher;
use super::metadata::NoTopic;
use super::policy::PolicyCache;
use super::reconcile::{Plan, Planner, Trouble};
use super::supervisor::Supervisor;
use super::survey::{Survey, Surveyor, shortfall};
use super::{KafkaOptions, audit};
use crate::source::LogEnd;
use crate::source::log_end::Ticket;
use crate::state::{Bookmark, Offsets};
use crate::throttle::Throttle;

/// Between surveys that nobody has asked for.
const SURVEY_INTERVAL: Duration = Duration::from_secs(1);
/// Between any two surveys, however many queries wait for one.
const SURVEY_SPACING: Duration = Duration::from_millis(50);
const RETRY_INTERVAL: Duration = Duration::from_millis(250);
/// How long a topic must seem to have shrunk before that is believed.
const DOUBT_TIME: Duration = Duration::from_secs(3);

/// What a reader and the monitor share.
pub(super) struct Watch {
    /// The one partition that is read, if not all.
    pub only: Option<i32>,
    pub end: Arc<LogEnd>,
    pub progress: Mutex<Progress>,
    pub request: Mutex<Option<Request>>,
    pub doubt: AtomicBool,
    /// Unset while the state may have the offsets of another log, which would seem to include any
    /// end.
    pub is_measured: AtomicBool,
}

impl Watch {
    pub fn new(only: Option<i32>, end: &Arc<LogEnd>) -> Self {
        Self {
            only,
            end: Arc::clone(end),
            progress: Mutex::default(),
            request: Mutex::default(),
            doubt: AtomicBool::new(false),
            is_measured: AtomicBool::new(false),
        }
    }
}

/// How far a reader has come.
#[derive(Clone, Default)]
pub(super) struct Progress {
    pub bookmark: Bookmark,
    /// The timestamp of each partition's last record.
    pub stamps_ms: BTreeMap<i32, i64>,
}

/// A reader's request for a plan.
pub(super) struct Request {
    /// `None` on a first start.
    pub from: Option<Bookmark>,
    pub trouble: Option<Trouble>,
    pub reply: Sender<(Plan, Arc<Fetcher>)>,
}

pub(super) struct Monitor {
    options: KafkaOptions,
    policies: Arc<PolicyCache>,
    surveyor: Surveyor,
    supervisor: Supervisor,
    agenda: Agenda,
    is_down: bool,
}

/// What the monitor keeps about one reader.
struct Entry {
    watch: Weak<Watch>,
    request: Option<Request>,
    served: Ticket,
    /// The ends in the last survey that was believed.
    ends: Offsets,
    short_since: Option<Instant>,
    /// For each partition, the oldest that the reader has yet to reach.
    milestones: BTreeMap<i32, Milestone>,
}

/// Where a partition ended at some time.
#[derive(Clone, Copy)]
struct Milestone {
    time_ms: i64,
    end: i64,
}

/// A reader as it was before a survey, whose ends therefore include all that it had read.
struct Visit<'a> {
    entry: &'a mut Entry,
    watch: Arc<Watch>,
    ticket: Ticket,
    read: Progress,
    is_measured: bool,
}

impl Monitor {
    /// `is_split` says that each partition has a reader of its own.
    pub fn new(
        options: &KafkaOptions,
        policies: Arc<PolicyCache>,
        is_split: bool,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            surveyor: Surveyor::new(&options.cluster, &options.topic)?,
            supervisor: Supervisor::new(&options.topic, is_split),
            options: options.clone(),
            policies,
            agenda: Agenda::default(),
            is_down: false,
        })
    }

    /// Runs for as long as more readers can come. Whoever wants a round unparks its thread.
    pub fn run(mut self, arrivals: &Receiver<Weak<Watch>>) {
        let mut entries = Vec::<Entry>::new();
        loop {
            match arrivals.try_recv() {
                Ok(watch) => entries.push(Entry::new(watch)),
                Err(TryRecvError::Disconnected) => return,
                Err(TryRecvError::Empty) => {
                    entries.retain(|entry| entry.watch.strong_count() > 0);
                    let start = Instant::now();
                    self.round(entries.iter_mut().filter_map(Entry::visit).collect(), start);
                    thread::sleep(SURVEY_SPACING.saturating_sub(start.elapsed()));
                    thread::park_timeout(if self.is_down {
                        RETRY_INTERVAL
                    } else {
                        SURVEY_INTERVAL
                    });
                }
            }
        }
    }

    fn round(&mut self, mut visits: Vec<Visit<'_>>, start: Instant) {
        self.surveyor.poll();
        self.supervisor.poll();
        if visits.is_empty() {
            return;
        }
        let is_wanted = |id| visits.iter().any(|it| it.watch.only.is_none_or(|only| id == only));
        let is_relied_on =
            visits.iter().any(|it| it.entry.request.is_some() || it.ticket != it.entry.served);
        let survey = match self.surveyor.survey(is_wanted, is_relied_on) {
            Ok(survey) => survey,
            Err(error) => {
                visits.iter().for_each(|visit| visit.watch.end.set_up(false));
                if error.is::<NoTopic>() {
                    self.agenda.suspect_all();
                }
                return self.report(Some(error));
            }
        };
        let watches: Vec<_> = visits.iter().map(|visit| &*visit.watch).collect();
        self.supervisor.supervise(&survey.view.leaders, &watches);
        let bearings = self.take_bearings(&visits, &survey);

        // Queries wait for the ends, so plans come last.
        visits.sort_by_key(|visit| visit.entry.request.is_some());
        let (mut intact, mut failure) = (Vec::new(), None);
        for mut visit in visits {
            let outcome = visit.believed_ends(&survey).and_then(|ends| {
                let is_intact = match visit.entry.request.is_some() {
                    true => self.plan(&mut visit, &survey, &ends).map(|()| true)?,
                    false => self.inspect(&mut visit, &survey, &ends, &bearings, start)?,
                };
                intact.extend(ends.0.into_keys().filter(|_| is_intact));
                Ok(())
            });
            visit.watch.end.set_up(outcome.is_ok());
            if visit.entry.short_since.is_some() {
                visit.entry.ends.0.keys().for_each(|&id| self.agenda.suspect(id));
            }
            failure = failure.or(outcome.err());
        }
        self.agenda.saw(intact.into_iter(), &survey.view.leaders);
        self.report(failure);
    }

    fn plan(
        &mut self,
        visit: &mut Visit<'_>,
        survey: &Survey,
        ends: &Offsets,
    ) -> anyhow::Result<()> {
        let Visit { entry, watch, .. } = visit;
        let request = entry.request.as_ref().ok_or_else(|| anyhow!("no plan was asked for"))?;
        let fetcher = self.supervisor.fetcher(&self.surveyor.trusted_cluster(), &survey.view)?;
        let (probe, options, policies) = (&mut self.surveyor.probe, &self.options, &*self.policies);
        let planner = Planner { probe, options, policies, survey, ends };
        let plan = planner.plan(request.from.as_ref(), request.trouble)?;

        *watch.progress.lock() =
            Progress { bookmark: plan.bookmark.clone(), ..Progress::default() };
        watch.doubt.store(false, Ordering::Relaxed);
        watch.is_measured.store(plan.gap.is_none(), Ordering::Relaxed);
        _ = request.reply.send((plan, fetcher));
        entry.request = None;
        entry.milestones.clear();
        // The lag should be known soon.
        thread::current().unpark();
        Ok(())
    }

    /// Reports the ends, and returns true, unless they are of another log than the one that was read.
    fn inspect(
        &mut self,
        visit: &mut Visit<'_>,
        survey: &Survey,
        ends: &Offsets,
        bearings: &Bearings,
        start: Instant,
    ) -> anyhow::Result<bool> {
        if !visit.is_measured {
            return Ok(false);
        }
        let (read, leaders) = (&visit.read.bookmark, &survey.view.leaders);
        let mut due = read.clone();
        due.witnesses.retain(|&id, _| self.agenda.is_due(id, leaders, start));
        due.tails.retain(|&id, _| self.agenda.is_due(id, leaders, start));
        let auditor = audit::Auditor { probe: &mut self.surveyor.probe, policies: &self.policies };
        let is_intact = auditor.contradiction(survey, ends, &due, false)?.is_none();
        if !is_intact || ends.0.len() != read.offsets.0.len() {
            visit.watch.doubt.store(true, Ordering::Relaxed);
        }
        if !is_intact {
            return Ok(false);
        }
        let mut progress = visit.watch.progress.lock();
        // These were read before the log was found intact, so they are of the same log.
        let is_vouched = |id| due.witnesses.contains_key(id) || bearings.in_place.contains(id);
        let vouched = read.tails.iter().filter(|(id, _)| is_vouched(id));
        progress.bookmark.witnesses.extend(vouched.map(|(&id, tail)| (id, tail.last)));
        visit.entry.pass_milestones(&mut progress.bookmark, ends, survey.time_ms);
        drop(progress);
        visit.watch.end.report(visit.ticket, ends.clone());
        visit.entry.served = visit.ticket;
        Ok(true)
    }

    fn take_bearings(&mut self, visits: &[Visit<'_>], survey: &Survey) -> Bearings {
        let mut next = BTreeMap::new();
        // A reader is about to get a plan for the log as it is now, whatever it was before.
        for visit in visits.iter().filter(|visit| visit.entry.request.is_some()) {
            for (id, offset) in survey.ends_of(visit.watch.only).unwrap_or_default().iter() {
                self.agenda.forget_landmark(id);
                next.insert(id, Landmark { time_ms: survey.time_ms, offset });
            }
        }
        for Visit { read, .. } in visits.iter().filter(|visit| visit.is_measured) {
            let measured =
                read.bookmark.offsets.iter().filter(|&(id, _)| survey.ends.get(id).is_some());
            next.extend(measured.map(|(id, offset)| {
                let after_last =
                    read.stamps_ms.get(&id).map_or(i64::MAX, |last| last.saturating_add(1));
                (id, Landmark { time_ms: survey.time_ms.min(after_last), offset })
            }));
        }
        let look_up = |times: Vec<_>| self.surveyor.probe.offsets_at(times.into_iter());
        let bearings = self.agenda.take_bearings(&next, look_up);
        let bearings = bearings.inspect_err(|error| debug!("{error:#}")).unwrap_or_default();
        bearings.moved.iter().for_each(|&id| self.agenda.suspect(id));
        bearings
    }

    /// Tells the log whether the cluster answered.
    fn report(&mut self, failure: Option<anyhow::Error>) {
        static THROTTLE: Throttle = Throttle::new(1, 10);
        let was_down = std::mem::replace(&mut self.is_down, failure.is_some());
        match failure {
            None if was_down => info!("Kafka is answering"),
            Some(error) if THROTTLE.admit().is_some() => warn!("waiting for Kafka: {error:#}"),
            Some(error) => debug!("waiting for Kafka: {error:#}"),
            None => {}
        }
    }
}

impl Entry {
    fn new(watch: Weak<Watch>) -> Self {
        Self {
            watch,
            request: None,
            served: Ticket::default(),
            ends: Offsets::default(),
            short_since: None,
            milestones: BTreeMap::new(),
        }
    }

    fn visit(&mut self) -> Option<Visit<'_>> {
        let watch = self.watch.upgrade()?;
        self.request = self.request.take().or_else(|| watch.request.lock().take());
        let is_measured = self.request.is_none() && watch.is_measured.load(Ordering::Relaxed);
        let (ticket, read) = (watch.end.requested(), watch.progress.lock().clone());
        Some(Visit { entry: self, watch, ticket, read, is_measured })
    }

    /// Notes in the bookmark when the reader last had all that each partition held.
    fn pass_milestones(&mut self, bookmark: &mut Bookmark, ends: &Offsets, time_ms: i64) {
        for (id, end) in ends.iter() {
            let newest = Milestone { time_ms, end };
            let pending = self.milestones.entry(id).or_insert(newest);
            let is_reached = |it: &Milestone| bookmark.offsets.get(id) >= Some(it.end);
            if let Some(reached) = [newest, *pending].into_iter().find(is_reached) {
                bookmark.caught_up_ms.insert(id, reached.time_ms);
                *pending = newest;
            }
        }
    }
}

impl Visit<'_> {
    /// A topic that is being changed may lack a partition for a moment, or have a shorter one. So
    /// less than was known is an error until it has lasted.
    fn believed_ends(&mut self, survey: &Survey) -> anyhow::Result<Offsets> {
        let Entry { request, ends: known, short_since, .. } = &mut *self.entry;
        let ends = survey.ends_of(self.watch.only)?;
        let from = request.as_ref().and_then(|request| request.from.as_ref());
        let read = &from.unwrap_or(&self.read.bookmark).offsets;
        match shortfall(read, &ends).or_else(|| shortfall(known, &ends)) {
            Some(less) if short_since.get_or_insert_with(Instant::now).elapsed() < DOUBT_TIME => {
                bail!("it seems that {less}, but a broker may be out of date")
            }
            Some(_) => {}
            None => *short_since = None,
        }
        known.clone_from(&ends);
        Ok(ends)
    }
}
