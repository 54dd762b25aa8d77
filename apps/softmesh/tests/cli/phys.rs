//! 802.11b, n and ac through `decode` and `encode`: against outside recordings, and against tshark.

use std::fs;
use std::path::{Path, PathBuf};

use softmesh_testkit::{corpus, tshark};

use crate::corpus::borrow;
use crate::desk::{Desk, Run, floats, psdus};

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten();
    entries.map(|entry| entry.unwrap().path()).collect()
}

/// Decodes the recording, or the pair of them, that `list` belongs to.
fn decode_listed(desk: &Desk, corpus: &Path, list: &Path, flags: &str) -> Run {
    let stem = list.file_stem().unwrap().to_str().unwrap();
    let is_its = |path: &PathBuf| {
        let name = path.file_name().unwrap().to_str().unwrap();
        name.strip_prefix(stem).is_some_and(|rest| {
            rest.ends_with(".cs16")
                && (rest.len() == 5 || rest.starts_with("_ant") || stem.starts_with("dot11n"))
        })
    };
    let folder = if stem.starts_with("dot11n") {
        &corpus.join("iq/openofdm-conducted")
    } else {
        list.parent().unwrap()
    };
    let mut names: Vec<_> = files_in(folder)
        .into_iter()
        .filter(is_its)
        .map(|it| borrow(desk, &it))
        .collect();
    names.sort();
    let tuning = match stem.rsplit('_').next().unwrap() {
        "40M" => "--bandwidth 40",
        "44M" => "--sample-rate 44M",
        "80M" => "--sample-rate 80M --offset 10M",
        "160M" => "--sample-rate 160M",
        _ => "",
    };
    desk.run(&format!(
        "decode {} {tuning} --json {flags}",
        names.join(" ")
    ))
    .ok()
}

#[test]
fn every_listed_mpdu_is_found_and_what_cannot_be_decoded_is_named() {
    let Some(corpus) = corpus() else { return };
    let (desk, mut count) = (Desk::new(), 0);
    for list in files_in(&corpus.join("iq-b-n-ac"))
        .iter()
        .flat_map(|it| files_in(it))
    {
        if list.extension().is_none_or(|it| it != "mpdus") {
            continue;
        }
        let (run, name) = (
            decode_listed(&desk, &corpus, &list, "--all"),
            list.file_stem().unwrap().to_str().unwrap(),
        );
        // These lists leave out the frames of 802.11a.
        let frames = run
            .frames()
            .into_iter()
            .filter(|it| !name.starts_with("dot11n") || it["phy"] == "ht");
        let found: Vec<_> = frames
            .map(|it| it["psdu"].as_str().unwrap().to_owned())
            .collect();
        assert_eq!(
            found,
            fs::read_to_string(&list)
                .unwrap()
                .lines()
                .collect::<Vec<_>>(),
            "{name}"
        );
        count += found.len();
        match name {
            "he80_80M" => drop(run.says("1 not decoded (802.11ax)")),
            "eht20_160M" => drop(run.says("5 not decoded (802.11be)")),
            "ht_says_mcs8" => drop(run.says("more streams than antennas")),
            _ => {}
        }
    }
    assert_eq!(count, 919);
}

#[test]
fn encode_reproduces_the_reference_generators() {
    let Some(corpus) = corpus() else { return };
    let (desk, folder) = (Desk::new(), corpus.join("iq-b-n-ac/ieee-lib80211"));
    let vht = "--phy vht --raw-psdu --group-id 0 --partial-aid 349";
    for (list, flags) in [
        ("tgn_mcs0-7_lgi.mpdus", ""),
        ("tgn_mcs0-7_sgi.mpdus", ""),
        ("tgac_mcs0-8_lgi.psdus", vht),
        ("tgac_mcs0-8_sgi.psdus", vht),
    ] {
        let path = folder.join(list);
        let bytes = fs::read(path.with_extension("cs16")).unwrap();
        let theirs: Vec<_> = bytes
            .as_chunks()
            .0
            .iter()
            .map(|&it| f32::from(i16::from_le_bytes(it)))
            .collect();
        let starts = decode_listed(&desk, &corpus, &path, "--all").numbers("sample");
        let guard = if list.contains("sgi") {
            "--short-gi"
        } else {
            ""
        };
        assert_eq!(starts.len(), 8 + usize::from(flags == vht));
        for ((mcs, psdu), start) in fs::read_to_string(&path)
            .unwrap()
            .lines()
            .enumerate()
            .zip(starts)
        {
            let line =
                format!("encode - -o - --mcs {mcs} {flags} {guard} --gap-us 0 --scrambler-seed 93");
            let ours = floats(&desk.pipe(psdu.into(), &line).ok().stdout);
            // The generator of 802.11n has no window, so the first sample of each field differs.
            let period = if guard.is_empty() { 80 } else { 72 };
            let is_edge = |at: usize| at.checked_sub(720).map_or(at % 80, |it| it % period) == 0;
            let is_kept = |sample: usize| sample > 0 && (flags == vht || !is_edge(sample));
            let pairs = ours.iter().zip(&theirs[2 * start as usize..]).enumerate();
            let (ours, theirs): (Vec<f32>, Vec<f32>) = pairs
                .filter(|it| is_kept(it.0 / 2))
                .map(|(_, (a, b))| (*a, *b))
                .unzip();
            let theirs = &theirs;
            let dot = |a: &[f32], b: &[f32]| {
                a.iter()
                    .zip(b)
                    .map(|(&a, &b)| f64::from(a * b))
                    .sum::<f64>()
            };
            let error =
                1.0 - dot(&ours, theirs).powi(2) / (dot(&ours, &ours) * dot(theirs, theirs));
            assert!(
                error < 1e-6,
                "{list}, MCS {mcs}: {:.1} dB",
                10.0 * error.log10()
            );
        }
    }
}

