//! `bench`: what it measures and how it says so. No test here depends on how fast anything is.

use serde_json::Value;

use crate::desk::{Desk, assert_near};

fn bench(desk: &Desk, arguments: &str) -> Value {
    serde_json::from_str(&desk.printed(&format!("bench --json {arguments}"))).unwrap()
}

fn column(table: &Value, key: &str) -> Vec<f64> {
    let rows = table.as_array().unwrap().iter();
    rows.map(|row| row[key].as_f64().expect(key)).collect()
}

#[test]
fn the_phy_is_measured_on_frames_that_arrive() {
    let desk = Desk::new();
    let results = bench(
        &desk,
        "speed errors latency --effort 0.02 --seed 5 --report b.html",
    );
    assert_eq!(results["seed"], 5);
    assert_eq!(results["version"], env!("CARGO_PKG_VERSION"));
    assert!(results["cpu"].is_string() && results["instruction_set"].is_string());
    assert!(results.get("files").is_none());

    let speed = &results["speed"];
    assert_eq!(
        column(speed, "rate_mbps"),
        [6.0, 9.0, 12.0, 18.0, 24.0, 36.0, 48.0, 54.0]
    );
    assert_near(&column(speed, "intact_percent"), 100.0, 2.0);
    for (msps, times) in column(speed, "receive_msps")
        .iter()
        .zip(column(speed, "receive_real_time"))
    {
        assert_near(&[msps / 20.0], times, 0.06);
    }
    assert_eq!(
        column(&results["latency"], "answered"),
        column(&results["latency"], "frames")
    );

    // Ten frames at each SNR place a threshold to a decibel or so.
    let thresholds = &results["sensitivity"];
    assert_near(&column(thresholds, "white_noise_ideal_db")[7..], 17.1, 1.2);
    assert_near(&column(thresholds, "white_noise_gap_db"), -1.2, 1.6);
    let page = desk.text("b.html");
    assert!(page.contains("Packet error rate") && !page.contains("NaN"));
}

#[test]
fn the_other_formats_are_measured_too() {
    let results = bench(&Desk::new(), "formats --effort 0.01 --report b.html");
    assert_eq!(column(&results["dsss"], "rate_mbps"), [1.0, 2.0, 5.5, 11.0]);
    assert_near(&column(&results["dsss"], "white_noise_db")[3..], 3.5, 1.2);
    for format in ["dsss", "ht", "vht"] {
        assert_near(&column(&results[format], "intact_percent"), 100.0, 5.0);
    }
}

#[test]
fn goodput_follows_the_model_on_any_number_of_threads() {
    let desk = Desk::new();
    let [alone, spread] =
        [1, 2].map(|threads| bench(&desk, &format!("rates --effort 0.1 --threads {threads}")));
    let table = &alone["goodput_by_rate"];
    assert_eq!(*table, spread["goodput_by_rate"]);
    let pairs = column(table, "dcf_mbps")
        .into_iter()
        .zip(column(table, "model_mbps"));
    assert_near(
        &pairs.map(|(dcf, model)| dcf / model).collect::<Vec<_>>(),
        1.0,
        0.03,
    );

    let shown = desk.printed("bench mac --effort 0.01 --report b.html");
    for against in ["rate", "packet size", "senders", "hops", "host latency"] {
        let title = format!("Goodput against {against}");
        assert!(shown.contains(&title) && desk.text("b.html").contains(&title));
    }
}

#[cfg(unix)]
#[test]
fn a_peer_gets_the_same_files_and_its_failure_is_reported() {
    let desk = Desk::new();
    let with_peer = |peer: &str| {
        let mut command = desk.command("bench files --json --effort 0.01 --peer");
        command
            .arg(peer)
            .env("TMPDIR", desk.path(""))
            .output()
            .unwrap()
    };
    let output = with_peer("sh -c 'wc -c < \"$0\" >> sizes' {}");
    let table = &serde_json::from_slice::<Value>(&output.stdout).unwrap()["files"];
    assert_eq!(column(table, "frames_found"), column(table, "frames"));
    let sizes: Vec<f64> = desk
        .text("sizes")
        .lines()
        .map(|it| it.trim().parse().unwrap())
        .collect();
    let samples: Vec<_> = sizes.iter().step_by(3).map(|bytes| bytes / 8.0).collect();
    assert_eq!(samples, column(table, "samples"));
    let [ours, theirs, ratio] =
        ["decode_msps", "peer_msps", "ratio"].map(|key| column(table, key)[0]);
    assert_near(&[ours / theirs], ratio, 0.01 + ratio / 20.0);

    let output = with_peer("sh -c 'echo no such format >&2; exit 3'");
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(
        message.contains("sh failed") && message.contains("no such format"),
        "{message}"
    );
    assert_eq!(desk.names(), ["frames.hex", "sizes"]);
}
