//! MSA's derivations against published examples, and against the second calculation in Python.

use std::collections::BTreeMap;
use std::fs::File;

use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;
use serde_json::Value;
use softmesh_mac::{MacAddress, Secret};
use softmesh_mesh::msa::Psk;
use softmesh_mesh::msa::derive::{self, FirstLevel};
use softmesh_testkit::{corpus, python};

const CASES: usize = 200;

/// Byte strings by name.
#[derive(Default)]
struct Values(BTreeMap<&'static str, Vec<u8>>);

impl Values {
    fn put(&mut self, name: &'static str, bytes: &[u8]) {
        self.0.insert(name, bytes.to_vec());
    }

    fn draw<const N: usize>(&mut self, name: &'static str, random: &mut SplitMix64) -> [u8; N] {
        let bytes: [u8; N] = random.random();
        self.put(name, &bytes);
        bytes
    }

    fn draw_text(&mut self, name: &'static str, longest: usize, random: &mut SplitMix64) -> String {
        let len = random.random_range(1..=longest);
        let text: String = (0..len).map(|_| random.random_range('!'..='~')).collect();
        self.put(name, text.as_bytes());
        text
    }

    fn pairs(&self) -> Vec<String> {
        let pair = |(name, bytes)| format!("{name}={}", hex::encode(bytes));
        self.0.iter().map(pair).collect()
    }
}

/// Random inputs, and all that we derive from them.
fn case(random: &mut SplitMix64) -> (Values, Values) {
    let (mut given, mut derived) = (Values::default(), Values::default());
    let [spa, ma, mkd] = ["spa", "ma_id", "mkd_id"].map(|it| MacAddress(given.draw(it, random)));
    let [snonce, anonce, ma_nonce, mkd_nonce] =
        ["snonce", "anonce", "ma_nonce", "mkd_nonce"].map(|it| given.draw(it, random));
    let nonces = ["local_nonce", "peer_nonce"].map(|it| given.draw(it, random));
    let xxkey = derive::xxkey(&Secret::new(given.draw("msk", random)));
    let mesh_id = given.draw_text("mesh_id", 32, random);
    let nas_id = given.draw_text("nas_id", 48, random);
    let first = FirstLevel {
        mesh_id: mesh_id.as_bytes(),
        nas_id: nas_id.as_bytes(),
        domain: given.draw("mkdd_id", random),
        station: spa,
        anonce: &given.draw("hierarchy_nonce", random),
    };
    let ((pmk_mkd, pmk_mkd_name), (mkdk, mkdk_name)) = (first.pmk_mkd(&xxkey), first.mkdk(&xxkey));
    let pmk_ma = derive::pmk_ma(&pmk_mkd, &pmk_mkd_name, ma, spa);
    let pmk_ma_name = derive::pmk_ma_name(&pmk_mkd_name, ma, spa);
    let ptk = derive::ptk(&pmk_ma, &pmk_ma_name, &snonce, &anonce, ma, spa);
    let holder = derive::mptk_kd(&mkdk, &mkdk_name, &ma_nonce, &mkd_nonce, spa, mkd);
    let akm = given.draw("akm", random);
    let abbreviated = derive::abbreviated(&pmk_ma, &pmk_ma_name, nonces, akm, [spa, ma]);
    for (name, bytes) in [
        ("pmk_mkd", &pmk_mkd.expose()[..]),
        ("pmk_mkd_name", &pmk_mkd_name),
        ("mkdk", mkdk.expose()),
        ("mkdk_name", &mkdk_name),
        ("pmk_ma", pmk_ma.expose()),
        ("pmk_ma_name", &pmk_ma_name),
        ("kck", ptk.kck.expose()),
        ("kek", ptk.kek.expose()),
        ("tk", ptk.tk.expose()),
        ("ptk_name", &ptk.name),
        ("mkck_kd", holder.mkck.expose()),
        ("mkek_kd", holder.mkek.expose()),
        ("mptk_kd_name", &holder.name),
        ("mptk_kd_short_name", &holder.short_name()),
        ("akck", abbreviated.kck.expose()),
        ("akek", abbreviated.kek.expose()),
        ("abbreviated_tk", abbreviated.tk.expose()),
        ("abbreviated_tk_name", &abbreviated.name),
    ] {
        derived.put(name, bytes);
    }
    (given, derived)
}

#[test]
fn every_key_and_name_matches_the_second_calculation() {
    let Some(mut python) = python() else { return };
    let mut random = SplitMix64::seed_from_u64(88);
    let cases: Vec<_> = (0..CASES).map(|_| case(&mut random)).collect();
    let lines = cases
        .iter()
        .map(|(given, _)| given.pairs().join(" ") + "\n");
    let input = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&input, lines.collect::<String>()).unwrap();
    python.args(["-c", include_str!("hierarchy.py")]);
    let output = python.stdin(File::open(&input).unwrap()).output().unwrap();
    assert!(output.status.success(), "{output:?}");

    let answers = String::from_utf8(output.stdout).unwrap();
    assert_eq!(answers.lines().count(), CASES);
    for ((_, derived), answer) in cases.iter().zip(answers.lines()) {
        let mut pairs: Vec<_> = answer.split(' ').collect();
        pairs.sort_by_key(|pair| pair.split('=').next());
        assert_eq!(derived.pairs(), pairs);
    }
}

#[test]
fn the_prf_and_passphrases_give_the_standards_examples() {
    let Some(corpus) = corpus() else { return };
    let file = std::fs::read(corpus.join("vectors/published.json")).unwrap();
    let all: Value = serde_json::from_slice(&file).unwrap();
    let text = |example: &Value, key: &str| example[key].as_str().unwrap().to_owned();
    let bytes = |example: &Value, key: &str| hex::decode(text(example, key)).unwrap();
    for it in all["prf_sha1"].as_array().unwrap() {
        let output = derive::prf::<64>(
            &bytes(it, "key"),
            &text(it, "label_text"),
            &[&bytes(it, "data")],
        );
        assert_eq!(output.expose()[..], bytes(it, "output"));
    }
    for it in all["passphrase_to_psk"].as_array().unwrap() {
        let mesh_id = text(it, "ssid_text").parse().unwrap();
        let psk = Psk::from_passphrase(&text(it, "passphrase_text"), &mesh_id);
        assert_eq!(psk, Psk::new(bytes(it, "psk").try_into().unwrap()));
    }
}
