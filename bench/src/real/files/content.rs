//! What the file server serves, in sizes that give its requests the same lengths on any machine.

use std::path::Path;
use std::{fs, io};

use sha_crypt::{Params, PasswordHasher, ShaCrypt};

use crate::real::http::{PASSWORD, USER};

pub const ZIPPED_FILES: usize = 54;
/// The search finds one file in each of this many folders.
pub const FOUND: usize = 5;
const FILES_PER_FOLDER: usize = 100;
const SMALL_FILE_BYTES: usize = 4 << 10;

/// The times of a zip, a search and a password on the idle server, in nanoseconds.
const LENGTHS: [f64; 3] = [55e6, 7e6, 2.4e6];
const TOLERANCE: f64 = 0.05;

/// The bytes of each zipped file, the folders that are searched, and the rounds of the password's hash.
#[derive(Clone, Copy)]
pub struct Sizes([usize; 3]);

impl Sizes {
    pub const FIRST_GUESS: Self = Self([64 << 10, 120, 5000]);

    /// Those of the tree under `root`, if it is whole.
    pub fn read(root: &Path) -> Option<Self> {
        let text = fs::read_to_string(root.join("sizes")).ok()?;
        let sizes: Result<Vec<_>, _> = text.split(' ').map(str::parse).collect();
        Some(Self(sizes.ok()?.try_into().ok()?))
    }

    /// Better sizes, unless the requests' `times` with these are close enough.
    pub fn corrected(self, times: [f64; 3]) -> Option<Self> {
        let factors: [f64; 3] = std::array::from_fn(|at| LENGTHS[at] / times[at]);
        let sizes = std::array::from_fn(|at| (self.0[at] as f64 * factors[at]) as usize);
        factors.iter().any(|factor| (factor - 1.0).abs() > TOLERANCE).then_some(Self(sizes))
    }

    /// For `--auth`.
    pub fn account(self) -> io::Result<String> {
        let rounds = Params::new(self.0[2] as u32).map_err(io::Error::other)?;
        let hash = ShaCrypt::from(rounds).hash_password_with_salt(PASSWORD.as_bytes(), b"salt");
        Ok(format!("{USER}:{}@/:rw", hash.map_err(io::Error::other)?))
    }

    pub fn write_tree(self, root: &Path) -> io::Result<()> {
        let Self([zipped_bytes, folders, rounds]) = self;
        if root.exists() {
            fs::remove_dir_all(root)?;
        }
        for number in 0..folders.max(FOUND) {
            let folder = root.join(format!("searched/folder-{number}"));
            fs::create_dir_all(&folder)?;
            (0..FILES_PER_FOLDER)
                .try_for_each(|it| fs::write(folder.join(format!("file-{it}.txt")), ""))?;
            if number < FOUND {
                fs::write(folder.join("needle.txt"), "")?;
            }
        }
        fs::create_dir(root.join("zipped"))?;
        for number in 0..ZIPPED_FILES {
            fs::write(
                root.join(format!("zipped/{number}.txt")),
                text(number as u64, zipped_bytes),
            )?;
        }
        fs::write(root.join("small.txt"), small_file())?;
        fs::write(root.join("sizes"), format!("{zipped_bytes} {folders} {rounds}"))?;
        // So that no sample runs while the kernel writes the tree to the disk.
        crate::real::system::flush(root)
    }
}

pub fn small_file() -> Vec<u8> {
    text(0, SMALL_FILE_BYTES)
}

/// Compresses about as well as a log does.
fn text(seed: u64, length: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed);
    let field = || format!("field{}={};", random.u8(..16), random.u32(..1 << 20)).into_bytes();
    std::iter::repeat_with(field).flatten().take(length).collect()
}
