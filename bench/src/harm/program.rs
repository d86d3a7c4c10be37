//! Draws a program from a seed.
//!
//! Every program finishes on tokio. A poll holds one lock at most, and never across an await. It
//! blocks only on that lock, on a sleep or on a plain thread, and pipelines flow one way.

use std::time::Duration;

use fastrand::Rng;

pub const WORKERS: usize = 2;
pub const MOST_SITES: usize = 4;
/// The length of the quick polls that a site may mix with its own.
pub const QUICK: Duration = Duration::from_micros(20);

/// In multiples of what the workers can do.
const MOST_LOAD: f64 = 3.0;
/// How long a program should take on tokio, unless three of its longest polls take longer.
const USUAL_TIME: Duration = Duration::from_millis(800);
/// For one site. With more, the cost of spawning them would hide that of their polls.
const MOST_REQUESTS: usize = 10_000;

#[derive(Clone, Debug, PartialEq)]
pub struct Program {
    pub seed: u64,
    /// The time over which the work is offered.
    pub span: Duration,
    /// Of the one `std::sync::mpsc::sync_channel`.
    pub channel_capacity: usize,
    pub sites: Vec<Site>,
}

/// The tasks of one `spawn` call. They serve each request in one poll.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Site {
    pub requests: usize,
    pub poll: Duration,
    /// The quick requests for each that takes `poll`.
    pub quick_per_full: usize,
    pub body: Body,
    pub arrival: Arrival,
    /// A request that has queued for this long is answered without its work.
    pub shed_after: Option<Duration>,
    pub abort: Option<Abort>,
    /// What a poll holds, and for how many percent of its length.
    pub lock: Option<(Lock, u32)>,
    /// Whether polls send on the std channel.
    pub sends: bool,
    /// What it costs to build the site's thread-local, once on each thread.
    pub thread_local: Option<Duration>,
    pub holds_descriptors: bool,
    /// Whether all but the quick requests are served in `block_in_place`.
    pub in_place: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Body {
    Computes,
    Sleeps,
    /// Half of each.
    Both,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Arrival {
    /// A task spawns one for each request, all at once.
    Batch,
    /// A plain thread spawns a task for each request, at random times.
    Poisson,
    /// Each task serves a request, pauses, and serves the next.
    ClosedLoop { tasks: usize },
    /// The site before passes on one request in `every`, through a channel for each task.
    Stage { tasks: usize, every: usize, capacity: usize },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Abort {
    pub percent: u32,
    /// From when the task was due.
    pub after: Duration,
}

/// A program has one `std::sync::Mutex` and one `std::sync::RwLock`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lock {
    Mutex,
    Read,
    Write,
}

impl Program {
    pub fn new(seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed);
        // Drawn for the whole program, so that its sites meet at the same lock.
        let locks: &[Lock] = match random.u32(..6) {
            0 => &[Lock::Mutex],
            1 => &[Lock::Read, Lock::Read, Lock::Write],
            _ => &[],
        };
        let count = random.u32(1..=MOST_SITES as u32);
        let mut sites: Vec<_> = (0..count).map(|at| Site::draw(random, at == 0, locks)).collect();
        // `block_in_place` moves tokio's workers through hundreds of threads, each with its copy.
        if sites.iter().any(|site| site.in_place) {
            sites.iter_mut().for_each(|site| site.thread_local = None);
        }
        let span = size(random, &mut sites);
        Self { seed, span, channel_capacity: pick(random, &[4, 1024]), sites }
    }

    /// The work that is offered, over what the workers can do in the span. A sleep counts as work,
    /// since on tokio it takes a worker.
    pub fn load(&self) -> f64 {
        work(&self.sites).div_duration_f64(self.span) / WORKERS as f64
    }

    pub fn holds_descriptors(&self) -> bool {
        self.sites.iter().any(|site| site.holds_descriptors)
    }
}

impl Site {
    /// Leaves the numbers that depend on the other sites to `size`.
    fn draw(random: &mut Rng, is_first: bool, locks: &[Lock]) -> Self {
        let ms = Duration::from_millis;
        let poll = log_uniform(random, Duration::from_micros(10), Duration::from_secs(1));
        let mixes = poll > 5 * QUICK && chance(random, 30);
        let tasks = 1 << random.u32(0..=6);
        let arrival = match random.u32(..if is_first { 4 } else { 5 }) {
            0 => Arrival::Batch,
            1 => Arrival::ClosedLoop { tasks },
            2 | 3 => Arrival::Poisson,
            _ => Arrival::Stage { tasks, every: 1, capacity: pick(random, &[1, 16]) },
        };
        let sheds = !matches!(arrival, Arrival::ClosedLoop { .. }) && chance(random, 25);
        let aborts = !matches!(arrival, Arrival::Stage { .. }) && chance(random, 15);
        let lock = (!locks.is_empty() && chance(random, 75)).then(|| match pick(random, locks) {
            Lock::Read => (Lock::Read, pick(random, &[50, 90])),
            exclusive => (exclusive, pick(random, &[5, 20, 50])),
        });
        let in_place = chance(random, 10);
        Self {
            requests: 0,
            poll,
            quick_per_full: if mixes { pick(random, &[1, 9, 49]) } else { 0 },
            body: pick(random, &[Body::Computes, Body::Computes, Body::Sleeps, Body::Both]),
            arrival,
            shed_after: sheds.then(|| log_uniform(random, ms(20), ms(200))),
            abort: aborts.then(|| Abort {
                percent: pick(random, &[25, 50, 90]),
                after: log_uniform(random, ms(5), ms(200)),
            }),
            lock,
            sends: chance(random, 12),
            thread_local: chance(random, 12).then(|| log_uniform(random, ms(5), ms(50))),
            // In `block_in_place`, tokio would run out of them too.
            holds_descriptors: !in_place && chance(random, 15),
            in_place,
        }
    }

