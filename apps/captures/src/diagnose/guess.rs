//! Other ways to read a recording, and how many frames each gives.

use softmesh_phy::iq::{Container, ReadOptions, Recording};

use super::Given;
use super::look::Look;
use crate::plan::{CHANNEL_STEP_HZ, Channels, Plan, Request, Spot};
use crate::scan::{Batch, Frame, Keeps, Scanner};

const FORMATS: [&str; 11] = [
    "cf32", "ci16", "ci8", "cu8", "cf64", "cu16", "ci32", "ci12", "ci16_be", "cf32_be", "ci12_be",
];
const SAMPLE_RATES_MHZ: [f64; 19] = [
    20.0, 22.0, 23.04, 24.0, 25.0, 28.0, 30.0, 30.72, 32.0, 40.0, 46.08, 50.0, 56.0, 60.0, 61.44,
    80.0, 100.0, 122.88, 200.0,
];
/// The channel's samples that one trial decodes at one place: more than two of the longest frame.
const TRIAL_SAMPLES: u64 = 256 << 10;

/// Another way to read the recording.
#[derive(Clone)]
pub(super) struct Guess {
    pub(super) options: ReadOptions,
    pub(super) request: Request,
    /// What would be wrong with the present way, and the flags for this one.
    pub(super) finding: String,
    pub(super) flags: String,
}

/// How well a guess did: its frames, then their SNR.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub(super) struct Score {
    pub(super) frames: u64,
    total_snr_db: f32,
}

/// Of equally good guesses the first wins, which is the one that changes least.
pub(super) fn best(
    guesses: Vec<Guess>,
    recording: &Recording,
    places: [f64; 2],
) -> Option<(Guess, Score)> {
    let scored = guesses.into_iter().map(|guess| {
        let score = guess.score(recording, places);
        (guess, score)
    });
    (scored.filter(|found| found.1.frames > 0)).reduce(|a, b| if b.1 > a.1 { b } else { a })
}

impl Guess {
    pub(super) fn present(given: &Given) -> Self {
        let mut options = given.options.clone();
        options.format = None;
        Self {
            options,
            request: given.request.clone(),
            finding: String::new(),
            flags: String::new(),
        }
    }

    fn but(&self, finding: &str, flags: String, change: impl FnOnce(&mut Self)) -> Self {
        let mut guess = self.clone();
        change(&mut guess);
        let and = if self.flags.is_empty() { "" } else { " and " };
        guess.finding = format!("{}{and}{finding}", self.finding);
        guess.flags = format!("{}{and}{flags}", self.flags);
        guess
    }

    pub(super) fn swapped(&self) -> Self {
        let flag = if self.options.swap_iq {
            "no --swap-iq"
        } else {
            "--swap-iq"
        };
        self.but("I and Q look swapped", flag.into(), |guess| {
            guess.options.swap_iq ^= true
        })
    }

    /// This guess, and the same in every other sample type.
    fn types(&self, recording: &Recording) -> impl Iterator<Item = Self> {
        let info = recording.info();
        let formats = FORMATS.iter().filter_map(|name| name.parse().ok());
        let others = formats
            .filter(|&format| Some(format) != info.format && info.container != Container::Text);
        let typed = others.map(|format| {
            self.but(
                "the sample type looks wrong",
                format!("--format {format}"),
                |guess| {
                    guess.options.format = Some(format);
                },
            )
        });
        [self.clone()].into_iter().chain(typed)
    }

    fn rates(&self) -> impl Iterator<Item = Self> + use<> {
        let rates = SAMPLE_RATES_MHZ.map(|mhz| {
            self.but(
                "the sample rate looks wrong",
                format!("--sample-rate {mhz}M"),
                |guess| {
                    guess.request.sample_rate_hz = Some((mhz * 1e6).round());
                },
            )
        });
        rates.into_iter()
    }

    /// Every rate in each type whose values look like a radio's.
    pub(super) fn other_types_and_rates(&self, recording: &Recording) -> Vec<Self> {
        let is_plausible = |guess: &Self| {
            Look::take(recording, &guess.options, 32).is_some_and(|look| look.is_plausible)
        };
        let types = self.types(recording).skip(1).filter(is_plausible);
        types.flat_map(|guess| guess.rates()).collect()
    }

