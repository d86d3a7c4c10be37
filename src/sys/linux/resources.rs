//! Reads memory and CPU limits from `/proc` and from control groups of either version.

use std::ffi::CStr;
use std::io::Write;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::Duration;

use super::procfs;
use super::seccomp::{self, Calls};
use crate::sys::resources::{CpuQuota, Memory};

/// Room for the path of a control group, or for a line that holds one.
const PATH_BYTES: usize = libc::PATH_MAX as usize;

/// Opens the file whose path is `parts`, joined.
fn open(parts: &[&[u8]]) -> Option<OwnedFd> {
    let mut path = [0u8; PATH_BYTES];
    let mut rest = &mut path[..PATH_BYTES - 1];
    parts.iter().try_for_each(|part| rest.write_all(part)).ok()?;
    seccomp::permit(Calls::Open).ok()?;
    procfs::open(CStr::from_bytes_until_nul(&path).ok()?).ok()
}

/// Reads the start of that file. Empty on any error.
fn read<'a>(parts: &[&[u8]], buffer: &'a mut [u8]) -> &'a str {
    let bytes = open(parts).and_then(|file| procfs::read_at(file.as_fd(), 0, buffer).ok());
    bytes.and_then(|bytes| str::from_utf8(bytes).ok()).unwrap_or_default()
}

/// Visits the lines of that file, however many it has.
fn visit_lines(parts: &[&[u8]], mut visit: impl FnMut(&str)) {
    let Some(file) = open(parts) else { return };
    let (mut buffer, mut offset) = ([0; PATH_BYTES], 0);
    while let Ok(bytes) = procfs::read_at(file.as_fd(), offset, &mut buffer)
        && let Some(end) = bytes.iter().rposition(|&byte| byte == b'\n')
    {
        bytes[..end].split(|&byte| byte == b'\n').flat_map(str::from_utf8).for_each(&mut visit);
        offset += end + 1;
    }
}

/// The number on the line that starts with the word `name`.
fn field(text: &str, name: &str) -> Option<u64> {
    let mut lines = text.lines().map(str::split_ascii_whitespace);
    lines
        .find_map(|mut words| words.next().filter(|&word| word == name).and(words.next()))?
        .parse()
        .ok()
}

/// The folder of one control group.
struct Group<'a>([&'a [u8]; 3]);

impl Group<'_> {
    fn read<'a>(&self, file: &str, buffer: &'a mut [u8]) -> &'a str {
        let [mount, controller, path] = self.0;
        read(&[mount, controller, path, b"/", file.as_bytes()], buffer)
    }

    /// `None` for `max` and `-1` too, which mean no limit.
    fn number(&self, file: &str) -> Option<u64> {
        self.read(file, &mut [0; 32]).trim().parse().ok()
    }

    /// The sum of some figures of `memory.stat`.
    fn stat(&self, names: &[&str]) -> u64 {
        let ([mount, controller, path], mut sum) = (self.0, 0);
        visit_lines(&[mount, controller, path, b"/memory.stat"], |line| {
            sum += names.iter().filter_map(|name| field(line, name)).sum::<u64>();
        });
        sum
    }

    /// What the kernel would take back from its caches counts as left.
    fn memory(&self) -> Option<Memory> {
        // Above `memory.high` a group is slowed to a crawl.
        let limits = ["memory.max", "memory.high"].into_iter().filter_map(|it| self.number(it));
        let (total, usage, cached) = if let Some(total) = limits.min() {
            let cached = self.stat(&["active_file", "inactive_file", "slab_reclaimable"]);
            (total, "memory.current", cached)
        } else {
            // The first version writes no limit as a number near the largest.
            let total = self.number("memory.limit_in_bytes").filter(|&total| total < 1 << 62)?;
            // It does not say how much of the kernel's share is caches, but only they grow large.
            let kernel = self.number("memory.kmem.usage_in_bytes").unwrap_or(0);
            let files = self.stat(&["total_active_file", "total_inactive_file"]);
            (total, "memory.usage_in_bytes", files + kernel)
        };
        let used = self.number(usage).unwrap_or(0).saturating_sub(cached);
        Some(Memory { total, left: total.saturating_sub(used) })
    }

    fn cpu_quota(&self) -> Option<CpuQuota> {
        let mut buffer = [0; 64];
        let (time, period) = match self.read("cpu.max", &mut buffer).trim().split_once(' ') {
            Some((time, period)) => (time.parse().ok()?, period.parse().ok()?),
            None => (self.number("cpu.cfs_quota_us")?, self.number("cpu.cfs_period_us")?),
        };
        let (time, period) = (Duration::from_micros(time), Duration::from_micros(period));
        (!time.is_zero() && !period.is_zero()).then_some(CpuQuota { time, period })
    }
}

