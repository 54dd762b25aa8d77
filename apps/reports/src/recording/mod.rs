//! A recording as a page. What is kept of it does not grow with its length.

mod reservoir;
mod signals;
mod spectrogram;
mod waterfall;

use std::collections::BTreeMap;

use softmesh_captures::describe;
use softmesh_captures::plan::Plan;
use softmesh_captures::scan::{Batch, Frame, Tally};
use softmesh_mac::MacAddress;
use softmesh_phy::iq::Info;
use softmesh_phy::{DsssRate, Mcs, Sample};

use self::signals::Signals;
use self::waterfall::Waterfall;
use crate::page::{ALARM, COLOURS, Page, figure};

const MAX_ROWS: usize = 1000;
const HEADINGS: [&str; 12] = [
    "frame", "time ms", "Mb/s", "bytes", "SNR dB", "EVM dB", "CFO kHz", "dBFS", "type", "from",
    "to", "network",
];
/// What frames are told apart by in figures: the five modulations, and damage.
const CLASSES: [(&str, &str); 6] = [
    ("BPSK", COLOURS[0]),
    ("QPSK", COLOURS[2]),
    ("16-QAM", COLOURS[3]),
    ("64-QAM", COLOURS[4]),
    ("256-QAM", COLOURS[6]),
    ("bad FCS", ALARM),
];
const DAMAGED: usize = 5;

/// What is noted while a recording is decoded.
pub struct Survey {
    plan: Plan,
    shows_all: bool,
    waterfall: Waterfall,
    signals: Signals,
    rows: Vec<Vec<String>>,
    /// How many frames the table would have.
    listed: u64,
    /// By the scheme's place among all, and the rate's name.
    rates: BTreeMap<(usize, String), RateCounts>,
}

#[derive(Clone, Copy, Default)]
struct RateCounts {
    good: u64,
    bad: u64,
    bytes: u64,
    samples: u64,
    snr_db: f64,
    evm_db: f64,
}

/// Its place in [`CLASSES`].
fn class(frame: &Frame) -> usize {
    if frame.fcs_ok {
        modulation(frame.tx.mcs)
    } else {
        DAMAGED
    }
}

fn modulation(mcs: Mcs) -> usize {
    match mcs {
        Mcs::Dsss(rate) => usize::from(rate != DsssRate::Mbps1),
        Mcs::Vht { number: 8.., .. } => 4,
        _ => mcs.reference_rate() as usize / 2,
    }
}

impl Survey {
    /// With `shows_all`, frames with a bad FCS are listed too.
    pub fn new(plan: &Plan, shows_all: bool) -> Self {
        Self {
            plan: plan.clone(),
            shows_all,
            waterfall: Waterfall::new(plan.clock_hz),
            signals: Signals::default(),
            rows: Vec::new(),
            listed: 0,
            rates: Default::default(),
        }
    }

    /// Takes the channel's next samples.
    pub fn hear(&mut self, samples: &[Sample]) {
        self.waterfall.hear(samples);
    }

    /// Takes the next frames, which must have their CSI and constellation points.
    pub fn add(&mut self, batch: &Batch) {
        for frame in &batch.frames {
            self.rates
                .entry((frame.tx.mcs.index(), self.rate(frame)))
                .or_default()
                .add(frame, batch.psdu(frame).len());
            let is_listed = frame.fcs_ok || self.shows_all;
            self.listed += u64::from(is_listed);
            self.waterfall.mark(frame, is_listed.then_some(self.listed));
            if is_listed {
                self.signals.add(frame, batch, self.seconds(frame.start));
            }
            if is_listed && self.rows.len() < MAX_ROWS {
                self.rows.push(self.row(frame, batch.psdu(frame)));
            }
        }
    }

