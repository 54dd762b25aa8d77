//! Names what the measurements show, each with its remedy.
//!
//! - `cut-bursts`: long frames are wrong only at their end (provoked by going without `padding`).
//! - `close-bursts`: a burst soon after another is refused (provoked by going without `joining`).
//! - `late-bursts-sent`, `late-bursts-unreported`: part of a late burst is heard, or it does not
//!   count exactly once (provoked by going without `late-bursts`).
//! - `rate-read-back`: the rate reads back slightly off; a note while the workaround is on
//!   (provoked by going without `stamps`).
//! - `droop`, `sample-rate`: the outer subcarriers are over 6 dB weak; the radio lacks the rate
//!   (provoked by going without `sample-rate`).
//! - `idle-underflows`: underflows while nothing is sent (provoked by going without
//!   `idle-underflows`).
//! - `long-blocks`: a block of samples lasts over 15 ms (provoked by going without `short-blocks`).
//! - `wrong-profile`: the profile is not the device's (provoked by going without `profile`).
//! - `long-deafness`: a burst deafens the radio for over three buffers (provoked by going without
//!   `quick-turn`).
//! - `samples-lost`, `slow-host`, `clock-steps`: overflows or gaps; the host falls behind; time
//!   stamps go back.
//! - `levels`, `no-signal`, `frames-lost`: the levels are wrong; no frame arrives; too few do.
//! - `carrier-offset`, `reference-unlocked`: the carriers are over 40 ppm apart; the external
//!   reference has not locked.
//! - `half-duplex`, `setting`, `radio-failed`: the radio cannot hear itself, refuses a setting, or
//!   stops.
//! - `no-clock`, `delay`: notes: the radio cannot time a burst; frames are heard over 160 samples
//!   from their time.

use softmesh_radio::{Error as RadioError, Mend, Radio, RadioConfig, Without};

use super::{Cell, Finding, Measurements};
use crate::Error;
use crate::radio::duration_of;

/// A longer block makes carrier sense useless. A HackRF's lasts 6.6 ms, and 13.1 at 10 MS/s.
const LONGEST_BLOCK_MS: f64 = 15.0;
/// The standard allows each station 20 ppm (17.3.9.4).
const LARGEST_OFFSET_PPM: f64 = 40.0;
const LARGEST_EDGE_LOSS_DB: f64 = 6.0;
/// The pipeline skips a radio's own frames and this many samples more.
const ECHO_SAMPLES: f64 = 160.0;
const HOST_REMEDY: &str = "use a quieter host or a better USB port, realtime_priority and cpus, a \
                           release build, or a narrower channel";

fn fault(name: &'static str, observed: impl Into<String>, remedy: impl Into<String>) -> Finding {
    Finding {
        name,
        is_fault: true,
        observed: observed.into(),
        remedy: remedy.into(),
    }
}

fn note(name: &'static str, observed: impl Into<String>, remedy: impl Into<String>) -> Finding {
    Finding {
        is_fault: false,
        ..fault(name, observed, remedy)
    }
}

/// The remedy for what `mend` is meant to prevent.
fn remedy(without: Without, mend: Mend, otherwise: &str) -> String {
    match without.keeps(mend) {
        true => otherwise.to_owned(),
        false => format!("take {} out of \"without\"", mend.name()),
    }
}

pub(super) fn half_duplex() -> Finding {
    fault(
        "half-duplex",
        "the radio cannot hear itself, so nothing was sent",
        "join a second radio to it through 40 dB, and name that with --tx-args or --tx-driver",
    )
}

pub(super) fn of_error(error: &Error, without: Without) -> Finding {
    let (name, remedy) = match error {
        Error::Radio(RadioError::SampleRate(_)) => {
            let otherwise = "set sample_rate to a rate that the radio has; one that is slower than \
                             the channel is wide cannot do Wi-Fi";
            ("sample-rate", remedy(without, Mend::SampleRate, otherwise))
        }
        Error::Radio(RadioError::Unlocked(_)) => (
            "reference-unlocked",
            "connect the reference, or leave clock_source out".to_owned(),
        ),
        Error::Radio(RadioError::ClockReset) => (
            "clock-steps",
            remedy(without, Mend::Stamps, "let no other program use the radio"),
        ),
        Error::Radio(RadioError::Setting(_)) => ("setting", "correct that setting".to_owned()),
        Error::AlwaysLate(_) => ("slow-host", HOST_REMEDY.to_owned()),
        _ => (
            "radio-failed",
            "check its cable and power, and the driver's messages".to_owned(),
        ),
    };
    fault(name, error.to_string(), remedy)
}