#[test]
fn tshark_reads_the_radiotap_fields_and_encode_follows_them() {
    let (desk, count) = (Desk::new(), psdus().len());
    let fields = "wlan_radio.phy wlan_radio.data_rate radiotap.flags.preamble radiotap.mcs.index radiotap.mcs.bw radiotap.mcs.gi \
                  radiotap.mcs.format radiotap.mcs.fec radiotap.vht.mcs.0 radiotap.vht.nss.0 radiotap.vht.bw radiotap.vht.gi \
                  radiotap.vht.coding.0 radiotap.vht.gid radiotap.vht.paid radiotap.ampdu.reference radiotap.ampdu.flags.last radiotap.ampdu.flags.eof";
    for (flags, width, expected) in [
        ("--rate 5.5 --short-preamble", 20, "4,5.5,1,,,,,,,,,,,,,,,"),
        ("--mcs 3 --greenfield", 20, "7,26,0,3,0,0,1,0,,,,,,,,,,"),
        (
            "--mcs 7 --short-gi --ldpc --ampdu 2",
            40,
            "7,150,0,7,1,1,0,1,,,,,,,,1,0,0",
        ),
        (
            "--phy vht --mcs 9 --short-gi --ldpc --group-id 0 --partial-aid 77",
            40,
            "8,200,0,,,,,,9,1,1,1,1,0,77,1,1,1",
        ),
        ("--rate 54", 40, "5,54,0,,,,,,,,,,,,,,,"),
    ] {
        let tuning = format!(
            "--bandwidth {width} --channel {}",
            if flags.contains("5.5") { 6 } else { 38 }
        );
        desk.run(&format!("encode frames.hex -o a.cf32 {flags} {tuning}"))
            .ok();
        desk.decodes(&format!("a.cf32 --pcap a.pcap {tuning}"));
        desk.run(&format!("encode a.pcap -o b.cf32 {tuning}"))
            .ok()
            .warns_of_nothing();
        assert!(desk.read("a.cf32") == desk.read("b.cf32"), "{flags}");
        let Some(mut tshark) = tshark() else { continue };
        tshark
            .arg("-r")
            .arg(desk.path("a.pcap"))
            .args(["-T", "fields", "-E", "separator=,"]);
        let output = tshark
            .args(fields.split_whitespace().flat_map(|it| ["-e", it]))
            .output()
            .unwrap();
        let text = String::from_utf8(output.stdout)
            .unwrap()
            .replace("True", "1")
            .replace("False", "0");
        assert_eq!(
            (text.lines().next(), text.lines().count()),
            (Some(expected), count),
            "{flags}"
        );
    }
}

#[test]
fn every_output_tells_the_format() {
    let desk = Desk::new();
    desk.run("encode frames.hex -o a.cf32 --phy vht --mcs 8 --short-gi --ampdu 8 --snr-db 35")
        .ok();
    let frames = desk
        .decodes("a.cf32 a.cf32 --csi --annotate a.sigmf-meta --report a.html")
        .frames();
    let expected = serde_json::json!({"phy": "vht", "mcs": 8, "streams": 1, "short_gi": true, "ldpc": false, "stbc": false, "rate_mbps": 86.7, "subframe": 1});
    expected
        .as_object()
        .unwrap()
        .iter()
        .for_each(|(key, value)| assert_eq!(&frames[1][key], value, "{key}"));
    let (matrix, len) = (&frames[0]["csi_matrix"], |it: &serde_json::Value| {
        it.as_array().unwrap().len()
    });
    assert_eq!(
        [&frames[0]["csi"], matrix, &matrix[0], &matrix[1][0]].map(len),
        [52, 2, 1, 56]
    );
    for text in [
        desk.printed("decode a.cf32"),
        desk.text("a.sigmf-meta"),
        desk.text("a.html"),
    ] {
        assert!(text.contains("VHT MCS 8 short GI"));
    }
    desk.run("encode frames.hex -o b.cf32 --mcs 0 --bandwidth 40")
        .ok();
    desk.run("decode b.cf32 --sample-rate 40M")
        .ok()
        .says("--bandwidth 40");
}

#[test]
fn threads_agree_on_long_slow_frames_from_two_antennas() {
    let desk = Desk::new();
    desk.write(
        "long.hex",
        vec![crate::desk::data_frame(4000); 5].join("\n"),
    );
    for seed in [1, 2] {
        desk.run(&format!(
            "encode long.hex -o {seed}.cs8 --rate 1 --snr-db 0 --seed {seed} --clock-offset-ppm 25"
        ))
        .ok();
    }
    let [one, two] = [1, 2]
        .map(|threads| desk.printed(&format!("decode 1.cs8 2.cs8 --json --threads {threads}")));
    assert_eq!(one.lines().count(), 5);
    assert!(one == two);
}
