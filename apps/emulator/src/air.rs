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

use crate::AirSetup;
use crate::link::Propagation;
use crate::process::Process;
use crate::radio::Radio;
use crate::setup::Source;
use crate::timeline::Timeline;

/// Time moves on by one of a USRP's packets.
const STEP: u64 = 2040;
/// A waiting air lets its hosts catch up after so many steps: 408 us at 20 MS/s.
const STEPS_PER_WAIT: u32 = 4;
/// Programs that never rest get this much processor time at each wait.
const LONGEST_WAIT: Duration = Duration::from_millis(100);
const SHORTEST_NAP: Duration = Duration::from_micros(40);
const LONGEST_NAP: Duration = Duration::from_millis(1);
/// How often the radios look for new connections.
const ACCEPT_INTERVAL: Duration = Duration::from_millis(2);
/// Noise is cut from a table, at random places.
const NOISE_SAMPLES: usize = 1 << 16;
/// The share of the noise, at the reference gain, that arises behind the amplifiers.
const CONVERTER_NOISE: f32 = 0.01;
/// Radios whose frequencies differ by more do not hear each other.
const MAX_OFFSET_HZ: f64 = 1e6;

/// A transmitter, and a radio unless it is a player.
struct Site {
    /// Its seconds for each of the air's.
    crystal: f64,
    sent: Timeline,
    radio: Option<Radio>,
    /// The sites that it hears, each with its amplitude at the reference gains.
    senders: Vec<(usize, f32)>,
}

impl Site {
    /// Its samples in a second of the air, whose own rate is a player's.
    fn rate_hz(&self, air_hz: f64) -> f64 {
        self.crystal * self.radio.as_ref().map_or(air_hz, |it| it.state.rate_hz)
    }
}

/// The air and its radios.
pub struct Air {
    sample_rate_hz: f64,
    speed: f64,
    waits: bool,
    sites: Vec<Site>,
    sockets: Vec<PathBuf>,
    /// For how many seconds a sample that was sent may still be heard.
    memory_s: f64,
    steps: u64,
    noise: Vec<Sample>,
    random: Xoshiro256PlusPlus,
    heard: Vec<Sample>,
    scratch: Vec<Sample>,
}

