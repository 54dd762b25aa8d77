//! `--report`: pages that stand alone, say what happened, and keep names as text.

use softmesh_mac::wire::fcs;

use crate::desk::{Desk, data_frame};
use crate::sim::lab;

const MARKUP: &str = "<script>alert(1)</script>";
const AS_TEXT: &str = "&lt;script&gt;alert(1)&lt;/script&gt;";

/// Its elements are all closed, and it runs nothing and refers to nothing.
#[track_caller]
pub(crate) fn assert_is_sound(page: &str) {
    let mut open = Vec::new();
    for tag in page
        .split('<')
        .skip(1)
        .map(|rest| rest.split_once('>').unwrap().0)
    {
        let name = tag.split(' ').next().unwrap();
        assert!(
            !["script", "link", "a", "img", "iframe"].contains(&name),
            "{tag}"
        );
        assert!(
            !tag.contains("href") || tag.contains(" href=\"data:image/png;"),
            "{tag}"
        );
        assert!(
            name == "image" || !(tag.contains("NaN") || tag.contains("inf")),
            "{tag}"
        );
        match name.strip_prefix('/') {
            Some(name) => assert_eq!(open.pop(), Some(name)),
            None if tag.ends_with('/') || ["!DOCTYPE", "meta"].contains(&name) => {}
            None => open.push(name),
        }
    }
    assert!(open.is_empty() && page.contains("<svg") && !page.contains("url("));
}

fn fact(page: &str, name: &str) -> u64 {
    let (_, rest) = page
        .split_once(&format!("<dt>{name}</dt><dd>"))
        .expect(name);
    rest.split('<').next().unwrap().parse().unwrap()
}

#[test]
fn a_recording_shows_its_frames_and_the_names_in_them() {
    let desk = Desk::new();
    let mut beacon = hex::decode("80000000ffffffffffff0200000000010200000000010000").unwrap();
    beacon.extend(
        [0; 12]
            .iter()
            .chain(&[114, MARKUP.len() as u8])
            .chain(MARKUP.as_bytes()),
    );
    fcs::append(&mut beacon);
    desk.write(
        "air.hex",
        [hex::encode(beacon), data_frame(500), "00".repeat(30)].join("\n"),
    );
    desk.run("encode air.hex -o air.cf32 --rate 24 --snr-db 25")
        .ok();

    let lines = desk.printed("decode air.cf32 --json --report a.html --threads 2");
    assert_eq!(lines, desk.printed("decode air.cf32 --json"));
    let page = desk.text("a.html");
    assert_is_sound(&page);
    assert_eq!((fact(&page, "Good frames"), fact(&page, "Bad FCS")), (2, 1));
    for part in [AS_TEXT, "16-QAM: 2 frames", "02:00:00:00:00:01", "<image"] {
        assert!(page.contains(part), "{part}");
    }
    desk.run("decode air.cf32 --report air.cf32")
        .exits(1)
        .says("it is an input");
    desk.run("decode air.cf32 --report a.svg").ok();
    assert_is_sound(&desk.text("a.svg"));
}

#[test]
fn the_page_of_a_long_recording_or_a_silent_one_stays_small() {
    let desk = Desk::new();
    desk.write("many.hex", vec![data_frame(40); 1200].join("\n"));
    let samples = desk
        .run("encode many.hex -o - --rate 54 --gap-us 4 --snr-db 30")
        .ok()
        .stdout;
    desk.pipe(samples, "decode - --format cf32 -q --report many.html")
        .ok();
    let page = desk.text("many.html");
    assert_is_sound(&page);
    assert!(page.contains("The first 1000 of 1200 frames") && page.len() < 1_000_000);

    desk.pipe(vec![0; 80_000], "decode - --format cf32 --report none.html")
        .ok();
    assert_is_sound(&desk.text("none.html"));
}

#[test]
fn a_run_shows_its_collisions_and_is_not_changed_by_being_watched() {
    let desk = Desk::new();
    let run = |flags: &str| {
        let line = format!("sim --example hidden --set duration_s=1.5 --json {flags}");
        let report = desk.printed(&line);
        report.split_once("\"simulated_s\"").unwrap().1.to_owned()
    };
    assert_eq!(run(""), run("--report bare.html"));
    let page = desk.text("bare.html");
    for part in [
        "collided",
        "Peering Open",
        "Peering Confirm",
        "PREQ",
        "PREP",
        "30 dB",
    ] {
        assert!(page.contains(part), "{part}");
    }
    run("--report lone.html --set flow.2.packets_per_s=0.1 --set flow.2.start_s=0.5");
    run("--report weak.html --set flow.2.packets_per_s=0.1 --set layout.snr_db=1.5");
    let collisions = |name: &str| fact(&desk.text(name), "Collisions");
    assert!(
        collisions("bare.html") > 100 + 5 * collisions("lone.html").max(collisions("weak.html"))
    );
    assert!(desk.text("weak.html").contains("lost otherwise"));
}

#[test]
fn a_secured_run_names_its_handshakes_and_its_encrypted_frames() {
    let lab = lab("duration_s = 1.5
         mesh = { security = 'msa', passphrase = 'correct horse', mda = true }
         layout = { kind = 'line', count = 3, snr_db = 25 }
         node = [{ name = 'n1', mkd = true }]
         flow = [{ from = 'n1', to = 'n2', reserve = true, start_s = 1 }]");
    lab.run("sim lab.toml --report a.html").ok();
    let page = lab.text("a.html");
    for part in [
        "4-Way Handshake 3",
        "Key Holder Handshake",
        "PMK-MA Response",
        "PREP",
        "MDA Setup Reply",
        ">MKD<",
        "period µs",
    ] {
        assert!(page.contains(part), "{part}");
    }
    assert!(!page.contains("Protected action") && !page.contains("horse"));
}

#[test]
fn names_from_a_scenario_stay_text() {
    let lab = lab(&format!(
        "duration_s = 1\nnode = [{{ name = '{MARKUP}' }}, {{ name = '\u{202e}b' }}]
         link = [{{ between = ['{MARKUP}', '\u{202e}b'] }}]
         flow = [{{ from = '{MARKUP}', to = '\u{202e}b' }}]"
    ));
    for flags in ["", "--each-flow --sweep mesh.id=<b>,<i> --seeds 2"] {
        let shown = lab.printed(&format!("sim lab.toml --report a.html {flags}"));
        let page = lab.text("a.html");
        assert_is_sound(&page);
        assert!(page.contains(AS_TEXT) && !(page + &shown).contains('\u{202e}'));
    }
}

#[test]
fn the_page_of_a_thousand_nodes_stays_small() {
    let lab =
        lab("duration_s = 0.25\nlayout = { kind = 'grid', rows = 25, columns = 40, snr_db = 20 }");
    lab.run("sim lab.toml --report a.html").ok();
    let page = lab.text("a.html");
    assert_is_sound(&page);
    assert!(page.contains("busiest of 1000 nodes") && page.len() < 1_000_000);
}
