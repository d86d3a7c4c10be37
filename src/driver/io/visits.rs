//! Moves active sources to one poller, the *host*, while that gathers them, and back afterwards.
//! `scheduler/gathering.rs` says when and why.
//!
//! A source keeps its entry at home, which is where it is deregistered and shut down. During a visit the
//! host has a second entry with the same readiness, and the kernel reports to that one.
//!
//! # Why nothing is lost
//!
//! A source is added to its new poller before it leaves the old one. The new one then reports all that it
//! is ready for, so an event that was on its way from the old one no longer matters.
//!
//! Both moves happen under the home table's lock, which deregistration takes first. So the descriptor is
//! open throughout. The host's lock may be taken under a home's, and never the other way round.

use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock, Weak};

use crossbeam_utils::CachePadded;
use mio::Token;

use super::Reactor;
use crate::sys::movable::Movable;

/// A move takes two system calls and a wake-up, which a connection that lives for one request would
/// never repay. So a source moves at this event, counted while the host gathers.
const EVENTS_BEFORE_A_VISIT: u8 = 4;

/// Where an entry's source is polled.
pub(super) enum Place {
    Fixed,
    Home {
        movable: Movable,
        events: u8,
    },
    /// At the host, which knows it as `guest`.
    Away {
        movable: Movable,
        guest: Token,
    },
    /// Here, for the entry `token` of another reactor.
    Guest {
        home: Weak<Reactor>,
        token: Token,
    },
}

impl Place {
    pub(super) fn new(movable: Option<Movable>) -> Self {
        movable.map_or(Self::Fixed, |movable| Self::Home { movable, events: 0 })
    }
}

/// A reactor's part in this. The atomics are only hints.
#[derive(Default)]
pub(super) struct Visits {
    /// Of every reactor but the host.
    host: OnceLock<Arc<Reactor>>,
    /// Of the host.
    is_gathering: CachePadded<AtomicBool>,
    guests: AtomicUsize,
}

impl Visits {
    pub(super) fn guests(&self) -> usize {
        self.guests.load(Relaxed)
    }
}

impl Reactor {
    /// Lets this reactor's sources visit `host`, which is open.
    pub(crate) fn set_host(&self, host: Arc<Reactor>) {
        self.visits.host.get_or_init(|| host);
    }

    #[inline]
    fn is_gathering(&self) -> bool {
        self.visits.is_gathering.load(Relaxed)
    }

    pub(crate) fn set_gathering(&self, is_gathering: bool) {
        self.visits.is_gathering.store(is_gathering, Relaxed);
    }

    /// Moves those of the sources that have just had events which belong elsewhere by now.
    #[inline]
    pub(crate) fn relocate(self: &Arc<Self>, tokens: impl Iterator<Item = Token>) {
        match self.visits.host.get() {
            Some(host) if host.is_gathering() => tokens.for_each(|it| self.send_away(it, host)),
            None if self.visits.guests() > 0 && !self.is_gathering() => {
                tokens.for_each(|it| self.send_home(it));
            }
            _ => {}
        }
    }

    /// A source that cannot move works as well where it is.
    fn send_away(self: &Arc<Self>, token: Token, host: &Reactor) {
        let mut table = self.table.lock();
        let Some(entry) = table.find_mut(token).filter(|it| !it.is_tied()) else { return };
        let Place::Home { movable, ref mut events } = entry.place else { return };
        *events = (*events + 1) % EVENTS_BEFORE_A_VISIT;
        if *events > 0 {
            return;
        }
        let place = Place::Guest { home: Arc::downgrade(self), token };
        let Ok(guest) = host.insert(&entry.readiness, place) else { return };
        if movable.add_to(host.registry(), guest).is_err() {
            host.remove(guest);
            return;
        }
        host.visits.guests.fetch_add(1, Relaxed);
        entry.place = Place::Away { movable, guest };
        let _ = movable.remove_from(self.registry());
    }

    fn send_home(&self, guest: Token) {
        let found = self.table.lock().find_mut(guest).and_then(|entry| match &entry.place {
            Place::Guest { home, token } => Some((home.clone(), *token)),
            _ => None,
        });
        let Some((home, token)) = found.and_then(|(home, token)| Some((home.upgrade()?, token)))
        else {
            return;
        };
        if let Some(entry) = home.table.lock().find_mut(token)
            && let Place::Away { movable, guest } = entry.place
            && movable.add_to(home.registry(), token).is_ok()
        {
            entry.place = Place::new(Some(movable));
            let _ = home.end_visit(movable, guest);
        }
    }

