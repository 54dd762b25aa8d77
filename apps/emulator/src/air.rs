//! The air: it moves all clocks on together, and mixes what each radio hears.

use std::fs::{self, DirBuilder};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::thread::sleep;
use std::time::{Duration, Instant};

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use softmesh_phy::impairment::{GaussianNoise, Impairment};
use softmesh_phy::{Sample, Transmitter};

use crate::front_end::FrontEnd;
use crate::link::Link;
use crate::radio::Radio;
use crate::timeline::Timeline;
use crate::{AirConfig, Model};

/// Time moves on by one of a USRP's packets.
const STEP: u64 = 2040;
/// A waiting air lets its hosts catch up after so many steps: 408 us at 20 MS/s.
const STEPS_PER_WAIT: u64 = 4;
/// A program that never rests gets this long each time.
const LONGEST_WAIT: Duration = Duration::from_millis(100);
/// Noise is cut from a table, at random places.
const NOISE_SAMPLES: usize = 1 << 16;
/// How well a full-duplex radio hears itself.
const ECHO_SNR_DB: f64 = 30.0;
/// Radios whose frequencies differ by more do not hear each other.
const MAX_OFFSET_HZ: f64 = 1e6;

/// A transmitter, and a radio unless it is a player.
struct Site {
    /// Its samples for each of the air's.
    pace: f64,
    sent: Timeline,
    radio: Option<Radio>,
    /// What it hears.
    links: Vec<Link>,
}

/// The air and its radios.
pub struct Air {
    sample_rate_hz: f64,
    speed: f64,
    waits: bool,
    sites: Vec<Site>,
    sockets: Vec<PathBuf>,
    /// How long a sample that was sent may still be heard.
    memory: i64,
    steps: u64,
    noise: Vec<Sample>,
    random: Xoshiro256PlusPlus,
    heard: Vec<Sample>,
    scratch: Vec<Sample>,
}