impl Air {
    /// Makes each radio's socket in `folder`, under the radio's name.
    pub fn new(setup: impl Into<AirSetup>, folder: &Path) -> io::Result<Self> {
        let setup = setup.into();
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder)?;
        let noise_power = 10f64.powf(setup.noise_dbfs / 10.0);
        let mut air = Self {
            sample_rate_hz: setup.sample_rate_hz,
            speed: setup.speed,
            waits: setup.waits,
            sites: Vec::new(),
            sockets: Vec::new(),
            memory_s: 0.0,
            steps: 0,
            noise: vec![Sample::ZERO; NOISE_SAMPLES],
            random: Xoshiro256PlusPlus::seed_from_u64(1),
            heard: Vec::new(),
            scratch: Vec::new(),
        };
        GaussianNoise::new(noise_power as f32, 1).apply(&mut air.noise);
        let mut ways = Vec::new();
        for (index, radio) in setup.radios.into_iter().enumerate() {
            let lag_s = radio.latency.as_secs_f64() + STEP as f64 / setup.sample_rate_hz;
            air.memory_s = air.memory_s.max(2.0 * lag_s);
            let mut site = Site {
                crystal: 1.0 + radio.clock_ppm / 1e6,
                sent: Timeline::default(),
                radio: None,
                senders: Vec::new(),
            };
            match radio.source {
                Source::Player(samples) => site.sent = Timeline::looping(samples),
                Source::Radio(hardware) => {
                    if hardware.is_full_duplex() {
                        ways.push((index, index, radio.echo_snr_db));
                    }
                    let path = folder.join(&radio.name);
                    let listener = listen(&path)?;
                    air.sockets.push(path);
                    site.radio = Some(Radio::new(listener, hardware, radio, setup.sample_rate_hz));
                }
            }
            air.sites.push(site);
        }
        for link in setup.links {
            let [a, b] = link.between;
            ways.extend([(a, b, link.snr_db), (b, a, link.snr_db)]);
        }
        for (from, to, snr_db) in ways {
            let power = noise_power * 10f64.powf(snr_db / 10.0);
            let amplitude = (power as f32 / Transmitter::POWER).sqrt();
            air.sites[to].senders.push((from, amplitude));
        }
        Ok(air)
    }

    /// Runs until `is_over`, and returns how much time has passed in the air.
    pub fn run(&mut self, mut is_over: impl FnMut() -> bool) -> Duration {
        let step_time = Duration::from_secs_f64(STEP as f64 / self.sample_rate_hz);
        let steps = if self.waits { STEPS_PER_WAIT } else { 1 };
        let (mut due, mut accepted) = (Instant::now(), Instant::now());
        while !is_over() {
            (0..steps).for_each(|_| self.step());
            if self.serve() && self.waits {
                self.wait_for_hosts();
            }
            let now = Instant::now();
            if now - accepted > ACCEPT_INTERVAL {
                accepted = now;
                self.radios().for_each(Radio::accept);
            }
            due += (step_time * steps).div_f64(self.speed);
            if self.waits {
                // Time that was spent waiting is not made up for.
                due = due.max(now - Duration::from_millis(2));
            }
            if due > now {
                sleep(due - now);
                if self.serve() && self.waits {
                    self.wait_for_hosts();
                }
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

    /// Returns when no program has work to do or anything to say.
    fn wait_for_hosts(&mut self) {
        let limit = self.hosts_cpu_time() + LONGEST_WAIT;
        let mut nap = SHORTEST_NAP;
        while self.hosts_cpu_time() < limit {
            // Looking is dear, so the programs get their turn first.
            sleep(nap);
            nap = (nap * 2).min(LONGEST_NAP);
            let is_busy = self.radios().filter_map(Radio::host).any(Process::is_busy);
            if self.serve() {
                nap = SHORTEST_NAP;
            } else if !is_busy {
                return;
            }
        }
    }

    fn hosts_cpu_time(&mut self) -> Duration {
        let hosts = self.radios().filter_map(Radio::host);
        hosts.map(|host| host.cpu_time()).sum()
    }

    fn step(&mut self) {
        self.steps += 1;
        let seconds = (self.steps * STEP) as f64 / self.sample_rate_hz;
        for site in &mut self.sites {
            let oldest = (seconds - self.memory_s) * site.rate_hz(self.sample_rate_hz);
            site.sent.forget_before(oldest as i64);
            if let Some(radio) = &mut site.radio {
                radio.state.advance(seconds * site.crystal);
            }
        }
        for index in 0..self.sites.len() {
            if self.mix(index).is_some()
                && let Some(radio) = &mut self.sites[index].radio
            {
                radio.hear(&mut self.heard, &mut self.random);
            }
        }
    }

    /// Puts what is due at a radio's host in `self.heard`.
    fn mix(&mut self, index: usize) -> Option<()> {
        let site = &self.sites[index];
        let state = &site.radio.as_ref()?.state;
        let (start, len) = state.due()?;
        let gain = state.rx_amplitude();
        // A higher rate takes in more of the antenna's noise.
        let amplified = gain * gain * (state.rate_hz / self.sample_rate_hz) as f32;
        let noise = (amplified * (1.0 - CONVERTER_NOISE) + CONVERTER_NOISE).sqrt();
        self.heard.clear();
        while self.heard.len() < len {
            let len = (len - self.heard.len()).min(NOISE_SAMPLES / 2);
            let offset = self.random.random_range(0..NOISE_SAMPLES - len);
            (self.heard).extend(self.noise[offset..][..len].iter().map(|it| it * noise));
        }
        for &(from, amplitude) in &site.senders {
            let sender = &self.sites[from];
            let tx_hz = (sender.radio.as_ref()).map_or(state.rx_hz, |it| it.state.tx_hz);
            if (tx_hz - state.rx_hz).abs() < MAX_OFFSET_HZ {
                let link = Propagation {
                    gain: amplitude * gain,
                    ratio: sender.rate_hz(self.sample_rate_hz) / site.rate_hz(self.sample_rate_hz),
                };
                let offset_hz = tx_hz * (sender.crystal / site.crystal) - state.rx_hz;
                let (turns, heard) = (offset_hz / state.rate_hz, &mut self.heard);
                link.add(&sender.sent, turns, start, heard, &mut self.scratch);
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
