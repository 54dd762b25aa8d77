//! What `node` and the radio commands do before they need a radio.

use crate::desk::Desk;

const RADIO: &str = "[radio]\ndriver = 'uhd'\n";

#[test]
fn the_example_configurations_are_in_order() {
    let desk = Desk::new();
    for text in [
        include_str!("../../../../examples/radios/usrp.toml"),
        include_str!("../../../../examples/radios/hackrf.toml"),
        include_str!("../../../../examples/radios/generic.toml"),
    ] {
        // So are the settings that they offer as comments.
        let offered = text.lines().map(|line| match line.strip_prefix('#') {
            Some(setting) if !setting.starts_with(' ') => setting,
            _ => line,
        });
        for text in [text.to_owned(), offered.collect::<Vec<_>>().join("\n")] {
            desk.write("node.toml", text);
            desk.run("node node.toml --check").ok();
        }
    }
}

#[test]
fn a_mistake_is_named_with_its_line() {
    let desk = Desk::new();
    for (rest, message) in [
        (
            "rx_gian = 3",
            "line 3: unknown key \"rx_gian\" in [radio]; did you mean \"rx_gain\"?",
        ),
        ("channel = 6", "it belongs in [mesh]"),
        ("args = 'driver=remote'", "line 3: \"args\" must be pairs"),
        ("tx_gain = 'loud'", "a gain in dB"),
        ("[mesh]\nchannel = 14", "line 4: \"channel\" must be"),
        ("[mesh]\nclock_ppm = 3", "is for simulations"),
        ("[interface]\nname = '../x'", "1 to 15 letters"),
        ("[interface]\nip = '10.0.0.1'", "the length of its prefix"),
        ("[interface]\naddress = '10.0.0.1/8'", "goes in \"ip\""),
        ("[interface]\nmtu = 9000", "from 68 to 2292"),
    ] {
        desk.write("node.toml", format!("{RADIO}{rest}"));
        desk.run("node node.toml --check").exits(1).says(message);
    }
    for (text, message) in [
        ("[mesh]", "lacks the key \"radio\""),
        ("[radio]", "lacks the key \"driver\""),
        ("radio.driver = ''", "a SoapySDR driver's name"),
    ] {
        desk.write("node.toml", text);
        desk.run("node node.toml --check").exits(1).says(message);
    }
}

#[cfg(not(feature = "soapy"))]
#[test]
fn without_radios_each_command_says_how_to_get_them() {
    let desk = Desk::new();
    desk.write("node.toml", RADIO);
    for line in [
        "node node.toml",
        "radios",
        "capture",
        "replay frames.hex",
        "calibrate",
        "selftest",
    ] {
        desk.run(line).exits(1).says("--features soapy");
    }
}