    /// The requests that take `poll`. The others are quick.
    pub fn full_requests(&self) -> usize {
        self.requests.div_ceil(self.quick_per_full + 1)
    }

    pub fn work(&self) -> Duration {
        let full = self.full_requests();
        self.poll * full as u32 + QUICK * (self.requests - full) as u32
    }
}

/// Draws a load, gives each site the requests for its share of it, and returns the span.
fn size(random: &mut Rng, sites: &mut [Site]) -> Duration {
    let (least, most) = pick(random, &[(0.1, 1.0), (1.0, MOST_LOAD)]);
    let load = least + (most - least) * random.f64();
    let time = sites.iter().map(|site| 3 * site.poll).fold(USUAL_TIME, Duration::max);
    let span = time.div_f64(load.max(1.0));

    let weights: Vec<_> = sites.iter().map(|_| random.u32(1..=4)).collect();
    let per_weight = span.mul_f64(load * WORKERS as f64) / weights.iter().sum::<u32>();
    let mut upstream: usize = 0;
    for (site, weight) in sites.iter_mut().zip(weights) {
        let round = site.poll + QUICK * site.quick_per_full as u32;
        let rounds = (per_weight * weight).div_duration_f64(round).round() as usize;
        site.requests = (rounds.max(1) * (site.quick_per_full + 1)).min(MOST_REQUESTS);
        if let Arrival::Stage { every, .. } = &mut site.arrival {
            *every = upstream.div_ceil(site.requests);
            site.requests = upstream.div_ceil(*every);
        }
        if let Arrival::ClosedLoop { tasks } | Arrival::Stage { tasks, .. } = &mut site.arrival {
            *tasks = site.requests.min(*tasks);
        }
        upstream = site.requests;
    }
    // Rounding up to whole requests may have raised the load.
    span.max(work(sites).div_f64(MOST_LOAD * WORKERS as f64))
}

fn work(sites: &[Site]) -> Duration {
    sites.iter().map(Site::work).sum()
}

pub fn chance(random: &mut Rng, percent: u32) -> bool {
    random.u32(..100) < percent
}

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.u32(..choices.len() as u32) as usize]
}

fn log_uniform(random: &mut Rng, least: Duration, most: Duration) -> Duration {
    least.mul_f64(most.div_duration_f64(least).powf(random.f64()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_seed_gives_one_program() {
        assert_eq!(Program::new(17), Program::new(17));
        assert_ne!(Program::new(17).sites, Program::new(18).sites);
    }

    #[test]
    fn every_feature_occurs_within_200_seeds() {
        let features: &[fn(&Site) -> bool] = &[
            |it| it.poll < Duration::from_micros(20),
            |it| it.poll > Duration::from_millis(500),
            |it| it.quick_per_full > 0,
            |it| it.body == Body::Computes,
            |it| it.body == Body::Sleeps,
            |it| it.body == Body::Both,
            |it| it.arrival == Arrival::Batch,
            |it| it.arrival == Arrival::Poisson,
            |it| matches!(it.arrival, Arrival::ClosedLoop { .. }),
            |it| matches!(it.arrival, Arrival::Stage { .. }),
            |it| it.shed_after.is_some(),
            |it| it.abort.is_some(),
            |it| matches!(it.lock, Some((Lock::Mutex, _))),
            |it| matches!(it.lock, Some((Lock::Read, _))),
            |it| matches!(it.lock, Some((Lock::Write, _))),
            |it| it.sends,
            |it| it.thread_local.is_some(),
            |it| it.holds_descriptors,
            |it| it.in_place,
        ];
        for seeds in [0..200, 1000..1200] {
            let programs: Vec<_> = seeds.map(Program::new).collect();
            for (index, has) in features.iter().enumerate() {
                assert!(programs.iter().flat_map(|it| &it.sites).any(has), "feature {index}");
            }
            assert!(
                (1..=MOST_SITES).all(|count| programs.iter().any(|it| it.sites.len() == count))
            );
            assert!(programs.iter().any(|it| it.load() < 0.3));
            assert!(programs.iter().any(|it| it.load() > 2.5));
        }
    }

    #[test]
    fn programs_are_short() {
        let seconds = |seed| {
            let program = Program::new(seed);
            assert!(program.load() < MOST_LOAD + 0.001, "{program:?}");
            program.span.as_secs_f64() * program.load().max(1.0)
        };
        let all: Vec<_> = (0..1000).map(seconds).collect();
        assert!(all.iter().all(|&it| it < 5.0));
        assert!(all.iter().sum::<f64>() < 1200.0);
    }
}
