//! Bytes a second through CCMP on one core, each frame with its header, nonce and allocation.

use std::hint::black_box;

use divan::Bencher;
use divan::counter::BytesCount;
use softmesh_mac::wire::Header;
use softmesh_mac::{Ccmp, CcmpHeader, Key, MacAddress, Priority};

const LENGTHS: [usize; 3] = [100, 500, 1500];
const FIRST: CcmpHeader = CcmpHeader {
    packet_number: 1,
    key_id: 0,
};

fn setting(len: usize) -> (Ccmp, Header, Vec<u8>) {
    let (a, b) = (MacAddress::local(1), MacAddress::local(2));
    let header = Header::mesh_data(a, b, a, b, Priority::default());
    (Ccmp::new(&Key::new([7; 16])), header, vec![0x5a; len])
}

#[divan::bench(args = LENGTHS, sample_count = 2000, sample_size = 20)]
fn seal(bencher: Bencher, len: usize) {
    let (cipher, header, body) = setting(len);
    bencher
        .counter(BytesCount::new(len))
        .bench_local(|| drop(black_box(cipher.encrypt(&header, FIRST, black_box(&body)))));
}

#[divan::bench(args = LENGTHS, sample_count = 2000, sample_size = 20)]
fn open(bencher: Bencher, len: usize) {
    let (cipher, header, body) = setting(len);
    let sealed = cipher.encrypt(&header, FIRST, &body);
    bencher
        .counter(BytesCount::new(len))
        .bench_local(|| assert!(cipher.decrypt(&header, black_box(&sealed)).is_some()));
}

fn main() {
    divan::main();
}
