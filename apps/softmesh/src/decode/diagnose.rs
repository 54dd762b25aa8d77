//! Explains a run without frames, by decoding an excerpt in the other ways it could be meant.

use softmesh_captures::scan::{Batch, Keeps, Scanner};
use softmesh_phy::iq::{Baseband, Container, ReadOptions, Recording, SampleFormat, Tuning};
use softmesh_phy::{Bandwidth, Sample};

use super::DecodeArgs;
use super::summary::Summary;
use crate::terminal;
use crate::units::counted;

const FORMATS: [&str; 9] = [
    "cf32", "ci16", "ci8", "cu8", "cf64", "cu16", "ci32", "ci16_be", "cf32_be",
];
const SAMPLE_RATES_MHZ: [f64; 12] = [
    20.0, 22.0, 23.04, 24.0, 25.0, 30.0, 30.72, 40.0, 50.0, 56.0, 61.44, 80.0,
];
/// The channel's samples that one trial decodes at one place: more than two of the longest frame.
const TRIAL_SAMPLES: u64 = 256 << 10;
/// Channels lie on a grid of this step.
const CHANNEL_STEP_HZ: f64 = 5e6;
/// A longer recording that looks like plain noise is not tried again.
const SHORT_RECORDING: u64 = 1 << 20;

/// Another way to read the recording.
#[derive(Clone)]
struct Guess {
    options: ReadOptions,
    tuning: Tuning,
    /// What would be wrong with the present way, and the flags for this one.
    finding: String,
    flags: String,
}

/// How well a guess did: its frames, then their SNR.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
struct Score {
    frames: u64,
    total_snr_db: f32,
}

/// Warns if the recording makes more sense when it is read differently.
pub(super) fn explain(args: &DecodeArgs, baseband: &Baseband, summary: &Summary) {
    let (recording, tuning) = (baseband.recording(), baseband.tuning());
    let present = Guess::present(args, tuning);
    let is_bytes = recording
        .info()
        .format
        .is_some_and(|format| format.bytes_per_sample() == 2);
    // Bytes with the wrong sign are clipped to one bit, and slow frames survive that.
    if summary.good > 0 && !is_bytes {
        return;
    }
    let Some(look) = Look::take(recording, &present, if summary.good > 0 { 1 } else { 32 }) else {
        return;
    };
    let has_wrong_sign = is_bytes && look.near_full_scale > 0.5;
    let samples = recording.known_len().unwrap_or(recording.position());
    let troubles = summary.bad_fcs + summary.bad_header;
    let is_plain_noise = look.is_noise && troubles <= samples / SHORT_RECORDING;
    if (summary.good > 0 && !has_wrong_sign) || (is_plain_noise && samples > SHORT_RECORDING) {
        return;
    }

    let trouble =
        (summary.first_trouble.zip(baseband.known_len())).map(|(at, len)| at as f64 / len as f64);
    let places = [0.0, trouble.unwrap_or(look.loudest)];
    // SIGNAL fields that mostly pass their checks vouch for the type, the rate and the offset.
    let reads_headers = summary.bad_fcs + summary.high_throughput > summary.bad_header;
    let guesses = if has_wrong_sign {
        present.other_formats(recording)
    } else if reads_headers && samples > SHORT_RECORDING {
        vec![present.swapped()]
    } else {
        [
            present.other_formats(recording),
            present.other_tunings(args, recording),
        ]
        .concat()
    };
    let name = &recording.info().name;
    let to_beat = present.score(recording, places);
    match best(guesses, recording, places).filter(|found| found.1 > to_beat) {
        Some((guess, score)) => terminal::warn(format_args!(
            "{name}: {}: with {}, an excerpt gives {}",
            guess.finding,
            guess.flags,
            counted(score.frames, "frame")
        )),
        None if has_wrong_sign => terminal::warn(format_args!(
            "{name}: the sample type looks wrong: most values are near full scale, as when signed \
             and unsigned bytes are mixed up; --format ci8 or --format cu8 sets it"
        )),
        None if look.absurd > 0.05 => terminal::warn(format_args!(
            "{name}: the sample type looks wrong: many values are NaN, huge or tiny, as when \
             integers are read as floats; --format sets the type"
        )),
        None if troubles + summary.high_throughput == 0 && !look.is_noise => terminal::note(
            "it holds a signal, but no OFDM preamble; check --format, --sample-rate and --offset",
        ),
        None => {}
    }
}

