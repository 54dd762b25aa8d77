//! `softmesh replay`: frames or samples to a radio.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use softmesh_captures::frames::Frames;
use softmesh_captures::pcap;
use softmesh_captures::ppdus::{Checked, Choice, Ppdus};
use softmesh_phy::iq::{Baseband, ReadOptions, Recording, SampleFormat, Tuning};
use softmesh_phy::{Bandwidth, Sample, ScramblerSeed, Transmitter};
use softmesh_radio::Sink;

use super::flags::RadioArgs;
use crate::encode::{checked, gap_us, open_frames};
use crate::output::{is_dash, standard_input};
use crate::units::{counted, extent, finite, positive_hertz};
use crate::{UsageError, interrupt, terminal};

static SILENCE: [Sample; 16_384] = [Sample::ZERO; 16_384];

/// Transmits frames or a recording; transmitting is regulated
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  softmesh replay frames.pcap --driver uhd --channel 6 --rate 24
  softmesh replay air.sigmf-meta --driver hackrf --channel 6 --repeat 10")]
pub(crate) struct Args {
    /// A pcap, a pcapng, hex PSDUs in a .hex file, or an IQ recording; - for standard input
    file: PathBuf,

    /// The file holds frames, whatever its name
    #[arg(long)]
    frames: bool,

    /// Mb/s for frames [default: the capture's OFDM rate, else the lowest]
    #[arg(long, value_name = "MBPS", value_parser = finite)]
    rate: Option<f64>,

    /// Silence before each frame, or before a recording, in microseconds
    #[arg(long, value_name = "N", default_value = "1000", value_parser = gap_us)]
    gap_us: f64,

    /// Send the file so many times
    #[arg(long, value_name = "N", default_value = "1", value_parser = clap::value_parser!(u64).range(1..))]
    repeat: u64,

    /// A recording's sample type [default: from the metadata, the header or the file's ending]
    #[arg(long, value_name = "TYPE")]
    format: Option<SampleFormat>,

    /// A recording's samples a second [default: from the recording, else the channel width]
    #[arg(long, value_name = "HZ", value_parser = positive_hertz)]
    sample_rate: Option<f64>,

    #[command(flatten)]
    radio: RadioArgs,

    /// The radio's samples a second, such as 25M; they are resampled [default: the profile's]
    #[arg(long, value_name = "HZ", value_parser = positive_hertz)]
    radio_sample_rate: Option<f64>,
}

enum Input {
    Frames(Box<Frames>),
    Samples(Box<Baseband>),
}

/// One long burst.
struct Replay {
    sink: Box<dyn Sink>,
    choice: Checked,
    gap: u64,
    seed: ScramblerSeed,
    frames: u64,
    samples: u64,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let config = args.radio.config(true, args.radio_sample_rate)?;
    let bandwidth = config.bandwidth;
    let mut choice = Choice::default();
    choice.rate_mbps = args.rate;
    let choice = checked(choice, bandwidth, 1.0)?;
    let input = Input::open(args, bandwidth)?;
    if args.repeat > 1 && !args.file.is_file() && (is_dash(&args.file) || args.file.exists()) {
        bail!(UsageError(
            "--repeat needs a file: a pipe is read only once".into()
        ));
    }
    let radio = super::open(&config)?;
    // A half-duplex radio applies its transmitter's settings when it leaves reception.
    let _receiver = (!radio.info.is_full_duplex).then_some(radio.source);
    let mut replay = Replay {
        sink: radio.sink.context("the radio has no transmitter")?,
        choice,
        gap: (args.gap_us * f64::from(bandwidth.mhz())).round() as u64,
        seed: ScramblerSeed::default(),
        frames: 0,
        samples: 0,
    };
    let further = (1..args.repeat).map(|_| Input::open(args, bandwidth));
    let sent = ([Ok(input)].into_iter().chain(further))
        .take_while(|_| !interrupt::is_requested())
        .try_for_each(|input| replay.send(input?));
    if sent
        .as_ref()
        .is_err_and(|error| error.is::<softmesh_radio::Error>())
    {
        return sent;
    }
    if replay.samples > 0 {
        replay.sink.end_burst(&[], None)?;
        replay.sink.drain()?;
    }
    let frames = (replay.frames > 0).then(|| counted(replay.frames, "frame") + " in ");
    let samples = extent(replay.samples, bandwidth.sample_rate_hz());
    terminal::note(format_args!("sent {}{samples}", frames.unwrap_or_default()));
    super::summarise(&radio.counters);
    sent
}

