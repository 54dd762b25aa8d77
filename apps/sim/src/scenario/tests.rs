use proptest::prelude::*;
use softmesh_mac::{AccessCategory, RateSelection, Timing};
use softmesh_phy::Rate;
use softmesh_settings::text;

use super::*;

const LAB: &str = r#"seed = 7
duration_s = 10          # Büro 2
medium = "iq"

[mesh]
id = "lab"
channel = 6
rate = "auto"
security = "open"
mda = false
power = "active"

[[node]]
name = "a"
address = "02:00:00:00:00:aa"
gate = false

[[node]]
name = "relay"
rate = 54.0
timing = "stretched"
host_latency_us = 1_000

[[link]]
between = ["a", "relay"]
snr_db = 25
cfo_hz = 1e3

[[flow]]
from = "a"
to = "relay"
packets_per_s = "saturate"
stop_s = 99
category = "vo"

[[event]]
at_s = 5.0
cut = ["a", "relay"]
"#;

fn parse(text: &str) -> Result<Scenario, ScenarioError> {
    Scenario::parse("lab.toml", text)
}

#[test]
fn nodes_inherit_the_mesh_table_and_override_it() {
    let scenario = parse(LAB).unwrap();
    let [a, relay] = [0, 1].map(|id| &scenario.nodes[id].station);
    assert_eq!((scenario.seed, scenario.medium), (7, MediumKind::Iq));
    assert_eq!(a.address.to_string(), "02:00:00:00:00:aa");
    assert_eq!(relay.address.to_string(), "02:00:00:00:00:02");
    assert_eq!(
        (a.mac.rate, a.mac.timing),
        (RateSelection::Auto, Timing::Standard)
    );
    assert_eq!(relay.mac.rate, RateSelection::Fixed(Rate::Mbps54));
    assert_eq!(relay.mac.host_latency, Duration::from_millis(1));
    assert_eq!(relay.mac.channel.number(), 6);
    let offsets: Vec<_> = scenario
        .links
        .iter()
        .map(|link| link.model.cfo_hz)
        .collect();
    assert_eq!(offsets, [1e3, -1e3]);
    let flow = &scenario.flows[0];
    assert_eq!(
        (flow.load, flow.category),
        (Load::Saturate, AccessCategory::Voice)
    );
    assert_eq!((flow.start.as_secs(), flow.stop.as_secs()), (1, 10));
    assert!(scenario.warnings().is_empty());
}