    /// Takes one of this reactor's sources out of the host.
    pub(super) fn end_visit(&self, movable: Movable, guest: Token) -> io::Result<()> {
        let host = self.visits.host.get().expect("a source that is away has a host");
        host.remove(guest);
        host.visits.guests.fetch_sub(1, Relaxed);
        movable.remove_from(host.registry())
    }
}

#[cfg(all(test, target_os = "linux", feature = "net"))]
#[cfg(not(any(unstall_loom, mio_unsupported_force_poll_poll)))]
mod tests {
    use std::io::Write;
    use std::sync::Arc;

    use mio::net::UnixStream;

    use super::*;
    use crate::driver::io::{Interest, Readiness, Ready};
    use crate::driver::time::Clock;
    use crate::driver::{Driver, WakeList};

    struct Scene {
        host: Driver,
        home: Driver,
        socket: UnixStream,
        peer: UnixStream,
        readiness: Arc<Readiness>,
        token: Token,
    }

    const AT_HOME: [bool; 2] = [false, true];
    const AT_HOST: [bool; 2] = [true, false];

    impl Scene {
        fn gathering() -> Self {
            let clock = Arc::new(Clock::new(false));
            let [host, home] = [(); 2].map(|()| Driver::new(clock.clone(), 1).unwrap());
            let (mut socket, peer) = UnixStream::pair().unwrap();
            let (reactor, readiness) =
                (&home.handle().reactor, Readiness::new(Ready::EMPTY).into());
            reactor.set_host(host.handle().reactor.clone());
            host.handle().reactor.set_gathering(true);
            let movable = Movable::of(&socket, mio::Interest::READABLE);
            let token = reactor.register(&mut socket, Interest::READABLE, &readiness, movable);
            Self { host, home, socket, peer, readiness, token: token.unwrap() }
        }

        fn away() -> Self {
            let mut scene = Self::gathering();
            (0..EVENTS_BEFORE_A_VISIT).for_each(|_| assert_eq!(scene.send(), AT_HOME));
            scene
        }

        /// Whether the host, and then the home, reports the socket.
        fn look(&mut self) -> [bool; 2] {
            [&mut self.host, &mut self.home].map(|driver| {
                driver.check(&mut WakeList::new());
                let seen = self.readiness.check(Ready::READABLE);
                seen.map(|event| self.readiness.clear(event.unwrap(), Ready::ALL)).is_ready()
            })
        }

        fn send(&mut self) -> [bool; 2] {
            self.peer.write_all(b"x").unwrap();
            self.look()
        }
    }

    #[test]
    fn an_active_source_visits_the_host_and_comes_back() {
        let mut scene = Scene::away();
        assert_eq!(scene.look(), AT_HOST, "the unread bytes are reported again");
        assert_eq!(scene.send(), AT_HOST);
        let residents = [&scene.host, &scene.home].map(|it| it.handle().reactor.residents());
        assert_eq!(residents, [0, 1]);

        scene.host.handle().reactor.set_gathering(false);
        assert_eq!(scene.send(), [true, true]);
        (0..2 * EVENTS_BEFORE_A_VISIT).for_each(|_| assert_eq!(scene.send(), AT_HOME));
        assert!(!scene.host.handle().reactor.must_poll());
    }

    #[test]
    fn deregistering_a_source_that_is_away_takes_it_out_of_both() {
        let mut scene = Scene::away();
        scene.home.handle().reactor.deregister(&mut scene.socket, scene.token).unwrap();
        assert_eq!(scene.send(), [false, false]);
        assert_eq!(Arc::strong_count(&scene.readiness), 1);
        let movable = Movable::of(&scene.socket, mio::Interest::READABLE).unwrap();
        for driver in [scene.host, scene.home] {
            movable.add_to(driver.handle().reactor.registry(), Token(0)).unwrap();
        }
    }

    #[test]
    fn a_host_that_is_shutting_down_takes_no_guest() {
        let mut scene = Scene::gathering();
        scene.host.handle().end_waits(&mut WakeList::new());
        (0..2 * EVENTS_BEFORE_A_VISIT).for_each(|_| assert_eq!(scene.send(), AT_HOME));
    }
}