/// What shows as soon as a radio is open.
pub(super) fn of_setup(radio: &Radio, findings: &mut Vec<Finding>) {
    let (info, setup) = (&radio.info, radio.source.setup());
    let mut add = |finding: Finding| {
        if !findings.iter().any(|it| it.observed == finding.observed) {
            findings.push(finding);
        }
    };
    let (used, native) = (setup.profile.name, setup.native_profile.name);
    if used != native && native != "generic" {
        add(fault(
            "wrong-profile",
            format!("the device is a {native}, but runs with the {used} profile"),
            remedy(setup.without, Mend::Profile, "leave profile out"),
        ));
    }
    if let Some([asked_hz, read_hz]) = setup.sample_rates_hz
        && (asked_hz - read_hz).abs() > asked_hz * 1e-12
    {
        let mut finding = fault(
            "rate-read-back",
            format!(
                "the rate reads back as {read_hz:.4} where {asked_hz} was asked for, so time \
                 stamps may drift from the count of samples by one every {:.1} s",
                (asked_hz - read_hz).abs().recip()
            ),
            remedy(
                setup.without,
                Mend::Stamps,
                "none: each block is placed by the stamp before it",
            ),
        );
        finding.is_fault = !setup.without.keeps(Mend::Stamps);
        add(finding);
    }
    let block_ms = duration_of(info.block_len as u64, info.bandwidth).as_secs_f64() * 1e3;
    if block_ms > LONGEST_BLOCK_MS {
        let otherwise = "ask for shorter ones in rx_stream_args, as with bufflen=32768";
        add(fault(
            "long-blocks",
            format!("samples come in blocks of {block_ms:.1} ms, and carrier sense is as old"),
            remedy(setup.without, Mend::ShortBlocks, otherwise),
        ));
    }
    if !info.has_clock {
        add(note(
            "no-clock",
            "the radio has no clock: it cannot time a burst, and may lose samples unnoticed",
            "use timing = \"no-ack\", as a node does by itself",
        ));
    }
}

pub(super) fn of_measurements(
    measured: &Measurements,
    config: &RadioConfig,
    findings: &mut Vec<Finding>,
) {
    let advice = measured.levels.iter().flat_map(|it| &it.advice);
    findings.extend(advice.map(|advice| {
        let (observed, remedy) = advice.rsplit_once("; ").unwrap_or((advice, ""));
        fault("levels", observed, remedy)
    }));
    findings.extend(of_reception(measured));
    findings.extend(of_signal(measured, config));
    findings.extend(of_bursts(measured, config.without));
    let is_explained = findings.iter().any(|it| it.is_fault);
    findings.extend(of_delivery(measured, is_explained));
}

fn of_reception(measured: &Measurements) -> Vec<Finding> {
    let count = |name| -> u64 { measured.counters.iter().filter_map(|it| it.get(name)).sum() };
    let (lost, overflows) = (count("samples_lost"), count("overflows"));
    let mut findings = Vec::new();
    if lost > 0 || overflows > 0 {
        let observed = match (lost, overflows) {
            (_, 0) => {
                format!("{lost} samples are missing between time stamps, with no overflow reported")
            }
            (0, _) => format!("the radio reported {overflows} overflows"),
            _ => format!("{lost} samples were lost in {overflows} overflows"),
        };
        findings.push(fault("samples-lost", observed, HOST_REMEDY));
    }
    let (dropped, late) = (count("samples_dropped"), measured.late_in_good_time);
    if dropped > 0 || late > 0 {
        let observed = format!(
            "the decoder dropped {dropped} samples, and {late} bursts were late though timed far ahead"
        );
        findings.push(fault("slow-host", observed, HOST_REMEDY));
    }
    if let steps @ 1.. = count("clock_steps") {
        let observed = format!("the radio's time stamps went back {steps} times");
        findings.push(note(
            "clock-steps",
            observed,
            "let no other program use the radio",
        ));
    }
    findings
}

