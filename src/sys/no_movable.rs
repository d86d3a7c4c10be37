//! For systems on which a source stays with its first poller.

use std::io;

use mio::event::Source;
use mio::{Interest, Token};

use super::Registry;

pub(crate) const SUPPORTED: bool = false;

pub(crate) trait Pollable: Source {}

impl<S: Source> Pollable for S {}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Movable {}

impl Movable {
    pub(crate) fn of(_: &impl Pollable, _: Interest) -> Option<Self> {
        None
    }

    pub(crate) fn add_to(self, _: &Registry, _: Token) -> io::Result<()> {
        match self {}
    }

    pub(crate) fn remove_from(self, _: &Registry) -> io::Result<()> {
        match self {}
    }
}
