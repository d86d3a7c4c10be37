//! The findings of a search, and the figures of one seed, as Markdown.

use std::time::Duration;

use super::judge::{Criterion, Pair, Trial};
use super::{NAME, Search};
use crate::case::{Metric, Peer};
use crate::report::{setting, text};
use crate::stats::Sorted;

/// How many seeds are shown for each measure.
const WORST: usize = 5;

const METHOD: &str = "\
Each seed gives a random program, which runs on tokio and on unstall. A seed that breaks the \
criterion for throughput or for p99 is run twice more, and judged by the median of three on each \
side. The other criteria count in any sample. A program's load is its work over what two workers \
can do, and its spawn sites are numbered. `harm --seeds N` shows every figure of one seed.";

pub fn summary(search: &Search, trials: &[Trial], took: Duration) -> String {
    let (seeds, mut setting) = (&search.seeds, setting::of_peers(&[Peer::Tokio], took));
    setting += setting::DEBUG_WARNING;
    let mut out = format!(
        "## Two workers, the search for harm\n\n{METHOD}\n\n`{NAME} --seeds {seeds:?}`. {setting}\n\n"
    );
    let count = |criterion: Criterion| {
        let broke = trials.iter().filter(|trial| trial.breaks(criterion)).count();
        [criterion.words().into(), format!("{broke} of {}", trials.len())]
    };
    out += &text::grid(["Criterion", "Seeds that broke it"], &Criterion::ALL.map(count));
    out += &format!(
        "\nThe median ratio to tokio is {} for a program's throughput, and {} for a site's p99. \
         Seeds that were run three times: {}.\n",
        median_ratio(trials.iter().filter_map(Trial::throughput)),
        median_ratio(trials.iter().flat_map(Trial::p99s)),
        trials.iter().filter(|trial| trial.ours.len() > 1).count(),
    );
    let skipped = seeds.end - seeds.start - trials.len() as u64;
    if skipped > 0 {
        out += &format!("\nSkipped {skipped} of the seeds: a limit on descriptors needs Unix.\n");
    }
    out += &worst_of_each(trials);
    for trial in trials {
        if let Some(why) = &trial.failure {
            let (program, why) = (&trial.program, why.replace('\n', "\n    "));
            out += &format!("\nSeed {} failed. {program}\n\n    {why}\n", program.seed);
        }
    }
    out
}

fn median_ratio(pairs: impl Iterator<Item = Pair>) -> String {
    let ratios: Vec<_> = pairs.map(Pair::ratio).collect();
    if ratios.is_empty() { "unknown".into() } else { text::ratio(Sorted::new(ratios).median()) }
}

fn worst_of_each(trials: &[Trial]) -> String {
    let both = |metric, Pair { ours, theirs }| {
        format!("{} against {}", text::value(metric, ours), text::value(metric, theirs))
    };
    let throughput = worst(trials, Criterion::Throughput, "Lowest throughput", |trial| {
        let it = trial.throughput()?;
        Some((-it.ratio(), format!("{}: {}", text::ratio(it.ratio()), both(Metric::Cores, it))))
    });
    let p99 = worst(trials, Criterion::P99, "Highest p99 for its limit", |trial| {
        let (site, it) = trial.worst_p99()?;
        let (ratio, both) = (text::ratio(it.ratio()), both(Metric::P99, it));
        Some((it.share_of_limit(), format!("{ratio}: {both} at ({site})")))
    });
    let bound = worst(trials, Criterion::Bound, "Most slow polls for their bound", |trial| {
        let (site, it) = trial.fullest()?;
        Some((it.share_of_bound(), format!("{} of {} at ({site})", it.slow, it.bound)))
    });
    let opens = worst(trials, Criterion::Opens, "Most failed opens", |trial| {
        let count = trial.failed_opens();
        (count > 0).then(|| (count as f64, count.to_string()))
    });
    [throughput, p99, bound, opens].concat()
}

/// A table of the trials for which `measure` gives the greatest number, with the text that it gives.
fn worst(
    trials: &[Trial],
    criterion: Criterion,
    title: &str,
    measure: impl Fn(&Trial) -> Option<(f64, String)>,
) -> String {
    let mut all: Vec<_> = trials.iter().filter_map(|it| Some((measure(it)?, it))).collect();
    all.sort_by(|((a, _), _), ((b, _), _)| b.total_cmp(a));
    let cells = |((_, figure), trial): ((f64, String), &Trial)| {
        let result = if trial.breaks(criterion) { "BROKEN" } else { "met" };
        let (program, samples) = (&trial.program, trial.ours.len().to_string());
        [program.seed.to_string(), figure, samples, result.into(), program.to_string()]
    };
    let rows: Vec<_> = all.into_iter().take(WORST).map(cells).collect();
    if rows.is_empty() {
        return String::new();
    }
    format!("\n{}", text::grid(["Seed", title, "Samples", "Result", "Program"], &rows))
}

/// The program, and each site's figures in each sample.
pub fn details(trial: &Trial) -> String {
    let (mut samples, mut sites) = (Vec::new(), Vec::new());
    for (peer, side) in [(Peer::Tokio, &trial.theirs), (Peer::Unstall, &trial.ours)] {
        for (number, sample) in (1..).zip(side) {
            let name = format!("{} {number}", peer.name());
            let throughput = text::value(Metric::Cores, sample.throughput);
            samples.push([name.clone(), throughput, sample.failed_opens.to_string()]);
            sites.extend((1..).zip(&sample.sites).map(|(site, it)| {
                let [served, shed, peak] = [it.served, it.shed, it.peak].map(|it| it.to_string());
                let (p99, slow) =
                    (text::value(Metric::P99, it.p99), format!("{} of {}", it.slow, it.bound));
                [format!("({site})"), name.clone(), p99, served, shed, peak, slow]
            }));
        }
    }
    sites.sort();
    let header =
        ["Site", "Sample", "p99", "Served", "Shed", "Most polls under way", "Slow, of the bound"];
    format!(
        "Seed {}. {:#}\n\n{}\n{}\nResult: {}\n",
        trial.program.seed,
        trial.program,
        text::grid(["Sample", "Throughput", "Failed opens"], &samples),
        text::grid(header, &sites),
        verdict(trial),
    )
}

pub fn verdict(trial: &Trial) -> String {
    match (trial.broken().as_slice(), &trial.failure) {
        ([], _) => "met".into(),
        (_, Some(why)) => format!("FAILED {why}"),
        (broken, None) => format!("BROKEN {broken:?}"),
    }
}
