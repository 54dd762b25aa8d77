//! `node` on a frame link, which takes no radio. Each node has a network namespace of its own.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use softmesh_mac::MacAddress;
use softmesh_mac::wire::{Frame, FrameControl, Header, ManagementSubtype, Mpdu, fcs};

use crate::desk::Desk;

/// It only keeps a broken test from hanging.
const PATIENCE: Duration = Duration::from_secs(90);

pub(crate) struct Node<'a> {
    desk: &'a Desk,
    name: char,
    child: Child,
}

impl<'a> Node<'a> {
    pub(crate) fn start(desk: &'a Desk, name: char, tables: &str) -> Self {
        let interface =
            format!("address = '02:00:00:00:00:0{name}', control_socket = '{name}.sock'");
        let file = format!("{name}.toml");
        desk.write(&file, format!("{tables}\ninterface = {{ {interface} }}"));
        let child = Command::new("unshare")
            .args(["--net", env!("CARGO_BIN_EXE_softmesh"), "node", &file])
            .current_dir(desk.path(""))
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let node = Self { desk, name, child };
        node.until(|_| true);
        node
    }

    /// The first report for which `holds`.
    #[track_caller]
    fn until(&self, holds: impl Fn(&Value) -> bool) -> Value {
        let start = Instant::now();
        loop {
            let run = self
                .desk
                .run(&format!("ctl --socket {}.sock --json", self.name));
            match serde_json::from_slice(&run.stdout) {
                Ok(report) if holds(&report) => return report,
                other => assert!(start.elapsed() < PATIENCE, "{other:?} {}", run.stderr),
            }
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    #[track_caller]
    fn await_peers(&self, count: usize) -> Value {
        self.until(|it| it["peers"].as_array().unwrap().len() == count)
    }
}

impl Drop for Node<'_> {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[test]
fn without_radios_nodes_peer_in_any_order_and_after_either_is_killed() {
    let (Some(()), desk) = (softmesh_testkit::network_namespaces(), Desk::new()) else {
        return;
    };
    let mesh = "mesh = { security = 'sae', passphrase = 'open sesame' }";
    let start = |name, link| Node::start(&desk, name, &format!("{mesh}\nlink.{link}"));
    let a = start('a', "connect = 'frames'");
    let b = start('b', "listen = 'frames'");
    let c = start('c', "connect = ['frames']");
    let (at_b, at_a) = (b.await_peers(2), a.await_peers(1));
    assert_eq!(at_a["keys"][0]["kind"], "PMK");
    assert_eq!(at_a["keys"][0]["name"], at_b["keys"][0]["name"]);

    drop(c);
    b.await_peers(1);
    drop(b);
    start('b', "listen = 'frames'").await_peers(1);
}

#[test]
fn a_client_gets_frames_without_fcs_and_need_not_acknowledge_them() {
    let (Some(()), desk) = (softmesh_testkit::network_namespaces(), Desk::new()) else {
        return;
    };
    let node = Node::start(&desk, 'a', "link.listen = 'frames'");
    let mut client = UnixStream::connect(desk.path("frames")).unwrap();
    client.set_read_timeout(Some(PATIENCE)).unwrap();
    let own = MacAddress::local(7);
    let probe = Mpdu {
        header: Header::management(ManagementSubtype::ProbeRequest, MacAddress::BROADCAST, own),
        // An empty SSID and an empty Mesh ID.
        body: vec![0, 0, 114, 0],
    };
    for frame in [b"junk", fcs::strip(&probe.to_psdu()).unwrap()] {
        client
            .write_all(&[&[0, frame.len() as u8], frame].concat())
            .unwrap();
    }
    let (mut answers, mut beacons_since) = (0, 0);
    while beacons_since < 2 {
        let mut len = [0; 2];
        client.read_exact(&mut len).unwrap();
        let mut frame = vec![0; u16::from_be_bytes(len).into()];
        client.read_exact(&mut frame).unwrap();
        let header = match Frame::parse(&frame) {
            Ok(Frame::Management { header, .. }) => header,
            // The kernel announces the interface's IPv6 address when it pleases.
            Ok(Frame::Data { header, .. }) if header.receiver.is_group() => continue,
            _ => panic!("{frame:?}"),
        };
        assert!(!header.control.has(FrameControl::RETRY) && fcs::strip(&frame).is_none());
        answers += u32::from(header.receiver == own);
        beacons_since += u32::from(answers > 0 && header.receiver.is_group());
    }
    let counters = &node.until(|_| true)["counters"];
    assert_eq!((answers, &counters["mac"]["acknowledged"]), (1, &1.into()));
    assert_eq!(counters["link"]["dropped_in"], 1);
}

#[test]
fn a_mistake_is_named() {
    let desk = Desk::new();
    let too_long = format!("link.listen = '{}'", "x".repeat(108));
    for (text, message) in [
        ("[link]", "needs \"listen\" or \"connect\""),
        ("link.connect = [1]", "line 1"),
        (&too_long, "1 to 107 bytes"),
        ("link.listen = 'a'\nradio.driver = 'uhd'", "keep one"),
        ("link.listen = 'a'\nmesh.timing = 'no-ack'", "take timing"),
        ("mesh.listen = 'a'\n[link]", "it belongs in [link]"),
    ] {
        desk.write("node.toml", text);
        desk.run("node node.toml --check").exits(1).says(message);
    }
    desk.write("node.toml", "link.listen = 'frames'");
    desk.run("node node.toml --iq out.cf32")
        .exits(2)
        .says("no samples");
}

#[test]
fn a_node_with_two_links_is_one_station_on_both() {
    let (Some(()), desk) = (softmesh_testkit::network_namespaces(), Desk::new()) else {
        return;
    };
    let links = "link = [{ listen = 'left' }, { listen = 'right', channel = 44 }]";
    let b = Node::start(&desk, 'b', links);
    let _a = Node::start(&desk, 'a', "mesh.root = 'preq'\nlink.connect = 'left'");
    let c = Node::start(&desk, 'c', "mesh.channel = 44\nlink.connect = 'right'");
    let at_b = b.await_peers(2);
    assert_eq!([0, 1].map(|it| &at_b["peers"][it]["channel"]), [36, 44]);
    assert_eq!([0, 1].map(|it| &at_b["radios"][it]["peers"]), [1, 1]);
    c.until(|it| (it["paths"].as_array().unwrap().iter()).any(|path| path["hops"] == 2));
}
