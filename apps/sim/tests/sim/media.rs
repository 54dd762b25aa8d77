//! The `frame` medium beside the `iq` medium that it stands for.

use std::io;
use std::num::NonZeroUsize;

use softmesh_phy::Sample;
use softmesh_sim::reference::small_scenario;
use softmesh_sim::{Observer, Scenario, Simulation};

use crate::{MEDIA, goodput, observe, run};

/// Saturating flows to `n2` from its neighbours on a line, which do not hear each other.
fn line(senders: usize, seconds: f64, mesh: &str, link: &str) -> String {
    let flow = |from| {
        format!("{{ from = '{from}', to = 'n2', packets_per_s = 'saturate', start_s = 0.5 }}")
    };
    format!(
        "duration_s = {}
         mesh = {{ extensions = false, {mesh} }}
         layout = {{ kind = 'line', count = {}, {link} }}
         flow = [{}]",
        0.5 + seconds,
        senders + 1,
        ["n1", "n3"].map(flow)[..senders].join(", "),
    )
}

/// Returns the goodput on `iq`.
fn assert_media_agree(scenario: &str) -> f64 {
    assert_media_agree_within(0.05, scenario)
}

fn assert_media_agree_within(tolerance: f64, scenario: &str) -> f64 {
    let [frame, iq] = MEDIA.map(|medium| goodput(&run(medium, scenario)));
    assert!(
        (frame / iq - 1.0).abs() < tolerance,
        "frame {frame}, iq {iq} in\n{scenario}"
    );
    iq
}

#[test]
fn goodput_agrees_on_a_clean_link() {
    assert!(assert_media_agree(&line(1, 0.5, "rate = 54", "snr_db = 30")) > 20.0);
}

#[test]
fn goodput_agrees_on_a_marginal_link() {
    let clean = goodput(&run("frame", &line(1, 1.0, "rate = 54", "snr_db = 30")));
    let marginal = assert_media_agree(&line(1, 3.0, "rate = 54", "snr_db = 15.35"));
    assert!(
        (0.4..0.9).contains(&(marginal / clean)),
        "{marginal} of {clean} is not marginal"
    );
}

#[test]
fn goodput_agrees_between_hidden_stations() {
    let alone = goodput(&run("frame", &line(1, 1.0, "rate = 24", "snr_db = 25")));
    assert!(assert_media_agree(&line(2, 3.0, "rate = 24", "snr_db = 25")) < 0.8 * alone);
    // At 6 Mb/s one of two equal frames often survives, and a tenth of a dB decides how often.
    assert_media_agree_within(0.1, &line(2, 6.0, "rate = 6", "snr_db = 25"));
    assert_media_agree(&line(2, 1.0, "rate = 24, rts_threshold = 0", "snr_db = 25"));
}

#[test]
fn the_stronger_of_two_hidden_stations_captures_the_receiver() {
    let scenario = line(2, 0.5, "rate = 6", "snr_db = 12");
    for medium in MEDIA {
        let report = run(
            medium,
            &format!("{scenario}\nlink = [{{ between = ['n1', 'n2'], snr_db = 30 }}]"),
        );
        let [strong, weak] = [0, 1].map(|flow| report.flows[flow].goodput_mbps);
        assert!(strong > 4.0 && weak < 0.5, "{medium}: {strong} and {weak}");
    }
}

#[test]
fn goodput_agrees_on_a_generated_scenario_of_each_kind() {
    for number in [6, 7, 8, 3, 4, 5] {
        let scenario = small_scenario(number, 1.0);
        let [frame, iq] = MEDIA.map(|medium| goodput(&run(medium, &scenario)));
        assert!(
            (frame / iq - 1.0).abs() < 0.1,
            "frame {frame}, iq {iq} in\n{scenario}"
        );
    }
}

#[test]
fn the_number_of_threads_changes_nothing() {
    let text = "medium = 'iq'
        duration_s = 0.45
        mesh = { clock_tolerance_ppm = 20 }
        layout = { kind = 'line', count = 5, spacing_m = 30 }
        propagation = { doppler_hz = 20, delay_spread_ns = 40 }
        flow = [{ from = 'n1', to = 'n5', packets_per_s = 'saturate', start_s = 0.35 }]";
    let scenario = Scenario::parse("test", text).unwrap();
    let [alone, shared] = [1, 3].map(|threads| {
        let mut simulation = Simulation::new(&scenario).unwrap();
        simulation.set_threads(NonZeroUsize::new(threads).unwrap());
        simulation.run_until(scenario.duration()).unwrap();
        simulation.finish().unwrap()
    });
    assert!(alone.flows[0].delivered > 5);
    assert_eq!(alone, shared);
}

#[test]
fn both_media_fade_alike() {
    assert_media_agree(&line(1, 2.0, "rate = 24", "snr_db = 15, doppler_hz = 5"));
}

#[test]
fn a_link_with_every_impairment_still_carries_traffic() {
    let link = "snr_db = 30, taps = [[1, 0], [0, 0.3]], delay_spread_ns = 20, cfo_hz = 1e5, \
        clock_offset_ppm = 20, phase_noise_hz = 100, filter_mhz = 18, iq_gain_db = 0.3, \
        iq_phase_degrees = 2, dc_db = -25, clip_db = 9, quantiser_bits = 8";
    assert!(goodput(&run("iq", &line(1, 0.1, "rate = 12", link))) > 8.0);
    assert_eq!(
        goodput(&run(
            "iq",
            &line(1, 0.1, "rate = 54", "snr_db = 30, clip_db = -20")
        )),
        0.0
    );
}

#[test]
fn interference_at_the_antennas_costs_little_until_it_is_overwhelming() {
    let goodput_with = |keys: &str, link: &str| {
        let scenario = line(1, 0.05, &format!("rate = 12, {keys}"), link);
        let scenario = scenario.replace("0.55", "0.3").replace("= 0.5", "= 0.25");
        goodput(&run("iq", &scenario))
    };
    // Each spur alone is over the threshold of energy detection.
    let mild = "spurs = [[2.1875e6, 35], [-5e6, 35]], impulse_db = 40";
    assert!(goodput_with(mild, "snr_db = 20, vehicular = 'urban-los'") > 7.0);
    assert!(goodput_with("gain_step_db = 6", "snr_db = 20") > 7.0);
    let harsh = "bluetooth_db = 60, bluetooth_offset_hz = 3e6";
    assert_eq!(goodput_with(harsh, "snr_db = 20"), 0.0);
}

#[derive(Default)]
struct Meter {
    samples: u64,
    energy: f64,
}

impl Observer for Meter {
    fn records_antenna(&self, node: usize) -> bool {
        node == 1
    }

    fn antenna(&mut self, _node: usize, samples: &[Sample]) -> io::Result<()> {
        self.samples += samples.len() as u64;
        self.energy += f64::from(samples.iter().map(Sample::norm_sqr).sum::<f32>());
        Ok(())
    }
}

#[test]
fn a_recording_holds_the_whole_run_at_the_links_snr_and_changes_nothing() {
    let scenario = line(1, 0.1, "rate = 24", "snr_db = 10");
    let mut meter = Meter::default();
    let report = observe("iq", &scenario, &mut meter);
    assert_eq!(report, run("iq", &scenario));
    assert_eq!(meter.samples, 12_000_000);
    // The noise is at -50 dBFS.
    let expected = 1e-5 * (1.0 + 10.0 * report.nodes[0].transmit_fraction);
    assert!((meter.energy / 12e6 / expected - 1.0).abs() < 0.01);
}
