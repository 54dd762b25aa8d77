//! A node's life: its start, its main loop and its leaving.

use std::io;
use std::path::Path;
use std::time::{Duration, Instant};

use softmesh_mac::{MacConfig, Secret, Timing};
use softmesh_mesh::{Security, Station};
use softmesh_radio::{Pipeline, PipelineConfig, Radio};

use crate::control::{self, Report, Server};
use crate::driver::Driver;
use crate::frame_link::FrameLink;
use crate::medium::Medium;
use crate::radio_timing::NO_ACK_PATH_LIFETIME;
use crate::radius::Radius;
use crate::state::StateFile;
use crate::tap::Tap;
use crate::{MediumConfig, NodeConfig, Notice, Observer, RadioTiming, Result, radio};

/// The longest that a station gets to close its peerings.
const LEAVE_TIME: Duration = Duration::from_secs(10);
/// How often a node looks whether its TAP device has been put into a bridge.
const BRIDGE_POLL: Duration = Duration::from_millis(500);

/// A running station. The thread that starts it must call [`step`](Self::step) without pause, since
/// that is the thread which the radio and the sockets wake.
pub struct Node<O = ()> {
    driver: Driver<O>,
    control: Server,
    /// Only a key distributor has one.
    state: Option<StateFile>,
    next_bridge_poll: Instant,
}

impl<O: Observer> Node<O> {
    /// Makes the TAP device and the sockets, opens the radio, and starts the station.
    pub fn start(mut config: NodeConfig, mut observer: O) -> Result<Self> {
        // All that can fail without the radio comes first.
        if let MediumConfig::Radio { .. } = config.medium {
            softmesh_radio::check_support()?;
        }
        let distributor = match &mut config.station.security {
            Security::Msa(msa) => msa.distributor.as_mut(),
            _ => None,
        };
        let state = distributor
            .map(|it| StateFile::load(&config.interface.state_file, it))
            .transpose()?;
        let radius = config
            .security
            .radius
            .as_ref()
            .map(Radius::connect)
            .transpose()?;
        let tap = Tap::create(&config.interface, config.station.address)?;
        let control = Server::listen(&config.interface)?;
        let mut seed = Secret::zero();
        getrandom::fill(seed.expose_mut()).map_err(|error| {
            io::Error::other(format!("the system gives no random numbers: {error}"))
        })?;
        let (media, origin) = open_media(&mut config, &mut observer)?;
        Ok(Self {
            driver: Driver::new(config.station, seed, origin, media, tap, observer, radius)?,
            control,
            state,
            next_bridge_poll: Instant::now(),
        })
    }

    /// Does all that is due, then sleeps until more is, for [`radio::NAP`] at most.
    pub fn step(&mut self) -> Result<()> {
        let driver = &mut self.driver;
        driver.catch_up();
        driver.send_packets()?;
        if Instant::now() >= self.next_bridge_poll {
            self.next_bridge_poll = Instant::now() + BRIDGE_POLL;
            let is_bridged = driver.tap.is_bridged();
            driver.command(|station, now| station.set_bridged(now, is_bridged));
        }
        driver.hear_server();
        self.control
            .answer(|request| control::obey(driver, self.state.as_mut(), request));
        while let Some(notice) = driver.ports.iter().find_map(|it| it.medium.poll_notice()) {
            driver.observer.notice(&notice);
        }
        driver.wait(softmesh_mac::Instant::MAX);
        Ok(())
    }

    /// Whether the radio has failed, or all of several. [`stop`](Self::stop) says why.
    pub fn has_failed(&self) -> bool {
        self.driver.has_failed()
    }

    /// Closes the peerings, runs on until the Close frames have had time to leave, and stops the
    /// radio. The TAP device and the sockets go when the node is dropped.
    pub fn stop(&mut self) -> Result<()> {
        let driver = &mut self.driver;
        let peers = driver.station.peers().count() as u32;
        driver.command(|station, now| station.leave(now));
        let exchange = driver.station.config().mac.exchange_time();
        let until = driver.now() + exchange.max(Duration::from_millis(10)) * 4 * peers;
        let start = Instant::now();
        while driver.now() < until && start.elapsed() < LEAVE_TIME && !driver.has_failed() {
            driver.wait(until);
            driver.catch_up();
        }
        let stopped = driver.ports.iter_mut().map(|it| it.medium.stop());
        stopped.fold(Ok(()), Result::and)
    }

    /// The station, to read its tables.
    pub fn station(&self) -> &Station {
        &self.driver.station
    }

    /// Calls the station with its present time, and carries out what it then asks for.
    pub fn command<T>(&mut self, act: impl FnOnce(&mut Station, softmesh_mac::Instant) -> T) -> T {
        self.driver.command(act)
    }