#[test]
fn mistakes_get_their_line_and_cause() {
    let cases = [
        (
            "snr_db =",
            "snr =",
            26,
            r#"unknown key "snr" in [[link]]; did you mean "snr_db"?"#,
        ),
        ("between", "betwen", 25, r#"did you mean "between"?"#),
        ("[[link]]", "[[links]]", 24, r#"did you mean "link"?"#),
        ("mda = false", "colour = 1", 10, "the nearest valid key is"),
        (
            "mda = false",
            "seed = 1",
            10,
            "it belongs at the top of the file",
        ),
        ("[[flow]]", "[flow]", 29, "write [[flow]]"),
        (
            r#"between = ["a", "relay"]"#,
            r#"between = ["a", "z"]"#,
            25,
            r#"unknown node "z"; the nodes are "a", "relay""#,
        ),
        (
            r#"to = "relay""#,
            r#"to = "realy""#,
            31,
            r#"unknown node "realy"; did you mean "relay"?"#,
        ),
        (r#"to = "relay""#, r#"to = "a""#, 31, "to itself"),
        (r#"to = "relay""#, "", 29, r#"[[flow]] lacks the key "to""#),
        (
            r#"cut = ["a", "relay"]"#,
            r#"stop = "\u001b""#,
            38,
            r#"unknown node "\u{1b}""#,
        ),
        (
            r#"name = "relay""#,
            r#"name = "a""#,
            19,
            "used by an earlier node",
        ),
        (
            ":aa",
            ":02",
            15,
            r#"gives both "a" and "relay" 02:00:00:00:00:02"#,
        ),
        ("rate = 54.0", "rate = 11", 20, "48 or 54, not 11"),
        (
            "snr_db = 25",
            "snr_db = nan",
            26,
            "from -100 to 100, not nan",
        ),
        (
            "duration_s = 10",
            "duration_s = 1e9",
            2,
            "to 86400, not 1e9",
        ),
        (
            "stop_s = 99",
            "stop_s = 1\nstart_s = 2",
            33,
            r#"later than "start_s""#,
        ),
        (r#""open""#, r#""wep""#, 9, r#"one of "open", "msa""#),
        (
            "gate = false",
            r#"hosts = ["a"]"#,
            16,
            "a node or another host",
        ),
        ("gate = false", r#"root = "tree""#, 16, "preq-prep"),
        (r#""lab""#, "\u{201c}lab\u{201d}", 6, "use straight quotes"),
        (
            "cut = [\"a\", \"relay\"]\n",
            "cut = [\"a\", \"rel",
            38,
            "may be cut off",
        ),
    ];
    for (old, new, line, cause) in cases {
        let message = parse(&LAB.replacen(old, new, 1)).unwrap_err().to_string();
        let place = format!("lab.toml, line {line}: ");
        assert!(
            message.starts_with(&place) && message.contains(cause),
            "{new}: {message}"
        );
    }
}

#[test]
fn what_has_no_effect_is_pointed_out() {
    let text = LAB
        .replace(r#""iq""#, r#""frame""#)
        .replace("at_s = 5.0", "at_s = 50");
    let scenario = parse(&text).unwrap();
    let [offset, event] = scenario.warnings() else {
        panic!("{:?}", scenario.warnings());
    };
    assert!(offset.starts_with("lab.toml, line 27: \"cfo_hz\" acts on waveforms"));
    assert_eq!(
        event,
        "lab.toml, line 36: [[event]] comes after the run has ended"
    );
}

#[test]
fn any_editors_encoding_gives_the_same_text() {
    let windows = format!("\u{feff}{}", LAB.replace('\n', "\r\n"));
    for text in [LAB, &windows, &LAB.replace('\n', "\r")] {
        let encodings = [
            text.bytes().collect::<Vec<u8>>(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.chars()
                .flat_map(|c| u32::from(c).to_le_bytes())
                .collect(),
        ];
        for bytes in encodings {
            assert_eq!(text::decode(&bytes).unwrap(), LAB);
        }
    }
    let latin1 = |text: &str| text::decode(&text.chars().map(|c| c as u8).collect::<Vec<_>>());
    assert!(parse(&latin1(LAB).unwrap()).is_ok());
    let error = parse(&latin1(&LAB.replace("lab", "Büro")).unwrap()).unwrap_err();
    assert!(error.line() == Some(6) && error.to_string().contains("UTF-8"));
}

#[test]
fn a_grid_links_next_neighbours_and_can_be_refined() {
    let scenario = parse(
        r#"layout = { kind = "grid", rows = 2, columns = 3, snr_db = 20 }
           node = [{ name = "n2", forwarding = false }, { name = "extra" }]
           link = [{ from = "n2", to = "n1", snr_db = 3 }, { from = "extra", to = "n2" }]"#,
    )
    .unwrap();
    assert_eq!(scenario.nodes.len(), 7);
    assert!(!scenario.nodes[1].station.forwarding);
    assert_eq!(scenario.links.len(), 2 * 7 + 1);
    let from_n2 = scenario.links.iter().filter(|link| link.from == 1);
    let heard: Vec<_> = from_n2.map(|link| (link.to, link.snr_db)).collect();
    assert_eq!(heard, [(0, 3.0), (2, 20.0), (4, 20.0)]);
    let huge = parse(r#"layout = { kind = "grid", rows = 9000, columns = 9000, snr_db = 9 }"#);
    assert!(huge.unwrap_err().to_string().contains("the limit is 10000"));
}

#[test]
fn a_file_cut_anywhere_is_read_or_refused_with_a_place() {
    for (end, _) in LAB.char_indices() {
        if let Err(error) = parse(&LAB[..end]) {
            let message = error.to_string();
            let is_whole_file = message.contains("is empty") || message.contains("no [[node]]");
            assert!(
                is_whole_file || error.line() <= Some(LAB[..end].lines().count()),
                "{message}"
            );
            assert!(is_whole_file || error.line().is_some(), "{message}");
        }
    }
}

proptest! {
    #![proptest_config(softmesh_testkit::cases(2000))]
    #[test]
    fn damaged_files_never_panic(edits in prop::collection::vec((0..LAB.len(), any::<u8>()), 1..4)) {
        let mut bytes = LAB.as_bytes().to_vec();
        for (index, byte) in edits {
            bytes[index] = byte;
        }
        if let Ok(Err(error)) = text::decode(&bytes).map(|text| parse(&text)) {
            prop_assert!(error.to_string().starts_with("lab.toml"));
        }
    }
}