/// Visits the groups that limit a process by `controller`: its own, and those above it. `membership`
/// is the path of its `/proc/self/cgroup`. In a container only the top ones may be there, under other names.
fn visit_groups(
    mount: &[u8],
    membership: &[u8],
    controller: &str,
    mut visit: impl FnMut(Group<'_>),
) {
    visit_lines(&[membership], |line| {
        let mut parts = line.splitn(3, ':').skip(1);
        let Some((controllers, path)) = parts.next().zip(parts.next()) else { return };
        if controllers.is_empty() || controllers.split(',').any(|it| it == controller) {
            for path in Path::new(path).ancestors() {
                visit(Group([mount, controllers.as_bytes(), path.as_os_str().as_bytes()]));
            }
        }
    });
}

fn visit_own_groups(cgroup: Option<&Path>, controller: &str, mut visit: impl FnMut(Group<'_>)) {
    if let Some(folder) = cgroup {
        return visit(Group([folder.as_os_str().as_bytes(), b"", b""]));
    }
    visit_groups(b"/sys/fs/cgroup/", b"/proc/self/cgroup", controller, visit);
}

/// The bytes of the resident set that no file backs.
pub(crate) fn resident() -> Option<u64> {
    let mut buffer = [0; 128];
    let words = read(&[b"/proc/self/statm"], &mut buffer).split(' ');
    let mut pages = words.skip(1).map(|word| word.parse::<u64>().ok());
    // SAFETY: the call takes no pointer.
    let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as u64;
    Some(pages.next()??.saturating_sub(pages.next()??) * page)
}

pub(crate) fn memory(cgroup: Option<&Path>) -> Option<Memory> {
    let mut buffer = [0; 256];
    let machine = read(&[b"/proc/meminfo"], &mut buffer);
    let machine = field(machine, "MemTotal:").zip(field(machine, "MemAvailable:"));
    let mut least = machine.map(|(total, left)| Memory { total: total << 10, left: left << 10 });
    visit_own_groups(cgroup, "memory", |group| {
        least = least.into_iter().chain(group.memory()).min_by_key(|memory| memory.left);
    });
    least
}

pub(crate) fn cpu_quota(cgroup: Option<&Path>) -> Option<CpuQuota> {
    let mut least: Option<CpuQuota> = None;
    visit_own_groups(cgroup, "cpu", |group| {
        let both = least.into_iter().chain(group.cpu_quota());
        least = both.min_by(|one, other| one.cores().total_cmp(&other.cores()));
    });
    least
}

pub(crate) fn process_cpu_time() -> Option<Duration> {
    seccomp::permit(Calls::CpuClock).ok()?;
    super::read_clock(libc::CLOCK_PROCESS_CPUTIME_ID)
}

#[cfg(all(test, not(unstall_loom)))]
mod tests {
    use std::fs;

    use super::*;

    /// What each group that limits the process has left, and its quota in cores.
    fn limits(name: &str, membership: &str, files: &[(&str, &str)]) -> (Vec<u64>, Vec<f64>) {
        let mount = std::env::temp_dir().join(format!("unstall-{name}-{}/", std::process::id()));
        for (path, text) in files.iter().chain([&("membership", membership)]) {
            fs::create_dir_all(mount.join(path).parent().unwrap()).unwrap();
            fs::write(mount.join(path), text).unwrap();
        }
        let (mut left, mut cores, at) = (Vec::new(), Vec::new(), mount.as_os_str().as_bytes());
        let membership = &[at, b"membership"].concat();
        visit_groups(at, membership, "memory", |it| left.extend(it.memory().map(|it| it.left)));
        visit_groups(at, membership, "cpu", |it| cores.extend(it.cpu_quota().map(CpuQuota::cores)));
        fs::remove_dir_all(mount).unwrap();
        (left, cores)
    }

    #[test]
    fn limits_of_the_second_version_are_found_above_the_own_group_too() {
        let files = [
            ("pod/app:1/memory.max", "max\n"),
            ("pod/app:1/cpu.max", "50000 100000\n"),
            ("pod/memory.max", "1000\n"),
            ("pod/memory.current", "900\n"),
            ("pod/memory.stat", "anon 600\ninactive_file 200\nactive_file 100\n"),
            ("pod/cpu.max", "max 100000\n"),
        ];
        assert_eq!(limits("v2", "0::/pod/app:1\n", &files), (vec![400], vec![0.5]));
    }

    #[test]
    fn the_lower_limit_counts_and_the_kernels_caches_do_not() {
        let stat =
            format!("{}slab_reclaimable 500\nslab_unreclaimable 50\n", "other 1\n".repeat(900));
        let files = [
            ("memory.max", "2000\n"),
            ("memory.high", "1000\n"),
            ("memory.current", "900\n"),
            ("memory.stat", &stat),
        ];
        assert_eq!(limits("high", "0::/\n", &files).0, [600]);
    }

    #[test]
    fn a_controller_is_found_at_the_end_of_a_long_list() {
        let files = [
            ("memory/memory.limit_in_bytes", "1000\n"),
            ("memory/memory.usage_in_bytes", "900\n"),
            ("memory/memory.kmem.usage_in_bytes", "500\n"),
        ];
        let pod = "kubepods/".repeat(80);
        let membership = format!("2:pids:/{pod}\n").repeat(12) + &format!("1:memory:/{pod}\n");
        assert_eq!(limits("long", &membership, &files).0, [600]);
    }

    #[test]
    fn limits_of_the_first_version_are_found_where_a_container_mounts_them() {
        let files = [
            ("memory/docker/memory.limit_in_bytes", "9223372036854771712\n"),
            ("memory/memory.limit_in_bytes", "1000\n"),
            ("memory/memory.usage_in_bytes", "300\n"),
            ("cpu,cpuacct/docker/cpu.cfs_quota_us", "-1\n"),
            ("cpu,cpuacct/cpu.cfs_quota_us", "150000\n"),
            ("cpu,cpuacct/cpu.cfs_period_us", "100000\n"),
        ];
        let membership = "5:cpuset:/\n4:memory:/docker/a\n3:cpu,cpuacct:/docker/a\n";
        assert_eq!(limits("v1", membership, &files), (vec![700], vec![1.5]));
    }
}
