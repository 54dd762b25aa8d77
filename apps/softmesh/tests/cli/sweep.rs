//! Sweeps: their rows, their shards and their interruption.

use serde_json::Value;

use crate::desk::assert_near;
use crate::sim::lab;

const LINK: &str = r#"duration_s = 0.6
node = [{ name = "=a,\"b" }, { name = "c" }]
link = [{ between = ["=a,\"b", "c"] }]
flow = [{ from = "=a,\"b", to = "c", packets_per_s = "saturate", start_s = 0.5 }]"#;
const SWEEP: &str = "sim lab.toml --sweep link.snr_db=10..20:5 --sweep mesh.rate=6,auto --seeds 3";

#[test]
fn a_row_holds_the_mean_and_the_interval_of_single_runs() {
    let lab = lab(LINK);
    let rows = lab.run(&format!("{SWEEP} --json")).ok();
    assert_eq!(
        rows.numbers("link.snr_db"),
        [10.0, 10.0, 15.0, 15.0, 20.0, 20.0]
    );
    let row = &rows.frames()[3];
    assert_eq!(
        (&row["mesh.rate"], &row["runs"]),
        (&"auto".into(), &3.into())
    );

    let goodputs = [1, 2, 3].map(|seed| {
        let line = format!("sim lab.toml --json --set link.snr_db=15 --seed {seed}");
        let report: Value = serde_json::from_str(&lab.printed(&line)).unwrap();
        report["flows"][0]["goodput_mbps"].as_f64().unwrap()
    });
    let mean = goodputs.iter().sum::<f64>() / 3.0;
    let variance = goodputs.iter().map(|it| (it - mean).powi(2)).sum::<f64>() / 2.0;
    assert!(variance > 0.0);
    assert_near(&rows.numbers("goodput_mbps")[3..4], mean, 1e-6);
    assert_near(
        &rows.numbers("goodput_mbps_ci95")[3..4],
        4.3027 * (variance / 3.0).sqrt(),
        1e-4,
    );
    let single = lab.run(&format!("{SWEEP} --json --each-seed")).ok();
    assert_near(&single.numbers("goodput_mbps")[10..11], goodputs[1], 1e-6);
}

#[test]
fn shards_in_turn_are_the_whole_sweep_on_any_number_of_threads() {
    let lab = lab(LINK);
    for (rows, shards) in [("", 7), ("--each-seed", 4)] {
        let whole = lab.printed(&format!("{SWEEP} {rows} --threads 1"));
        let mut joined = whole.lines().next().unwrap().to_owned() + "\n";
        for shard in 1..=shards {
            lab.run(&format!(
                "{SWEEP} {rows} --shard {shard}/{shards} --csv part.csv"
            ))
            .ok();
            joined += lab.text("part.csv").split_once('\n').unwrap().1;
        }
        assert_eq!(joined, whole);
    }
}

#[test]
fn names_stay_text_in_csv() {
    let shown = lab(LINK).printed("sim lab.toml --each-flow --each-seed --counter peerings_lost");
    assert!(shown.starts_with("seed,flow,from,to,sent,"), "{shown}");
    assert!(
        shown.contains(",peerings_lost\n1,1,\"'=a,\"\"b\",c,"),
        "{shown}"
    );
}

#[test]
fn a_mistake_is_refused_before_any_run_and_leaves_the_file() {
    let lab = lab(LINK);
    lab.write("out.csv", "old");
    for (flags, status, cause) in [
        (
            "--sweep mesh.rate=6,7",
            1,
            "lab.toml with mesh.rate: \"rate\" must be",
        ),
        ("--sweep mesh.rte=6", 1, "did you mean \"rate\"?"),
        (
            "--sweep mesh.ttl=1..200 --sweep flow.bytes=16..2000 --seeds 9",
            2,
            "1000000 runs at most",
        ),
        (
            "--sweep mesh.ttl=1,2 --sweep flow.bytes=99 --together",
            2,
            "needs 2 values",
        ),
        ("--seeds 2 --shard 0/2", 2, "from 1 to N"),
        ("--seeds 1,2,1", 2, "comes twice"),
        ("--counter nothing", 2, "there is no counter"),
        ("--pcap air.pcap", 2, "cannot be used with"),
        ("--jsonl out.csv", 2, "both named out.csv"),
    ] {
        lab.run(&format!("sim lab.toml --csv out.csv {flags}"))
            .exits(status)
            .says(cause);
        assert_eq!(lab.text("out.csv"), "old");
    }
}

#[cfg(unix)]
#[test]
fn an_interrupted_sweep_keeps_its_finished_rows() {
    let lab = lab(LINK);
    let mut command = lab.command("sim lab.toml --sweep duration_s=0.6,0.7,80000 --jsonl out");
    let sweep = command
        .stderr(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    let rows = || std::fs::read_to_string(lab.path("out")).unwrap_or_default();
    while rows().matches('\n').count() < 2 {
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    let mut kill = std::process::Command::new("sh");
    assert!(
        kill.args(["-c", &format!("kill -TERM {}", sweep.id())])
            .status()
            .unwrap()
            .success()
    );
    let output = sweep.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("2 of 3 points were finished"));
    assert_eq!(
        rows(),
        lab.printed("sim lab.toml --sweep duration_s=0.6,0.7 --json")
    );
}

#[test]
fn swept_secrets_are_numbered_and_reach_no_output() {
    let lab = lab(&format!("{LINK}\nevent = [{{ at_s = 9, stop = 'c' }}]"));
    let psk = "5ec2e7".repeat(10) + "5ec2";
    for (key, values) in [
        ("mesh.passphrase", "5ec2e7-a,5ec2e7-b".to_owned()),
        ("node.c.psk", format!("{psk},'{psk}'")),
        (
            "node.c.stations",
            format!("[{{station='c',psk='{psk}'}}],[]"),
        ),
        (
            "mesh.radius",
            "{server='localhost',secret='5ec2e7'},{server='::1',secret='5ec2e7'}".into(),
        ),
        (
            "mesh",
            r#"{passphrase='5ec2e7'},{"pass\u0070hrase"='5ec2e7'}"#.into(),
        ),
    ] {
        let outputs = "--csv rows.csv --report rows.html --json";
        let run = lab.run(&format!("sim lab.toml --sweep {key}={values} {outputs}"));
        let run = run.ok().says(&format!("{key}=secret 1, seed 1"));
        assert_eq!(run.frames()[1][key], "secret 2");
        let printed = String::from_utf8(run.stdout).unwrap();
        for text in [
            lab.text("rows.csv"),
            lab.text("rows.html"),
            printed,
            run.stderr,
        ] {
            assert!(!text.contains("5ec2e7"), "{text}");
        }
    }
}