    /// The page of the recording that `info` describes.
    pub fn page(self, info: &Info, summary: &Tally) -> Page {
        let mut page = Page::new(format_args!("Frames in {}", info.name));
        let seconds = self.seconds(self.waterfall.samples());
        let length = match seconds {
            ..1.0 => format!("{:.3} ms", seconds * 1e3),
            _ => format!("{seconds:.3} s"),
        };
        let mut facts = vec![
            ("Length", length),
            (
                "Sample rate",
                format!("{} MS/s", self.plan.sample_rate_hz / 1e6),
            ),
            ("Channel width", format!("{} MHz", self.plan.clock_hz / 1e6)),
        ];
        facts.extend(info.format.map(|format| ("Samples", format.to_string())));
        facts.extend(
            info.captures[0]
                .center_hz
                .map(|hz| ("Centre", format!("{} MHz", hz / 1e6))),
        );
        let counts = [
            ("Good frames", summary.good),
            ("Bad FCS", summary.bad_fcs),
            ("Unreadable", summary.bad_header),
        ];
        let counts = counts.into_iter().chain(
            summary
                .undecodable
                .iter()
                .map(|(&kind, &count)| (kind, count)),
        );
        facts.extend(counts.map(|(name, count)| (name, count.to_string())));
        page.facts(&facts);

        page.heading("Spectrogram");
        self.waterfall.show(&mut page);
        self.signals.show(&mut page, seconds);
        page.heading("Frames");
        if summary.good + summary.bad_fcs == 0 {
            page.paragraph("No frame was found.");
            return page;
        }
        let headings = [
            "Mb/s",
            "good",
            "bad FCS",
            "bytes",
            "% of the time",
            "mean SNR dB",
            "mean EVM dB",
        ];
        let rates =
            (self.rates.iter()).map(|((_, rate), it)| it.row(rate, self.waterfall.samples()));
        page.table(&headings, &rates.collect::<Vec<_>>());
        if self.listed > self.rows.len() as u64 {
            page.paragraph(format_args!(
                "The first {MAX_ROWS} of {} frames; --json has them all.",
                self.listed
            ));
        }
        page.table(&HEADINGS, &self.rows);
        page
    }

    /// The speed, and for 802.11n and ac how it comes about.
    fn rate(&self, frame: &Frame) -> String {
        let mbps = self.plan.rate_mbps(frame.tx);
        frame
            .tx
            .mcs
            .number()
            .map_or(mbps.to_string(), |_| format!("{mbps} ({})", frame.tx))
    }

    fn seconds(&self, channel_sample: u64) -> f64 {
        channel_sample as f64 / self.plan.clock_hz
    }

    fn row(&self, frame: &Frame, psdu: &[u8]) -> Vec<String> {
        let mut row = vec![
            self.listed.to_string(),
            figure(self.seconds(frame.start) * 1e3, 3),
            self.rate(frame),
            psdu.len().to_string(),
        ];
        let measured = [
            frame.snr_db,
            frame.evm_db,
            frame.cfo_hz / 1e3,
            frame.power_dbfs,
        ];
        row.extend(measured.map(|value| figure(f64::from(value), 1)));
        if frame.fcs_ok {
            row.push(
                crate::purpose::of_psdu(psdu)
                    .unwrap_or_else(|| describe::kind(psdu))
                    .to_owned(),
            );
            let addresses = describe::addresses(psdu).into_iter().rev();
            row.extend(
                addresses.map(|it| it.map_or(String::new(), |it| MacAddress(it).to_string())),
            );
            row.extend(describe::network(psdu));
        } else {
            row.push(CLASSES[DAMAGED].0.to_owned());
        }
        row.resize(HEADINGS.len(), String::new());
        row
    }
}

impl RateCounts {
    fn add(&mut self, frame: &Frame, bytes: usize) {
        *(if frame.fcs_ok {
            &mut self.good
        } else {
            &mut self.bad
        }) += 1;
        self.bytes += bytes as u64;
        if frame.subframe.is_none_or(|it| it.index == 0) {
            self.samples += frame.end.saturating_sub(frame.start);
        }
        self.snr_db += f64::from(frame.snr_db);
        self.evm_db += f64::from(frame.evm_db);
    }

    fn row(&self, rate: &str, all_samples: u64) -> Vec<String> {
        let mut row = vec![rate.to_owned()];
        row.extend([self.good, self.bad, self.bytes].map(|count| count.to_string()));
        row.push(figure(100.0 * self.samples as f64 / all_samples as f64, 1));
        row.extend(
            [self.snr_db, self.evm_db].map(|sum| figure(sum / (self.good + self.bad) as f64, 1)),
        );
        row
    }
}
