//! Whole stations, whose frames are tampered with. An input's first byte chooses the mesh.

use std::collections::BTreeSet;
use std::sync::LazyLock;
use std::time::Duration;

use softmesh_mesh::StationConfig;
use softmesh_sim::Scenario;

use crate::air::Air;
use crate::tampering::{DEEDS, Tampering};
use crate::{Target, toy_eap};

const ROUNDS: usize = 8;
const ROUND: Duration = Duration::from_millis(250);

type Meshes = LazyLock<Vec<Vec<StationConfig>>>;

static OPEN: Meshes = LazyLock::new(|| meshes(".open.toml"));
static SECURED: Meshes = LazyLock::new(|| {
    let meshes = meshes(".secured.toml");
    let with_eap = meshes.iter().filter_map(|mesh| toy_eap::convert(mesh));
    meshes.iter().cloned().chain(with_eap).collect()
});

pub(crate) const STATION: Target = Target {
    name: "station",
    run: |input| run(&OPEN, input),
    seeds: || scripts(&OPEN),
};

pub(crate) const HANDSHAKE: Target = Target {
    name: "handshake",
    run: |input| run(&SECURED, input),
    seeds: || scripts(&SECURED),
};

/// One of each kind and length of frame that the meshes send, without its FCS.
pub(crate) fn frames() -> Vec<Vec<u8>> {
    let (mut kinds, mut frames) = (BTreeSet::new(), Vec::new());
    for mesh in OPEN.iter().chain(SECURED.iter()) {
        let mut tampering = Tampering::new(&[]);
        let carries_traffic = exercise(mesh, &mut tampering);
        assert!(carries_traffic, "a mesh must work if it is left alone");
        let seen = tampering.seen.into_iter();
        frames.extend(seen.filter(|frame| kinds.insert((frame[0], frame.len()))));
    }
    frames
}

fn meshes(ending: &str) -> Vec<Vec<StationConfig>> {
    let stations = |file: &Vec<u8>| {
        let scenario = Scenario::parse(ending, &String::from_utf8_lossy(file)).unwrap();
        scenario.stations().map(|it| it.1.clone()).collect()
    };
    let files = crate::files("fuzz/meshes", ending);
    files.iter().map(stations).collect()
}

fn run(meshes: &Meshes, input: &[u8]) {
    if let [choice, script @ ..] = input {
        let mesh = &meshes[usize::from(*choice) % meshes.len()];
        exercise(mesh, &mut Tampering::new(script));
    }
}

/// Returns whether traffic came through.
fn exercise(mesh: &[StationConfig], tampering: &mut Tampering<'_>) -> bool {
    let mut go_between = |frame: &[u8]| tampering.pass(frame);
    let mut air = Air::new(mesh, &mut go_between);
    for round in 0..ROUNDS {
        air.run(ROUND);
        air.offer_traffic();
        if round == 2 {
            air.reserve();
        }
    }
    air.carries_traffic()
}

/// Scripts that touch a few frames each, just behind their headers.
fn scripts(meshes: &Meshes) -> Vec<Vec<u8>> {
    let script = |mesh: u8, deed: u8| {
        let step = [2 + 3 * deed, deed, 26 + deed, 0, 1, 0xff];
        [vec![mesh], step.repeat(3)].concat()
    };
    (0..meshes.len() as u8)
        .flat_map(|mesh| (0..DEEDS).map(move |deed| script(mesh, deed)))
        .collect()
}