    /// A header that is no whole number of samples long mixes up their bytes.
    pub(super) fn other_starts(&self, recording: &Recording) -> Vec<Self> {
        let info = recording.info();
        let format = info.format.filter(|_| info.container == Container::Raw);
        let skip = |more| {
            let bytes = self.options.skip_bytes + more as u64;
            let finding = "a header seems to come before the samples";
            self.but(finding, format!("--skip-bytes {bytes}"), |guess| {
                guess.options.skip_bytes = bytes
            })
        };
        (1..format.map_or(0, |it| it.bytes_per_sample()))
            .map(skip)
            .collect()
    }

    /// Every other sample type and order of I and Q.
    pub(super) fn other_formats(&self, recording: &Recording) -> Vec<Self> {
        let mut guesses = Vec::new();
        for guess in self.types(recording) {
            let swapped = guess.swapped();
            let planar = guess.but(
                "all I values seem to come first",
                "--planar".into(),
                |guess| {
                    guess.options.planar = true;
                },
            );
            guesses.extend([guess, swapped, planar]);
        }
        guesses
    }

    /// Other channel widths, sample rates and offsets.
    pub(super) fn other_tunings(&self, recording: &Recording, plan: &Plan) -> Vec<Self> {
        let (rate_hz, rates) = (plan.sample_rate_hz, self.rates());
        // A slow clock is usually a whole fraction of the rate.
        let fractions = [1.0, 2.0, 4.0].map(|parts| rate_hz / parts);
        let clocks = [20e6, 10e6, 5e6, 40e6]
            .into_iter()
            .chain(fractions.into_iter().filter(|_| rate_hz < 20e6));
        let widths = clocks.map(|hz| {
            let flags = format!("--bandwidth {}", hz / 1e6);
            self.but("the channel width looks wrong", flags, |guess| {
                (guess.request.clock_hz, guess.request.is_bonded) = (Some(hz), true)
            })
        });
        let steps = ((rate_hz / 2.0 / CHANNEL_STEP_HZ) as i32).min(10);
        // Where the centre is known, so is the grid; 2.4 GHz channels lie 2 MHz off the multiples.
        let grid_hz = plan.center_hz(0).map_or(0.0, |hz| {
            (if hz < 3e9 { 2e6 } else { 0.0 } - hz) % CHANNEL_STEP_HZ
        });
        let offsets = (-steps..=steps).map(|step| {
            let offset_hz = grid_hz + f64::from(step) * CHANNEL_STEP_HZ;
            let flags = format!("--offset {}M", offset_hz / 1e6);
            self.but("the channel seems to lie elsewhere", flags, |guess| {
                guess.request.channels = Channels::Listed(vec![Spot::Offset(offset_hz)]);
            })
        });
        // Twice the rate and half the width look alike. A rate that someone gave is trusted more.
        let mut guesses: Vec<Self> = offsets.collect();
        if self
            .request
            .sample_rate_hz
            .or(recording.info().sample_rate_hz)
            .is_some()
        {
            guesses.extend(widths.chain(rates));
        } else {
            guesses.extend(rates.chain(widths));
        }
        guesses
    }

    /// Decodes excerpts that begin at these fractions of a file; of a pipe, only the first.
    pub(super) fn score(&self, recording: &Recording, places: [f64; 2]) -> Score {
        let mut score = Score::default();
        let Ok(plan) = Plan::new(&self.request, recording.info()) else {
            return score;
        };
        let Some(Ok(whole)) = recording
            .reinterpret(&self.options)
            .map(|it| plan.baseband(it))
        else {
            return score;
        };
        let start = (places[1] * whole.known_len().unwrap_or(0) as f64) as u64;
        let second = whole
            .fork(start.saturating_sub(1000))
            .filter(|_| start > TRIAL_SAMPLES / 2);
        for mut baseband in [whole].into_iter().chain(second) {
            let mut scanner = Scanner::new(&plan, 1, 0..u64::MAX, Keeps::default());
            let mut batch = Batch::default();
            while batch.reached < TRIAL_SAMPLES
                && let Ok(Some(samples)) = baseband.read()
            {
                scanner.push(samples, &mut batch);
            }
            scanner.finish(&mut batch);
            // A frame in one half of 40 MHz speaks for an offset, and not for that width.
            let fills_it = |frame: &&Frame| frame.tx.bandwidth == plan.bandwidth();
            for frame in batch.frames.iter().filter(fills_it).filter(|it| it.fcs_ok) {
                score.frames += 1;
                score.total_snr_db += frame.snr_db;
            }
        }
        score
    }
}