impl Air {
    /// Makes each radio's socket in `folder`, under the radio's name.
    pub fn new(config: AirConfig, folder: &Path) -> io::Result<Self> {
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder)?;
        let noise_power = 10f64.powf(config.noise_dbfs / 10.0);
        let mut air = Self {
            sample_rate_hz: config.sample_rate_hz,
            speed: config.speed,
            waits: config.waits,
            sites: Vec::new(),
            sockets: Vec::new(),
            memory: 0,
            steps: 0,
            noise: vec![Sample::ZERO; NOISE_SAMPLES],
            random: Xoshiro256PlusPlus::seed_from_u64(1),
            heard: Vec::new(),
            scratch: Vec::new(),
        };
        GaussianNoise::new(noise_power as f32, 1).apply(&mut air.noise);
        let mut ways = Vec::new();
        for (index, radio) in config.radios.into_iter().enumerate() {
            let latency = (radio.latency.as_secs_f64() * config.sample_rate_hz) as i64;
            air.memory = air.memory.max(2 * (latency + STEP as i64));
            let (front_end, sent) = match radio.model {
                Model::Usrp => (Some(FrontEnd::Usrp), Timeline::default()),
                Model::HackRf => (Some(FrontEnd::HackRf), Timeline::default()),
                Model::Player(samples) => (None, Timeline::looping(samples)),
            };
            if front_end == Some(FrontEnd::Usrp) {
                ways.push((index, index, ECHO_SNR_DB));
            }
            let plug_in = |front_end| {
                let path = folder.join(&radio.name);
                let listener = listen(&path)?;
                air.sockets.push(path);
                io::Result::Ok(Radio::new(
                    listener,
                    front_end,
                    config.sample_rate_hz,
                    latency,
                ))
            };
            let site = Site {
                pace: 1.0 + radio.clock_ppm / 1e6,
                sent,
                radio: front_end.map(plug_in).transpose()?,
                links: Vec::new(),
            };
            air.sites.push(site);
        }
        for link in config.links {
            let [a, b] = link.between;
            ways.extend([(a, b, link.snr_db), (b, a, link.snr_db)]);
        }
        for (from, to, snr_db) in ways {
            let power = noise_power * 10f64.powf(snr_db / 10.0);
            let link = Link {
                from,
                gain: (power as f32 / Transmitter::POWER).sqrt(),
                ratio: air.sites[from].pace / air.sites[to].pace,
            };
            air.sites[to].links.push(link);
        }
        Ok(air)
    }

    /// Runs until `is_over`, and returns how much time has passed in the air.
    pub fn run(&mut self, mut is_over: impl FnMut() -> bool) -> Duration {
        let step_time = Duration::from_secs_f64(STEP as f64 / self.sample_rate_hz);
        let (mut due, mut has_moved) = (Instant::now(), false);
        while !is_over() {
            self.step();
            has_moved |= self.serve();
            if self.steps.is_multiple_of(STEPS_PER_WAIT) {
                self.radios().for_each(Radio::accept);
                if self.waits && std::mem::take(&mut has_moved) {
                    self.wait_for_hosts();
                }
            }
            let now = Instant::now();
            due += step_time.div_f64(self.speed);
            if self.waits {
                // Time that was spent waiting is not made up for.
                due = due.max(now - Duration::from_millis(2));
            }
            if due > now {
                sleep(due - now);
                has_moved |= self.serve();
            }
        }
        step_time.mul_f64(self.steps as f64)
    }

    fn radios(&mut self) -> impl Iterator<Item = &mut Radio> {
        self.sites.iter_mut().filter_map(|site| site.radio.as_mut())
    }

    fn serve(&mut self) -> bool {
        let serve =
            |site: &mut Site| (site.radio.as_mut()).is_some_and(|it| it.serve(&mut site.sent));
        self.sites.iter_mut().map(serve).fold(false, |a, b| a | b)
    }

    fn wait_for_hosts(&mut self) {
        let start = Instant::now();
        while start.elapsed() < LONGEST_WAIT {
            let is_busy = self.radios().any(Radio::is_host_busy);
            if !self.serve() {
                if !is_busy {
                    return;
                }
                sleep(Duration::from_micros(50));
            }
        }
    }

    fn step(&mut self) {
        self.steps += 1;
        for site in &mut self.sites {
            let now = ((self.steps * STEP) as f64 * site.pace) as i64;
            site.sent.forget_before(now - self.memory);
            site.radio
                .iter_mut()
                .for_each(|radio| radio.state.now = now);
        }
        for index in 0..self.sites.len() {
            if self.mix(index).is_some()
                && let Some(radio) = &mut self.sites[index].radio
            {
                radio.hear(&self.heard);
            }
        }
    }

    /// Puts what is due at a radio's host in `self.heard`.
    fn mix(&mut self, index: usize) -> Option<()> {
        let site = &self.sites[index];
        let radio = site.radio.as_ref()?;
        let (start, len) = radio.due()?;
        let offset = self.random.random_range(0..NOISE_SAMPLES - len);
        self.heard.clear();
        self.heard.extend_from_slice(&self.noise[offset..][..len]);
        let rx_hz = radio.state.rx_hz;
        for link in &site.links {
            let sender = &self.sites[link.from];
            let tx_hz = sender.radio.as_ref().map_or(rx_hz, |it| it.state.tx_hz);
            if (tx_hz - rx_hz).abs() < MAX_OFFSET_HZ {
                let turns = (tx_hz * link.ratio - rx_hz) / self.sample_rate_hz;
                link.add(
                    &sender.sent,
                    turns,
                    start,
                    &mut self.heard,
                    &mut self.scratch,
                );
            }
        }
        Some(())
    }
}

impl Drop for Air {
    fn drop(&mut self) {
        for socket in &self.sockets {
            let _ = fs::remove_file(socket);
        }
    }
}

/// Listens at `path`, in place of a socket that an air left behind when it was killed.
fn listen(path: &Path) -> io::Result<UnixListener> {
    let is_socket = fs::symlink_metadata(path).is_ok_and(|it| it.file_type().is_socket());
    if is_socket && UnixStream::connect(path).is_err() {
        fs::remove_file(path)?;
    }
    let listener = UnixListener::bind(path)?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}