/// The sample type in which the beginning of `recording` gives frames.
pub(super) fn find_format(
    args: &DecodeArgs,
    recording: &Recording,
    tuning: &Tuning,
) -> Option<SampleFormat> {
    let guesses = Guess::present(args, tuning).other_formats(recording);
    best(guesses, recording, [0.0, 0.5])?.0.options.format
}

/// Of equally good guesses the first wins, which is the one that changes least.
fn best(guesses: Vec<Guess>, recording: &Recording, places: [f64; 2]) -> Option<(Guess, Score)> {
    let scored = guesses.into_iter().map(|guess| {
        let score = guess.score(recording, places);
        (guess, score)
    });
    (scored.filter(|found| found.1.frames > 0)).reduce(|a, b| if b.1 > a.1 { b } else { a })
}

impl Guess {
    fn present(args: &DecodeArgs, tuning: &Tuning) -> Self {
        let mut options = args.read_options();
        options.format = None;
        Self {
            options,
            tuning: tuning.clone(),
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

    fn swapped(&self) -> Self {
        let flag = if self.options.swap_iq {
            "no --swap-iq"
        } else {
            "--swap-iq"
        };
        self.but("I and Q look swapped", flag.into(), |guess| {
            guess.options.swap_iq ^= true
        })
    }

    /// Every other sample type and order of I and Q.
    fn other_formats(&self, recording: &Recording) -> Vec<Self> {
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
        let mut guesses = Vec::new();
        for guess in [self.clone()].into_iter().chain(typed) {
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
    fn other_tunings(&self, args: &DecodeArgs, recording: &Recording) -> Vec<Self> {
        let rate_hz = self.tuning.sample_rate_hz;
        let rates = SAMPLE_RATES_MHZ.map(|mhz| {
            self.but(
                "the sample rate looks wrong",
                format!("--sample-rate {mhz}M"),
                |guess| {
                    guess.tuning.sample_rate_hz = (mhz * 1e6).round();
                },
            )
        });
        let widths = [Bandwidth::Mhz20, Bandwidth::Mhz10, Bandwidth::Mhz5].map(|width| {
            self.but(
                "the channel width looks wrong",
                format!("--bandwidth {}", width.mhz()),
                |guess| {
                    guess.tuning.bandwidth = width;
                },
            )
        });
        let steps = ((rate_hz / 2.0 / CHANNEL_STEP_HZ) as i32).min(10);
        // Where the centre is known, so is the grid; 2.4 GHz channels lie 2 MHz off the multiples.
        let center_hz = args
            .signal
            .center_hz(recording.info().captures[0].center_hz);
        let grid_hz = center_hz.map_or(0.0, |hz| {
            (if hz < 3e9 { 2e6 } else { 0.0 } - hz) % CHANNEL_STEP_HZ
        });
        let offsets = (-steps..=steps).map(|step| {
            let offset_hz = grid_hz + f64::from(step) * CHANNEL_STEP_HZ;
            let flags = format!("--offset {}M", offset_hz / 1e6);
            self.but("the channel seems to lie elsewhere", flags, |guess| {
                guess.tuning.offsets_hz = [offset_hz].into();
            })
        });
        // Twice the rate and half the width look alike. A rate that someone gave is trusted more.
        let mut guesses: Vec<Self> = offsets.collect();
        if args
            .signal
            .sample_rate
            .or(recording.info().sample_rate_hz)
            .is_some()
        {
            guesses.extend(widths.into_iter().chain(rates));
        } else {
            guesses.extend(rates.into_iter().chain(widths));
        }
        guesses.retain(|guess| guess.tuning != self.tuning);
        guesses
    }

    fn open(&self, recording: &Recording) -> Option<Baseband> {
        Baseband::new(recording.reinterpret(&self.options)?, self.tuning.clone()).ok()
    }

    /// Decodes excerpts that begin at these fractions of a file; of a pipe, only the first.
    fn score(&self, recording: &Recording, places: [f64; 2]) -> Score {
        let mut score = Score::default();
        let Some(whole) = self.open(recording) else {
            return score;
        };
        let start = (places[1] * whole.known_len().unwrap_or(0) as f64) as u64;
        let second = whole
            .fork(start.saturating_sub(1000))
            .filter(|_| start > TRIAL_SAMPLES / 2);
        for mut baseband in [whole].into_iter().chain(second) {
            let mut scanner = Scanner::new(self.tuning.bandwidth, 0..u64::MAX, Keeps::default());
            let mut batch = Batch::default();
            while batch.reached < TRIAL_SAMPLES
                && let Ok(Some(samples)) = baseband.read()
            {
                scanner.push(samples, &mut batch);
            }
            scanner.finish(&mut batch);
            for frame in batch.frames.iter().filter(|frame| frame.fcs_ok) {
                score.frames += 1;
                score.total_snr_db += frame.snr_db;
            }
        }
        score
    }
}

/// What the values of a recording are like.
struct Look {
    /// The share of samples that no radio gives: NaN, huge or tiny.
    absurd: f64,
    near_full_scale: f64,
    /// Whether they are silence, or steady Gaussian noise.
    is_noise: bool,
    /// Where the most power is, as a fraction of the file.
    loudest: f64,
}

impl Look {
    /// Looks at `spots` short stretches, spread over a file.
    fn take(recording: &Recording, present: &Guess, spots: u64) -> Option<Self> {
        const SPOT_SAMPLES: usize = 2048;
        let mut reader = recording.reinterpret(&present.options)?;
        let step = reader
            .known_len()
            .map_or(0, |len| len / spots)
            .max(SPOT_SAMPLES as u64);
        let mut samples: Vec<Sample> = Vec::new();
        let mut spot = [Sample::ZERO; SPOT_SAMPLES];
        let (mut loudest, mut most_power) = (0, 0.0);
        for index in 0..spots {
            reader.skip_to(index * step);
            let count = reader.read(&mut spot).ok()?;
            let power: f32 = spot[..count].iter().map(Sample::norm_sqr).sum();
            if power > most_power {
                (loudest, most_power) = (index, power);
            }
            samples.extend(&spot[..count]);
        }
        let mean = |of: &dyn Fn(&Sample) -> f64| {
            samples.iter().map(of).sum::<f64>() / samples.len() as f64
        };
        let is_absurd = |x: f32| x != 0.0 && !(1e-20..1e12).contains(&x.abs());
        let dc = Sample::new(mean(&|x| x.re.into()) as f32, mean(&|x| x.im.into()) as f32);
        let power = mean(&|x| (x - dc).norm_sqr().into());
        // Gaussian noise has a fourth moment of twice its power squared, and half its power in I.
        let kurtosis = mean(&|x| f64::from((x - dc).norm_sqr()).powi(2)) / power.powi(2);
        let share_of_i = mean(&|x| f64::from(x.re - dc.re).powi(2)) / power;
        let absurd = mean(&|x| f64::from(is_absurd(x.re) || is_absurd(x.im)));
        let is_gaussian = (1.8..2.2).contains(&kurtosis) && (0.4..0.6).contains(&share_of_i);
        Some(Self {
            absurd,
            near_full_scale: mean(&|x| f64::from(x.re.abs().min(x.im.abs()) > 0.5)),
            is_noise: absurd == 0.0 && (power == 0.0 || is_gaussian),
            loudest: loudest as f64 / spots as f64,
        })
    }
}
