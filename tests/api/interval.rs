use std::future::poll_fn;
use std::pin::pin;
use std::time::Duration;

use unstall::time::MissedTickBehavior::{self, Burst, Delay, Skip};
use unstall::time::{Instant, Interval, interval, interval_at, sleep, timeout};

use crate::support::{LONG, MS, Probe, extreme_instants, panic_message};

const PERIOD: Duration = Duration::from_millis(10);

/// An interval whose first tick was due three and a half periods ago, and that instant.
fn overdue(behavior: MissedTickBehavior) -> (Interval, Instant) {
    let start = Instant::now() - 35 * MS;
    let mut ticks = interval_at(start, PERIOD);
    assert_eq!((ticks.period(), ticks.missed_tick_behavior()), (PERIOD, Burst));
    ticks.set_missed_tick_behavior(behavior);
    (ticks, start)
}

async fn assert_silent(ticks: &mut Interval) {
    let probe = Probe::default();
    assert!(probe.poll(pin!(ticks.tick())).is_pending());
    sleep(2 * MS).await;
    assert!(!probe.woken());
}

on_both_runtimes! {
    async fn ticks_at_once_and_then_without_drift() {
        interval(2 * LONG).tick().await;

        let period = Duration::from_nanos(250_001);
        let mut ticks = interval(period);
        let first = ticks.tick().await;
        for n in 1..20 {
            let due = poll_fn(|cx| ticks.poll_tick(cx)).await;
            assert_eq!(due, first + n * period);
            assert!(Instant::now() >= due);
        }
    }

    async fn the_deadline_is_that_of_the_next_tick() {
        for behavior in [Burst, Delay, Skip] {
            let (mut ticks, start) = overdue(behavior);
            assert_eq!(ticks.deadline(), start);
            for _ in 0..2 {
                let deadline = ticks.deadline();
                assert_eq!(ticks.tick().await, deadline);
                assert!(ticks.deadline() > deadline);
            }
            let later = Instant::now() + LONG;
            ticks.reset_at(later);
            assert_silent(&mut ticks).await;
            assert_eq!(ticks.deadline(), later);
        }
    }

    async fn burst_delivers_every_missed_tick() {
        let (mut ticks, start) = overdue(Burst);
        for n in 0..6 {
            assert_eq!(ticks.tick().await, start + n * PERIOD);
        }
    }

    async fn delay_restarts_from_the_late_tick() {
        let (mut ticks, start) = overdue(Delay);
        let before = Instant::now();
        assert_eq!(ticks.tick().await, start);
        let after = Instant::now();
        assert!((before + PERIOD..=after + PERIOD).contains(&ticks.tick().await));
    }

    async fn skip_goes_to_the_next_tick_of_the_schedule() {
        let (mut ticks, start) = overdue(Skip);
        let before = Instant::now();
        assert_eq!(ticks.tick().await, start);
        let after = Instant::now();
        let next = ticks.tick().await;
        assert!(before < next && next <= after + PERIOD);
        assert_eq!((next - start).as_nanos() % PERIOD.as_nanos(), 0);
    }

    async fn each_reset_moves_the_next_tick() {
        let mut ticks = interval_at(Instant::now() + 2 * LONG, PERIOD);
        let resets: [(fn(&mut Interval), _); 3] = [
            (Interval::reset, PERIOD),
            (Interval::reset_immediately, Duration::ZERO),
            (|ticks| ticks.reset_after(3 * MS), 3 * MS),
        ];
        for (reset, delay) in resets {
            let before = Instant::now();
            reset(&mut ticks);
            let expected = before + delay..=Instant::now() + delay;
            assert!(expected.contains(&ticks.tick().await));
        }
        let deadline = Instant::now() + MS;
        ticks.reset_at(deadline);
        assert_eq!([ticks.tick().await, ticks.tick().await], [deadline, deadline + PERIOD]);
    }

    async fn a_cancelled_tick_is_not_consumed() {
        let start = Instant::now() + 20 * MS;
        let mut ticks = interval_at(start, LONG);
        if Probe::default().poll(pin!(ticks.tick())).is_pending() {
            // It also moves to another task, whose waker must be the one that is woken.
            assert_eq!(unstall::spawn(async move { ticks.tick().await }).await.unwrap(), start);
        }
    }

    async fn extreme_periods_and_instants_neither_fire_nor_spin() {
        let [earliest, latest] = extreme_instants();
        for behavior in [Burst, Delay, Skip] {
            for start in [Instant::now(), Instant::now() - PERIOD] {
                let mut ticks = interval_at(start, Duration::MAX);
                ticks.set_missed_tick_behavior(behavior);
                assert_eq!(ticks.tick().await, start);
                assert_silent(&mut ticks).await;
                assert_eq!(ticks.period(), Duration::MAX);
            }
            let mut ticks = interval_at(earliest, Duration::MAX);
            ticks.set_missed_tick_behavior(behavior);
            ticks.tick().await;
            assert_silent(&mut ticks).await;
            ticks.reset();
            assert_silent(&mut ticks).await;
            ticks.reset_after(Duration::MAX);
            assert_silent(&mut ticks).await;
            ticks.reset_at(latest);
            assert_silent(&mut ticks).await;
        }
    }

    async fn an_interval_that_never_catches_up_yields() {
        let mut ticks = interval_at(extreme_instants()[0], Duration::from_nanos(1));
        let result: Result<(), _> = timeout(2 * MS, async { loop { ticks.tick().await; } }).await;
        result.unwrap_err();
    }

    async fn a_zero_period_panics() {
        assert!(panic_message(|| interval(Duration::ZERO)).contains("`period` must be non-zero"));
    }
}
