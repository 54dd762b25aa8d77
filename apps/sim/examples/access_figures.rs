//! Measures the tables of `docs/mac-figures.md`.

use softmesh_sim::{Report, Scenario};

/// Runs `nodes` stations in a line.
fn run(nodes: usize, layout: &str, duration_s: f64, mesh: &str, flows: &[String]) -> Report {
    let text = format!(
        "duration_s = {duration_s}\nmesh = {{ {mesh} }}\nflow = [{}]\n\
         layout = {{ kind = 'line', count = {nodes}, {layout} }}",
        flows.join(", ")
    );
    let scenario = Scenario::parse("figures", &text).expect("the scenario is valid");
    softmesh_sim::run(&scenario, &mut ()).expect("no observer can fail")
}

const IN_RANGE: &str = "spacing_m = 0.001";
const CHAIN: &str = "snr_db = 30";

fn bulk(from: usize, to: usize, bytes: usize, start_s: f64) -> String {
    let load = format!("packets_per_s = 'saturate', bytes = {bytes}, start_s = {start_s}");
    format!("{{ from = 'n{from}', to = 'n{to}', {load} }}")
}

fn total(report: &Report) -> f64 {
    report.flows.iter().map(|flow| flow.goodput_mbps).sum()
}

fn latency() {
    println!("latency us | stretched | 1,000 bytes | two senders | standard | no-ack");
    for latency_us in [0, 20, 100, 300, 1000, 2000, 5000, 10_000, 20_000, 50_000] {
        let start_s = 1.0 + f64::from(latency_us) / 1e4;
        let measure = |timing, bytes, senders: usize| {
            let mesh = format!("rate = 54, timing = '{timing}', host_latency_us = {latency_us}");
            let flows: Vec<_> = (2..=senders + 1)
                .map(|n| bulk(n, 1, bytes, start_s))
                .collect();
            run(senders + 1, IN_RANGE, 11.0 * start_s, &mesh, &flows)
        };
        let two = measure("stretched", 1500, 2).flows;
        println!(
            "{latency_us} | {:.1} | {:.1} | {:.1} + {:.1} | {:.1} | {:.1}",
            total(&measure("stretched", 1500, 1)),
            total(&measure("stretched", 1000, 1)),
            two[0].goodput_mbps,
            two[1].goodput_mbps,
            total(&measure("standard", 1500, 1)),
            total(&measure("no-ack", 1500, 1)),
        );
    }
}

fn crowd() {
    println!("\nsenders | Mb/s | with rare beacons | least flow | greatest flow");
    for senders in [1, 2, 5, 10, 20] {
        let flows: Vec<_> = (2..=senders + 1).map(|n| bulk(n, 1, 1500, 2.0)).collect();
        let [usual, rare] = [100, 1000].map(|interval| {
            let mesh = format!("rate = 54, access = 'dcf', beacon_interval_tu = {interval}");
            run(senders + 1, IN_RANGE, 12.0, &mesh, &flows)
        });
        let shares = || usual.flows.iter().map(|flow| flow.goodput_mbps);
        let (least, most) = (
            shares().fold(f64::MAX, f64::min),
            shares().fold(0.0, f64::max),
        );
        println!(
            "{senders} | {:.2} | {:.2} | {least:.2} | {most:.2}",
            total(&usual),
            total(&rare)
        );
    }
}

fn voice() {
    println!("\nsettings | bulk senders | voice lost | p99 ms");
    let call = "{ from = 'n2', to = 'n1', category = 'vo', bytes = 200, packets_per_s = 100, \
                start_s = 1, stop_s = 11 }";
    for mesh in [
        "rate = 54",
        "rate = 6",
        "rate = 54, block_ack = true",
        "rate = 54, access = 'dcf'",
    ] {
        for senders in [1, 4] {
            let mut flows = vec![call.to_owned()];
            flows.extend((3..senders + 3).map(|n| bulk(n, 1, 1500, 1.0)));
            let voice = &run(senders + 2, IN_RANGE, 12.0, mesh, &flows).flows[0];
            let p99 = voice.latency_ms.p99.unwrap_or(f64::NAN);
            println!(
                "{mesh} | {senders} | {} | {p99:.1}",
                voice.sent - voice.delivered
            );
        }
    }
}

fn hidden() {
    println!("\nrate | hidden senders | with RTS/CTS");
    let flows = [bulk(1, 2, 1500, 1.0), bulk(3, 2, 1500, 1.0)];
    for rate in ["6", "12", "24", "54", "'auto'"] {
        let [bare, protected] = [2347, 500].map(|threshold| {
            let mesh = format!("rate = {rate}, rts_threshold = {threshold}");
            total(&run(3, CHAIN, 11.0, &mesh, &flows))
        });
        println!("{rate} | {bare:.1} | {protected:.1}");
    }
}

fn rates() {
    println!("\nlink | auto | best fixed");
    let steady = [3, 5, 8, 12, 16, 17, 20, 30].map(|snr_db| format!("snr_db = {snr_db}"));
    let fading = [1, 10, 100].map(|hz| format!("snr_db = 16, doppler_hz = {hz}"));
    for link in steady.iter().chain(&fading) {
        let flows = [bulk(2, 1, 1500, 1.0)];
        let measure = |rate: &str| total(&run(2, link, 6.0, &format!("rate = {rate}"), &flows));
        let fixed = ["6", "9", "12", "18", "24", "36", "48", "54"].map(measure);
        let best = fixed.into_iter().fold(0.0, f64::max);
        println!("{link} | {:.1} | {best:.1}", measure("'auto'"));
    }
}

fn main() {
    latency();
    crowd();
    voice();
    hidden();
    rates();
}
