//! Plugs in another rate control, Auto Rate Fallback, and compares its goodput with the default's.
//!
//! `cargo run -p softmesh-sim --example auto_rate_fallback`

use std::error::Error;

use softmesh_mac::rate::{Load, RateControl, RateControlFactory, Report};
use softmesh_phy::TxVector;
use softmesh_sim::Scenario;

/// Steps up after a run of successes, and down after two losses in a row.
#[derive(Debug)]
struct Arf {
    vectors: Vec<TxVector>,
    successes_to_rise: u32,
    step: usize,
    successes: u32,
    losses: u32,
}

impl RateControl for Arf {
    fn select(&self, _load: &Load) -> TxVector {
        self.vectors[self.step]
    }

    fn report(&mut self, report: &Report) {
        (self.successes, self.losses) = match report.delivered > 0.5 {
            true => (self.successes + 1, 0),
            false => (0, self.losses + 1),
        };
        if self.successes == self.successes_to_rise {
            self.step = (self.step + 1).min(self.vectors.len() - 1);
            // The first frame at the new rate is a probe: its loss alone undoes the step.
            (self.successes, self.losses) = (0, 1);
        } else if self.losses == 2 {
            (self.step, self.losses) = (self.step.saturating_sub(1), 0);
        }
    }
}

/// The factory carries the parameter to the rate control of each link.
fn arf(successes_to_rise: u32) -> RateControlFactory {
    RateControlFactory::new("arf", move |link| Arf {
        vectors: link.vectors.clone(),
        successes_to_rise,
        step: 0,
        successes: 0,
        losses: 0,
    })
}

/// A link on which 36 Mb/s works and 48 Mb/s does not.
const LINK: &str = r#"
    duration_s = 8
    layout = { kind = "line", count = 2, snr_db = 12.2 }
    flow = [{ from = "n1", to = "n2", bytes = 1500, packets_per_s = "saturate" }]"#;

fn goodput_mbps(factory: RateControlFactory) -> Result<f64, Box<dyn Error>> {
    let mut scenario = Scenario::parse("link", LINK)?;
    scenario.configure(|_, station| station.mac.rate_control = factory.clone());
    Ok(softmesh_sim::run(&scenario, &mut ())?.flows[0].goodput_mbps)
}

fn main() -> Result<(), Box<dyn Error>> {
    let minstrel = goodput_mbps(RateControlFactory::minstrel())?;
    println!("minstrel:             {minstrel:4.1} Mb/s");
    for successes in [2, 10, 50] {
        let goodput = goodput_mbps(arf(successes))?;
        println!("ARF, rising after {successes:2}: {goodput:4.1} Mb/s");
    }
    Ok(())
}

#[test]
fn the_parameter_decides_how_much_is_lost_to_probes() {
    let minstrel = goodput_mbps(RateControlFactory::minstrel()).unwrap();
    let share = |successes| goodput_mbps(arf(successes)).unwrap() / minstrel;
    let [eager, patient, never] = [2, 50, u32::MAX].map(share);
    assert!(patient > 0.9 && eager < 0.8, "{patient} {eager}");
    assert!(never < 0.3, "6 Mb/s gave {never}");
}