impl Input {
    fn open(args: &Args, bandwidth: Bandwidth) -> Result<Self> {
        if args.frames || holds_frames(&args.file) {
            return open_frames(&args.file).map(|frames| Self::Frames(frames.into()));
        }
        let mut options = ReadOptions::default();
        options.format = args.format;
        let recording = match is_dash(&args.file) {
            true => Recording::from_file(standard_input()?, "standard input", &options)?,
            false => Recording::open(&args.file, &options)?,
        };
        let info = recording.info();
        // A guess would put noise on the air.
        if info.format.is_none() && info.container == softmesh_phy::iq::Container::Raw {
            let advice = "name the sample type with --format, or add --frames";
            bail!("{}: nothing tells what it holds; {advice}", info.name);
        }
        let rate_hz = args.sample_rate.or(info.sample_rate_hz);
        let tuning = Tuning {
            sample_rate_hz: rate_hz.unwrap_or(bandwidth.sample_rate_hz()),
            bandwidth,
            offsets_hz: [0.0].into(),
        };
        let name = info.name.clone();
        Ok(Self::Samples(Box::new(
            Baseband::new(recording, tuning).context(name)?,
        )))
    }
}

fn holds_frames(path: &Path) -> bool {
    let mut magic = [0; 4];
    let is_capture = path.is_file()
        && File::open(path).is_ok_and(|mut file| file.read_exact(&mut magic).is_ok())
        && pcap::Kind::of(&magic).is_some();
    is_capture
        || path
            .extension()
            .is_some_and(|it| it == "hex" || it == "pcap" || it == "pcapng")
}

impl Replay {
    fn send(&mut self, input: Input) -> Result<()> {
        match input {
            Input::Frames(frames) => self.send_frames(*frames),
            Input::Samples(mut baseband) => {
                self.pause()?;
                while !interrupt::is_requested()
                    && let Some(samples) = baseband.read()?
                {
                    self.write(samples)?;
                }
                baseband
                    .recording()
                    .warnings()
                    .iter()
                    .for_each(terminal::warn);
                Ok(())
            }
        }
    }

    fn send_frames(&mut self, frames: Frames) -> Result<()> {
        let mut frames = Ppdus::new(frames, self.choice);
        let (mut transmitter, mut waveform) = (Transmitter::new(), Vec::new());
        while let Some((vector, psdu)) = frames.read()? {
            if interrupt::is_requested() {
                return Ok(());
            }
            waveform.clear();
            transmitter.modulate_ppdu(psdu, vector, self.seed, &mut waveform)?;
            self.pause()?;
            self.write(&waveform)?;
            (self.seed, self.frames) = (self.seed.next(), self.frames + 1);
        }
        frames.warnings().iter().for_each(terminal::warn);
        if self.frames == 0 {
            bail!("{}: it has no frames to send", frames.frames().name());
        }
        Ok(())
    }

    fn pause(&mut self) -> Result<()> {
        let mut left = self.gap as usize;
        while left > 0 && !interrupt::is_requested() {
            let len = left.min(SILENCE.len());
            self.write(&SILENCE[..len])?;
            left -= len;
        }
        Ok(())
    }

    fn write(&mut self, samples: &[Sample]) -> Result<()> {
        self.samples += samples.len() as u64;
        self.sink.write(samples, None)?;
        self.sink.poll_status();
        Ok(())
    }
}
