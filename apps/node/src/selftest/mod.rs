//! The first thing to run on a new radio: on one in loopback, or on two that a cable joins.
//!
//! It finds the gains, sends frames at every rate, provokes what radios are known to do wrong, and
//! names each fault with its remedy. Every finding rests on something that was measured or read back.

mod findings;
mod gains;
mod link;
mod report;
mod trials;

use softmesh_mac::Timing;
use softmesh_radio::{Error as RadioError, Gain, RadioConfig};

use self::link::Link;
pub use self::report::{Cell, Finding, Latency, Measurements, Report};
use crate::{Error, RadioTiming, Result, calibrate};

/// Tests the radio of `config` against itself, or against the second device that it names for
/// sending. A gain that `config` gives is kept. `is_stopped` is asked often, and `on_progress` gets
/// a line for the user at each step.
///
/// A radio that cannot be set up, or fails on the way, is a finding too.
pub fn run(
    config: &RadioConfig,
    is_stopped: &dyn Fn() -> bool,
    on_progress: &mut dyn FnMut(&str),
) -> Result<Report> {
    let mut report = Report::new(config);
    match examine(config, is_stopped, on_progress, &mut report) {
        Err(Error::Radio(error @ (RadioError::NotBuilt | RadioError::NotFound(_)))) => {
            return Err(error.into());
        }
        Err(error @ (Error::Radio(_) | Error::AlwaysLate(_))) => {
            report
                .findings
                .push(findings::of_error(&error, config.without));
        }
        other => other?,
    }
    report.passed = !report.has_faults();
    Ok(report)
}

fn examine(
    config: &RadioConfig,
    is_stopped: &dyn Fn() -> bool,
    on_progress: &mut dyn FnMut(&str),
    report: &mut Report,
) -> Result<()> {
    let (mut receiving, mut sending) = (config.clone(), config.transmitter());
    (receiving.tx_driver, receiving.tx_args) = (None, None);
    receiving.transmits = sending.is_none();
    sending.iter_mut().for_each(|it| it.transmits = true);
    let (receiver, sender) = match &sending {
        Some(sending) => {
            softmesh_radio::open_apart(&receiving, sending).map(|[a, b]| (a, Some(b)))?
        }
        None => (softmesh_radio::open(&receiving)?, None),
    };
    for radio in [&receiver].into_iter().chain(&sender) {
        on_progress(&radio.info.to_string());
        report.radios.push(radio.info.to_string());
        findings::of_setup(radio, &mut report.findings);
    }
    if sender.is_none() && !receiver.info.is_full_duplex {
        report.findings.push(findings::half_duplex());
        return Ok(());
    }

    let mut timing = RadioTiming::of(sender.as_ref().unwrap_or(&receiver));
    let mut link = Link::start(receiver, sender, is_stopped)?;
    let outcome = measure(&mut link, config, on_progress, &mut report.measured);
    link.count(&mut report.measured);
    let stopped = link.stop();
    findings::of_measurements(&report.measured, config, &mut report.findings);
    outcome.and(stopped)?;
    if report.measured.frames.is_empty() {
        return Ok(());
    }

    let mut tuned = sending.unwrap_or(receiving);
    let found = |given: &Option<Gain>, db: Option<f64>| given.clone().or(db.map(Gain::Overall));
    tuned.tx_gain = found(&config.tx_gain, report.measured.tx_gain_db);
    if timing.timing != Timing::NoAck && !report.has_faults() {
        on_progress("measuring the host's latency");
        timing = calibrate::run(softmesh_radio::open(&tuned)?, is_stopped, &mut |step| {
            if let calibrate::Step::Timed(needs) = step {
                report.measured.host_latency_us = Some(needs.into());
            }
        })?;
    }
    // The sender's gain for receiving was not measured, unless it is the same kind of radio.
    if tuned.driver == config.driver {
        tuned.rx_gain = found(&config.rx_gain, report.measured.rx_gain_db);
        tuned.rx_antenna.clone_from(&config.rx_antenna);
    }
    report.configuration = Some(report::configuration(&tuned, timing));
    Ok(())
}

fn measure(
    link: &mut Link<'_>,
    config: &RadioConfig,
    on_progress: &mut dyn FnMut(&str),
    measured: &mut Measurements,
) -> Result<()> {
    on_progress("finding the gains");
    if gains::find(link, config, measured)? {
        link.restart_counting();
        on_progress("sending at every rate");
        trials::every_rate(link, measured)?;
        on_progress("sending frames close together, late, and not at all");
        trials::close_frames(link, measured)?;
        trials::late_bursts(link, measured)?;
        trials::idleness(link, measured)?;
        trials::deafness(link, measured)?;
    }
    Ok(())
}
