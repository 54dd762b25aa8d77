use std::fs;

use proptest::prelude::*;
use softmesh_mac::MacAddress;
use softmesh_mesh::Security;
use softmesh_mesh::msa::{Credential, MsaConfig, Psk};

use crate::Scenario;

const CHAIN: &str = "layout = { kind = 'line', count = 4, snr_db = 25 }\n";

fn parse(text: &str) -> Result<Scenario, String> {
    Scenario::parse("lab", &format!("{CHAIN}{text}")).map_err(|error| error.to_string())
}

fn configs(scenario: &Scenario) -> Vec<&MsaConfig> {
    let stations = scenario.stations().map(|(_, station)| &station.security);
    stations
        .map(|security| match security {
            Security::Msa(config) => config,
            other => panic!("{other:?}"),
        })
        .collect()
}

fn psk(passphrase: &str, mesh_id: &str) -> Psk {
    Psk::from_passphrase(passphrase, &mesh_id.parse().unwrap())
}

#[test]
fn a_distributor_holds_the_shared_key_and_those_that_it_lists() {
    let scenario = parse(&format!(
        "mesh = {{ security = 'msa', passphrase = 'for all', key_lifetime_s = 60 }}
         [[node]]
         name = 'n1'
         mkd = true
         stations = [{{ station = 'n2', psk = '{key}' }},
                     {{ station = '02:00:00:00:01:00', passphrase = 'guest' }}]
         revoked = ['n4']
         [[node]]
         name = 'n2'
         address = '02:00:00:00:00:22'
         psk = '{key}'
         [[node]]
         name = 'n3'
         id = 'other'",
        key = "a7".repeat(32)
    ))
    .unwrap();
    let (configs, own) = (configs(&scenario), Psk::new([0xa7; 32]));
    let [shared, guest] = ["for all", "guest"].map(|it| psk(it, "softmesh"));
    let expected = [&shared, &own, &psk("for all", "other"), &shared];
    for (config, psk) in configs.iter().zip(expected) {
        assert_eq!(config.credential, Credential::Psk(psk.clone()));
    }
    assert!(configs[1..].iter().all(|it| it.distributor.is_none()));
    let distributor = configs[0].distributor.as_ref().unwrap();
    let listed = [(0x22, own), (0x100, guest)].map(|(id, psk)| (MacAddress::local(id), psk));
    assert_eq!(distributor.psks, listed.into());
    assert_eq!(distributor.shared_psk, Some(shared));
    assert_eq!(distributor.revoked, [MacAddress::local(4)].into());
    assert_eq!(distributor.key_lifetime.as_secs(), 60);
    assert!(scenario.warnings().is_empty());
}

#[cfg(unix)]
#[test]
fn a_file_lies_beside_the_scenario_and_is_for_its_owner_alone() {
    use std::os::unix::fs::PermissionsExt;

    let folder = tempfile::tempdir().unwrap();
    let [path, secret] = ["lab.toml", "phrase"].map(|name| folder.path().join(name));
    let mesh = "mesh = { security = 'msa', mkd = true, passphrase_file = 'phrase' }";
    fs::write(&path, format!("{CHAIN}{mesh}")).unwrap();
    for (phrase, mode, warnings) in [
        ("two words", 0o600, 0),
        ("two words", 0o640, 1),
        ("two words", 0o604, 1),
        (" spaces count ", 0o600, 1),
    ] {
        fs::write(&secret, format!("{phrase}\r\n")).unwrap();
        fs::set_permissions(&secret, PermissionsExt::from_mode(mode)).unwrap();
        let scenario = Scenario::load(&path).unwrap();
        let expected = Credential::Psk(psk(phrase, "softmesh"));
        assert_eq!(configs(&scenario)[3].credential, expected);
        assert_eq!(scenario.warnings().len(), warnings);
    }
    for content in ["", "two\nlines"] {
        fs::write(&secret, content).unwrap();
        let error = Scenario::load(&path).unwrap_err().to_string();
        assert!(error.contains("one line of text"), "{error}");
    }
}

#[test]
fn a_mistake_is_explained() {
    for (mesh, cause) in [
        ("security = 'msa'", "or \"eap\" for \"n1\""),
        ("security = 'msa', mkd = true", "beside mkd = true"),
        ("psk = 'short'", "64 hexadecimal digits"),
        ("psk = '', psk_file = 'a'", "cannot stand beside \"psk\""),
        ("psk_file = '.'", "no plain file"),
        ("stations = [{ station = 'n2' }]", "a passphrase or a PSK"),
        ("revoked = ['n22']", "did you mean \"n2\"?"),
        ("key_lifetime_s = 0.5", "from 1 to 3932100"),
        ("radius = { server = 'a:b', secret = 's' }", "a host"),
        ("radius = { server = 'a' }", "needs \"secret\""),
        ("eap = { identity = 'b' }", "lacks the key \"ca_file\""),
    ] {
        let error = parse(&format!("mesh = {{ {mesh} }}")).unwrap_err();
        assert!(
            error.starts_with("lab, line 2") && error.contains(cause),
            "{error}"
        );
    }
    for (mesh, cause) in [
        (
            "security = 'msa', passphrase = 'p'",
            "no node has mkd = true",
        ),
        ("passphrase = 'p'", "nothing is protected"),
    ] {
        let scenario = parse(&format!("mesh = {{ {mesh} }}")).unwrap();
        assert!(scenario.warnings()[0].contains(cause), "{scenario:?}");
    }
}

proptest! {
    #![proptest_config(softmesh_testkit::cases(512))]

    #[test]
    fn no_message_shows_a_secret(
        key in "pass?phrase|passphrase_file|psk|psk_file|stations|radius|radius.secret|eap.key_file",
        before in r#"(|"|'|"""\n|\[|\["|\[\n|\{ psk = |\[\{ passphrase = )"#,
        after in r#"(|"|'|\]|"\]|\}|\}\]|\\x")\n?"#,
    ) {
        let outcome = parse(&format!("[mesh]\n{key} = {before}7355608{after}"));
        let shown = format!("{outcome:?}");
        prop_assert!(!shown.contains("7355608"), "{shown}");
    }
}