    /// What the control socket would answer.
    pub fn report(&self) -> Report {
        control::report(&self.driver)
    }

    /// The first radio, unless the node is on frame links.
    pub fn radio(&self) -> Option<&Pipeline> {
        self.radios().next()
    }

    /// All its radios, in the order of the station's interfaces.
    pub fn radios(&self) -> impl Iterator<Item = &Pipeline> {
        self.driver.ports.iter().filter_map(|it| it.medium.radio())
    }

    /// Where [`control::Client`] reaches this node.
    pub fn control_socket(&self) -> &Path {
        self.control.path()
    }

    /// The observer that it was started with.
    pub fn observer_mut(&mut self) -> &mut O {
        &mut self.driver.observer
    }
}

/// A medium for each radio of the station, and the position at which the first one's clock starts.
fn open_media(config: &mut NodeConfig, observer: &mut impl Observer) -> Result<(Vec<Medium>, u64)> {
    let (mut media, mut radios, epoch) = (Vec::new(), Vec::new(), Instant::now());
    if config.further_media.len() != config.station.further_channels.len() {
        return Err(softmesh_mesh::ConfigError::Radios.into());
    }
    for medium in std::iter::once(&config.medium).chain(&config.further_media) {
        match medium {
            MediumConfig::Radio {
                radio,
                energy_threshold_dbfs,
            } => {
                let radio = softmesh_radio::open(radio)?;
                observer.radio_opened(&radio.info);
                radios.push((radio, *energy_threshold_dbfs));
            }
            MediumConfig::FrameLink(sockets) => {
                let frame_link = FrameLink::open(sockets, &config.station.mac, epoch)?;
                media.push(Medium::FrameLink(frame_link));
            }
        }
    }
    let mac = &mut config.station.mac;
    let timings = radios.iter().map(|it| RadioTiming::of(&it.0));
    if let Some(suited) = timings.reduce(RadioTiming::common) {
        config.provisional.settle(suited, mac);
        if !mac.acknowledges() {
            (config.station.paths.lifetime).get_or_insert(NO_ACK_PATH_LIFETIME);
        }
    }
    // Opening takes seconds, so no radio runs until all are open.
    let mut first = None;
    for (radio, energy_threshold_dbfs) in radios {
        if let Some(warning) = timing_warning(mac, &radio) {
            observer.notice(&Notice::Warning(warning));
        }
        let mut options = PipelineConfig::default();
        // The rest of the latency is for the radio's transport and for the answer.
        options.second_effort = Some(mac.host_latency / 4).filter(|it| !it.is_zero());
        options.taps_samples = first.is_none() && observer.wants_samples();
        options.holds_bursts = mac.has_long_turns();
        options.follows_noise_floor = energy_threshold_dbfs.is_none();
        if let Some(dbfs) = energy_threshold_dbfs {
            options.receiver.energy_threshold_dbfs = dbfs;
        }
        let mut pipeline = Pipeline::start(radio, options)?;
        let origin = radio::origin(&mut pipeline)?;
        first.get_or_insert((origin, pipeline.take_tap()));
        media.push(Medium::Radio(pipeline));
    }
    let (origin, samples) = first.unwrap_or_default();
    observer.started(origin, samples);
    // Until the last radio ran, the station could not have.
    let start = match &media[..] {
        [first, _, ..] => first.position(),
        _ => origin,
    };
    Ok((media, start))
}

fn timing_warning(mac: &MacConfig, radio: &Radio) -> Option<String> {
    if mac.has_long_turns() {
        return None;
    } else if mac.timing == Timing::Scheduled && RadioTiming::of(radio).timing != Timing::Scheduled
    {
        let suited = RadioTiming::of(radio).name();
        return Some(format!(
            "this radio cannot keep a schedule of short turns: set long_turns = true or timing = \"{suited}\" in [mesh]"
        ));
    } else if radio.source.setup().is_split {
        let least = RadioTiming::of(radio).host_latency;
        return (mac.acknowledges() && mac.host_latency < least * 2 / 3).then(|| {
            format!(
                "answers will be late: these two devices need a host_latency_us of about {}",
                least.as_micros()
            )
        });
    }
    let radio = &radio.info;
    let block = radio::duration_of(radio.block_len as u64, radio.bandwidth);
    if !radio.has_clock && mac.acknowledges() {
        Some("this radio cannot time its answers: set timing = \"no-ack\" in [mesh]".to_owned())
    } else if radio.has_clock && mac.host_latency <= block {
        Some(format!(
            "every burst will be late: host_latency_us is less than one block of samples, \
             {block:?}; softmesh calibrate measures it"
        ))
    } else {
        None
    }
}