fn of_signal(measured: &Measurements, config: &RadioConfig) -> Vec<Finding> {
    let mut findings = Vec::new();
    let ppm = measured.cfo_hz.unwrap_or(0.0) / config.frequency_hz * 1e6;
    if ppm.abs() > LARGEST_OFFSET_PPM {
        findings.push(fault(
            "carrier-offset",
            format!("the carriers are {ppm:.1} ppm apart, where the standard allows 40"),
            "give the radios a common reference, and set clock_source",
        ));
    }
    if let Some(db @ LARGEST_EDGE_LOSS_DB..) = measured.edge_loss_db {
        let otherwise = "set a higher sample_rate; on a USRP, its master clock over an even number";
        findings.push(fault(
            "droop",
            format!("the outermost subcarriers are {db:.1} dB weaker than the innermost"),
            remedy(config.without, Mend::SampleRate, otherwise),
        ));
    }
    let delay_us = measured.delay_us.filter(|_| measured.is_delay_exact);
    if let Some(us) =
        delay_us.filter(|us| us.abs() * f64::from(config.bandwidth.mhz()) > ECHO_SAMPLES)
    {
        findings.push(note(
            "delay",
            format!(
                "frames are heard {us:.1} us from their time, so a node hears the end of its own"
            ),
            "none: a station ignores its own frames",
        ));
    }
    findings
}

fn of_bursts(measured: &Measurements, without: Without) -> Vec<Finding> {
    let mut findings = Vec::new();
    let mut add = |name, observed: String, mend, otherwise| {
        findings.push(fault(name, observed, remedy(without, mend, otherwise)));
    };
    const REPORT: &str = "report this radio, with this test's JSON";
    // Noise would spoil a long frame anywhere, and so hardly ever at its end alone.
    let long = || measured.frames.iter().filter(|it| it.length >= 1500);
    let cut: usize = long().map(|it| it.wrong_at_the_end).sum();
    let spoilt: usize = long().map(|it| it.sent - it.delivered).sum();
    if cut >= 4 && 2 * cut >= spoilt {
        let observed = format!(
            "the radio cuts the end off each burst: {cut} long frames were wrong only there"
        );
        add("cut-bursts", observed, Mend::Padding, REPORT);
    }
    if let (refused @ 1.., Some([sent, delivered])) =
        (measured.close_frames_refused, measured.close_frames)
        && measured.late_in_good_time == 0
    {
        let observed = format!(
            "the radio refuses a burst soon after another: of {sent} close frames {delivered} \
             came, and {refused} were called late"
        );
        add("close-bursts", observed, Mend::Joining, REPORT);
    }
    if let Some([sent, counted]) = measured.late_bursts {
        let heard_us = measured.late_heard_us;
        if heard_us > 500.0 || counted > sent {
            let observed = format!(
                "a late burst is not dropped whole: {heard_us} us of each was heard, and {sent} \
                 counted as {counted}"
            );
            add("late-bursts-sent", observed, Mend::LateBursts, REPORT);
        }
        if counted < sent {
            let observed = format!("of {sent} late bursts the radio reported {counted}");
            add("late-bursts-unreported", observed, Mend::LateBursts, REPORT);
        }
    }
    if let count @ 1.. = measured.idle_underflows {
        let observed =
            format!("the radio reports underflows while nothing is sent: {count} in 0.25 s");
        add(
            "idle-underflows",
            observed,
            Mend::IdleUnderflows,
            "try profile = \"lime\"",
        );
    }
    if let Some(ms) = measured.deaf_ms.filter(|_| measured.deaf_blocks > 3.0) {
        let otherwise = "use a second device for sending, with tx_args";
        add(
            "long-deafness",
            format!("each burst leaves the radio deaf for {ms} ms"),
            Mend::QuickTurn,
            otherwise,
        );
    }
    findings
}

fn of_delivery(measured: &Measurements, is_explained: bool) -> Option<Finding> {
    if measured.frames.is_empty() {
        return Some(fault(
            "no-signal",
            "no frame arrived",
            "join the sending port to the receiving one through 30 to 40 dB, and check rx_antenna, \
             tx_antenna and any gain that was given",
        ));
    }
    let sum = |count: fn(&Cell) -> usize| measured.frames.iter().map(count).sum::<usize>();
    let (sent, delivered) = (sum(|it| it.sent), sum(|it| it.delivered));
    let poor = measured.frames.iter().find(|it| it.delivered + 1 < it.sent);
    (poor.is_some() || 20 * delivered < 19 * sent).then(|| {
        let from =
            poor.map(|it| format!(", first at {} Mb/s and {} bytes", it.rate_mbps, it.length));
        let observed = format!(
            "{} of {sent} frames were lost{}",
            sent - delivered,
            from.unwrap_or_default()
        );
        let remedy = match is_explained {
            true => "mend the other faults first",
            false => "the highest rate needs an SNR of 25 dB: use less attenuation, or other gains",
        };
        fault("frames-lost", observed, remedy)
    })
}
