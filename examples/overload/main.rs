//! A server whose slow route has a class, a deadline and load shedding.
//!
//! It offers that route about its capacity and then five times as much, while it checks its health
//! on the same port. It stops after ten seconds.
//!
//! ```sh
//! cargo run --release --example overload --features axum,tower
//! ```

mod client;
mod work;

use std::num::NonZero;
use std::ops::Range;
use std::time::{Duration, Instant};
use std::{io, thread};

use axum::Router;
use axum::routing::get;
use unstall::compat::tower::{ClassLayer, DeadlineLayer, ShedLayer};
use unstall::net::TcpListener;
use unstall::runtime::Builder;
use unstall::task::Class;

use client::{Answer, Client};
use work::Work;

/// What a report takes on a core of its own.
const WORK: Duration = Duration::from_millis(20);
const DEADLINE: Duration = Duration::from_millis(500);
const CHECKS_PER_SECOND: f64 = 250.0;

fn app(reports: &Class, work: Work) -> Router {
    Router::new()
        .route("/report", get(async move || work.run().to_string()))
        // Each layer wraps what was added before it, so a request meets the last one first.
        .layer(ClassLayer::new(reports.clone()))
        .layer(DeadlineLayer::new(DEADLINE))
        .layer(ShedLayer::new(reports.clone(), WORK))
        .route("/health", get(async || "ok"))
}

/// A stretch of steady load, in milliseconds from the start. The queue settles before `counted`.
struct Phase {
    /// As a multiple of the capacity.
    load: f64,
    start: u64,
    counted: Range<u64>,
}

const NEAR_CAPACITY: [Phase; 3] = [
    Phase { load: 0.9, start: 0, counted: 300..1700 },
    Phase { load: 1.0, start: 1700, counted: 2000..3400 },
    Phase { load: 1.2, start: 3400, counted: 3700..5100 },
];
const OVERLOAD: Phase = Phase { load: 5.0, start: 5100, counted: 6100..9100 };

impl Phase {
    fn window(&self) -> Range<Duration> {
        Duration::from_millis(self.counted.start)..Duration::from_millis(self.counted.end)
    }

    fn arrivals(&self, per_second: f64) -> impl Iterator<Item = Duration> + use<> {
        let (start, end) = (Duration::from_millis(self.start), self.window().end);
        let due = move |index| start + Duration::from_secs_f64(f64::from(index) / per_second);
        (0..).map(due).take_while(move |&due| due < end)
    }

    /// Prints what became of the reports, and returns the timely answers a second.
    fn summarise(&self, reports: &[Answer]) -> f64 {
        let window = self.window();
        let rate = |wanted: fn(&Answer) -> bool| {
            let count = reports.iter().filter(|it| window.contains(&it.at) && wanted(it)).count();
            count as f64 / (window.end - window.start).as_secs_f64()
        };
        let timely = rate(|it| it.status == 200 && it.delay <= DEADLINE);
        let refused = rate(|it| it.status == 503);
        let late = rate(|it| it.status == 504 || (it.status == 200 && it.delay > DEADLINE));
        println!("{:>4.1} times {timely:>8.1} {refused:>8.1} {late:>8.1}", self.load);
        timely
    }
}

fn main() -> io::Result<()> {
    // Two at most, so that a few client threads can overload it on any machine.
    let workers = thread::available_parallelism().map_or(1, NonZero::get).min(2);
    let capacity = workers as f64 / WORK.as_secs_f64();
    let app = app(&Class::new("reports", 10), Work::lasting(WORK));

    let runtime = Builder::new_multi_thread().worker_threads(workers).build()?;
    let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0"))?;
    let address = listener.local_addr()?;
    runtime.spawn(unstall::compat::axum::serve(listener, app).into_future());

    println!("{workers} workers have a capacity of {capacity:.0} reports a second.\n");
    let phases = || NEAR_CAPACITY.iter().chain([&OVERLOAD]);
    let reports: Vec<_> = phases().flat_map(|it| it.arrivals(it.load * capacity)).collect();
    let checks: Vec<_> = phases().flat_map(|it| it.arrivals(CHECKS_PER_SECOND)).collect();
    let (reporter, checker) = (Client::connect(address, 100)?, Client::connect(address, 8)?);
    // Time for the client's threads to start.
    let start = Instant::now() + Duration::from_millis(100);
    let (reports, checks) = thread::scope(|scope| {
        let checks = scope.spawn(|| checker.get("/health", start, &checks));
        (reporter.get("/report", start, &reports), checks.join().expect("the client panicked"))
    });
    print_results(&reports?, &checks?);
    Ok(())
}

fn print_results(reports: &[Answer], checks: &[Answer]) {
    println!("      load   timely  refused     late  (answers a second)");
    let peak = NEAR_CAPACITY.iter().map(|it| it.summarise(reports)).fold(0.0, f64::max);
    let overloaded = OVERLOAD.summarise(reports);

    assert!(checks.iter().all(|it| it.status == 200), "a health check failed");
    // From the first moment of overload, before anything is refused.
    let meanwhile = checks.iter().filter(|it| it.at >= Duration::from_millis(OVERLOAD.start));
    let mut delays: Vec<_> = meanwhile.map(|it| it.delay).collect();
    delays.sort();
    let p99 = delays[(delays.len() * 99).div_ceil(100) - 1];

    println!("\nPeak of timely answers:     {peak:.1} a second");
    println!("At five times the capacity: {overloaded:.1} a second");
    println!("Ratio:                      {:.2} (target: at least 0.9)", overloaded / peak);
    println!("Health check p99 meanwhile: {p99:.2?} (target: under 5ms)");
}
