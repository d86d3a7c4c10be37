//! Loom models of the parker, through a whole driver.

use std::io;
use std::sync::Arc;

use mio::event::Source;
use mio::{Registry, Token};

use super::io::{Interest, Reactor, Ready};
use super::{Driver, WaitPlace, WakeList};
use crate::driver::time::Clock;
use crate::io::Registration;
use crate::model::{check, share, spawn};
use crate::primitive::atomic::AtomicBool;
use crate::primitive::atomic::Ordering::Relaxed;

/// A source that the system never hears of.
struct Silent;

impl Source for Silent {
    fn register(&mut self, _: &Registry, _: Token, _: mio::Interest) -> io::Result<()> {
        Ok(())
    }

    fn reregister(&mut self, _: &Registry, _: Token, _: mio::Interest) -> io::Result<()> {
        Ok(())
    }

    fn deregister(&mut self, _: &Registry) -> io::Result<()> {
        Ok(())
    }
}

fn add_source(reactor: Arc<Reactor>) {
    Registration::with_reactor(reactor, &mut Silent, Interest::READABLE, Ready::EMPTY).unwrap();
}

fn driver() -> Driver {
    Driver::new(Arc::new(Clock::new(false)), 1).unwrap()
}

/// Each notifier leaves a message that orders no memory, and the sleeper parks until it has all.
fn sleep_until_notified_by(notifiers: usize, place: WaitPlace) {
    let mut driver = driver();
    if place == WaitPlace::Poller {
        add_source(driver.handle().reactor.clone());
        // Uses up the permit that came with the source.
        driver.park(&mut WakeList::new(), || ());
    }
    let notify = |_| {
        let (parker, message) = (driver.handle().parker.clone(), share(AtomicBool::new(false)));
        let notifier = spawn(move || {
            message.store(true, Relaxed);
            parker.unpark();
        });
        (notifier, message)
    };
    let (notifiers, messages): (Vec<_>, Vec<_>) = (0..notifiers).map(notify).unzip();
    while !messages.iter().all(|message| message.load(Relaxed)) {
        driver.park(&mut WakeList::new(), || ());
    }
    notifiers.into_iter().for_each(|notifier| notifier.join());
}

/// The standby may take the wake out of the poller before the worker has heard it.
#[test]
fn a_wake_that_a_standby_takes_still_reaches_the_worker() {
    check(3, || {
        let (mut driver, message) = (driver(), share(AtomicBool::new(false)));
        add_source(driver.handle().reactor.clone());
        driver.park(&mut WakeList::new(), || ());
        let (parker, handle) = (driver.handle().parker.clone(), driver.handle().clone());
        let notifier = spawn(move || {
            message.store(true, Relaxed);
            parker.unpark();
        });
        let standby = spawn(move || _ = handle.take_event(&mut WakeList::new()));
        while !message.load(Relaxed) {
            driver.park(&mut WakeList::new(), || ());
        }
        [notifier, standby].into_iter().for_each(|thread| thread.join());
    });
}

#[test]
fn nobody_sleeps_while_a_permit_remains() {
    check(4, || sleep_until_notified_by(1, WaitPlace::WakeFlag));
    check(4, || sleep_until_notified_by(1, WaitPlace::Poller));
}

#[test]
fn permits_that_merge_publish_what_both_givers_did() {
    check(3, || sleep_until_notified_by(2, WaitPlace::WakeFlag));
    check(3, || sleep_until_notified_by(2, WaitPlace::Poller));
}

#[test]
fn a_first_source_calls_the_worker_away_from_the_flag() {
    check(4, || {
        let mut driver = Driver::unopened(Arc::new(Clock::new(false)), 1).unwrap();
        let reactor = driver.handle().reactor.clone();
        let adder = spawn(move || {
            assert!(reactor.try_open());
            add_source(reactor);
        });
        while !driver.handle().reactor.must_poll() {
            driver.park(&mut WakeList::new(), || ());
        }
        adder.join();
    });
}

/// A turn reads the messages, and the host then waits for its callback unless the turn left a permit.
#[test]
fn a_notification_is_seen_by_a_turn_or_told_to_the_host_once() {
    check(3, || {
        let (driver, calls) = (driver(), Arc::new(std::sync::atomic::AtomicUsize::new(0)));
        let (parker, counted) = (driver.handle().parker.clone(), calls.clone());
        parker.set_host_callback(Arc::new(move || _ = counted.fetch_add(1, Relaxed)));
        let messages = [(); 2].map(|()| share(AtomicBool::new(false)));
        let notifiers = messages.map(|message| {
            let parker = parker.clone();
            spawn(move || (message.store(true, Relaxed), parker.unpark()).1)
        });
        parker.return_from_host();
        let has_seen_all = messages.iter().all(|message| message.load(Relaxed));
        let is_behind = parker.go_to_host();
        notifiers.into_iter().for_each(|notifier| notifier.join());
        assert!(has_seen_all || is_behind || calls.load(Relaxed) == 1);
        assert!(calls.load(Relaxed) <= 1);
        parker.return_from_host();
    });
}
